"""How many units an experiment needs, and whether adjusting or adapting is worth it."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxate.core import checks
from jaxate.designs.base import Design
from jaxate.field.planning import early, verdict
from jaxate.field.planning.detectable import detectable
from jaxate.field.planning.effects import planned_for
from jaxate.field.planning.forecast import Sampling, Target, whole_units
from jaxate.field.planning.pilot import Pilot
from jaxate.field.planning.ranking import Ranking
from jaxate.field.request import Amount, Hypothesis
from jaxate.logs.schema import Schema
from jaxate.problems.arms import Arms
from jaxate.results.result import show
from jaxate.stopping import GroupSequential, Precision, Stopping
from jaxate.tables.frames import as_pandas

_OF_ROWS = "covariates strata missing unit combine per time count sd trials cap".split()  # noqa: SIM905


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The advice, and the figures behind it.

    Attributes:
        verdict: the advice in words.
        design: the design that it advises.
        units: how many units with an outcome that needs, in all arms together.
        table: for each design, the `units` that it needs, its `saving` against equal shares without
            adjustment, and its figures at that size. With many arms, `allocation` has every arm's
            share, and `power` and `precision` are those of the treatment that fares worst. Where
            `simulated` is False the size is extrapolated from a smaller one, so it is an upper
            bound, and the coverage is unknown.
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
        effect: the effect that was planned for or, if `units` were given, the smallest that they
            can detect. It is a tuple if the treatments' effects differ.
        false_positives: how often the advised design finds an effect if there is none.
        dropout: the share of the assigned units that give no outcome.
        units_to_assign: how many it takes to have `units` despite that. With any dropout, the
            table gains them as `to_assign`.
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
    effect: float | tuple[float, ...] | None = None
    false_positives: float | None = None
    dropout: float = 0.0
    units_to_assign: int | None = None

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
    units: int | None = None,
    dropout: float | str | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    margin: float | str | None = None,
    covariates: str | Sequence[str] | None = None,
    strata: str | Sequence[str] | None = None,
    designs: Iterable[Design] | Design = (),
    batch: int = 1,
    delay: int = 0,
    runs: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    unit: str | Sequence[str] | None = None,
    combine: str | None = None,
    per: str | None = None,
    time: str | None = None,
    count: str | None = None,
    sd: str | None = None,
    trials: str | None = None,
    missing: str | None = None,
    cap: float | str | None = None,
    stop: Stopping | None = None,
) -> Plan:
    """Size equal shares, the best fixed split and adaptive designs on a pilot's outcomes.

    Each is sized for the analysis that `analyze` will give it, with the same arguments. Those that
    are not listed here are as for `analyze`.

    Args:
        pilot: a table of earlier units, or stated outcomes such as `Arms(Normal(0, 1), ...)`. A
            table with no column of arms is history, and stands for the control.
        effect: the effect to detect in each treatment; by default the pilot's. "5%" is that share
            of the control's mean, and multiplies an outcome such as spend.
        power: the chance of finding the effect, for each treatment; by default 0.8.
        precision: instead, the half-width that every interval is to have.
        units: instead of an `effect`, how many can be assigned. The plan is then for the smallest
            effect that they can detect.
        dropout: the share of units that will give no outcome, like 0.2 or "20%"; by default the
            pilot's.
        alternative: "greater" or "less" for a one-sided test.
        covariates: columns, known before assignment, that the analysis could adjust for.
        strata: the columns of blocks or pairs within which arms will be assigned.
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
    if units is not None and (effect is not None or precision is not None):
        raise ValueError(
            "`units` asks what effect they can detect; give no `effect` or `precision`"
        )
    if not isinstance(pilot, Arms):
        uses_effect = effect is None and precision is None and units is None
        found = Pilot.read(as_pandas("pilot", pilot), Schema.among(given), cap, uses_effect)
    elif named := [name for name in _OF_ROWS if given[name] is not None]:
        raise ValueError(f"`{named[0]}` is for a pilot's rows, not for stated outcomes")
    else:
        found = Pilot.stated(pilot)
    lost = found.dropout
    if dropout is not None:
        lost = Amount.of("dropout", dropout, checks.Range(0, 1, includes_low=True)).value
    extra = [designs] if isinstance(designs, Design) else list(designs)
    how = Sampling(runs, seed, batch, delay, progress)
    rank = functools.partial(Ranking.of, target=target, extra=extra, how=how)

    if units is None:
        ranking = rank(planned_for(found, effect, target))
    else:
        units = checks.whole("units", units, most=10**11)
        kept = math.floor(round(units * (1 - lost), 6))
        ranking = detectable(found, kept, target, rank)
    multiples = None if stop is None else early.Multiples.of(stop, ranking, target, how)
    if units is not None and multiples is not None:  # They are the most that the rule may use.
        ranking = detectable(found, math.floor(kept / multiples.most), target, rank)
    answer = _written(ranking, target)
    if stop is not None and multiples is not None:
        answer = _with_stop(answer, stop, multiples, how)
    answer = _with_dropout(answer, lost, stated=dropout is not None)
    if units is None:
        return answer
    smallest = f"The smallest effect that {units:,} units can detect is {answer.effect:.4g}."
    return replace(answer, verdict=f"{smallest}\n{answer.verdict}")


