"""Ridge regression that learns one unit at a time, in a state of fixed size.

Under `vmap`, a short vector becomes the last axis of an array, which is too short for a CPU's
vector instructions. So a `Vector` is separate scalars, which is several times faster. A long one
stays an array, because each scalar is code to compile.
"""

import dataclasses
import operator
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxate.core.trees import Number, ratio, total

_SHORT = 8

Symmetric = dict[tuple[int, int], Array]  # The parts of a matrix on and above its diagonal.


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Vector:
    """Arithmetic is entry by entry, with another `Vector` or with a number on the right."""

    parts: tuple[Array, ...]  # All scalars, or one array.

    @classmethod
    def of(cls, values: Array) -> "Vector":
        return cls(tuple(values) if len(values) <= _SHORT else (values,))

    def __len__(self) -> int:
        return sum(part.size for part in self.parts)

    def map(self, function: Callable[..., Array], *others: "Vector | Number") -> "Vector":
        count = len(self.parts)
        columns = (x.parts if isinstance(x, Vector) else (x,) * count for x in others)
        return Vector(tuple(map(function, self.parts, *columns)))

    def __add__(self, other: "Vector | Number") -> "Vector":
        return self.map(operator.add, other)

    def __sub__(self, other: "Vector | Number") -> "Vector":
        return self.map(operator.sub, other)

    def __mul__(self, other: "Vector | Number") -> "Vector":
        return self.map(operator.mul, other)

    def dot(self, other: "Vector") -> Array:
        return total(part.sum() for part in (self * other).parts)

    def outer(self) -> Symmetric:
        """x·xᵀ"""
        parts = list(enumerate(self.parts))
        return {
            (i, j): jnp.outer(a, b) if a.ndim else a * b for i, a in parts for j, b in parts[i:]
        }

    def times(self, matrix: Symmetric) -> "Vector":
        """matrix·x, written as sums because a TPU would multiply matrices in bfloat16."""
        if self.parts[0].ndim:
            return Vector(((matrix[0, 0] * self.parts[0][None]).sum(axis=1),))
        places = range(len(self.parts))
        rows = ([matrix[min(i, j), max(i, j)] for j in places] for i in places)
        return Vector(tuple(total(map(jnp.multiply, row, self.parts)) for row in rows))


class Ridge(NamedTuple):
    """Weighted sums over earlier units, whose features x and outcomes y were centred."""

    weight: Number  # Σ 1
    squares: Number  # Σ y²
    cross: Vector  # Σ x·y
    gram: Symmetric  # Σ x·xᵀ
    diagonal: Vector  # That of `gram`.
    slopes: Vector

    @classmethod
    def empty(cls, zeros: Vector) -> "Ridge":
        return cls(0.0, 0.0, zeros, zeros.outer(), zeros, zeros)

    @property
    def variance(self) -> Array:
        """That of the outcomes."""
        return ratio(self.squares, self.weight)

    def slopes_for(self, x: Vector, penalty: Number) -> Vector:
        """The slopes, shrunk as if the penalty counted this unit's x in each feature's variance.

        So a feature that is far out, as with heavy tails, cannot make a wild prediction.
        """
        stiffness = self.diagonal * (self.weight + 1 + penalty)
        return (self.slopes * stiffness).map(ratio, stiffness + x * x * penalty)

    def add(self, x: Vector, y: Array, weight: Array, discount: Number, penalty: Number) -> "Ridge":
        terms = 1.0, y**2, x * y, x.outer(), x * x
        sums = jax.tree.map(lambda old, new: discount * old + weight * new, self[:5], terms)
        return Ridge._make([*sums, self.slopes])._improved(penalty)

    def _improved(self, penalty: Number) -> "Ridge":
        """One step of steepest descent from the last slopes, which keeps up with an exact solve."""
        ridge = self.diagonal * (penalty / (self.weight + 1))  # By each feature's variance.

        def times(vector: Vector) -> Vector:
            return vector.times(self.gram) + ridge * vector

        residual = self.cross - times(self.slopes)
        direction = residual.map(ratio, self.diagonal + ridge)
        length = ratio(direction.dot(residual), direction.dot(times(direction)))
        return self._replace(slopes=self.slopes + direction * length)
