"""Dunnett's critical values."""

import numpy as np
import pytest
from scipy import stats

from jaxate.core.dunnett import Dunnett


@pytest.mark.parametrize(
    ("treatments", "rho", "two_sided", "one_sided"),
    [  # From R's mvtnorm.
        (2, 0.5, 2.21212774657862, 1.91633194470525),
        (2, 0.414213562373095, 2.22057170307449, 1.92734704825725),
        (3, 0.5, 2.34897059035118, 2.06208393292471),
        (4, 0.333333333333333, 2.4709909282244, 2.19854519551901),
        (6, 0.289897948556636, 2.61183196244667, 2.35088080614978),
    ],
)
def test_normal_values(treatments, rho, two_sided, one_sided):
    covariance = rho + (1 - rho) * np.eye(treatments)
    values = [Dunnett(covariance, sides).critical_value(0.05) for sides in (2, 1)]
    assert values == pytest.approx([two_sided, one_sided], abs=1e-7)


def test_a_hundred_independent_statistics_give_sidaks_value():
    expected = stats.norm.isf((1 - 0.95**0.01) / 2)
    assert Dunnett(np.eye(100)).critical_value(0.05) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("degrees", [1, 4, 30])
@pytest.mark.parametrize(("sides", "x"), [(2, 0.5), (2, 3), (1, -1), (1, 2.5)])
def test_small_samples_and_unequal_arms_against_simulation(degrees, sides, x):
    random, variances, runs = np.random.default_rng(0), np.array([3, 0.2, 1, 5, 20]), 200_000
    draws = random.normal(0, np.sqrt(variances), (runs, 5))
    t = (draws[:, 1:] - draws[:, :1]) / np.sqrt(variances[0] + variances[1:])
    t /= np.sqrt(random.chisquare(degrees, (runs, 1)) / degrees)
    rate = ((np.abs(t) if sides == 2 else t).max(axis=1) > x).mean()
    p = Dunnett(variances[0] + np.diag(variances[1:]), sides).p_value(x, degrees)
    assert p == pytest.approx(rate, abs=4 * np.sqrt(p * (1 - p) / runs))
