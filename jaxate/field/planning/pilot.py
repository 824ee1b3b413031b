"""A pilot, or history without arms, as outcomes to simulate, and how far it can be trusted."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxate.core.neyman import neyman_loss
from jaxate.field.analysis.blocked import blocked
from jaxate.field.analysis.regression import Predictors
from jaxate.field.analysis.welch import welch
from jaxate.field.checks import hints, order, outcomes, rows
from jaxate.field.fit import Groups
from jaxate.field.planning.adjustment import Explanation, treatments_in
from jaxate.logs.columns import matching
from jaxate.logs.labels import MOST_TREATMENTS
from jaxate.logs.log import ROLES, Log
from jaxate.logs.reading import read_log
from jaxate.logs.schema import Schema
from jaxate.problems.arms import Arms
from jaxate.problems.base import MAX_ARMS
from jaxate.problems.distributions import Bernoulli, Distribution, Empirical, Normal, Support
from jaxate.tables.cells import option, plain

_ARM = (
    r"((ab|a b|test|experiment|study|assigned|is) )?"
    r"(arm|group|variant|variation|treat|treatment|treated|condition|bucket|assignment)"
    r"( (id|name|label|group|arm))?"
)
_WIDE = 0.25  # Amounts such as spend have an sd of at least this share of their mean.


class Pilot(NamedTuple):
    arms: Arms
    labels: list[str]  # The control's first.
    weakness: str | None  # Why the difference in spread may be chance, if it may.
    notes: list[str]
    warnings: list[str]
    amounts: bool  # Whether the outcome is like spend, which a percentage effect multiplies.
    explanation: Explanation | None = None  # By its covariates or strata, if it has any.
    dropout: float = 0.0  # The share of units without an outcome.

    @classmethod
    def stated(cls, arms: Arms) -> "Pilot":
        if arms.lineup.comparisons.all_pairs:
            raise ValueError("a plan compares each treatment with the control, as analyze does")
        labels = list(arms.lineup.names)
        if arms.lineup.listed and len(labels) == 2:
            arms = Arms(*arms.each_arm)
        amounts = arms.support().low >= 0 and arms.sds[0] >= _WIDE * arms.means[0]
        return cls(_varying(arms), labels, None, notes=[], warnings=[], amounts=amounts)

    @classmethod
    def read(cls, table: pd.DataFrame, schema: Schema, cap: Any, uses_effect: bool) -> "Pilot":
        """Read a table. Unless its own effect is to be used, it may be history without arms."""
        named = (schema.arm, schema.control, schema.treatment) != (Schema.arm, None, None)
        if named or table.columns.empty or matching(table, schema.arm):
            log = outcomes.without_stray_arms(read_log(table, schema))
        elif uses_effect:
            raise ValueError(
                f"there is no column {schema.arm!r}; name the column of arms in `arm` or, if this "
                "is history without arms, give an `effect`, a number of `units` or a `precision`"
            )
        else:
            log = _history(table, schema)
        return cls.of(outcomes.capped(log, cap), uses_effect)

    @classmethod
    def of(cls, log: Log, uses_effect: bool) -> "Pilot":
        """Take the outcomes from a log. If it has only a control, the treatment is the same."""
        if len(log.labels) > MAX_ARMS:
            raise ValueError(
                f"the pilot has {len(log.labels)} arms, and a plan takes at most {MAX_ARMS}; check "
                "`arm`, or name some with `treatment`"
            )
        units, history = log.known().expanded(), len(log.labels) == 1
        units.require_units(2)
        labels, sample = list(map(str, log.labels)), units.by_arm(units.outcome)
        labels, parts = list(ROLES) if history else labels, _distributions(units) * (1 + history)
        named = () if "control" in labels[1:] or len(labels) == 2 else tuple(labels[1:])
        arms = _varying(Arms(parts[0], treatments_in(parts), labels=named))
        notes, warnings = list(log.notes), _doubts(log, uses_effect)
        if units.strata is not None and not history:
            blocked(units)  # It refuses strata within which arms cannot be compared.
        if units.covariate_names:
            predictors = Predictors.of(units)
            notes += predictors.notes
            if units.strata is None and not history:
                warnings.append(predictors.imbalance(units))
        explanation = Explanation.of(units) if log.adjusters else None
        if explanation is not None:
            warnings.append(_moved_effect(explanation) if uses_effect else None)
            sample = units.by_arm(explanation.residuals) if explanation.useful else sample
        weakness, doubts = None if history else _weakness(sample), list(filter(None, warnings))
        # Equal shares must make up for each arm's own losses.
        dropout = float(1 - 1 / np.mean(1 / Groups.by_arm(log, 1.0 * log.seen).mean))
        amounts = _are_amounts(units, arms)
        return cls(arms, labels, weakness, notes, doubts, amounts, explanation, dropout)


def _history(table: pd.DataFrame, schema: Schema) -> Log:
    """Read a table without arms as a log that has only a control."""
    control = pd.Categorical.from_codes(np.zeros(len(table), np.int8), [ROLES[0]])
    log = read_log(table.assign(**{schema.arm: control}), schema)
    note = f"There is no column {schema.arm!r}, so the rows are history and stand for the control."
    notes = [note if text.startswith("Control is") else text for text in log.notes]
    log = replace(log, labels=[ROLES[0]], notes=notes)
    for column in hints.sample(log).excerpt.unused():
        if 1 < column.nunique() <= MOST_TREATMENTS and (
            hints.is_named(column, _ARM) or ROLES[0] in map(plain, column.unique())
        ):
            return log.warning(
                f"The column {column.name!r} may hold arms, whose effects would pass for spread. "
                f"If it does, give {option('arm', column.name)}."
            )
    return log


def _distributions(log: Log) -> list[Distribution]:
    sample = log.by_arm(log.outcome)
    if "sd" in log.excerpt.roles:  # Means and standard deviations show no shape.
        return [Normal(y.mean(), y.std(ddof=1)) for y in sample]
    binary = Support.of(log.outcome).binary
    return [Bernoulli(y.mean()) if binary else Empirical(y) for y in sample]


def _varying(arms: Arms) -> Arms:
    if not arms.optimal_variance:
        raise ValueError(
            f"{'both' if len(arms.sds) == 2 else 'all'} arms are constant, so there is no "
            "variance to plan for; state the outcomes that you expect instead, as Arms or with "
            "`means`"
        )
    return arms


def _are_amounts(log: Log, arms: Arms) -> bool:
    """Tell whether outcomes are a ratio, or else widely spread and hardly ever negative."""
    positive = "sd" in log.excerpt.roles or np.mean(log.outcome < 0) <= 0.01
    return "per" in log.excerpt.roles or bool(positive and arms.sds[0] >= _WIDE * arms.means[0])


def _doubts(log: Log, uses_effect: bool) -> list[str | None]:
    repeated, known = rows.not_units(log), log.known()
    doubts = [*log.warnings, repeated, hints.blanks(log), outcomes.uneven_gaps(log)]
    doubts.append(outcomes.rare_arms(known))
    if thin := outcomes.thin_arms(known):
        doubts.append(f"These sizes are rough: in the pilot, {'; '.join(thin)}.")
        doubts.append(outcomes.outlier(known))
    if not uses_effect:
        return doubts
    fit = welch(known)
    if (unsure := np.abs(fit.effects) < 2 * fit.errors).any():
        j = unsure.argmax()
        of = f" of {log.labels[j + 1]!r}" if len(unsure) > 1 else ""
        doubts.append(
            f"The pilot's effect{of} is within two standard errors ({fit.errors[j]:.3g} each) of "
            "0, so sizes based on it may be far off. Give the smallest `effect` that matters."
        )
    if not repeated and order.split_change(log, order.is_grouped(log)):
        doubts.append(
            "The split varies within the pilot. If it changed over time or between places, their "
            "differences would pass for an effect: take the `effect` from analyze, and state it."
        )
    return doubts


def _moved_effect(explanation: Explanation) -> str | None:
    """A warning if the arms differ by so much in what is predicted that their effect misleads."""
    parts = explanation.log.by_arm(explanation.explained.mean(axis=1))
    plain, predicted = welch(explanation.log).effects, np.array([part.mean() for part in parts])
    if (np.abs(predicted[1:] - predicted[0]) <= 0.2 * np.abs(plain)).all():
        return None
    useful = " and ".join(explanation.useful)
    return (
        "The sizes are for the difference in the pilot's plain means, but a good part of that "
        f"goes with the {useful}. Give the smallest `effect` that matters."
    )


def _weakness(sample: list[np.ndarray]) -> str | None:
    by_spread = sorted(sample, key=np.std)
    quiet, noisy = by_spread[0], by_spread[-1]
    if min(map(len, sample)) < outcomes.FEW:
        return "rests on an arm with too few units to show its spread"
    if not np.ptp(quiet):
        return "rests on an arm that has shown no events, or no variation, so far"
    ratio = noisy.std() / quiet.std()

    def saving(true_ratio: float) -> float:
        split, even = neyman_loss([min(ratio / (1 + ratio), 0.9), 0.5], 1, true_ratio)
        return float(1 - split / even)

    tame = noisy[np.argsort(np.abs(noisy - noisy.mean()))[:-3]]
    if saving(tame.std() / quiet.std()) < saving(ratio) / 2:
        return "rests on a few outliers or events: without the three most extreme, most of it goes"
    # Each log variance's own variance, by the delta method, and no less than for normal outcomes.
    noise = (max(1 / outcomes.effective_count(y) - 1 / len(y), 2 / len(y)) for y in (quiet, noisy))
    if saving(ratio * math.exp(-1.645 * math.sqrt(sum(noise)) / 2)) <= 0:
        return "rests on too few events or outliers to rule out chance"
    return None
