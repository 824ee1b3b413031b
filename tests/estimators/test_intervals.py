"""Joint intervals, the sequence for effects that change, and weighted estimates."""

import numpy as np
import pytest

import jaxate as jx
from common import THREE, several
from jaxate.core.dunnett import equally_correlated
from jaxate.core.neyman import Comparisons
from jaxate.estimators import intervals


@pytest.mark.parametrize(
    ("count", "rho", "z"), [(2, 0.5, 2.212128), (3, 0.366025, 2.368463), (6, 0.289898, 2.611832)]
)
def test_dunnetts_values_are_mvtnorms(count, rho, z):
    assert equally_correlated(count, 0.05, rho) == pytest.approx(z, abs=1e-5)
    assert np.polyval(intervals.critical_curve(count, 0.05), (1 - rho) ** 0.5) == pytest.approx(
        z, abs=1e-3
    )


@pytest.mark.parametrize("all_pairs", [False, True])
@pytest.mark.parametrize(
    "sds", [(1, 1, 1, 1), (5, 1, 1, 1), (1, 1, 1, 5), (1, 1, 6, 6), (1, 2, 3, 4, 5, 6, 7, 8)]
)
def test_one_correlation_stands_in_well_for_many(sds, all_pairs):
    comparisons, variances = Comparisons(len(sds), all_pairs), np.square(sds, dtype=float)
    z = intervals.critical_value(
        intervals.critical_curve(len(comparisons.pairs), 0.05), comparisons, variances
    )
    means = np.random.default_rng(0).normal(0, sds, (100_000, len(sds))).T
    inside = [
        abs(means[b] - means[a]) < float(z) * np.hypot(sds[a], sds[b]) for a, b in comparisons.pairs
    ]
    assert np.all(inside, axis=0).mean() == pytest.approx(0.95, abs=0.007)


@pytest.mark.slow
@pytest.mark.parametrize("compare", ["control", "pairs"])
def test_intervals_hold_jointly_with_four_arms(compare):
    arms = several(0.5, 0.2, 0.1, 0.3, compare=compare)
    result = jx.simulate(jx.PooledNeyman(), arms, horizon=2000, runs=8192, at=2000, intervals=True)
    assert result.intervals["fixed"].coverage[0] == pytest.approx(0.95, abs=0.01)
    assert min(result.intervals[kind].coverage[0] for kind in ("anytime", "finite")) >= 0.95
    each = result.to_frame(by_comparison=True)
    assert len(each) == (6 if compare == "pairs" else 3)
    assert (each.fixed_coverage > 0.97).all()


def test_the_finite_sample_interval_covers_units_whose_effect_turns():
    early = np.arange(2000) < 400
    result = jx.simulate(
        jx.PooledNeyman(), jx.Units(~early, early), horizon=2000, runs=512, intervals=True
    )
    finite = result.intervals["finite"]
    assert finite.coverage[-1] >= 0.95
    assert finite.width[-1] < 0.4


@pytest.mark.parametrize("weights", ["constant", "two_point"])
def test_weighted_estimates_follow_their_formula(weights):
    design, horizon = jx.Thompson(estimator=jx.WeightedA2IPW(weights=weights)), 80
    paths = jx.trajectories(design, THREE, horizon=horizon, runs=32)
    p, played, y = paths.probability, paths.arm[..., None] == np.arange(3), paths.outcome[..., None]
    earlier = [(x.cumsum(axis=1) - x) for x in (played * y, played * 1)]
    f = earlier[0] / np.maximum(earlier[1], 1)
    h, w, t = f + played * (y - f) / p, np.sqrt(p), np.arange(1, horizon + 1)[:, None]
    if weights == "two_point":
        rate = p / (horizon - t + 1) + (1 - p) * t**-0.7 / (t**-0.7 + (horizon**0.3 - t**0.3) / 0.3)
        w = np.sqrt(p * rate * np.insert(np.cumprod(1 - rate, axis=1)[:, :-1], 0, 1, axis=1))
    w /= w.sum(axis=1, keepdims=True)
    means = (w * h).sum(axis=1)
    np.testing.assert_allclose(paths.estimate[:, -1], means[:, 1:] - means[:, :1], atol=1e-4)

    parts = w[0] * (h[0] - means[0])
    columns = [f"probability_{k}" for k in range(3)]
    analysis = jx.analyze(paths.to_frame(), probability=columns, estimator=design.estimator)
    assert analysis.standard_error == pytest.approx(
        np.linalg.norm(parts[:, 1] - parts[:, 0]), rel=1e-4
    )
