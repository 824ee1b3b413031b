"""The smallest effect that a number of units can detect: the one whose plan needs just so many."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from jaxate.field.planning.effects import planned_for, two_levels, with_effect
from jaxate.field.planning.forecast import LEAST_UNITS, Target
from jaxate.field.planning.pilot import Pilot
from jaxate.field.planning.ranking import Ranking

_TRIES = 6
_CLOSE = 0.03  # A plan whose size is off by a smaller share is rescaled, and not made again.


def detectable(
    pilot: Pilot, units: int, target: Target, rank: Callable[[Pilot], Ranking]
) -> Ranking:
    """Return the ranking for that effect. It is a rise if one is possible, or else a fall."""
    if units < (least := LEAST_UNITS * len(pilot.labels)):
        raise ValueError(f"`units` must leave at least {least} with an outcome, ten for each arm")
    for sign in [target.hypothesis.sign] if target.hypothesis.sign else [1, -1]:
        if (found := _search(pilot, units, target, rank, sign)) is not None:
            return found
    raise ValueError(
        f"{units:,} units with an outcome are too few to detect any effect that these outcomes "
        "allow; give more `units`, or ask for less `power`"
    )


def _search(
    pilot: Pilot, units: int, target: Target, rank: Callable[[Pilot], Ranking], sign: int
) -> Ranking | None:
    """Search the effect's distance from the null, on one side of it, by the secant method."""
    control, levels = pilot.arms.means[0], two_levels(pilot.arms)
    null = target.hypothesis.null(control)
    room = math.inf if levels is None else sign * (levels[sign > 0] - control - null) * (1 - 1e-9)
    if not (distance := _first_guess(pilot, units, target, sign, room)) > 0:
        return None
    tried: list[tuple[float, Ranking]] = []
    exponent = 0.5  # The distance goes about as one over the square root of the units.
    for _ in range(_TRIES):
        found = rank(planned_for(pilot, null + sign * distance, target))
        if tried and tried[-1][1].units != found.units:
            slope = math.log(distance / tried[-1][0]) / math.log(tried[-1][1].units / found.units)
            exponent = min(max(slope, 0.4), 1.5)
        tried.append((distance, found))
        wanted = distance * (found.units / units) ** exponent
        if abs(found.units / units - 1) <= _CLOSE and wanted <= room:
            return found.resized(units, planned_for(pilot, null + sign * wanted, target))
        if distance == room < wanted:
            break
        distance = min(wanted, room)
    # The size can jump past `units`, where the advice changes.
    enough = [pair for pair in tried if pair[1].units <= units]
    return min(enough, key=lambda pair: pair[0])[1] if enough else None


def _first_guess(pilot: Pilot, units: int, target: Target, sign: int, room: float) -> float:
    """Return the distance that equal shares detect by the normal formula, or 0 if there is none."""
    arms, hypothesis = pilot.arms, target.hypothesis
    count, null, left = len(arms.sds), hypothesis.null(arms.means[0]), 1.0
    if (explanation := pilot.explanation) is not None:
        left = explanation.residuals.var() / explanation.log.outcome.var()
    z = ndtri(target.power) - ndtri(hypothesis.alpha / hypothesis.sides / (count - 1))
    distance = 0.0
    for _ in range(20 if room > 0 else 0):  # The spread may depend on the effect.
        variance = np.square([arms.sds[0], max(arms.sds[1:])]).sum() * left * count / units
        before, distance = distance, min(z * variance**0.5, room)
        if abs(distance - before) <= 0.01 * distance:
            return float(distance) if distance < room else 0.0
        arms, _ = with_effect(pilot.arms, null + sign * distance)
    return 0.0
