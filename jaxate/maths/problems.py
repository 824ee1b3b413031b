"""What an experiment is run on: two distributions, or a table of potential outcomes."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxate.maths import checks, neyman
from jaxate.maths.constants import Constants
from jaxate.maths.outcomes import Distribution, Support, column
from jaxate.maths.stats import Setting

Pair = tuple[Any, Any]


class Source(NamedTuple):
    """A problem as the engine sees it. Outcomes are offsets from their arm's origin."""

    setting: Setting
    sds: Pair
    outcomes: Partial  # (word, unit) -> both potential outcomes
    means: Partial  # unit -> both expected outcomes
    estimand: Partial  # unit -> the effect to estimate after that unit, less the setting's gap


class Benchmark(NamedTuple):
    """What a design is held against, with one entry per reported round."""

    effect: np.ndarray
    optimal_variance: np.ndarray
    optimal_allocation: np.ndarray


class Problem(Constants):
    """The common face of `Arms` and `Units`."""

    def support(self) -> Support:
        raise NotImplementedError

    def source(self, horizon: int, centred: bool = True) -> Source:
        raise NotImplementedError

    def benchmark(self, rounds: np.ndarray) -> Benchmark:
        raise NotImplementedError


class Arms(Problem):
    """Units whose outcomes are drawn independently from two distributions.

    >>> from jaxate import Normal
    >>> arms = Arms(control=Normal(0, 1), treatment=Normal(2, 3))
    >>> arms.effect, arms.optimal_allocation, arms.optimal_variance
    (2.0, 0.75, 16.0)
    """

    control: Distribution
    treatment: Distribution

    def __post_init__(self) -> None:
        for name in ("control", "treatment"):
            checks.instance(name, getattr(self, name), Distribution, "Bernoulli(0.1)")
        if not checks.is_traced(self):
            _check_scale(self.means, self.sds)

    @property
    def means(self) -> Pair:
        return self.control.moments()[0], self.treatment.moments()[0]

    @property
    def sds(self) -> Pair:
        return self.control.moments()[1], self.treatment.moments()[1]

    @property
    def effect(self) -> float:
        return float(self.means[1] - self.means[0])

    @property
    def optimal_allocation(self) -> float:
        return float(neyman.neyman_allocation(*self.sds))

    @property
    def optimal_variance(self) -> float:
        return float(neyman.optimal_variance(*self.sds))

    def support(self) -> Support:
        return self.control.support().join(self.treatment.support())

    def source(self, horizon: int, centred: bool = True) -> Source:
        origins, sds = self.means if centred else (0.0, 0.0), self.sds
        samplers = self.control.sampler(origins[0]), self.treatment.sampler(origins[1])
        setting = Setting.of(origins, horizon, neyman.neyman_allocation(*sds))
        return Source(setting, sds, Partial(_draw_both, samplers), Partial(_zeros), Partial(_zero))

    def benchmark(self, rounds: np.ndarray) -> Benchmark:
        figures = self.effect, self.optimal_variance, self.optimal_allocation
        return Benchmark(*(np.full(len(rounds), figure) for figure in figures))


class Units(Problem):
    """Two columns of potential outcomes, met in order. Only the assignment is random.

    The estimand is the mean effect of the units so far. Regret is measured against IPW at the best
    fixed allocation in hindsight (Dai, Gradu and Harshaw 2023), so A2IPW's can be negative.
    """

    control: Any
    treatment: Any

    def __post_init__(self) -> None:
        columns = {name: column(name, getattr(self, name)) for name in ("control", "treatment")}
        vars(self).update(columns)
        if len(self.control) != len(self.treatment):
            sizes = f"{len(self.control):,} and {len(self.treatment):,}"
            raise ValueError(f"control and treatment must be equally long, got {sizes}")
        if not checks.is_traced(self):
            _check_scale(*zip(*((y.mean(), np.ptp(y)) for y in columns.values()), strict=True))

    def support(self) -> Support:
        return Support.of(self.control).join(Support.of(self.treatment))

    def source(self, horizon: int, centred: bool = True) -> Source:
        checks.whole("horizon", horizon, most=len(self.control), advice="; there are no more units")
        y0, y1 = self.control[:horizon], self.treatment[:horizon]
        origins = (y0.mean(), y1.mean()) if centred else (0.0, 0.0)
        best = neyman.neyman_allocation((y0**2).mean() ** 0.5, (y1**2).mean() ** 0.5)
        columns = y0 - origins[0], y1 - origins[1]
        estimand = (columns[1] - columns[0]).cumsum() / np.arange(1, horizon + 1)
        row = Partial(_row, columns)
        setting = Setting.of(origins, horizon, best)
        return Source(setting, (0.0, 0.0), Partial(_reveal, row), row, Partial(_entry, estimand))

    def benchmark(self, rounds: np.ndarray) -> Benchmark:
        def so_far(values: np.ndarray) -> np.ndarray:
            return values.cumsum()[rounds - 1] / rounds

        y0, y1 = self.control, self.treatment
        size0, size1 = np.sqrt(so_far(y0**2)), np.sqrt(so_far(y1**2))
        variance = 2 * (size0 * size1 + so_far(y0 * y1))
        return Benchmark(so_far(y1 - y0), variance, neyman.neyman_allocation(size0, size1))


def _check_scale(means: Pair, sds: Pair) -> None:
    """Squared outcomes, summed over a horizon, have to fit float32."""
    size, spread = max(*map(abs, means), *sds), max(sds)
    if size > 1e13 or 0 < spread < 1e-13:
        raise ValueError(
            f"control and treatment have size {size:g} and spread {spread:g}; "
            "rescale the outcomes to lie between 1e-13 and 1e13"
        )


def _draw_both(samplers: Pair, word: Array, unit: Array) -> Pair:
    return samplers[0](word), samplers[1](word)


def _zero(unit: Array) -> float:
    return 0.0


def _zeros(unit: Array) -> Pair:
    return 0.0, 0.0


def _entry(values: Array, unit: Array) -> Array:
    return jnp.asarray(values)[unit]


def _row(columns: Pair, unit: Array) -> Pair:
    return _entry(columns[0], unit), _entry(columns[1], unit)


def _reveal(row: Partial, word: Array, unit: Array) -> Pair:
    return row(unit)
