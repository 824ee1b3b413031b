"""One value for each arm, in either of two layouts, and the functions that serve both.

A few arms are a tuple of scalars, which is the fastest. But each arm is then more code to compile,
so the engine keeps many arms `Stacked` along an axis. It does that only if all the code is built
in. Users' code is always shown tuples.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxate.core.checks import is_traced

T = TypeVar("T")


@jax.tree_util.register_pytree_node_class
class Stacked(Sequence[Any]):
    """A sequence of like pytrees, held as one whose arrays have a first axis of arms.

    A loop over it works as over a tuple, but only `each` and `across` keep the program short.
    """

    def __init__(self, arrays: Any) -> None:
        self.arrays = arrays

    @classmethod
    def of(cls, values: Sequence[Any]) -> "Stacked":
        def stack(*numbers: Any) -> Any:
            if is_traced(numbers):
                return jnp.stack(numbers)
            return np.array(
                numbers, np.int32 if type(numbers[0]) is int else jnp.result_type(*numbers)
            )

        return values if isinstance(values, Stacked) else cls(jax.tree.map(stack, *values))

    def __len__(self) -> int:
        return len(jax.tree.leaves(self.arrays)[0])

    def __getitem__(self, k: Any) -> Any:
        chosen = jax.tree.map(_with_runs_last(lambda array: array[k]), self.arrays)
        return Stacked(chosen) if isinstance(k, slice) else chosen

    def __iter__(self) -> Iterator[Any]:
        arrays, structure = jax.tree.flatten(self.arrays)
        return (jax.tree.unflatten(structure, own) for own in zip(*arrays, strict=True))

    def tree_flatten(self) -> tuple[tuple[Any], None]:
        return (self.arrays,), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple[Any]) -> "Stacked":
        return cls(*children)


def like(model: Sequence[Any], values: Sequence[T]) -> Sequence[T]:
    """Return the values in the layout of `model`."""
    return Stacked.of(values) if isinstance(model, Stacked) else tuple(values)


def as_array(values: Sequence[Any]) -> Array:
    return jnp.asarray(values.arrays) if isinstance(values, Stacked) else jnp.stack(values)


def each(function: Callable[..., T], *columns: Sequence[Any]) -> Sequence[T]:
    """Return `function` of each arm's entries in the columns. It is stacked if any column is."""
    if not any(isinstance(column, Stacked) for column in columns):
        return tuple(function(*entries) for entries in zip(*columns, strict=True))
    own = [Stacked.of(column).arrays for column in columns]
    one_arm = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), own)
    traced, answer = jax.make_jaxpr(lambda own: function(*own), return_shape=True)(one_arm)
    program, shared = getattr(traced, "jaxpr", traced), list(traced.consts)
    if set(map(id, program.outvars)) <= set(map(id, program.invars)):  # It only rearranges them.
        return Stacked(function(*own))

    def evaluate(shared: list[Array], own: list[Array]) -> list[Array]:
        return jax.core.eval_jaxpr(program, shared, *own)

    over_arms = functools.partial(jax.vmap, in_axes=(None, 0))
    arrays = _with_runs_last(evaluate, over_arms)(shared, jax.tree.leaves(own))
    return Stacked(jax.tree.unflatten(jax.tree.structure(answer), arrays))


def across(function: Callable[..., T], values: Sequence[Any], *more: Any) -> T:
    """Return `function` of all the arms' values, and of `more`. It may close over no array."""
    if not isinstance(values, Stacked):
        return function(values, *more)
    answer: T = _with_runs_last(_on_tuple(function))(values, *more)
    return answer


def repeated(function: Callable[[Any, T], T], times: int, values: Sequence[Any], start: T) -> T:
    """Return what `function` of all the arms' values makes of `start`, applied so many times."""

    def loop(function: Callable[[Any, T], T]) -> Callable[[Any, T], T]:
        return lambda values, x: lax.fori_loop(0, times, lambda _, x: function(values, x), x)

    if not isinstance(values, Stacked):
        return loop(function)(values, start)
    answer: T = _with_runs_last(_on_tuple(function), loop)(values, start)
    return answer


def prepended(first: Any, others: Sequence[Any]) -> Sequence[Any]:
    """Return the control's number, followed by those of the treatments."""
    if not isinstance(others, Stacked):
        return first, *others
    pad = _with_runs_last(lambda x: lax.pad(x, np.zeros((), x.dtype), [(1, 0, 0)]))
    padded = Stacked(pad(others.arrays))
    return each(lambda k, x: jnp.where(k == 0, first, x), range(len(padded)), padded)


@functools.cache  # So that a long sum is traced once.
def _on_tuple(function: Callable[..., T]) -> Callable[..., T]:
    return jax.jit(lambda values, *more: function(tuple(values), *more))


def _with_runs_last(
    function: Callable[..., Any], around: Callable[..., Any] = lambda same: same
) -> Callable[..., Any]:
    """Return `around(function)`, for which a `vmap` over runs goes inside and along the last axis.

    Left to itself, `vmap` puts the runs first. A CPU would then vectorise over the arms, and not
    over the runs, which takes several times as long. XLA cancels the transposes in pairs.
    """
    whole = jax.custom_batching.custom_vmap(around(function))

    @whole.def_vmap
    def over_runs(_: int, batched: Any, *args: Any) -> tuple[Any, Any]:
        batched = tuple(batched)
        args = jax.tree.map(lambda x, is_so: jnp.moveaxis(x, 0, -1) if is_so else x, args, batched)
        axes = jax.tree.map(lambda is_so: -1 if is_so else None, batched)
        answer = around(jax.vmap(function, axes, -1))(*args)
        return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), answer), jax.tree.map(
            lambda _: True, answer
        )

    return whole