def _written(ranking: Ranking, target: Target) -> Plan:
    arms, hypothesis = ranking.pilot.arms, target.hypothesis
    effects = np.atleast_1d(arms.effect).tolist()
    return Plan(
        verdict.advice(ranking),
        ranking.found.designs[ranking.choice],
        ranking.units,
        ranking.table.rename_axis("design").reset_index(),
        arms,
        hypothesis.alpha,
        target.power,
        target.precision,
        verdict.notes(ranking, target),
        verdict.warnings(ranking, hypothesis.alpha),
        hypothesis.alternative,
        margin=float(hypothesis.margin.given(arms.means[0])),
        variance_saved=ranking.found.variance_saved,
        expected_units=ranking.units,
        effect=effects[0] if np.ptp(effects) <= 1e-6 * max(arms.sds) else tuple(effects),
        false_positives=float(ranking.false_positives),
    )


def _with_stop(fixed: Plan, stop: Stopping, multiples: early.Multiples, how: Sampling) -> Plan:
    most, expected = (int(whole_units(multiple * fixed.units)) for multiple in multiples)
    table = fixed.table.assign(
        most_units=whole_units(multiples.most * fixed.table["units"]),
        expected_units=whole_units(multiples.expected * fixed.table["units"]),
    )
    text = f"{fixed.verdict}\n{early.advice(stop, most, expected, fixed.arms, how)}"
    warnings = list(fixed.warnings)
    if isinstance(stop, GroupSequential) and most < 25 * len(fixed.arms.means) * stop.looks:
        warnings.append(
            "The first look has under 25 units an arm. Boundaries take the standard error as "
            "known, so they then stop too often; give `stop` fewer looks."
        )
    changed: dict[str, Any] = {"table": table, "verdict": text, "warnings": warnings}
    return replace(fixed, units=most, expected_units=expected, stop=stop, **changed)


def _with_dropout(whole: Plan, dropout: float, stated: bool) -> Plan:
    assigned = int(whole_units(whole.units / (1 - dropout)))
    if not dropout:
        return replace(whole, units_to_assign=assigned)
    needed = whole.table.get("most_units", whole.table["units"])
    table = whole.table.assign(to_assign=whole_units(needed / (1 - dropout)))
    text = (
        f"{whole.verdict}\nThose units must have an outcome. With {100 * dropout:.3g}% dropout"
        f"{'' if stated else ', as in the pilot'}, assign {assigned:,}."
    )
    if not stated:
        text += " If the pilot's outcomes are only pending, give `dropout=0`."
    return replace(whole, table=table, verdict=text, dropout=dropout, units_to_assign=assigned)
