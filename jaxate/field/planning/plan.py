"""How many units an experiment needs, and whether adjusting or adapting is worth it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxate.designs.base import Design
from jaxate.field.checks.outcomes import capped, without_stray_arms
from jaxate.field.planning import early
from jaxate.field.planning.candidates import (
    ADAPTIVE,
    BALANCED,
    SPLIT,
    TRACKED,
    Candidates,
    Sampling,
    candidates,
)
from jaxate.field.planning.forecast import Sizes, Target
from jaxate.field.planning.pilot import Pilot, planned_for
from jaxate.field.request import Hypothesis
from jaxate.logs.reading import read_log
from jaxate.logs.schema import Schema
from jaxate.problems.arms import Arms
from jaxate.results.result import show
from jaxate.stopping import GroupSequential, Precision, Stopping
from jaxate.tables.arrow import as_pandas
from jaxate.tables.cells import counted, listed

_WORTHWHILE = 0.05  # A smaller saving in units does not pay for leaving equal shares.
_CLEARLY = 0.02  # Nor does a smaller one pay for giving up an unbiased estimate.


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The advice, and the figures behind it.

    Attributes:
        verdict: the advice in words.
        design: the design that it advises.
        units: how many units that needs, in all arms together.
        table: for each design, the `units` that it needs, its `saving` against equal shares without
            adjustment, and its figures at that size. With many arms, `allocation` has every arm's
            share, and `power` and `precision` are those of the treatment that fares worst. Where
            `simulated` is False the size is extrapolated from a smaller one, so for an adaptive
            design it is an upper bound, and the coverage is unknown.
        arms: the outcomes that were planned for, before any adjustment.
        alpha: the error level, for all comparisons together.
        power: the power that was asked for, or None.
        precision: the half-width that was asked for instead, or None.
        notes: how the pilot was understood.
        warnings: reasons to doubt the sizes.
        alternative: "two-sided", "greater" or "less".
        margin: the non-inferiority margin, in the outcome's units.
        variance_saved: the share of the variance that covariates and strata can be counted on to
            remove, or None if none were given.
        stop: the stopping rule, if any. `units` is then the most that may be needed. The table's
            `units` stay those without stopping, and it gains `most_units` and `expected_units`.
        expected_units: how many are used on average, if the outcomes are as planned.
    """

    verdict: str
    design: Design
    units: int
    table: pd.DataFrame
    arms: Arms
    alpha: float
    power: float | None
    precision: float | None
    notes: list[str]
    warnings: list[str]
    alternative: str = "two-sided"
    margin: float = 0.0
    variance_saved: float | None = None
    stop: Stopping | None = None
    expected_units: int | None = None

    def __repr__(self) -> str:
        def brief(p: Any) -> Any:
            return "/".join(f"{100 * share:.0f}" for share in p) if np.ndim(p) else round(p, 2)

        percent = {
            name: self.table[name].map(lambda x: f"{round(x, 3) + 0:.1%}", na_action="ignore")
            for name in ("saving", "power", "coverage")
        }
        table = self.table.assign(**percent, allocation=self.table["allocation"].map(brief))
        warnings = (f"Warning: {text}" for text in self.warnings)
        return "\n".join([*self.notes, "", show(table), "", *warnings, self.verdict])


