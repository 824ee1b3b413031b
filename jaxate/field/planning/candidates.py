"""The designs that a plan compares, each with a forecast of how it would fare.

Those that adapt are simulated by the engine, under the estimator that `analyze` gives them.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core.stats import Allocation, Stats
from jaxate.core.trees import pick
from jaxate.designs.atkinson import Atkinson
from jaxate.designs.base import Design
from jaxate.designs.clipped import ClipSDT
from jaxate.designs.erade import ERADE
from jaxate.designs.fixed import Fixed
from jaxate.designs.pooled_neyman import PooledNeyman
from jaxate.designs.tracked_neyman import TrackedNeyman
from jaxate.estimators.a2ipw import PooledA2IPW
from jaxate.estimators.difference_in_means import DifferenceInMeans
from jaxate.estimators.regression_a2ipw import RegressionA2IPW
from jaxate.field.fit import satterthwaite
from jaxate.field.planning.adjustment import Adjustment, population
from jaxate.field.planning.fixed_splits import best_shares, drawn_one_by_one, forecast_fixed
from jaxate.field.planning.forecast import Forecast, Spread, Target
from jaxate.field.planning.pilot import Pilot
from jaxate.problems.arms import Arms
from jaxate.research.grid import run_grid
from jaxate.results.result import Result
from jaxate.results.settings import Settings, checked_runs
from jaxate.simulation import Round

SPLIT, ADAPTIVE, TRACKED, BALANCED = "fixed split", "PooledNeyman", "TrackedNeyman", "Atkinson"
LEAST_UNITS = 10  # For each arm. Below this an interval means little.
LONGEST = 20_000  # Units simulated.
_WORK = 4e7  # Runs times rounds, for two arms without covariates.
_FEW_RUNS = 400  # These tell a variance well, but neither a power nor a coverage.


class Sampling(NamedTuple):
    """The arguments of `plan` that say how to simulate."""

    runs: int | None
    seed: int
    batch: int
    delay: int
    progress: bool | None

    def runs_for(self, rounds: float, least: int) -> int:
        by_default = int(np.clip(_WORK // rounds, least, 20_000))
        return checked_runs(by_default if self.runs is None else self.runs)


class Candidates(NamedTuple):
    designs: dict[str, Design]  # By name. Equal shares, without any adjustment, come first.
    forecasts: dict[str, Forecast]
    even: str  # The name of that first one.
    adjusted: str | None  # The name of equal shares with adjustment, if there is any to make.
    variance_saved: float | None  # By adjusting. If it is above 0, the other designs adjust too.


def candidates(pilot: Pilot, target: Target, extra: list[Design], how: Sampling) -> Candidates:
    arms, count = pilot.arms, len(pilot.labels)
    plain = best = Adjustment(arms)
    even, equal = "50/50" if count == 2 else "equal shares", np.full(count, 1 / count)
    fixed = {even: (equal, plain)}  # By name: the shares, and what the analysis adjusts for.
    adjusted = saved = people = None
    if pilot.explanation is not None:
        adjusted = f"{even}, adjusted"
        adjustment = Adjustment.of(pilot.explanation, arms)
        fixed[adjusted] = equal, adjustment
        saved = max(float(1 - _even_nmse(adjustment.arms).sum() / _even_nmse(arms).sum()), 0.0)
        if saved:
            best, people = adjustment, population(pilot.explanation, arms)
    # With many arms the control should get more even if all spreads are equal, which is no gamble.
    sds = np.ones(count) if pilot.weakness and count > 2 else np.array(best.arms.sds)
    fixed[SPLIT] = best_shares(sds, target.control_factor(arms)), best

    rounds = _rounds(best, plain, target)
    # The engine's intervals have two sides, so each end stands for a one-sided one at half.
    alpha = min(target.hypothesis.alpha * 2 / target.hypothesis.sides, 0.999)
    settings = Settings.checked(rounds[-1], rounds, how.seed, how.batch, how.delay, alpha)
    settings = replace(settings, sequences=False)
    designs: dict[str, Design] = {}
    # These need only NumPy, so they can go on while the others are compiled.
    background, pending = ThreadPoolExecutor(1), {}
    for name, (shares, adjustment) in fixed.items():
        p = 0.5 if shares is equal else shares[1] if count == 2 else shares.tolist()
        runs = how.runs_for(rounds[-1] if drawn_one_by_one(adjustment.arms) else 1, least=4000)
        pending[name] = background.submit(
            forecast_fixed, shares, adjustment, target, rounds, runs, settings.seed
        )
        designs[name] = Fixed(p, estimator=DifferenceInMeans())

    balanced = best.slopes and pilot.explanation and pilot.explanation.log.strata is None
    if balanced:  # Atkinson's coin leaves a fifth of the imbalance, and more with more arms.
        kept = best._replace(imbalance=1 / (1 + 4 / (count - 1)))
        pending[BALANCED] = background.submit(
            forecast_fixed, equal, kept, target, rounds, runs, settings.seed
        )

    estimator = PooledA2IPW() if people is None else RegressionA2IPW()
    further, played = {repr(design): design for design in extra}, {}
    for which, (name, kind) in enumerate([(ADAPTIVE, PooledNeyman), ("ClipSDT", ClipSDT)]):
        designs[name] = kind(estimator=estimator)
        played[name] = _OneOfThree(which=which, estimator=estimator)
    if balanced:
        designs[BALANCED] = Atkinson()
    elif best is plain and not settings.timing:  # `_welch` sees only outcomes that have arrived.
        designs[TRACKED], played[TRACKED] = (
            TrackedNeyman(),
            _OneOfThree(which=2, estimator=estimator),
        )
    settings = replace(settings, measures=(("welch", _welch),))
    # A regression's work grows as the square of its columns. Its variance needs few runs.
    effort = count / 2 if people is None else count + people.covariates.shape[1] ** 2 / 5
    runs = how.runs_for(rounds[-1] * effort, least=2000 if people is None else 64)
    problem, left = (arms, arms) if people is None else (people, best.arms)
    simulated = played | further
    with background:
        [cells] = run_grid([*simulated.values()], [problem], settings, runs, progress=how.progress)
    forecasts = {name: forecast.result() for name, forecast in pending.items()}
    for name, cell in zip(simulated, cells, strict=True):
        direct = name == TRACKED or not cell.result.design.scoring.divides_by_probability
        forecasts[name] = _forecast(cell.result, left, target, runs, name == TRACKED, direct)
    designs |= further
    return Candidates(designs, {name: forecasts[name] for name in designs}, even, adjusted, saved)


def _even_nmse(arms: Arms) -> np.ndarray:
    """Each comparison's nmse, with equal shares."""
    variances = np.square(arms.sds)
    return len(variances) * (variances[0] + variances[1:])


