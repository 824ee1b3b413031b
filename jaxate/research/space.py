"""A design's constants as a point in unconstrained space."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxate.core import checks
from jaxate.core.constants import constant_names, has_gradient, range_of, resolve
from jaxate.core.trees import Number, numpy_for
from jaxate.designs.base import Design
from jaxate.problems.base import Problem

_REACH = 14.0  # Further out, float32 would round a constant onto the end of its range.


@dataclass(frozen=True)
class Axis:
    """One number: a logit between two limits, a logarithm beyond one, or else linear."""

    name: str
    low: float
    high: float
    centre: float = 0.0
    unit: float = 1.0

    def value(self, x: Number) -> Number:
        xp = numpy_for(x)
        grown = xp.exp(xp.clip(x, -_REACH, _REACH))
        if math.isinf(self.low) and math.isinf(self.high):
            return self.centre + self.unit * x
        if math.isinf(self.high):
            return self.low + self.unit * grown
        if math.isinf(self.low):
            return self.high - self.unit * grown
        return self.low + (self.high - self.low) * grown / (1 + grown)

    def position(self, value: float) -> float:
        if math.isinf(self.low) and math.isinf(self.high):
            return (value - self.centre) / self.unit
        above, below = value - self.low, self.high - value
        if math.isinf(self.high - self.low):
            # An end of the range is infinitely far away, so such a start moves well inside.
            return math.log(min(above, below) / self.unit) if above and below else 0.0
        return math.log(above / below) if above and below else math.copysign(3, above - below)

    def tidy(self, x: float) -> float:
        """The value at `x`, with no more digits than it takes to stay there."""
        value = float(self.value(x))
        short = (float(f"{value:.{digits}g}") for digits in range(3, 17))
        inside = (v for v in short if self.low < v < self.high)
        return next(
            (v for v in inside if abs(self.position(v) - self.position(value)) < 1e-3), value
        )


@dataclass(frozen=True)
class Constant:
    """A constant that is tuned: one number, or an array or tuple of them."""

    name: str
    axes: tuple[Axis, ...]
    shape: tuple[int, ...]
    is_tuple: bool
    adds_to_one: bool

    def assembled(self, values: list[Number]) -> Any:
        if self.adds_to_one:
            values = [value / sum(values) for value in values]
        if self.is_tuple or not self.shape:
            return tuple(values) if self.is_tuple else values[0]
        return numpy_for(values).array(values).reshape(self.shape)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Space:
    tuned: tuple[Constant, ...]

    @classmethod
    def of(cls, design: Design, params: Any, problems: Sequence[Problem], horizon: int) -> "Space":
        names = dict.fromkeys(resolve(design, name) for name in checks.several("params", params))
        return cls(tuple(_constant(design, name, problems, horizon) for name in names))

    @property
    def axes(self) -> list[Axis]:
        return [axis for constant in self.tuned for axis in constant.axes]

    @property
    def owners(self) -> np.ndarray:
        """For each axis, the position of its constant."""
        return np.repeat(range(len(self.tuned)), [len(constant.axes) for constant in self.tuned])

    def position(self, design: Design) -> np.ndarray:
        values = np.concatenate(
            [np.ravel(_start(design, constant.name)) for constant in self.tuned]
        )
        return np.array(list(map(Axis.position, self.axes, values)))

    def constants(self, x: np.ndarray | Array) -> dict[str, Any]:
        return self._assembled([axis.value(x[i]) for i, axis in enumerate(self.axes)])

    def tidy(self, x: np.ndarray) -> dict[str, Any]:
        return self._assembled(list(map(Axis.tidy, self.axes, x.tolist())))

    def columns(self, x: np.ndarray) -> dict[str, float]:
        """For a history, under names that are short but clash with nothing."""
        row: dict[str, float] = {}
        for name, value in self.tidy(x).items():
            short = name.rpartition(".")[2]
            short = f"design.{name}" if short in ("step", "regret", *row) else short
            entries = {f"{short}[{i}]": float(v) for i, v in enumerate(np.ravel(value))}
            row |= entries if np.ndim(value) else {short: value}
        return row

    def _assembled(self, values: list[Number]) -> dict[str, Any]:
        remaining = iter(values)
        return {c.name: c.assembled([next(remaining) for _ in c.axes]) for c in self.tuned}


def _start(design: Design, name: str) -> Any:
    value = operator.attrgetter(name)(design)
    return constant_names(design)[name].metadata.get("tune_from") if value is None else value


def _constant(design: Design, name: str, problems: Sequence[Problem], horizon: int) -> Constant:
    field, value = constant_names(design)[name], _start(design, name)
    values = np.asarray(value)
    flaw = None if values.dtype.kind in "fi" and values.size else "is no number or array of them"
    if name.endswith("bounds") and isinstance(value, tuple):
        flaw = "is not a single number but a fact about the outcomes"
    if flaw or not has_gradient(field):
        flaw = flaw if has_gradient(field) else "has no usable gradient"
        raise ValueError(f"params has {name!r}, which {flaw}; compare values of it with sweep")
    if name.endswith("estimator.prior_mean"):  # The one built-in constant in the outcomes' units.
        found = [arms.truth_until(horizon).benchmark(np.array([horizon])) for arms in problems]
        means = np.concatenate([benchmark.means[0] for benchmark in found])
        spread = max(np.ptp(means), *(abs(b.optimal_variance[0]) ** 0.5 / 2 for b in found))
        axes = [Axis(name, -math.inf, math.inf, float(means.mean()), float(spread) / 5 or 1.0)]
    else:
        axes = [_axis(name, range_of(field), float(start)) for start in values.flat]
    shares = bool(values.ndim and field.metadata.get("shares"))
    return Constant(
        name,
        tuple(axes),
        values.shape,
        isinstance(value, tuple | list) and values.ndim == 1,
        shares,
    )


def _axis(name: str, allowed: checks.Range, value: float) -> Axis:
    distance = min(value - allowed.low, allowed.high - value)
    if math.isinf(distance):
        return Axis(name, allowed.low, allowed.high, unit=abs(value) or 1.0)
    # A power of 1,000, so that most starting points share one compiled program.
    unit = 1000.0 ** round(math.log(distance or 1, 1000))
    return Axis(name, allowed.low, allowed.high, unit=unit)
