"""Designs that adapt, simulated by the engine under the estimator that `analyze` gives them."""

from collections.abc import Iterable

import numpy as np

from jaxate.core.stats import Allocation, Stats
from jaxate.core.trees import select
from jaxate.designs.base import Design
from jaxate.designs.clipped import ClipSDT
from jaxate.designs.pooled_neyman import PooledNeyman
from jaxate.field.fit import satterthwaite
from jaxate.field.planning.forecast import Forecast, Spread
from jaxate.field.planning.target import Target
from jaxate.problems.arms import Arms
from jaxate.problems.base import Problem
from jaxate.research.grid import run_grid
from jaxate.results.result import Result
from jaxate.results.settings import Settings

_FEW_RUNS = 400  # These tell a variance well, but neither a power nor a coverage.


class _PooledOrClipped(PooledNeyman):
    """PooledNeyman or ClipSDT, chosen by a constant, so that one compiled program serves both."""

    clipped: float = 0.0

    def allocation(self, stats: Stats) -> Allocation:
        return select(self.clipped > 0, ClipSDT().allocation(stats), super().allocation(stats))


def forecast_adaptive(
    designs: Iterable[Design],
    problem: Problem,
    arms: Arms,
    target: Target,
    settings: Settings,
    runs: int,
    progress: bool | None,
) -> list[Forecast]:
    """`arms` has the outcomes of `problem`, less what its covariates explain."""
    [cells] = run_grid(list(map(_shared, designs)), [problem], settings, runs, progress=progress)
    return [_forecast(cell.result, arms, target, runs) for cell in cells]


def _shared(design: Design) -> Design:
    """A default PooledNeyman or ClipSDT as `_PooledOrClipped`, and any other design as it is."""
    for clipped, kind in enumerate((PooledNeyman, ClipSDT)):
        if type(design) is kind and design == kind(estimator=design.estimator):
            return _PooledOrClipped(clipped=clipped, estimator=design.estimator)
    return design


def engine_alpha(target: Target) -> float:
    """The engine's intervals have two sides, so each end stands for a one-sided one at half."""
    return min(target.hypothesis.alpha * 2 / target.hypothesis.sides, 0.999)


def _forecast(result: Result, arms: Arms, target: Target, runs: int) -> Forecast:
    rounds, shares = result.rounds, result.allocation
    shares = shares if shares.ndim == 2 else np.column_stack([1 - shares, shares])
    each = [comparison.intervals["fixed"] for comparison in result.comparisons.values()]
    # The mean nmse is precise. A comparison's own is noisy, but the widths tell its part.
    widths = np.column_stack([interval.width for interval in each]) ** 2
    widths = np.where((np.isfinite(widths) & (widths > 0)).all(axis=1, keepdims=True), widths, 1)
    nmse = result.nmse[:, None] * widths / widths.mean(axis=1, keepdims=True)

    last = np.maximum(shares.mean(axis=0), 1e-6)
    of_means = np.square(arms.sds) / last
    overlap = of_means[0] / np.maximum(of_means[0] + of_means[1:], 1e-300)
    moved = 1 + (target.control_factor(arms) ** 2 - 1) * overlap

    def spread(units: np.ndarray) -> Spread:
        # Beyond the sizes that were simulated, a design is taken to get no better.
        variances = np.column_stack([np.interp(units, rounds, x) / units for x in nmse.T])
        sizes = units[:, None] * last - 1
        degrees = satterthwaite((overlap, sizes[:, :1]), (1 - overlap, sizes[:, 1:]))
        normal = len(last) == 2 and result.design.scoring.divides_by_probability
        return Spread(variances, variances, variances * moved, np.where(normal, np.inf, degrees))

    power = np.column_stack([interval.power for interval in each])[:, target.counted(arms)]
    misses = result.intervals["fixed"].type_i_error * target.hypothesis.sides / 2
    # The engine tests against 0. With a margin, the power comes from the variance alone.
    least = None if target.hypothesis.margin.value else power.min(axis=1)
    if runs < _FEW_RUNS:
        least, misses = None, np.full(len(rounds), np.nan)
    return Forecast(
        rounds, shares, spread, target.critical_values(of_means), least, 1 - misses, runs
    )
