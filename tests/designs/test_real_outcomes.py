"""The default design on awkward outcomes, the intervals, and float32."""

import numpy as np
import pytest

import jaxate as jx
from common import ARMS, PAPER, RUNS, assert_within, coins
from jaxate.core.compat import enable_x64

POOLED = jx.PooledNeyman()
EVEN = jx.Fixed(estimator=jx.PooledA2IPW())


def nmse(design, arms, horizon=2000, runs=RUNS):
    return jx.simulate(design, arms, horizon=horizon, runs=runs, at=horizon).nmse[0]


def spend(seed, buyers):
    amounts = np.random.default_rng(seed).lognormal(4, 1, buyers)
    return jx.Empirical(np.pad(amounts, (0, 20_000 - buyers)))


@pytest.mark.parametrize(
    "arms", [*PAPER, coins(0.006, 0.013), jx.Arms(spend(0, 180), spend(1, 220))], ids=repr
)
def test_pooled_neyman_is_never_much_worse_than_even(arms):
    assert nmse(POOLED, arms) <= 1.01 * nmse(EVEN, arms)


@pytest.mark.slow
def test_pooled_neyman_gets_most_of_the_oracles_gain():
    arms = jx.Arms(jx.Normal(0, 1), jx.Normal(0, 3))
    even, oracle = nmse(EVEN, arms), nmse(jx.NeymanOracle(estimator=jx.PooledA2IPW()), arms)
    assert even - nmse(POOLED, arms) >= 0.85 * (even - oracle) > 3


@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1), (0, 1e-6), (0, 1e6)])
def test_pooled_neyman_ignores_zero_and_scale(shift, scale):
    def arms(shift, scale):
        return jx.Arms(jx.Normal(shift, scale), jx.Normal(shift + 2 * scale, 3 * scale))

    moved = nmse(POOLED, arms(shift, scale), 200) / scale**2
    assert moved == pytest.approx(nmse(POOLED, arms(0, 1), 200), rel=1e-5)


@pytest.mark.parametrize("timing", [{}, {"batch": 100, "delay": 50}], ids=str)
@pytest.mark.slow
def test_intervals_cover_on_the_papers_problems(timing):
    for arms in PAPER:
        result = jx.simulate(
            POOLED, arms, horizon=2000, runs=8192, at=2000, intervals=True, **timing
        )
        fixed, anytime, finite = (result.intervals[k] for k in ("fixed", "anytime", "finite"))
        assert fixed.coverage[0] == pytest.approx(0.95, abs=0.01)
        assert finite.coverage[0] >= 0.95
        assert anytime.coverage[0] >= 0.95
        assert fixed.width[0] == pytest.approx(2 * 1.96 * (result.nmse[0] / 2000) ** 0.5, rel=0.01)
        assert fixed.width[0] < anytime.width[0] < 3 * fixed.width[0]
        assert fixed.width[0] < finite.width[0] < 3 * fixed.width[0]
        if arms.effect == 0:
            assert_within(fixed.type_i_error, fixed.power, 0)
        else:
            assert fixed.power[0] > 0.99


def test_the_anytime_interval_is_judged_at_every_look():
    rounds = range(100, 1001, 100)
    result = jx.simulate(
        POOLED, ARMS, horizon=1000, runs=8192, at=rounds, intervals=True, alpha=0.5
    )
    assert (np.diff(result.intervals["anytime"].coverage) < 0).all()


def test_under_coverage_with_few_events_is_reported():
    result = jx.simulate(POOLED, coins(0, 0.02), horizon=200, runs=8192, intervals=True)
    assert result.intervals["fixed"].coverage[-1] < 0.9
    assert "under-covers" in repr(result)


def in_both_precisions(design, arms, rounds):
    single = jx.simulate(design, arms, horizon=rounds[-1], runs=32, at=rounds)
    with enable_x64():
        double = jx.simulate(design, arms, horizon=rounds[-1], runs=32, at=rounds)
    assert single.regret[0] != double.regret[0], "x64 must be honoured"
    return single, double


@pytest.mark.slow
def test_float32_holds_up_at_long_horizons():
    single, double = in_both_precisions(jx.OPTrack(width_scale=0.07), ARMS, [10**5, 10**6])
    assert single.regret[0] == pytest.approx(double.regret[0], rel=0.02)
    assert single.nmse[1] == pytest.approx(double.nmse[1], rel=0.001)


def test_float32_holds_up_far_from_zero():
    arms = jx.Arms(jx.Normal(120, 1), jx.Normal(121, 3))
    single, double = in_both_precisions(POOLED, arms, [10**5])
    assert single.regret == pytest.approx(double.regret, rel=0.02)
