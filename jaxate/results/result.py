"""What a simulation found, round by round, and what a tuning found."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxate.designs.base import Design
from jaxate.problems.base import Problem
from jaxate.results.settings import Settings, timing
from jaxate.results.summary import Summary

if TYPE_CHECKING:
    import pandas as pd

_SKEWED = "It under-covers when events are few or outcomes are very skewed."
_STOPPED = "It makes no allowance for the stopping rule."


@dataclass(frozen=True, eq=False)
class IntervalResult:
    """How one kind of interval fared. For the two sequences, a look at every round so far counts.

    For several comparisons together, it holds if all do, and leaves out 0 if any does.

    Attributes:
        coverage: the share of runs in which it held the true effect.
        power: the share in which it left out 0.
        width: its mean width, infinite while any run has too few units for one.
    """

    coverage: np.ndarray
    coverage_se: np.ndarray
    power: np.ndarray
    power_se: np.ndarray
    width: np.ndarray

    @property
    def type_i_error(self) -> np.ndarray:
        """How often the true effect was rejected. At an effect of 0 this is also `power`."""
        return 1 - self.coverage


@dataclass(frozen=True, eq=False)
class Comparison:
    """The figures of one comparison, with one entry for each reported round.

    Attributes:
        effect: its true value.
        nmse: the mean of T·(estimate − effect)², or from `exact` its expectation.
        bias: the mean of estimate − effect.
        intervals: how its own part of each joint interval fared.
    """

    effect: np.ndarray
    nmse: np.ndarray
    nmse_se: np.ndarray
    bias: np.ndarray
    bias_se: np.ndarray
    intervals: dict[str, IntervalResult]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """NumPy arrays with one entry for each of `rounds`. A name ending in _se is a standard error.

    With several comparisons, `nmse`, `regret` and `bias` are means over them.

    Attributes:
        nmse: T·MSE from the Neyman loss, which is far less noisy than `empirical_nmse`.
        empirical_nmse: the mean of T·(estimate − effect)², with the same expectation.
        regret: T·(nmse − optimal_variance).
        bias: the mean of estimate − effect.
        allocation: the mean over runs of that round's probability of treatment. For a list of
            treatments it has the shape (rounds, arms), control first.
        allocation_sd: its spread over the runs.
        optimal_variance: the bound V*.
        optimal_allocation: the allocation that attains it.
        mean_outcome: that of the units so far. It is None for runs that were stored in format 1.
        comparisons: the figures of each, by a name such as "treatment - control".
        intervals: by kind ("fixed", "anytime", "finite"), if they were asked for.
        runs: None for an exact result.
    """

    design: Design
    arms: Problem
    runs: int | None
    nmse: np.ndarray
    nmse_se: np.ndarray
    empirical_nmse: np.ndarray
    empirical_nmse_se: np.ndarray
    regret: np.ndarray
    regret_se: np.ndarray
    bias: np.ndarray
    bias_se: np.ndarray
    allocation: np.ndarray
    allocation_sd: np.ndarray
    optimal_variance: np.ndarray
    optimal_allocation: np.ndarray
    intervals: dict[str, IntervalResult]
    versions: dict[str, str]
    settings: Settings
    summary: Summary | None
    mean_outcome: np.ndarray | None
    mean_outcome_se: np.ndarray | None
    comparisons: dict[str, Comparison]
    arm_names: tuple[str, ...]
    remarks: tuple[str, ...]  # Notes that need the design's or the problem's class to be written.

    @property
    def rounds(self) -> np.ndarray:
        """The rounds that are reported."""
        return np.array(self.settings.rounds)

    @property
    def horizon(self) -> int:
        return self.settings.horizon

    @property
    def seed(self) -> int:
        return self.settings.seed

    @property
    def batch(self) -> int:
        return self.settings.batch

    @property
    def delay(self) -> int:
        return self.settings.delay

    @property
    def stopped(self) -> np.ndarray:
        """The share of runs that the stopping rule has ended, at its last look too."""
        return self._of_stop(Summary.mean, "stopped", 0.0).clip(0, 1)

    @property
    def stopped_se(self) -> np.ndarray:
        return self._of_stop(Summary.se, "stopped", 0.0)

    @property
    def units(self) -> np.ndarray:
        """The mean number of units that have been assigned."""
        return self._of_stop(Summary.mean, "units", 1.0)

    @property
    def units_se(self) -> np.ndarray:
        return self._of_stop(Summary.se, "units", 0.0)

    @property
    def measures(self) -> dict[str, np.ndarray]:
        """Each measure's mean over the runs. A stopped run keeps the value of its last round."""
        return self._of_measures("mean")

    @property
    def measures_se(self) -> dict[str, np.ndarray]:
        return self._of_measures("se")

    def _of_stop(self, figure: Callable[..., np.ndarray], name: str, each: float) -> np.ndarray:
        """Return that figure or, without a rule, so much for `each` round."""
        return each * self.rounds if self.settings.stop is None else figure(self.summary, name)

    def _of_measures(self, figure: str) -> dict[str, np.ndarray]:
        if (summary := self.summary) is None:
            return {}
        names = (name for name, _ in self.settings.measures)
        return {name: summary.of_measure(name, getattr(summary, figure)) for name in names}

    @property
    def notes(self) -> list[str]:
        """What a reader of these figures should know."""
        notes = ["A single run has no standard error."] * (self.runs == 1) + list(self.remarks)
        if (fixed := self.intervals.get("fixed")) and self.settings.alpha is not None:
            shortfall = 1 - self.settings.alpha - fixed.coverage[-1]
            if shortfall > 0.01 + 2 * fixed.coverage_se[-1]:
                notes.append(
                    f"The fixed-horizon interval covers only {fixed.coverage[-1]:.1%}. "
                    + (_SKEWED if self.settings.stop is None else _STOPPED)
                )
        return notes

    def to_frame(self, by_comparison: bool = False) -> "pd.DataFrame":
        """A table with one row per reported round or, `by_comparison`, per comparison and round."""
        import pandas as pd

        if not by_comparison:
            return pd.DataFrame(columns(self))
        tables = (
            {"comparison": name} | comparison_columns(self, name) for name in self.comparisons
        )
        return pd.concat(map(pd.DataFrame, tables), ignore_index=True)

    def __repr__(self) -> str:
        frame = self.to_frame()
        how = "exact" if self.runs is None else f"{self.runs:,} runs, seed {self.seed}"
        main = ["round", *COLUMNS[:5], "bias", "mean_outcome"]
        shares = [
            n for n in frame if n.startswith("allocation") and not n.startswith("allocation_sd_")
        ]
        judged = [f"{kind}_{p}" for kind in self.intervals for p in ("coverage", "power", "width")]
        tables = [frame.filter(main + shares)] + [frame[["round", *judged]]] * bool(judged)
        if trial := list(_trial_columns(self, taken=())):
            tables.append(frame[["round", *frame.columns[-len(trial) :]]])
        if len(self.comparisons) > 1:
            each = self.to_frame(by_comparison=True).groupby("comparison", sort=False).tail(1)
            shown = ["comparison", "round", "effect", "nmse", "nmse_se", "bias", *judged[:3]]
            tables.append(each[shown])
        title = f"{self.design!r} on {self.arms!r}: {how}{self.settings.label}"
        return "\n".join([title, *map(show, tables), *self.notes])


