"""The memory that a design or an estimator keeps for itself, which a loop has to carry."""

import inspect
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxate.core.observation import Observation
from jaxate.core.stats import Stats


def first_memory(owner: Any, stats: Stats) -> Any:
    """What `init` returns. It need not take `stats`."""
    arguments = inspect.signature(owner.init).parameters.values()
    wanted = any(
        a.name == "stats" or (a.default is a.empty and a.kind is a.POSITIONAL_OR_KEYWORD)
        for a in arguments
    )
    return owner.init(stats) if wanted else owner.init()


def next_memory(owner: Any, stats: Stats, observation: Observation) -> Any:
    """What `update` returns, which must be of the same form as before."""
    old, new = stats.memory, owner.update(stats, observation)
    name = f"{type(owner).__name__}.update"
    if _shapes(new) != _shapes(old):
        raise TypeError(
            f"{name} must return a memory of the form that init gave, {_form(old)}, "
            f"but it returned {_form(new)}"
        )

    def as_before(before: Array, after: Array) -> Array:
        kind = jnp.result_type(before)
        if jnp.result_type(after) == kind:
            return after
        if not jnp.issubdtype(kind, jnp.floating) and jnp.result_type(before, after) != kind:
            raise TypeError(
                f"{name} turns a memory of {kind} into {jnp.result_type(after)}; "
                "start it as floats in init, such as jnp.zeros(2)"
            )
        return jnp.asarray(after, kind)

    return jax.tree.map(as_before, old, new)


def _shapes(memory: Any) -> tuple[object, ...]:
    leaves, structure = jax.tree.flatten(memory)
    return structure, *map(jnp.shape, leaves)


def _form(memory: Any) -> str:
    described = jax.tree.map(
        lambda x: f"shape {jnp.shape(x)}" if jnp.ndim(x) else "a number", memory
    )
    return str(described).replace("'", "")