def plan(
    pilot: pd.DataFrame | Arms,
    *,
    arm: str = "arm",
    outcome: str = "outcome",
    control: Any = None,
    treatment: Any = None,
    success: Any = None,
    effect: float | str | None = None,
    power: float | None = None,
    precision: float | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    margin: float | str | None = None,
    covariates: str | Sequence[str] | None = None,
    strata: str | None = None,
    designs: Iterable[Design] | Design = (),
    batch: int = 1,
    delay: int = 0,
    runs: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    unit: str | None = None,
    time: str | None = None,
    count: str | None = None,
    trials: str | None = None,
    missing: str | None = None,
    cap: float | str | None = None,
    stop: Stopping | None = None,
) -> Plan:
    """Size equal shares, the best fixed split and adaptive designs on a pilot's outcomes.

    Each is sized for the analysis that `analyze` will give it, with the same arguments. Those that
    are not listed here are as for `analyze`.

    Args:
        pilot: a table of earlier units, or stated outcomes such as `Arms(Normal(0, 1), ...)`.
        effect: the effect to detect in each treatment; by default the pilot's. "5%" is that share
            of the control's mean.
        power: the chance of finding the effect, for each treatment; by default 0.8.
        precision: instead, the half-width that every interval is to have.
        alternative: "greater" or "less" for a one-sided test.
        covariates: columns, known before assignment, that the analysis could adjust for.
        strata: the column of blocks or pairs within which arms will be assigned.
        designs: further designs to list. The verdict does not consider them.
        batch: an adaptive design learns only after every so many units.
        delay: it sees an outcome so many units late.
        runs: simulated experiments per design; by default up to 20,000, and fewer for longer ones.
        seed: of the simulations.
        progress: whether to show a bar; by default in terminals and notebooks.
        stop: a rule that may end the experiment early, such as `GroupSequential(looks=3)`.

    Returns:
        The advice, and the units that each design needs.
    """
    given = dict(locals())
    hypothesis = Hypothesis.checked(alpha, alternative, margin)
    if stop is not None:
        stop, hypothesis = early.checked_rule(stop, hypothesis)
    if isinstance(stop, Precision) and power is None and precision is None:
        precision = stop.half_width
    target = Target.checked(hypothesis, power, precision)
    if isinstance(pilot, Arms):
        for name in "covariates", "strata", "missing", "unit", "time", "count", "trials", "cap":
            if given[name] is not None:
                raise ValueError(f"`{name}` is for a pilot's rows, not for stated outcomes")
        found = Pilot.stated(pilot)
    else:
        log = read_log(as_pandas("pilot", pilot), Schema.among(given))
        uses_effect = effect is None and target.power is not None
        found = Pilot.of(capped(without_stray_arms(log), cap), uses_effect)
    found = planned_for(found, effect, target)
    extra = [designs] if isinstance(designs, Design) else list(designs)
    sampling = Sampling(runs, seed, batch, delay, progress)
    answer = _advise(candidates(found, target, extra, sampling), found, target)
    return answer if stop is None else _with_stop(answer, stop, target, sampling)


def _with_stop(fixed: Plan, stop: Stopping, target: Target, how: Sampling) -> Plan:
    table = fixed.table
    advised = table[table["units"] == fixed.units].iloc[0]
    multiples = early.Multiples.of(stop, advised, fixed.arms, target, how)
    most, expected = (math.ceil(round(multiple * fixed.units, 6)) for multiple in multiples)
    sizes = (np.ceil((multiple * table["units"]).round(6)).astype(int) for multiple in multiples)
    table = table.assign(**dict(zip(("most_units", "expected_units"), sizes, strict=True)))
    verdict = f"{fixed.verdict}\n{early.advice(stop, most, expected, fixed.arms, how)}"
    warnings = list(fixed.warnings)
    if isinstance(stop, GroupSequential) and most < 25 * len(fixed.arms.means) * stop.looks:
        warnings.append(
            "The first look has under 25 units an arm. Boundaries take the standard error as "
            "known, so they then stop too often; give `stop` fewer looks."
        )
    changed = {"table": table, "verdict": verdict, "warnings": warnings}
    return replace(fixed, units=most, expected_units=expected, stop=stop, **changed)


def goal(power: float | None, precision: float | None) -> str:
    return f"a precision of ±{precision:g}" if power is None else f"{100 * power:g}% power"


