"""What makes a simulation's gradient unbiased, or else refuses it. None of it changes a value.

Constants change which arms and outcomes are drawn, and autodiff alone misses that. With L the
logarithm of the chance of a run's draws so far, the weight exp(L − stop_gradient(L)) is 1, and the
gradient of baseline + (f − baseline)·weight is unbiased for that of the mean of f.
"""

import functools
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxate.core.checks import is_traced
from jaxate.core.constants import Constants, fields_of, has_gradient, is_static

T = TypeVar("T")


@jax.custom_jvp
def weight_of(log_chance: Array) -> Array:
    """Return that weight. Unless it is differentiated, L is never computed."""
    return jnp.where(True, 1.0, log_chance)  # Under `vmap` it must have the axes of L.


@weight_of.defjvp
def _weight_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    weight = weight_of(*primals)
    return weight, weight * tangents[0]


def score_term(value: Array, baseline: Any, log_chance: Array) -> Array:
    """Return 0, with the derivatives that `value` lacks. No baseline may depend on those draws."""
    return (value - lax.stop_gradient(baseline)) * (weight_of(log_chance) - 1)


def held(tree: T) -> T:
    """Return it with no gradient. Unlike `lax.stop_gradient`, this leaves host numbers alone."""
    return jax.tree.map(lambda x: lax.stop_gradient(x) if is_traced(x) else x, tree)


def with_counts_held(node: T) -> T:
    """Stop the gradient of constants that act through a count: it would be partial, so wrong."""
    if not is_traced(node):
        return node
    if not isinstance(node, Constants):
        return jax.tree.map(
            lambda x: with_counts_held(x) if isinstance(x, Constants) else x,
            node,
            is_leaf=lambda x: isinstance(x, Constants),
        )
    copy = jax.tree.map(lambda leaf: leaf, node)
    for field in (field for field in fields_of(node) if not is_static(field)):
        change = with_counts_held if has_gradient(field) else held
        vars(copy)[field.name] = change(getattr(node, field.name))
    return copy


def refused(tree: T, complaint: str) -> T:
    """Return the same, and raise with this complaint if it is ever differentiated."""
    return jax.tree.map(lambda x: _refused(complaint, x) if is_traced(x) else x, tree)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _refused(complaint: str, value: Array) -> Array:
    return value


@functools.partial(_refused.defjvp, symbolic_zeros=True)
def _refused_jvp(complaint: str, primals: Any, tangents: Any) -> tuple[Array, Any]:
    if not isinstance(tangents[0], SymbolicZero):
        raise TypeError(complaint)
    return primals[0], tangents[0]
