"""Taking out of a loop the arithmetic that is the same in every round.

XLA does that on a CPU. On a GPU it launches a kernel in every trip for each such number, like the
logarithm of OPTrack's delta, and these would outnumber the kernels that do the work.
"""

from collections.abc import Callable
from typing import Any

import jax


def hoisted(function: Callable[..., Any], *example: Any) -> Callable[..., Any]:
    """Return `function`, with all that does not depend on its arguments computed now."""
    from jax.extend.core import Jaxpr, Literal  # It brings much that a CPU has no use for.

    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*example)
    program = getattr(traced, "jaxpr", traced)  # Newer versions of JAX have no wrapper around it.
    known = dict(zip(program.constvars, traced.consts, strict=True))
    ready, now, later = set(known), [], []
    for step in program.eqns:
        fixed = all(isinstance(x, Literal) or x in ready for x in step.invars)
        # An array is better made where it is used: a broadcast costs nothing there.
        if fixed and all(x.aval.size == 1 for x in step.outvars):  # type: ignore[attr-defined, union-attr]
            ready.update(step.outvars)
            now.append(step)
        else:
            later.append(step)

    def evaluate(steps: list[Any], values: dict[Any, Any], wanted: list[Any]) -> list[Any]:
        anonymous = program.debug_info.with_unknown_names()
        part = Jaxpr((), list(values), wanted, steps, debug_info=anonymous)
        return list(jax.core.eval_jaxpr(part, (), *values.values()))

    results = [x for step in now for x in step.outvars]
    known |= zip(results, evaluate(now, known, results), strict=True)

    def remainder(*args: Any) -> Any:
        values = known | dict(zip(program.invars, jax.tree.leaves(args), strict=True))
        answer = evaluate(later, values, program.outvars)
        return jax.tree.unflatten(jax.tree.structure(shapes), answer)

    return remainder