COLUMNS = [name + se for name in ("nmse", "empirical_nmse", "regret", "bias") for se in ("", "_se")]
_OF_A_SWEEP = "problem", "design", "horizon", "nmse_difference", "regret_difference"
COLUMNS += ["allocation", "allocation_sd", "optimal_variance", "optimal_allocation"]


def columns(result: Result) -> dict[str, np.ndarray]:
    """A figure for each arm takes a column for each, named as in "allocation_control"."""
    table = {"round": result.rounds}
    for name in COLUMNS:
        values = getattr(result, name)
        labels = (f"{name}_{arm}" for arm in result.arm_names)
        table |= {name: values} if values.ndim == 1 else dict(zip(labels, values.T, strict=True))
    table |= _interval_columns(result.intervals)
    if result.mean_outcome is not None and result.mean_outcome_se is not None:
        table |= {"mean_outcome": result.mean_outcome, "mean_outcome_se": result.mean_outcome_se}
    if result.settings.timing:
        table |= {
            name: np.full(len(result.nmse), getattr(result, name)) for name in ("batch", "delay")
        }
    return table | _trial_columns(result, taken=table)


def _trial_columns(result: Result, taken: Iterable[str]) -> dict[str, np.ndarray]:
    """Return those of a stopping rule and of the measures. A name that is `taken` gets a prefix."""
    stopping = "stopped", "stopped_se", "units", "units_se"
    table = {name: getattr(result, name) for name in stopping if result.settings.stop is not None}
    for (name, means), errors in zip(
        result.measures.items(), result.measures_se.values(), strict=True
    ):
        for index in np.ndindex(means.shape[1:]):
            column = "_".join([name, *map(str, index)])
            while {column, f"{column}_se"} & {*taken, *table, *_OF_A_SWEEP}:
                column = f"measure_{column}"
            table |= {column: means[:, *index], f"{column}_se": errors[:, *index]}
    return table


def comparison_columns(result: Result, name: str) -> dict[str, np.ndarray]:
    figures = dict(vars(result.comparisons[name]))
    intervals = _interval_columns(figures.pop("intervals"))
    return {"round": result.rounds} | figures | intervals


def _interval_columns(intervals: dict[str, IntervalResult]) -> dict[str, np.ndarray]:
    return {
        f"{kind}_{name}": values
        for kind, interval in intervals.items()
        for name, values in (vars(interval) | {"type_i_error": interval.type_i_error}).items()
    }


def show(frame: "pd.DataFrame") -> str:
    """A table as text."""
    return str(frame.to_string(index=False, na_rep="n/a", float_format="{:.5g}".format))


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """What `tune` found.

    Attributes:
        design: the tuned design, as against `start`.
        before, after: their mean or worst regret, or measure, on seeds that tuning never saw.
        comparison: the same for each problem, with the standard error of the change.
        history: the constants at each step of the descent, and their noisy regret.
    """

    design: Design
    start: Design
    before: float
    before_se: float
    after: float
    after_se: float
    comparison: "pd.DataFrame"
    history: "pd.DataFrame"
    problems: tuple[Problem, ...]
    horizon: int
    goal: str
    seed: int
    versions: dict[str, str]
    batch: int = 1
    delay: int = 0

    def __repr__(self) -> str:
        return (
            f"{show(self.comparison)}\n"
            f"{self.goal.capitalize()} {self.history.columns[1]} at {self.horizon:,} "
            f"rounds{timing(self.batch, self.delay)}, on fresh seeds:\n"
            f"  before {self.before:.4g} ± {self.before_se:.2g}  {self.start!r}\n"
            f"  after  {self.after:.4g} ± {self.after_se:.2g}  {self.design!r}"
            + ("\nTuning did not help, so keep the start." if self.after >= self.before else "")
        )
