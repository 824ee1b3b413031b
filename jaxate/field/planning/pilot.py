"""A pilot as outcomes to simulate, how far it can be trusted, and the effect that it is given."""

import math
from typing import NamedTuple

import numpy as np

from jaxate.core.neyman import neyman_loss
from jaxate.field.analysis.blocked import blocked
from jaxate.field.analysis.regression import Predictors
from jaxate.field.analysis.welch import welch
from jaxate.field.checks import hints, order, outcomes, rows
from jaxate.field.planning.adjustment import Explanation, treatments_in, with_outcomes
from jaxate.field.planning.forecast import Target
from jaxate.field.request import Amount
from jaxate.logs.log import Log
from jaxate.problems.arms import Arms
from jaxate.problems.base import MAX_ARMS
from jaxate.problems.distributions import Bernoulli, Distribution, Empirical, Normal, Support


class Pilot(NamedTuple):
    arms: Arms
    labels: list[str]  # The control's first.
    weakness: str | None  # Why the difference in spread may be chance, if it may.
    notes: list[str]
    warnings: list[str]
    explanation: Explanation | None = None  # By its covariates or strata, if it has any.

    @classmethod
    def stated(cls, arms: Arms) -> "Pilot":
        if arms.lineup.comparisons.all_pairs:
            raise ValueError("a plan compares each treatment with the control, as analyze does")
        labels = list(arms.lineup.names)
        if arms.lineup.listed and len(labels) == 2:
            arms = Arms(*arms.each_arm)
        return cls(arms, labels, weakness=None, notes=[], warnings=[])

    @classmethod
    def of(cls, log: Log, uses_effect: bool) -> "Pilot":
        if len(log.labels) > MAX_ARMS:
            raise ValueError(
                f"the pilot has {len(log.labels)} arms, and a plan takes at most {MAX_ARMS}; check "
                "`arm`, or name some with `treatment`"
            )
        units = log.known().expanded()
        units.require_units(2)
        binary, labels = Support.of(units.outcome).binary, list(map(str, log.labels))
        sample = units.by_arm(units.outcome)
        parts = [Bernoulli(y.mean()) if binary else Empirical(y) for y in sample]
        named = () if "control" in labels[1:] or len(labels) == 2 else tuple(labels[1:])
        arms = Arms(parts[0], treatments_in(parts), labels=named)
        notes, warnings = list(log.notes), _doubts(log, uses_effect)
        if units.strata is not None:
            blocked(units)  # It refuses strata within which arms cannot be compared.
        if units.covariate_names:
            predictors = Predictors.of(units)
            notes += predictors.notes
            warnings.append(predictors.imbalance(units) if units.strata is None else None)
        explanation = Explanation.of(units) if log.adjusters else None
        if explanation is not None:
            warnings.append(_moved_effect(explanation) if uses_effect else None)
            sample = units.by_arm(explanation.residuals) if explanation.useful else sample
        doubts = list(filter(None, warnings))
        return cls(arms, labels, _weakness(sample), notes, doubts, explanation)


def _doubts(log: Log, uses_effect: bool) -> list[str | None]:
    repeated, known = rows.not_units(log), log.known()
    doubts = [*log.warnings, repeated, hints.blanks(log), outcomes.uneven_gaps(log)]
    doubts.append(outcomes.rare_arms(known))
    if thin := outcomes.thin_arms(known):
        doubts.append(f"These sizes are rough: in the pilot, {'; '.join(thin)}.")
        doubts.append(outcomes.outlier(known))
    fit = welch(known)
    if uses_effect and (unsure := np.abs(fit.effects) < 2 * fit.errors).any():
        j = unsure.argmax()
        of = f" of {log.labels[j + 1]!r}" if len(unsure) > 1 else ""
        doubts.append(
            f"The pilot's effect{of} is within two standard errors ({fit.errors[j]:.3g} each) of "
            "0, so sizes based on it may be far off. Give the smallest `effect` that matters."
        )
    if uses_effect and not repeated and order.split_change(log, order.is_grouped(log)):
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


def planned_for(pilot: Pilot, effect: float | str | None, target: Target) -> Pilot:
    """Return the pilot with this `effect`. Refuse it if no size could meet the target."""
    arms, notes = pilot.arms, list(pilot.notes)
    if not arms.optimal_variance:
        raise ValueError(
            f"{'both' if len(pilot.labels) == 2 else 'all'} arms are constant, so there is no "
            "variance to plan for; state the outcomes that you expect instead, as Arms or with "
            "`means`"
        )
    if effect is not None:
        arms, how = with_effect(arms, Amount.of("effect", effect).given(arms.means[0]))
        notes.append(how)
    if target.power is None or target.distances(arms).any():
        return pilot._replace(arms=arms, notes=notes)
    if not (sign := target.hypothesis.sign):
        raise ValueError(
            "the arms have the same mean; give a non-zero `effect` to detect, or a `precision`"
        )
    side, null = "above" if sign > 0 else "below", target.hypothesis.null(arms.means[0])
    raise ValueError(
        f"the test is for an effect {side} {null:g}, and no treatment has one; give such an "
        "`effect`, or the other `alternative`"
    )


def with_effect(arms: Arms, effect: float) -> tuple[Arms, str]:
    """The arms with this effect, and a note on how the treatments were changed to have it."""
    control, *treatments = arms.each_arm
    mean = arms.means[0] + effect
    changed, hows = zip(*(_with_mean(control, arm, mean) for arm in treatments), strict=True)
    whose = "each treatment's" if len(treatments) > 1 else "the treatment's"
    how = ", or its ".join(dict.fromkeys(hows))
    return with_outcomes(arms, [control, *changed]), f"For that effect, {whose} {how}."


def _with_mean(control: Distribution, arm: Distribution, mean: float) -> tuple[Distribution, str]:
    if isinstance(arm, Normal):
        return arm.replace(mean=mean), "mean is moved"
    if isinstance(arm, Bernoulli):
        return Bernoulli(_rate(mean, 0, 1)), "rate is changed"
    if not isinstance(arm, Empirical):
        raise ValueError(f"`effect` cannot shift {arm!r}; state the arms with that effect")
    values = arm.values
    levels = np.union1d(values, getattr(control, "values", []))
    if len(levels) == 2 and len(values) > 2:
        high = round(_rate(mean, *levels) * 2**18)
        return Empirical(np.repeat(levels, [2**18 - high, high])), "rate is changed"
    if levels[0] == 0 == np.median(values) and values.any() and mean >= 0:
        return Empirical(values * mean / values.mean()), "outcomes are scaled, so zeros stay zero"
    shifted = values + (mean - arm.moments()[0])
    return Empirical(shifted), "outcomes are shifted, keeping their spread"


def _rate(mean: float, low: float, high: float) -> float:
    if not low <= mean <= high:
        raise ValueError(
            f"`effect` would make the treatment's mean {mean:g}, outside [{low:g}, {high:g}]"
        )
    return (mean - low) / (high - low)