def _rounds(best: Adjustment, plain: Adjustment, target: Target) -> np.ndarray:
    """The sizes to simulate: from below any design's need, to well above that of equal shares."""
    needed, least = target.variances(plain.arms), LEAST_UNITS * len(plain.arms.sds)
    even, factor = (_even_nmse(plain.arms) / needed).max(), target.control_factor(plain.arms)
    if not even < 1e12:
        raise ValueError("the target would take more than 10¹² units; ask for a larger `effect`")
    control, *others = best.arms.sds
    fewest = ((min(factor, 1) * control + np.array(others)) ** 2 / needed).max()
    last = min(1.7 * (even * max(factor, 1) ** 2 + least), LONGEST)
    return np.unique(np.geomspace(max(min(0.6 * fewest, last / 2), least), last, 40).astype(int))


class _OneOfThree(PooledNeyman):
    """PooledNeyman, ClipSDT or TrackedNeyman, chosen by a constant, so that they compile as one."""

    which: float = 0.0

    def allocation(self, stats: Stats) -> Allocation:
        shrinkage = jnp.where(self.which == 2, TrackedNeyman.shrinkage, PooledNeyman.shrinkage)
        pooled = PooledNeyman(shrinkage=shrinkage).allocation(stats)  # type: ignore[arg-type]
        tracked = ERADE(alpha=TrackedNeyman.alpha, target=pooled).allocation(stats)
        return pick(jnp.asarray(self.which), [pooled, ClipSDT().allocation(stats), tracked])


def _welch(round: Round) -> Array:
    """Return each difference in means' variance as it is estimated, and its squared error."""
    (control, *others), effects = round.stats.arms, jnp.atleast_1d(round.estimate - round.error)
    variances = jnp.stack(
        [arm.variance / jnp.maximum(arm.count - 1, 1) for arm in (control, *others)]
    )
    errors = jnp.stack(round.stats.shrunk_means().less_control()[1:]) - effects
    return jnp.stack([variances[0] + variances[1:], errors**2])


def _forecast(
    result: Result, arms: Arms, target: Target, runs: int, by_means: bool, direct: bool
) -> Forecast:
    """Return an adaptive design's forecast. `arms` has the outcomes, less what covariates explain.

    It is of the difference in means if `by_means`, whatever the estimator, and has a t interval if
    `direct`.
    """
    rounds, shares = result.rounds, result.allocation
    shares = shares if shares.ndim == 2 else np.column_stack([1 - shares, shares])
    each = [comparison.intervals["fixed"] for comparison in result.comparisons.values()]
    # The mean nmse is precise. A comparison's own is noisy, but the widths tell its part.
    widths = np.column_stack([interval.width for interval in each]) ** 2
    widths = np.where((np.isfinite(widths) & (widths > 0)).all(axis=1, keepdims=True), widths, 1)
    nmse = result.nmse[:, None] * widths / widths.mean(axis=1, keepdims=True)
    if by_means:  # The estimated variance is the less noisy, unless the errors clearly exceed it.
        means, errors = result.measures["welch"], result.measures_se["welch"]
        nmse = rounds[:, None] * np.fmax(means[:, 0], means[:, 1] - 3 * errors[:, 1])

    last = np.maximum(shares.mean(axis=0), 1e-6)
    of_means = np.square(arms.sds) / last
    overlap = of_means[0] / np.maximum(of_means[0] + of_means[1:], 1e-300)
    moved = 1 + (target.control_factor(arms) ** 2 - 1) * overlap

    def spread(units: np.ndarray) -> Spread:
        # Beyond the sizes that were simulated, a design is taken to get no better.
        variances = np.column_stack([np.interp(units, rounds, x) / units for x in nmse.T])
        sizes = units[:, None] * last - 1
        degrees = satterthwaite((overlap, sizes[:, :1]), (1 - overlap, sizes[:, 1:]))
        normal = len(last) == 2 and not direct
        return Spread(variances, variances, variances * moved, np.where(normal, np.inf, degrees))

    power = np.column_stack([interval.power for interval in each])[:, target.counted(arms)]
    misses = result.intervals["fixed"].type_i_error * target.hypothesis.sides / 2
    # The engine tests against 0. With a margin, the power comes from the variance alone.
    least = None if target.hypothesis.margin.value else power.min(axis=1)
    if runs < _FEW_RUNS or by_means:
        least, misses = None, np.full(len(rounds), np.nan)
    critical = target.critical_values(of_means)
    return Forecast(rounds, shares, spread, critical, least, 1 - misses, runs)
