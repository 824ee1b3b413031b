"""The outcomes that a plan is for: the pilot's, changed to have a given effect, or none."""

import contextlib
import math

import numpy as np

from jaxate.field.planning.adjustment import with_outcomes
from jaxate.field.planning.forecast import Target
from jaxate.field.planning.pilot import Pilot
from jaxate.field.planning.sums import is_binary, values_of
from jaxate.field.request import Amount
from jaxate.problems.arms import Arms
from jaxate.problems.distributions import Bernoulli, Distribution, Empirical, Normal


def planned_for(pilot: Pilot, effect: float | str | None, target: Target) -> Pilot:
    """Return the pilot with this `effect`. Refuse it if no size could meet the target."""
    arms, notes = pilot.arms, list(pilot.notes)
    if effect is not None:
        amount = Amount.of("effect", effect)
        scales = amount.relative and amount.value > -1 and pilot.amounts
        arms, how = with_effect(arms, amount.given(arms.means[0]), scales)
        notes.append(how)
    if target.power is None or target.distances(arms).any():
        return pilot._replace(arms=arms, notes=notes)
    if not (sign := target.hypothesis.sign):
        raise ValueError(
            "the arms have the same mean; give a non-zero `effect` to detect, a number of `units`, "
            "or a `precision`"
        )
    side, null = "above" if sign > 0 else "below", target.hypothesis.null(arms.means[0])
    raise ValueError(
        f"the test is for an effect {side} {null:g}, and no treatment has one; give such an "
        "`effect`, or the other `alternative`"
    )


def with_effect(arms: Arms, effect: float, scales: bool = False) -> tuple[Arms, str]:
    """Return the arms with this effect, and a note on how the treatments were changed to have it.

    An effect that `scales` multiplies the outcomes, where they are more than a rate.
    """
    (control, *treatments), mean = arms.each_arm, arms.means[0] + effect
    levels = two_levels(arms)
    changed, hows = zip(*(_with_mean(arm, mean, levels, scales) for arm in treatments), strict=True)
    whose = "each treatment's" if len(treatments) > 1 else "the treatment's"
    how = ", or its ".join(dict.fromkeys(hows))
    return with_outcomes(arms, [control, *changed]), f"For that effect, {whose} {how}."


def without_effect(arms: Arms, target: Target) -> list[Arms]:
    """Return arms that are all alike, apart from any margin, in each of the `extremes`."""
    nulls = [with_outcomes(arms, [arms.each_arm[k]] * len(arms.sds)) for k in extremes(arms)]
    if not target.hypothesis.margin.value:
        return nulls
    moved = []
    for alike in nulls:
        with contextlib.suppress(ValueError):  # No rate may be as far off as the margin.
            moved.append(with_effect(alike, target.hypothesis.null(alike.means[0]))[0])
    return moved


def extremes(arms: Arms) -> set[int]:
    """Return the arms of least and most spread. With no effect, all could be like either."""
    return {k for k in (int(np.argmin(arms.sds)), int(np.argmax(arms.sds))) if arms.sds[k]}


def two_levels(arms: Arms) -> tuple[float, float] | None:
    """Return the outcome's two values if it has no others, so that only their rate can change."""
    if all(map(is_binary, arms.each_arm)):
        return 0, 1
    if not all(isinstance(arm, Empirical) and len(arm.values) > 2 for arm in arms.each_arm):
        return None
    low, high, _ = arms.support()
    between = any(((x := values_of(arm)) > low) @ (x < high) for arm in arms.each_arm)
    return None if between else (low, high)


def _with_mean(
    arm: Distribution, mean: float, levels: tuple[float, float] | None, scales: bool
) -> tuple[Distribution, str]:
    if levels is not None or is_binary(arm):
        return _with_rate(mean, *levels or (0, 1)), "rate is changed"
    own, sd = map(float, arm.moments())
    factor = mean / own if own > 0 else math.nan
    if scales and factor > 0:
        normal = type(arm) is Normal
        scaled = Normal(mean, factor * sd) if normal else Empirical(values_of(arm) * factor)
        return scaled, "outcomes are scaled, and their spread with them"
    if isinstance(arm, Normal):
        return arm.replace(mean=mean), "mean is moved"
    values = values_of(arm)
    if values[0] == 0 == np.median(values) and factor >= 0:
        return Empirical(values * factor), "outcomes are scaled, so zeros stay zero"
    return Empirical(values + (mean - own)), "outcomes are shifted, keeping their spread"


def _with_rate(mean: float, low: float, high: float) -> Distribution:
    if not low <= mean <= high:
        raise ValueError(
            f"`effect` would make the treatment's mean {mean:g}, outside [{low:g}, {high:g}]"
        )
    if (low, high) == (0, 1):
        return Bernoulli(mean)
    highs = round((mean - low) / (high - low) * 2**18)
    return Empirical(np.repeat([low, high], [2**18 - highs, highs]))
