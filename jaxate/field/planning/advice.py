"""The answer of `plan`: a table of sizes, and a verdict on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxate.designs.base import Design
from jaxate.field.planning import verdict
from jaxate.field.planning.candidates import ADAPTIVE, SPLIT, Candidates
from jaxate.field.planning.forecast import Sizes
from jaxate.field.planning.pilot import Pilot
from jaxate.field.planning.target import Target
from jaxate.problems.arms import Arms
from jaxate.results.result import show
from jaxate.tables.remarks import listed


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

    def __repr__(self) -> str:
        def brief(shares: Any) -> Any:
            return (
                "/".join(f"{100 * p:.0f}" for p in shares) if np.ndim(shares) else round(shares, 2)
            )

        percent = {
            name: self.table[name].map(lambda x: f"{round(x, 3) + 0:.1%}", na_action="ignore")
            for name in ("saving", "power", "coverage")
        }
        table = self.table.assign(**percent, allocation=self.table["allocation"].map(brief))
        warnings = (f"Warning: {text}" for text in self.warnings)
        return "\n".join([*self.notes, "", show(table), "", *warnings, self.verdict])


def goal(power: float | None, precision: float | None) -> str:
    return f"a precision of ±{precision:g}" if power is None else f"{100 * power:g}% power"


def advise(found: Candidates, pilot: Pilot, target: Target) -> Plan:
    arms, warnings, many = pilot.arms, list(pilot.warnings), len(pilot.labels) > 2
    base = found.adjusted if found.adjusted and found.variance_saved else found.even
    table, firm = _compare(found, base, arms, target)
    if pilot.weakness and not many and max(firm[[SPLIT, ADAPTIVE]]) >= verdict.WORTHWHILE:
        warnings.append(f"The gain from an uneven split {pilot.weakness}.")
    choice, advice = verdict.choose(table, firm, base, pilot, trusted=many or not pilot.weakness)
    if found.adjusted:
        advice = f"{advice}\n{verdict.savings(table['units'], firm, found, pilot)}"
    if (coverage := table["coverage"][choice]) < target.least_coverage:
        error = (coverage * (1 - coverage) / found.by_name[choice].forecast.runs) ** 0.5
        if coverage + 2 * error < 1 - target.hypothesis.alpha:
            warnings.append(
                f"At this size the interval covers only {coverage:.0%}; use more units."
            )
    return Plan(
        advice,
        found.by_name[choice].design,
        int(table["units"][choice]),
        table.rename_axis("design").reset_index(),
        arms,
        target.hypothesis.alpha,
        target.power,
        target.precision,
        notes=[*pilot.notes, *_describe(pilot, target, bool(found.variance_saved))],
        warnings=warnings,
        alternative=target.hypothesis.alternative,
        margin=float(target.hypothesis.margin.given(arms.means[0])),
        variance_saved=found.variance_saved,
    )


def _compare(
    found: Candidates, base: str, arms: Arms, target: Target
) -> tuple[pd.DataFrame, pd.Series]:
    """The table, and how much each design can be counted on to save against `base`."""
    forecasts = {name: candidate.forecast for name, candidate in found.by_name.items()}
    sizes = {name: Sizes.of(forecast, arms, target) for name, forecast in forecasts.items()}
    rivals = [sizes[name] for name in (found.even, base, SPLIT, ADAPTIVE)]
    units = {name: own.beside(rivals) for name, own in sizes.items()}
    if found.adjusted and not found.variance_saved:  # Any lead is the simulation's noise.
        units[found.adjusted] = max(units[found.adjusted], units[found.even])
    rows = [forecasts[name].figures_at(size, arms, target) for name, size in units.items()]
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
    counted = target.counted(arms) | (target.power is None)
    effects = [f"{effect:.4g}" for effect in np.atleast_1d(arms.effect)[counted]]
    what = (
        f"an effect of {effects[0]}"
        if len(set(effects)) == 1
        else f"effects of {', '.join(effects)}"
    )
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
    if idle := [label for label, ok in zip(pilot.labels[1:], counted, strict=True) if not ok]:
        notes.append(f"No power is asked of {listed(idle)}, where there is no effect to find.")
    if adjusted:
        notes.append("Every row but the first adjusts for the covariates or strata.")
    return notes
