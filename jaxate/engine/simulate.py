"""Monte-Carlo figures for one design on one problem."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, cast

import jax
import numpy as np

from jaxate.core import checks
from jaxate.designs.base import Design
from jaxate.engine.driver import Grid, Summaries
from jaxate.engine.progress_bar import progress_bar
from jaxate.problems.base import Problem
from jaxate.problems.prior import Prior
from jaxate.results.figures import correction
from jaxate.results.result import Result
from jaxate.results.settings import Settings, checked_measures, checked_runs
from jaxate.results.summary import WITNESSES, Summary
from jaxate.simulation import Round
from jaxate.stopping import Stopping


def simulate(
    design: Design,
    arms: Problem,
    *,
    horizon: int,
    runs: int,
    seed: int = 0,
    at: Iterable[int] | int | None = None,
    batch: int = 1,
    delay: int = 0,
    intervals: bool = False,
    alpha: float = 0.05,
    stop: Stopping | None = None,
    measures: Mapping[str, Callable[[Round], Any]] | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Run `runs` experiments of `horizon` units on all devices, in memory that does not grow.

    Args:
        design: the rule that assigns units, with its estimator.
        arms: the problem: `Arms`, `Units`, `Population`, `Drift`, `Prior` or your own.
        horizon: the number of units in each experiment.
        runs: the number of experiments.
        seed: the same seed gives every design the same random numbers.
        at: the rounds to report; by default twenty even steps to the horizon.
        batch: the design learns of earlier units only after every so many.
        delay: the design sees an outcome so many units late. The estimator is not held up.
        intervals: also measure the coverage, width and power of intervals.
        alpha: their error level, for all comparisons together.
        stop: a rule that ends a run early, such as `GroupSequential(looks=5)`.
        measures: by name, functions of the `Round` to average over the runs at each reported round.
        chunk_size: runs per device at a time. It changes speed and memory, not the result.
        progress: whether to show a bar; by default in terminals and notebooks.

    Examples:
        >>> import jaxate as jx
        >>> arms = jx.Arms(control=jx.Bernoulli(0.1), treatment=jx.Bernoulli(0.5))
        >>> design = jx.OPTrack(width_scale=0.07)
        >>> result = jx.simulate(design, arms, horizon=200, runs=4000, at=200)
        >>> round(float(result.nmse[-1]), 2), round(arms.optimal_variance, 2)
        (0.69, 0.64)
    """
    settings = Settings.checked(horizon, at, seed, batch, delay)
    grid = Grid([design], [arms], settings.reporting(intervals, alpha, stop, measures))
    return _complete(grid, checked_runs(runs), None, chunk_size, progress)


def extend(
    result: Result,
    *,
    runs: int,
    arms: Problem | None = None,
    measures: Mapping[str, Callable[[Round], Any]] | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> Result:
    """The result with `runs` runs in all, of which only the new ones are simulated.

    Args:
        result: from `simulate` or `load`.
        runs: the new total.
        arms: a loaded result's `Prior` again, if its function was not found. Likewise `measures`.
        chunk_size: as for `simulate`.
        progress: as for `simulate`.
    """
    checks.instance("result", result, Result, "the answer of simulate")
    if result.summary is None:
        raise ValueError("result is exact, so more runs would add nothing")
    runs = checked_runs(runs)
    if runs < result.summary.runs:
        raise ValueError(f"runs is the new total, so it must be at least {result.runs:,}")
    settings, again = result.settings, dict(checked_measures(measures))
    if unknown := again.keys() - dict(settings.measures).keys():
        raise ValueError(f"result has no measure {min(unknown)!r}, and more runs cannot add one")
    settings = replace(settings, measures=tuple((dict(settings.measures) | again).items()))
    if arms is not None and not (isinstance(arms, Prior) and "nmse" in result.summary.names):
        raise ValueError("arms is only for giving a result its Prior again")
    grid = Grid([result.design], [arms or result.arms], settings)
    return _complete(grid, runs, result.summary, chunk_size, progress)


def _complete(
    grid: Grid, runs: int, summary: Summary | None, chunk_size: int | None, progress: bool | None
) -> Result:
    rows, missing = [[summary]], runs - (summary.runs if summary else 0)
    if reason := objection(grid, rows, runs):
        raise ValueError(f"result cannot be extended, because {reason}; simulate it afresh")
    with progress_bar(missing * grid.settings.rounds[-1], progress) as bar:
        for _ in grid.accumulate(rows, runs, chunk_size, bar.update):
            pass
    return grid.result(0, 0, rows[0][0])


# Rounding differs between machines. Now and then that flips a coin, and the run goes its own way.
_FLIPS_PER_ROUND = 1e-6
_SINCE_FORMAT_2 = (
    ", or else it has covariates and relies on `stats.arms` to leave out what they explain, as "
    "only `stats.unexplained.arms` now does"
)


def objection(grid: Grid, rows: list[Summaries], runs: int) -> str | None:
    """Return why stored runs may not be extended, if so. Users' code must repeat a few of them."""
    for arms, row in zip(grid.problems, rows, strict=True):
        for design, summary in zip(grid.designs, row, strict=True):
            if summary is None:
                continue
            if outdated := correction(design, grid.settings, summary):
                complaint = f"the stored runs of {design!r} are wrong: {outdated}"
                if summary.runs < runs:
                    return complaint
                warnings.warn(complaint, stacklevel=2)  # They are only being read.
            if not _repeats(design, arms, grid.settings, summary):
                measured = ", or a measure," * bool(grid.settings.measures)
                return (
                    f"{design!r} on {arms!r}{measured} no longer gives the stored runs, so its "
                    f"code has been changed{_SINCE_FORMAT_2 * (summary.format < 3)}"
                )
    return None


def _repeats(design: Design, arms: Problem, settings: Settings, stored: Summary) -> bool:
    if stored.witness is None:
        return True
    cell = Grid([design], [arms], settings)
    rows: list[Summaries] = [[None]]
    count = stored.witness.shape[1]
    for _ in cell.accumulate(rows, WITNESSES * jax.device_count(), WITNESSES, tick=lambda _: None):
        pass
    again = cast(Any, rows[0][0]).witness[:, :count]
    if again.shape != stored.witness.shape:
        return False
    scale = np.abs(stored.witness).mean(axis=1, keepdims=True)
    differs = np.abs(again - stored.witness) > 1e-3 * scale
    expected = count * cell.settings.rounds[-1] * _FLIPS_PER_ROUND
    return bool(differs.any(axis=0).sum() <= min(int(3 * expected + 0.9), count - 1))