def _advise(found: Candidates, pilot: Pilot, target: Target) -> Plan:
    arms, warnings, many = pilot.arms, list(pilot.warnings), len(pilot.labels) > 2
    base = found.adjusted if found.adjusted and found.variance_saved else found.even
    table, firm = _compare(found, base, arms, target)
    if pilot.weakness and not many and max(firm[[SPLIT, ADAPTIVE]]) >= _WORTHWHILE:
        warnings.append(f"The gain from an uneven split {pilot.weakness}.")
    choice, advice = _choose(table, firm, base, pilot, trusted=many or not pilot.weakness)
    if found.adjusted:
        advice = f"{advice}\n{_savings(table['units'], firm, found, pilot)}"
    if (coverage := table["coverage"][choice]) < 1 - target.hypothesis.alpha - 0.02:
        error = (coverage * (1 - coverage) / found.forecasts[choice].runs) ** 0.5
        if coverage + 2 * error < 1 - target.hypothesis.alpha:
            warnings.append(
                f"At this size the interval covers only {coverage:.0%}; use more units."
            )
    return Plan(
        advice,
        found.designs[choice],
        int(table["units"][choice]),
        table.rename_axis("design").reset_index(),
        arms,
        target.hypothesis.alpha,
        target.power,
        target.precision,
        notes=[*pilot.notes, *_describe(pilot, target, bool(found.variance_saved))],
        warnings=warnings,
        alternative=target.hypothesis.alternative,
        expected_units=int(table["units"][choice]),
        margin=float(target.hypothesis.margin.given(arms.means[0])),
        variance_saved=found.variance_saved,
    )


def _compare(
    found: Candidates, base: str, arms: Arms, target: Target
) -> tuple[pd.DataFrame, pd.Series]:
    """The table, and how much each design can be counted on to save against `base`."""
    sizes = {name: Sizes.of(forecast, arms, target) for name, forecast in found.forecasts.items()}
    rivals = [sizes[name] for name in (found.even, base, SPLIT, ADAPTIVE)]
    units = {name: own.beside(rivals) for name, own in sizes.items()}
    if found.adjusted and not found.variance_saved:  # Any lead is the simulation's noise.
        units[found.adjusted] = max(units[found.adjusted], units[found.even])
    if (
        TRACKED in units
    ):  # Its power is from its variance, so it gets any allowance that `base` does.
        allowance = max(units[base] / sizes[base].by_variance, 1)
        units[TRACKED] = math.ceil(sizes[TRACKED].by_variance * allowance)
    rows = [found.forecasts[name].figures_at(size, arms, target) for name, size in units.items()]
    table = pd.DataFrame(rows, list(sizes))
    table.insert(1, "saving", 1 - table["units"] / units[found.even])
    # A saving counts only as far as the variance bears it out, since simulated power is noisy.
    by_variance = np.array([size.by_variance for size in sizes.values()])
    saving = 1 - table["units"] / units[base]
    return table, saving.clip(upper=1 - by_variance / sizes[base].by_variance)


def _describe(pilot: Pilot, target: Target, adjusted: bool) -> list[str]:
    arms, alpha, sign = pilot.arms, target.hypothesis.alpha, target.hypothesis.sign
    names = ["treatment"] if len(pilot.labels) == 2 else map(repr, pilot.labels[1:])
    others = zip(names, arms.means[1:], arms.sds[1:], strict=True)
    outcomes = "".join(f"; {name} {mean:.6g} and {sd:.4g}" for name, mean, sd in others)
    asked = target.counted(arms) | (target.power is None)
    effects = [f"{effect:.4g}" for effect in np.atleast_1d(arms.effect)[asked]]
    alike = len(set(effects)) == 1
    what = f"an effect of {effects[0]}" if alike else f"effects of {', '.join(effects)}"
    test = f"at level {alpha:g}"
    if len(pilot.labels) > 2:
        what, test = f"{what} in each comparison", f"{test} for all together"
    if sign:
        null = target.hypothesis.null(arms.means[0])
        test += f", testing for an effect {'above' if sign > 0 else 'below'} {null:.4g}"
    notes = [
        f"Control has mean {arms.means[0]:.6g} and sd {arms.sds[0]:.4g}{outcomes}. "
        f"The target is {goal(target.power, target.precision)} for {what}, {test}."
    ]
    if idle := [label for label, ok in zip(pilot.labels[1:], asked, strict=True) if not ok]:
        notes.append(f"No power is asked of {listed(idle)}, where there is no effect to find.")
    if adjusted:
        notes.append("Every row but the first adjusts for the covariates or strata.")
    return notes


