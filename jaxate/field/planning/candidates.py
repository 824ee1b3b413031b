"""The designs that a plan compares, each with a forecast of how it would fare."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from jaxate.designs.atkinson import Atkinson
from jaxate.designs.base import Design
from jaxate.designs.clipped import ClipSDT
from jaxate.designs.fixed import Fixed
from jaxate.designs.pooled_neyman import PooledNeyman
from jaxate.designs.tracked_neyman import TrackedNeyman
from jaxate.estimators.a2ipw import PooledA2IPW
from jaxate.estimators.difference_in_means import DifferenceInMeans
from jaxate.estimators.regression_a2ipw import RegressionA2IPW
from jaxate.field.planning.adaptive import OneOfThree, Simulator
from jaxate.field.planning.adjustment import Adjustment, population
from jaxate.field.planning.fixed_splits import FixedSplit, best_shares
from jaxate.field.planning.forecast import LEAST_UNITS, LONGEST, Forecast, Sampling, Sizes, Target
from jaxate.field.planning.pilot import Pilot

SPLIT, ADAPTIVE, TRACKED, BALANCED = "fixed split", "PooledNeyman", "TrackedNeyman", "Atkinson"


class Candidates(NamedTuple):
    designs: dict[str, Design]  # By name. Equal shares, without any adjustment, come first.
    forecasts: dict[str, Forecast]
    even: str  # The name of that first one.
    adjusted: str | None  # The name of equal shares with adjustment, if there is any to make.
    variance_saved: float | None  # By adjusting. If it is above 0, the other designs adjust too.

    @property
    def base(self) -> str:
        """The name of the design that any other has to beat."""
        return self.adjusted if self.adjusted and self.variance_saved else self.even


def candidates(pilot: Pilot, target: Target, extra: list[Design], how: Sampling) -> Candidates:
    arms, count, explanation = pilot.arms, len(pilot.labels), pilot.explanation
    even, equal = "50/50" if count == 2 else "equal shares", np.full(count, 1 / count)
    fixed = {even: FixedSplit(equal, best := Adjustment(arms), target)}
    adjusted = saved = people = None
    if explanation is not None:
        adjusted = f"{even}, adjusted"
        fixed[adjusted], saved = _adjusted(fixed[even], Adjustment.of(explanation, arms))
        if saved:
            best, people = fixed[adjusted].adjustment, population(explanation, arms)
    # With many arms the control should get more even if all spreads are equal, which is no gamble.
    sds = np.ones(count) if pilot.weakness and count > 2 else np.array(best.arms.sds)
    fixed[SPLIT] = FixedSplit(best_shares(sds, target.control_factor(arms)), best, target)
    designs: dict[str, Design] = {name: _design(split.shares) for name, split in fixed.items()}

    estimator = PooledA2IPW() if people is None else RegressionA2IPW()
    designs[ADAPTIVE] = PooledNeyman(estimator=estimator)
    designs["ClipSDT"] = ClipSDT(estimator=estimator)
    if best.slopes and explanation and explanation.log.strata is None:
        designs[BALANCED], fixed[BALANCED] = Atkinson(), FixedSplit(equal, best.balanced(), target)
    elif not saved and how.batch == 1 and not how.delay:  # It is judged by outcomes that arrived.
        designs[TRACKED] = TrackedNeyman()
    names = [name for name in designs if name not in fixed]
    played = {name: OneOfThree(which=i, estimator=estimator) for i, name in enumerate(names)}
    further = {repr(design): design for design in extra}

    how = how._replace(by_formula=not extra and all(split.is_normal() for split in fixed.values()))
    simulator = Simulator(arms if people is None else people, best.arms, target, how)
    forecasts = _forecasts(fixed, played | further, simulator)
    designs |= further
    return Candidates(designs, {name: forecasts[name] for name in designs}, even, adjusted, saved)


def _forecasts(
    fixed: dict[str, FixedSplit], adaptive: dict[str, Design], simulator: Simulator
) -> dict[str, Forecast]:
    even, best, how = next(iter(fixed.values())), fixed[SPLIT].adjustment, simulator.how
    (fewest, most), count = _range(even, best), len(even.shares)

    def of_split(split: FixedSplit) -> Forecast:
        last = 3 * most / (count * split.shares.min())  # The smallest arm may decide the size.
        return split.forecast(_sizes(fewest, last, count, 12 if how.by_formula else 32), how)

    def need(forecast: Forecast) -> int:
        return Sizes.of(forecast, best.arms, even.target).by_power

    # Fixed splits need only NumPy, so they can go on while the others are compiled.
    with ThreadPoolExecutor(1) as background:
        pending = {name: background.submit(of_split, split) for name, split in fixed.items()}
        last = min((1.2 if how.by_formula else 1.7) * most, LONGEST)
        found = simulator.forecasts([*adaptive.values()], _sizes(fewest, last, count, 24))
    forecasts = {name: forecast.result() for name, forecast in pending.items()}
    for (name, design), forecast in zip(adaptive.items(), found, strict=True):
        # With few events, `analyze` widens the interval to hold a score interval. The design then
        # does about as well as the split that it comes to.
        split = FixedSplit(forecast.shares[-1] / forecast.shares[-1].sum(), best, even.target)
        widened = isinstance(design, OneOfThree) and split.has_few_events()
        forecasts[name] = max(forecast, of_split(split), key=need) if widened else forecast
    return forecasts


def _adjusted(even: FixedSplit, adjustment: Adjustment) -> tuple[FixedSplit, float]:
    """Return equal shares with this adjustment, and the share of the variance that it saves."""
    if even.has_few_events():
        return even, 0.0  # No interval is then narrower than the one for the plain rates.
    split, arms = FixedSplit(even.shares, adjustment, even.target), even.adjustment.arms
    weights = np.append(len(arms.sds) - 1, np.ones(len(arms.sds) - 1))  # The control is in each.
    left, whole = (weights @ np.square(each.sds) for each in (adjustment.arms, arms))
    return split, max(float(1 - left / whole), 0.0)


def _design(shares: np.ndarray) -> Fixed:
    p = 0.5 if not np.ptp(shares) else shares[1] if len(shares) == 2 else shares.tolist()
    return Fixed(p, estimator=DifferenceInMeans())


def _range(even: FixedSplit, best: Adjustment) -> tuple[float, float]:
    """Return about the fewest units that any design could need, and those that `even` needs."""
    if not (most := even.rough_units()) < 1e12:
        raise ValueError("the target would take more than 10¹² units; ask for a larger `effect`")
    arms, (control, *others) = even.adjustment.arms, best.arms.sds
    nmse = (min(even.target.control_factor(arms), 1) * control + np.array(others)) ** 2
    return (nmse / even.target.variances(arms)).max(), most + LEAST_UNITS * len(arms.sds)


def _sizes(fewest: float, last: float, arms: int, count: int) -> np.ndarray:
    """Return `count` sizes to simulate, from well below the `fewest` that a design could need."""
    first = max(min(0.6 * fewest, last / 2), LEAST_UNITS * arms)
    return np.unique(np.geomspace(first, last, count).astype(int))
