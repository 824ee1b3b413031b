"""Regret when both Bernoulli means are uniform on (0, 1), by backward induction."""

import math

import numpy as np

from jaxate.core import checks
from jaxate.core.neyman import Comparisons
from jaxate.core.setup import Setup
from jaxate.designs.base import Design
from jaxate.estimators.a2ipw import A2IPW, IPW
from jaxate.problems.distributions import Support
from jaxate.research.exact import choices, refuse_memory

MAX_HORIZON = 200
_MEAN_OPTIMAL_VARIANCE = 1 / 3 + 2 * (math.pi / 8) ** 2  # E σ² = 1/6 and E σ = π/8.


def best_possible_regret(horizon: int) -> float:
    """The least mean regret of any allocation rule and predictor, for uniform Bernoulli means.

    It bounds every design that averages the A2IPW score. Other estimators are outside it.

    Examples:
        >>> round(best_possible_regret(20), 2)
        1.7
    """
    return _regret(None, horizon)


def uniform_prior_regret(design: Design, *, horizon: int) -> float:
    """A design's exact mean regret over that same prior, to hold against the best possible."""
    refuse_memory(checks.instance("design", design, Design, "OPTrack()"), _setup(1))
    design.check(Support(0, 1, binary=True))
    if type(design.scoring) not in (A2IPW, IPW):
        raise ValueError(f"design must use A2IPW or IPW for this prior, got {design!r}")
    return _regret(design, horizon)


def _regret(design: Design | None, horizon: int) -> float:
    advice = "; the work grows as its fourth power"
    horizon = checks.whole("horizon", horizon, 1, MAX_HORIZON, advice)
    to_come = np.zeros((horizon + 1,) * 3)
    for t in reversed(range(horizon)):
        n, s1, s0 = np.ogrid[: t + 1, : t + 1, : t + 1]
        n, s1, s0 = np.nonzero((s1 <= n) & (s0 <= t - n))
        r0, r1 = (s0 + 1) / (t - n + 2), (s1 + 1) / (n + 2)
        after0 = r0 * to_come[n, s1, s0 + 1] + (1 - r0) * to_come[n, s1, s0]
        after1 = r1 * to_come[n + 1, s1 + 1, s0] + (1 - r1) * to_come[n + 1, s1, s0]
        noise0, noise1 = r0 * (1 - r0), r1 * (1 - r1)
        if design is None:
            p, miss = _best_allocation(noise0, noise1, after1 - after0), 0.0
        else:
            (_, p), (f0, f1), _ = choices(design, _setup(horizon), None, t, np.stack([n, s1, s0]))
            miss = (1 - p) * (f1 - r1) + p * (f0 - r0)
        # The posterior mean of the Neyman loss. The posterior variances of the means come off it.
        loss = noise1 / p + noise0 / (1 - p) + miss**2 / (p * (1 - p))
        loss -= noise0 / (t - n + 3) + noise1 / (n + 3)
        to_come[n, s1, s0] = loss + p * after1 + (1 - p) * after0
    return float(to_come[0, 0, 0] - horizon * _MEAN_OPTIMAL_VARIANCE)


def _setup(horizon: int) -> Setup:
    return Setup.of(Comparisons(), (0.0, 0.0), horizon)


def _best_allocation(noise0: np.ndarray, noise1: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Minimise noise1/p + noise0/(1 − p) + slope·p, which is convex, by Newton's method."""
    p = noise1**0.5 / (noise0**0.5 + noise1**0.5)
    while True:
        pull1, pull0 = noise1 / p**2, noise0 / (1 - p) ** 2
        step = (pull1 - pull0 - slope) / (2 * (pull1 / p + pull0 / (1 - p)))
        p = np.clip(p + step, p / 2, (1 + p) / 2)
        if np.abs(step).max() < 1e-9:
            return p