def _choose(
    table: pd.DataFrame, saving: pd.Series, base: str, pilot: Pilot, trusted: bool
) -> tuple[str, str]:
    """A design's name and the advice. `saving` is each one's firm saving against `base`."""
    units, even = table["units"], table.index[0]
    adjusted = base != even
    given = pilot.explanation.log.adjusters if pilot.explanation else ""
    analysis = f"adjust for the {given}" if adjusted else "the difference in means"

    def against_even(name: str) -> str:
        rival = f"{even} without adjusting" if adjusted else even
        return f"{units[name]:,} units, {table['saving'][name]:.0%} fewer than {rival}"

    tracked, balanced = (saving.get(name, -1.0) for name in (TRACKED, BALANCED))
    if balanced >= max(_WORTHWHILE, saving[SPLIT] * trusted, saving[ADAPTIVE]):
        return BALANCED, (
            f"Balance the {given} with Atkinson, and analyse with `estimator=LeastSquares`: it "
            f"needs {against_even(BALANCED)}."
        )
    if trusted and saving[SPLIT] >= max(_WORTHWHILE, max(saving[ADAPTIVE], tracked) - _WORTHWHILE):
        split = _split(table["allocation"][SPLIT], pilot.labels)
        needs = against_even(SPLIT)
        return SPLIT, f"Use a fixed split that {split}, and {analysis}: it needs {needs}."
    if tracked >= max(_WORTHWHILE, saving[ADAPTIVE] + _CLEARLY):
        return TRACKED, (
            "Adapt with TrackedNeyman, and analyse with `estimator=DifferenceInMeans`: it needs "
            f"{against_even(TRACKED)}. Its next arm is easier to guess, and a trend in time can "
            "bias it."
        )
    if saving[ADAPTIVE] >= _WORTHWHILE:
        also = f", and {analysis}" if adjusted else ""
        return ADAPTIVE, (
            f"Adapt with PooledNeyman{also}: it needs {against_even(ADAPTIVE)}, and it learns the "
            "split as it goes, in case the pilot misleads."
        )
    best = max(saving[[SPLIT, ADAPTIVE]])
    reason = "no other design here clearly needs fewer"
    if best >= _WORTHWHILE:
        reason = f"the {best:.0%} that a fixed split might save is too uncertain to count on"
    elif best >= 0.0005:
        little = "too little" if given else f"only {best:.1%}"  # `_savings` tells.
        reason = f"leaving {even if adjusted else 'it'} would save {little}"
    return base, f"Stay with {even} and {analysis}: it needs {units[base]:,} units, and {reason}."


def _savings(units: pd.Series, firm: pd.Series, found: Candidates, pilot: Pilot) -> str:
    """What adjusting saves, beside what adapting does."""
    assert found.adjusted is not None
    assert pilot.explanation is not None
    plain, given = units[found.even], pilot.explanation.log.adjusters
    base = units[found.adjusted] if found.variance_saved else plain
    adapting, split = (max(base - units[n], 0) * (firm[n] > 0) for n in (ADAPTIVE, SPLIT))
    rest = f"saves {_units(adapting)}, and the best fixed split {_units(split)}."
    if not (adapting or split):
        rest = "saves no units, and neither does an uneven fixed split."
    if not found.variance_saved:
        return (
            f"Adjusting saves no units: the pilot does not show that the {given} predict the "
            f"outcome. Adapting {rest}"
        )
    text = (
        f"Of the {plain:,} units that {found.even} would need, adjusting saves "
        f"{max(plain - base, 0):,}. Beyond that, adapting {rest}"
    )
    if "covariates" in given and "covariates" not in pilot.explanation.useful:
        return f"{text} The gain is from the strata alone, so the covariates can be left out."
    return text


def _units(count: int) -> str:
    return counted(count, "unit") if count else "no units"


def _split(shares: float | tuple[float, ...], labels: list[str]) -> str:
    if not isinstance(shares, tuple):
        return f"treats {shares:.0%}"
    control, *others = (f"{np.round(100 * share, 1):g}%" for share in shares)
    if len(set(others)) == 1:
        return f"gives the control {control} and each treatment {others[0]}"
    each = [f"{label!r} {share}" for label, share in zip(labels[1:], others, strict=True)]
    return f"gives the control {control}, {', '.join(each[:-1])} and {each[-1]}"
