"""A ranking of designs in words: what was planned for, the advice, and reasons for doubt."""

import numpy as np

from jaxate.field.planning.candidates import ADAPTIVE, BALANCED, SPLIT, TRACKED
from jaxate.field.planning.forecast import Target
from jaxate.field.planning.ranking import WORTHWHILE, Ranking
from jaxate.tables.cells import counted, listed


def goal(power: float | None, precision: float | None) -> str:
    return f"a precision of ±{precision:g}" if power is None else f"{100 * power:g}% power"


def notes(ranking: Ranking, target: Target) -> list[str]:
    """Return the pilot's notes, and then the outcomes and the target that were planned for."""
    pilot, hypothesis = ranking.pilot, target.hypothesis
    arms, many = pilot.arms, len(pilot.labels) > 2
    names = map(repr, pilot.labels[1:]) if many else ["treatment"]
    others = zip(names, arms.means[1:], arms.sds[1:], strict=True)
    outcomes = "".join(f"; {name} {mean:.6g} and {sd:.4g}" for name, mean, sd in others)
    asked = target.counted(arms) | (target.power is None)
    effects = [f"{effect:.4g}" for effect in np.atleast_1d(arms.effect)[asked]]
    alike = len(set(effects)) == 1
    what = f"an effect of {effects[0]}" if alike else f"effects of {', '.join(effects)}"
    test = f"at level {hypothesis.alpha:g}"
    if many:
        what, test = f"{what} in each comparison", f"{test} for all together"
    if hypothesis.sign:
        side = "above" if hypothesis.sign > 0 else "below"
        test += f", testing for an effect {side} {hypothesis.null(arms.means[0]):.4g}"
    said = [
        *pilot.notes,
        f"Control has mean {arms.means[0]:.6g} and sd {arms.sds[0]:.4g}{outcomes}. "
        f"The target is {goal(target.power, target.precision)} for {what}, {test}.",
    ]
    if idle := [label for label, ok in zip(pilot.labels[1:], asked, strict=True) if not ok]:
        said.append(f"No power is asked of {listed(idle)}, where there is no effect to find.")
    if ranking.found.variance_saved:
        said.append("Every row but the first adjusts for the covariates or strata.")
    return said


def warnings(ranking: Ranking, alpha: float) -> list[str]:
    pilot, found, table, firm, choice, *_ = ranking
    said = list(pilot.warnings)
    if pilot.weakness and len(pilot.labels) == 2 and max(firm[[SPLIT, ADAPTIVE]]) >= WORTHWHILE:
        said.append(f"The gain from an uneven split {pilot.weakness}.")
    for name, rate in ranking.failed.items():
        fate = "Use more units." if name == choice else "It is not advised."
        said.append(
            f"With no effect, {f'the {name}' if name == SPLIT else name} would give {rate:.1%} "
            f"false positives at its size, for a level of {100 * alpha:g}%. {fate}"
        )
    coverage = table["coverage"][choice]
    error = (coverage * (1 - coverage) / found.forecasts[choice].runs) ** 0.5
    if coverage + max(0.02, 2 * error) < 1 - alpha:
        said.append(f"At this size the interval covers only {coverage:.0%}; use more units.")
    return said


def advice(ranking: Ranking) -> str:
    """Return the sentences on the design to use and, if there is any, on adjustment."""
    text = _choice(ranking)
    return f"{text}\n{_savings(ranking)}" if ranking.found.adjusted else text


def _choice(ranking: Ranking) -> str:
    pilot, found, table, firm, choice, *_ = ranking
    adjusted, units = found.base != found.even, f"{ranking.units:,} units"
    given = pilot.explanation.log.adjusters if pilot.explanation else ""
    analysis = f"adjust for the {given}" if adjusted else "the difference in means"
    rival = f"{found.even} without adjusting" if adjusted else found.even
    needs = f"it needs {units}, {table['saving'][choice]:.0%} fewer than {rival}"
    best = max(firm[[SPLIT, ADAPTIVE]])
    reason = "no other design here clearly needs fewer"
    if ranking.failed.keys() - {choice}:
        reason = "no design that keeps its level clearly needs fewer"
    elif best >= WORTHWHILE:
        reason = f"the {best:.0%} that a fixed split might save is too uncertain to count on"
    elif best >= 0.0005:
        little = "too little" if given else f"only {best:.1%}"  # `_savings` tells.
        reason = f"leaving {found.even if adjusted else 'it'} would save {little}"
    split = _split(table["allocation"][SPLIT], pilot.labels)
    return {
        found.base: f"Stay with {found.even} and {analysis}: it needs {units}, and {reason}.",
        SPLIT: f"Use a fixed split that {split}, and {analysis}: {needs}.",
        ADAPTIVE: f"Adapt with PooledNeyman{f', and {analysis}' * adjusted}: {needs}, and it "
        "learns the split as it goes, in case the pilot misleads.",
        TRACKED: "Adapt with TrackedNeyman, and analyse with `estimator=DifferenceInMeans`: "
        f"{needs}. Its next arm is easier to guess, and a trend in time can bias it.",
        BALANCED: f"Balance the {given} with Atkinson, and analyse with `estimator=LeastSquares`: "
        f"{needs}.",
    }[choice]


def _savings(ranking: Ranking) -> str:
    """Return what adjusting saves, beside what adapting does."""
    pilot, found, table, firm, *_ = ranking
    assert pilot.explanation is not None
    units, given, useful = table["units"], pilot.explanation.log.adjusters, pilot.explanation.useful
    plain, base = units[found.even], units[found.base]
    adapting, split = (max(base - units[n], 0) * (firm[n] > 0) for n in (ADAPTIVE, SPLIT))
    rest = f"saves {_units(adapting)}, and the best fixed split {_units(split)}."
    if not (adapting or split):
        rest = "saves no units, and neither does an uneven fixed split."
    if not found.variance_saved:
        why = f"the pilot does not show that the {given} predict the outcome"
        if useful and pilot.arms.support().binary:
            why = "an arm may have too few events for it"
        return f"Adjusting saves no units: {why}. Adapting {rest}"
    text = (
        f"Of the {plain:,} units that {found.even} would need, adjusting saves "
        f"{max(plain - base, 0):,}. Beyond that, adapting {rest}"
    )
    if "covariates" in given and "covariates" not in useful:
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
