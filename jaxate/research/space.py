"""A design's constants as a point in unconstrained space."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxate.core import checks
from jaxate.core.constants import constant_names, has_gradient, parts_of, range_of, resolve
from jaxate.core.trees import numpy_for
from jaxate.designs.base import Design
from jaxate.problems.base import Problem

_REACH = 14.0  # Further out, float32 would round a constant onto the end of its range.
_MOST_SHOWN = 32  # A constant with more entries has no columns in a history.


@dataclass(frozen=True)
class Scale:
    """How numbers are freed of their range: by a logit, by a logarithm, or else linearly."""

    low: float
    high: float
    centre: float = 0.0
    unit: float = 1.0

    @property
    def is_linear(self) -> bool:
        return math.isinf(self.low) and math.isinf(self.high)

    def value(self, x: Any) -> Any:
        if self.is_linear:
            return self.centre + self.unit * x
        xp = numpy_for(x)
        grown = xp.exp(xp.clip(x, -_REACH, _REACH))
        if math.isinf(self.high):
            return self.low + self.unit * grown
        if math.isinf(self.low):
            return self.high - self.unit * grown
        return self.low + (self.high - self.low) * grown / (1 + grown)

    def position(self, value: float) -> float:
        if self.is_linear:
            return (value - self.centre) / self.unit
        above, below = value - self.low, self.high - value
        if math.isinf(self.high - self.low):
            # An end of the range is infinitely far away, so such a start moves well inside.
            return math.log(min(above, below) / self.unit) if above and below else 0.0
        return math.log(above / below) if above and below else math.copysign(3, above - below)

    def tidy(self, x: float) -> float:
        """Return the value at `x`, with no more digits than it takes to stay there."""
        value = float(self.value(x))
        short = (float(f"{value:.{digits}g}") for digits in range(3, 17))
        inside = (v for v in short if self.low < v < self.high)
        return next(
            (v for v in inside if abs(self.position(v) - self.position(value)) < 1e-3), value
        )


@dataclass(frozen=True)
class Constant:
    """A constant that is tuned: one number, or any pytree of arrays."""

    name: str
    scale: Scale
    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    adds_to_one: bool

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    @property
    def are_weights(self) -> bool:
        """Whether it is several numbers without a range, which no coarse search would improve."""
        return self.scale.is_linear and self.size > 1

    def assembled(self, values: Any) -> Any:
        """Return the constant that has these entries."""
        values = values / values.sum() if self.adds_to_one else values
        ends = np.cumsum([math.prod(shape) for shape in self.shapes]).tolist()
        parts = zip([0, *ends], ends, self.shapes, strict=False)
        leaves = [values[start:end].reshape(shape)[()] for start, end, shape in parts]
        return jax.tree.unflatten(self.structure, leaves)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Space:
    tuned: tuple[Constant, ...]

    @classmethod
    def of(cls, design: Design, params: Any, problems: Sequence[Problem], horizon: int) -> "Space":
        names = dict.fromkeys(resolve(design, name) for name in checks.several("params", params))
        return cls(tuple(_constant(design, name, problems, horizon) for name in names))

    @property
    def owners(self) -> np.ndarray:
        """For each axis, the position of its constant."""
        return np.repeat(range(len(self.tuned)), [constant.size for constant in self.tuned])

    @property
    def searched(self) -> np.ndarray:
        """For each axis, whether the coarse search moves it."""
        return ~np.array([constant.are_weights for constant in self.tuned])[self.owners]

    def position(self, design: Design) -> np.ndarray:
        entries = ((c, value) for c in self.tuned for value in _entries(_start(design, c.name)))
        return np.array([constant.scale.position(value) for constant, value in entries])

    def constants(self, x: Any) -> dict[str, Any]:
        return {c.name: c.assembled(c.scale.value(part)) for c, part in self._parts(x)}

    def tidy(self, x: np.ndarray) -> dict[str, Any]:
        """Return the same, with short numbers for all but weights."""

        def values(constant: Constant, part: np.ndarray) -> np.ndarray:
            if constant.are_weights:
                return np.asarray(constant.scale.value(part))
            return np.array(list(map(constant.scale.tidy, part.tolist())))

        return {c.name: c.assembled(values(c, part)) for c, part in self._parts(x)}

    def columns(self, x: np.ndarray) -> dict[str, float]:
        """Return a row of a history, under names that are short but clash with nothing."""
        row: dict[str, float] = {}
        for name, value in self.tidy(x).items():
            short, entries = name.rpartition(".")[2], _entries(value).tolist()
            short = f"design.{name}" if short in ("step", "regret", "measure", *row) else short
            if isinstance(value, float):
                row[short] = entries[0]
            elif len(entries) <= _MOST_SHOWN:
                row |= {f"{short}[{i}]": entry for i, entry in enumerate(entries)}
        return row

    def _parts(self, x: Any) -> list[tuple[Constant, Any]]:
        ends = np.cumsum([constant.size for constant in self.tuned]).tolist()
        return [(c, x[end - c.size : end]) for c, end in zip(self.tuned, ends, strict=True)]


def _entries(value: Any) -> np.ndarray:
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(value)], dtype=float)


def _start(design: Design, name: str) -> Any:
    value = operator.attrgetter(name)(design)
    return constant_names(design)[name].metadata.get("tune_from") if value is None else value


def _constant(design: Design, name: str, problems: Sequence[Problem], horizon: int) -> Constant:
    field, value = constant_names(design)[name], _start(design, name)
    leaves, structure = jax.tree.flatten(value)
    numeric = leaves and all(np.asarray(leaf).dtype.kind in "fi" for leaf in leaves)
    flaw = None if numeric and not list(parts_of(value)) else "is no number or array of them"
    if name.endswith("bounds") and isinstance(value, tuple):
        flaw = "is not a single number but a fact about the outcomes"
    if flaw or not has_gradient(field):
        flaw = flaw if has_gradient(field) else "has no usable gradient"
        raise ValueError(f"params has {name!r}, which {flaw}; compare values of it with sweep")
    if name.endswith("estimator.prior_mean"):  # The one built-in constant in the outcomes' units.
        found = [arms.truth_until(horizon).benchmark(np.array([horizon])) for arms in problems]
        means = np.concatenate([benchmark.means[0] for benchmark in found])
        spread = max(np.ptp(means), *(abs(b.optimal_variance[0]) ** 0.5 / 2 for b in found))
        scale = Scale(-math.inf, math.inf, float(means.mean()), float(spread) / 5 or 1.0)
    else:
        scale = _scale(range_of(field), _entries(value))
    shares = bool(np.size(leaves[0]) * len(leaves) > 1 and field.metadata.get("shares"))
    return Constant(name, scale, structure, tuple(map(np.shape, leaves)), shares)


def _scale(allowed: checks.Range, values: np.ndarray) -> Scale:
    distance = float(np.median(np.minimum(values - allowed.low, allowed.high - values)))
    if math.isinf(distance) and len(values) == 1:
        return Scale(allowed.low, allowed.high, unit=abs(float(values[0])) or 1.0)
    if math.isinf(distance):  # A network's weights keep their own units, unless they are large.
        return Scale(allowed.low, allowed.high, unit=10.0 ** int(math.log10(max(values.std(), 1))))
    # A power of 1,000, so that most starting points share one compiled program.
    return Scale(allowed.low, allowed.high, unit=1000.0 ** round(math.log(distance or 1, 1000)))
