"""Small operations on pytrees, and on one value for each arm."""

import functools
from collections.abc import Callable, Iterable, Sequence
from types import ModuleType
from typing import Any, ClassVar, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from jaxate.core.checks import is_traced
from jaxate.core.stacked import Stacked, across, each

T = TypeVar("T")

Scalar = Float[Array, ""]
Index = Int[Array, ""]
Flag = Bool[Array, ""]
Number = float | Scalar  # A float on the host, or a scalar of JAX's in compiled code.
PerArm = Sequence[Number]  # Control first. It is a tuple, or else `Stacked`.
FEW_ARMS = 4


class Node:
    """A pytree whose attributes are its children, but for those named in `static`.

    Unlike a dataclass, it is free to have a constructor that checks and converts.
    """

    static: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        def flatten(node: Node) -> tuple[list[Any], Any]:
            children = {name: v for name, v in vars(node).items() if name not in cls.static}
            return [children], tuple(getattr(node, name) for name in cls.static)

        def unflatten(flags: Any, children: Any) -> Node:
            return cls.of_parts(**dict(zip(cls.static, flags, strict=True)), **children[0])

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    @classmethod
    def of_parts(cls, **parts: Any) -> Self:
        node = object.__new__(cls)
        vars(node).update(parts)
        return node

    def with_parts(self, **parts: Any) -> Self:
        return self.of_parts(**vars(self) | parts)


def select(condition: ArrayLike, a: T, b: T) -> T:
    """`jnp.where` for whole trees."""
    if isinstance(a, Stacked) or isinstance(b, Stacked):
        return cast(T, each(lambda x, y: select(condition, x, y), cast(Any, a), cast(Any, b)))
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), a, b)


def overwritten(condition: ArrayLike, new: T, old: T) -> T:
    """Return `select`'s answer in a form that does not compile to a masked store, which is slow."""

    def either(x: Array, y: Array) -> Array:
        if not jnp.issubdtype(y.dtype, jnp.number):
            return jnp.where(condition, x, y)
        return jnp.where(condition, x, 0) + jnp.where(condition, 0, y)

    return cast(T, jax.tree.map(either, new, old))


def pick(arm: Array, choices: Sequence[T]) -> T:
    """`choices[arm]` without a gather, which is slow on every kind of device."""
    if isinstance(choices, Stacked):
        return across(_pick, choices, arm)
    return _pick(choices, arm)


def _pick(choices: Sequence[T], arm: Array) -> T:
    chosen = choices[0]
    for k, choice in enumerate(choices[1:], 1):
        chosen = select(arm == k, choice, chosen)
    return jax.tree.map(computed_once, chosen) if len(choices) > FEW_ARMS else chosen


def total(values: Iterable[Any]) -> Any:
    """`sum` without its leading 0, of anything that can be added."""
    if isinstance(values, Stacked):
        return across(total, values)
    first, *others = values
    return computed_once(sum(others, first)) if len(others) >= FEW_ARMS else sum(others, first)


def largest(values: Sequence[Array]) -> Array:
    if isinstance(values, Stacked):
        return across(largest, values)
    found = functools.reduce(larger, values)
    return computed_once(found) if len(values) > FEW_ARMS else found


def computed_once(value: Any) -> Any:
    """Return the same number, which XLA will store, and not compute again for every arm.

    It repeats cheap work in each loop that needs the answer, but never a division.
    """
    if (
        not is_traced(value)
        or not isinstance(value, Array)
        or not jnp.issubdtype(value.dtype, jnp.floating)
    ):
        return value
    return value / jnp.where(jnp.isnan(value), 2, 1).astype(value.dtype)


def one_if(condition: Any) -> Any:
    """Return 1.0 or 0.0. JAX's strict promotion refuses to add a flag itself to a float."""
    return jnp.asarray(condition, float) if isinstance(condition, Array) else 1.0 * condition


def nan_unless(condition: Flag) -> Scalar:
    """Return 0 or NaN. No NaN is made while all is well, which `jax_debug_nans` would report."""
    return jnp.where(condition, 0, jnp.inf) * 0


def ratio(numerator: Number, denominator: Number, otherwise: Number = 0.0) -> Array:
    """A quotient that is `otherwise`, with a finite gradient, unless the denominator is above 0."""
    usable = denominator > 0
    return jnp.where(usable, numerator / jnp.where(usable, denominator, 1), otherwise)


def root(value: Number) -> Array:
    """A square root whose gradient is finite at 0."""
    return jnp.where(value > 0, jnp.sqrt(jnp.where(value > 0, value, 1)), 0)


def numpy_for(tree: Any) -> ModuleType:
    """NumPy, which has float64, unless something in `tree` is traced."""
    return jnp if is_traced(tree) else np


def as_state(tree: T) -> T:
    """Python's numbers as arrays of floats, so that a loop can carry them."""
    return jax.tree.map(lambda x: jnp.asarray(x, float if type(x) in (int, float) else None), tree)


def as_floats(tree: T) -> T:
    """Host arrays of the type that JAX computes in. Arrays of indices or flags stay such."""

    def convert(leaf: Any) -> Any:
        if is_traced(leaf):
            return leaf
        array = np.asarray(leaf)
        discrete = array.ndim and array.dtype.kind in "biu"
        kind = jax.dtypes.canonicalize_dtype(array.dtype if discrete else float)
        return array.astype(kind, copy=False)

    return jax.tree.map(convert, tree)


def as_arrays(tree: T) -> T:
    """Return the same as JAX's arrays, as they would be inside `jit`."""
    return jax.tree.map(jnp.asarray, as_floats(tree))


def depends_on(function: Callable[[Array], Any], kind: type = float) -> bool:
    """Whether the result of `function` is computed from its scalar argument. Nothing is run."""
    try:
        jax.eval_shape(
            jax.vmap(function, out_axes=None), np.zeros(2, jax.dtypes.canonicalize_dtype(kind))
        )
    except ValueError as error:
        if "out_axes" not in str(error):
            raise
        return True
    return False


def varying(function: Callable[[Array], T], example: Any) -> tuple[T, tuple[bool, ...]]:
    """Return the answer for an `example`, and which of its leaves depend on the argument."""
    found: list[bool] = []
    noted = jax.custom_batching.custom_vmap(lambda *leaves: leaves)

    @noted.def_vmap
    def note(size: int, batched: list[bool], *leaves: Array) -> tuple[Any, Any]:
        found.extend(batched[1:])
        return leaves, tuple(batched)

    compiled = jax.jit(function, inline=True)
    jax.eval_shape(jax.vmap(lambda x: noted(x, *jax.tree.leaves(compiled(x)))), example[None])
    return compiled(example), tuple(found)


def are_several(values: Any) -> bool:
    """Whether a user's answer has a value for each arm, and is not a lone number."""
    return isinstance(values, tuple | list | Stacked) or jnp.ndim(values) > 0


def larger(a: Number, b: Number) -> Array:
    """`jnp.maximum` in one instruction on a CPU, where that takes three. Only `a` may be NaN."""
    return jnp.where(a < b, b, a)


def smaller(a: Number, b: Number) -> Array:
    return jnp.where(a > b, b, a)
