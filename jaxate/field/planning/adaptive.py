"""Designs that adapt, simulated by the engine under the estimator that `analyze` gives them."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core.stats import Allocation, Stats
from jaxate.core.trees import pick
from jaxate.designs.base import Design
from jaxate.designs.clipped import ClipSDT
from jaxate.designs.erade import ERADE
from jaxate.designs.pooled_neyman import PooledNeyman
from jaxate.designs.tracked_neyman import TrackedNeyman
from jaxate.field.fit import satterthwaite
from jaxate.field.planning.adjustment import Adjustment, with_outcomes
from jaxate.field.planning.effects import extremes
from jaxate.field.planning.fixed_splits import FixedSplit
from jaxate.field.planning.forecast import Forecast, Sampling, Spread, Target
from jaxate.problems.arms import Arms
from jaxate.problems.table import Population
from jaxate.research.grid import run_grid
from jaxate.results.result import Result
from jaxate.results.settings import Settings
from jaxate.simulation import Round

_FEW_RUNS = 400  # These tell a variance well, but neither a power nor a coverage.


class OneOfThree(PooledNeyman):
    """PooledNeyman, ClipSDT or TrackedNeyman, chosen by a constant, so that they compile as one."""

    which: float = 0.0

    def allocation(self, stats: Stats) -> Allocation:
        shrinkage = jnp.where(self.which == 2, TrackedNeyman.shrinkage, PooledNeyman.shrinkage)
        pooled = PooledNeyman(shrinkage=shrinkage).allocation(stats)  # type: ignore[arg-type]
        tracked = ERADE(alpha=TrackedNeyman.alpha, target=pooled).allocation(stats)
        return pick(jnp.asarray(self.which), [pooled, ClipSDT().allocation(stats), tracked])


@dataclass(frozen=True)
class Simulator:
    problem: Arms | Population
    left: Arms  # The outcomes, less what covariates explain.
    target: Target
    how: Sampling

    def forecasts(self, designs: list[Design], rounds: np.ndarray) -> list[Forecast]:
        effort, least = len(self.left.sds) / 2, 2048
        if isinstance(self.problem, Population):
            # A regression's work grows as the square of its columns. Its variance needs few runs.
            effort, least = 2 * effort + self.problem.covariates.shape[1] ** 2 / 5, 64
        runs = self.how.runs_for(rounds[-1] * effort, least)
        results = self._run(designs, self.problem, rounds, runs)
        return [self._forecast(result, runs) for result in results]

    def _run(
        self, designs: list[Design], problem: Arms | Population, rounds: np.ndarray, runs: int
    ) -> list[Result]:
        how, hypothesis = self.how, self.target.hypothesis
        # The engine's intervals have two sides, so each end stands for a one-sided one at half.
        alpha = min(hypothesis.alpha * 2 / hypothesis.sides, 0.999)
        settings = Settings.checked(rounds[-1], rounds, how.seed, how.batch, how.delay, alpha)
        settings = replace(settings, sequences=False, measures=(("welch", _welch),))
        [cells] = run_grid(designs, [problem], settings, runs, progress=how.progress)
        return [cell.result for cell in cells]

    def _misses(self, result: Result) -> np.ndarray:
        return result.intervals["fixed"].type_i_error * self.target.hypothesis.sides / 2

    def _false_positives(self, result: Result, runs: int, units: int) -> float:
        """Return how often the test finds an effect, in the worst case that has none."""
        rounds = result.rounds[result.rounds < units]  # The same ones need no other program.
        rounds = np.unique(np.append(rounds[:-1], min(units, result.rounds[-1])))
        arms = self.problem.each_arm
        nulls = [with_outcomes(self.problem, [arms[k]] * len(arms)) for k in extremes(self.left)]
        return max(self._misses(*self._run([result.design], n, rounds, runs))[-1] for n in nulls)

    def _forecast(self, result: Result, runs: int) -> Forecast:
        rounds, shares, target = result.rounds, np.asarray(result.allocation, float), self.target
        shares = shares if shares.ndim == 2 else np.column_stack([1 - shares, shares])
        # TrackedNeyman was played with the others' estimator, but is analysed as a fixed split is.
        tracked = isinstance(result.design, OneOfThree) and result.design.which == 2
        nmse = _nmse_of_means(result) if tracked else _nmse(result)
        last = np.maximum(shares.mean(axis=0), 1e-6)
        normal = len(last) == 2 and not tracked and result.design.scoring.divides_by_probability
        of_means = np.square(self.left.sds) / last
        overlap = of_means[0] / np.maximum(of_means[0] + of_means[1:], 1e-300)
        moved = 1 + (target.control_factor(self.left) ** 2 - 1) * overlap
        critical = target.critical_values(of_means)

        def spread(units: np.ndarray) -> Spread:
            # Beyond the sizes that were simulated, a design is taken to get no better.
            variances = np.column_stack([np.interp(units, rounds, x) / units for x in nmse.T])
            sizes = units[:, None] * last - 1
            degrees = satterthwaite((overlap, sizes[:, :1]), (1 - overlap, sizes[:, 1:]))
            degrees = np.where(normal, np.inf, degrees)
            radius = critical(degrees) * variances**0.5
            return Spread(variances, variances, variances * moved, degrees, radius)

        def false_positives(units: int) -> float:
            if not tracked:
                return self._false_positives(result, runs, units)
            split = FixedSplit(last / last.sum(), Adjustment(self.left), target)
            return split.false_positives(units, runs, self.how.seed)

        power, coverage = None, np.full(len(rounds), np.nan)
        if runs >= _FEW_RUNS and not tracked:
            coverage = 1 - self._misses(result)
            # The engine tests against 0. With a margin, the power comes from the variance alone.
            if not target.hypothesis.margin.value and not self.how.by_formula:
                each = [one.intervals["fixed"].power for one in result.comparisons.values()]
                power = np.array(each)[target.counted(self.left)].min(axis=0)
        return Forecast(rounds, shares, spread, critical, power, coverage, runs, false_positives)


def _nmse(result: Result) -> np.ndarray:
    """Return each comparison's nmse. Its own figure is noisy, but the widths tell its part."""
    widths = np.column_stack([c.intervals["fixed"].width for c in result.comparisons.values()]) ** 2
    widths = np.where((np.isfinite(widths) & (widths > 0)).all(axis=1, keepdims=True), widths, 1)
    return result.nmse[:, None] * widths / widths.mean(axis=1, keepdims=True)


def _nmse_of_means(result: Result) -> np.ndarray:
    """Return it for the difference in means: the estimated one, unless errors clearly exceed it."""
    means, errors = result.measures["welch"], result.measures_se["welch"]
    return result.rounds[:, None] * np.fmax(means[:, 0], means[:, 1] - 3 * errors[:, 1])


def _welch(round: Round) -> Array:
    """Return each difference in means' variance as it is estimated, and its squared error."""
    (control, *others), effects = round.stats.arms, jnp.atleast_1d(round.estimate - round.error)
    variances = jnp.stack(
        [arm.variance / jnp.maximum(arm.count - 1, 1) for arm in (control, *others)]
    )
    errors = jnp.stack(round.stats.shrunk_means().less_control()[1:]) - effects
    return jnp.stack([variances[0] + variances[1:], errors**2])
