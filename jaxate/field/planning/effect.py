"""A pilot's outcomes, changed to have the effect that is to be detected."""

import numpy as np

from jaxate.field.hypothesis import Amount
from jaxate.field.planning.adjustment import with_outcomes
from jaxate.field.planning.pilot import Pilot
from jaxate.field.planning.target import Target
from jaxate.problems.arms import Arms
from jaxate.problems.distributions import Bernoulli, Distribution, Empirical, Normal


def planned_for(pilot: Pilot, effect: float | str | None, target: Target) -> Pilot:
    """The pilot with this `effect`, once it is known that some size can meet the target on it."""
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
