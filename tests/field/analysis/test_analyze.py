"""`analyze` and `next_allocation`."""

import numpy as np
import pandas as pd
import pytest

import jaxate as jx
import plain
from common import ARMS

SPEND = jx.Arms(jx.Normal(120, 10), jx.Normal(125, 30))


def drawn(p, units=2000, seed=0):
    random = np.random.default_rng(seed)
    arm = (random.random(units) < p).astype(int)
    return pd.DataFrame({"arm": arm, "outcome": random.normal(10 + arm), "probability": p})


@pytest.fixture(scope="module")
def adaptive():
    return jx.trajectories(jx.PooledNeyman(), SPEND, horizon=400, runs=32).to_frame()


@pytest.mark.parametrize(
    ("design", "arms", "batch", "delay"),
    [
        (jx.PooledNeyman(), SPEND, 1, 0),
        (jx.OPTrack(width_scale=0.03), ARMS, 1, 0),
        (jx.ClipOGD(step_scale=0.25), ARMS, 1, 0),
        (jx.TwoStage(), ARMS, 1, 0),
        (jx.ClipSDT(), ARMS, 10, 13),
    ],
    ids=repr,
)
def test_unit_by_unit_equals_the_trajectory(design, arms, batch, delay):
    log = jx.trajectories(design, arms, horizon=40, runs=32, batch=batch, delay=delay).to_frame()
    for t in range(40):
        so_far = log[:t].assign(outcome=log.outcome[: max(t - delay, 0)]).head(t)
        p = jx.next_allocation(so_far, design, horizon=40, batch=batch)
        assert p == pytest.approx(log.probability[t], abs=2e-6)
    if not delay:
        unlogged = log[:39].drop(columns="probability")
        assert jx.next_allocation(unlogged, design, horizon=40) == pytest.approx(p, abs=2e-6)
    history = jx.analyze(log, estimator=design.estimator).history
    np.testing.assert_allclose(history.estimate, log.estimate, rtol=1e-5, atol=1e-5)


def test_the_three_intervals_follow_their_formulas():
    log = jx.trajectories(jx.ClipSDT(), ARMS, horizon=400, runs=32).to_frame()
    result = jx.analyze(log, alpha=0.1, horizon=700)
    h = plain.scores(
        list(zip(log.probability, log.arm, log.outcome, strict=True)), plain.pooled_means
    )
    mean, p = plain.mean(h), log.probability[1:]
    assert result.estimate == pytest.approx(mean, abs=1e-12)
    assert result.upper - mean == pytest.approx(plain.fixed_radius(h, 0.1))
    assert mean - result.lower == pytest.approx(plain.fixed_radius(h, 0.1))
    radius = plain.anytime_radius(h, 0.1, 700)
    assert (result.anytime_lower, result.anytime_upper) == pytest.approx(
        (mean - radius, mean + radius)
    )
    assert result.finite_lower == pytest.approx(plain.bernstein_lower(h, p, 0.1))
    assert result.finite_upper == pytest.approx(-plain.bernstein_lower([-x for x in h], p, 0.1))

    scaled = jx.analyze(log.assign(outcome=5 + 10 * log.outcome), alpha=0.1, bounds=(5, 15))
    assert scaled.finite_lower == pytest.approx(10 * result.finite_lower)


@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1), (0, 1e-6), (0, 1e6)])
def test_the_answer_ignores_zero_and_scale(adaptive, shift, scale):
    moved = adaptive.assign(outcome=adaptive.outcome * scale + shift)
    before, after = jx.analyze(adaptive), jx.analyze(moved)
    for name in "estimate", "lower", "upper", "anytime_lower":
        assert getattr(after, name) / scale == pytest.approx(getattr(before, name), rel=1e-8)
    assert jx.next_allocation(moved) == pytest.approx(jx.next_allocation(adaptive), rel=1e-8)


def test_a_log_longer_than_a_block_is_replayed_whole():
    log = drawn(0.3, units=2**17 + 5)
    h = log.outcome * np.where(log.arm, 1 / 0.3, -1 / 0.7)
    history = jx.analyze(log, estimator=jx.IPW()).history
    np.testing.assert_allclose(history.estimate, h.expanding().mean()[history.units - 1])
    sds = log.groupby("arm").outcome.std(ddof=0)
    assert jx.next_allocation(log, jx.ClipSDT()) == pytest.approx(sds[1] / sds.sum())


def test_honest_logs_get_no_warning(adaptive):
    assert jx.analyze(adaptive).warnings == []
    for seed, p in enumerate([0.5, 0.9, 0.2, np.linspace(0.5, 0.8, 2000)] * 10):
        assert jx.analyze(drawn(p, seed=seed)).warnings == []


def test_the_probability_of_the_arm_received_is_noticed(adaptive):
    for log in adaptive, drawn(0.8), drawn(0.52):
        received = log.assign(probability=np.where(log.arm, log.probability, 1 - log.probability))
        assert "arm received" in jx.analyze(received).warnings[0]
        with pytest.warns(UserWarning, match="arm received"):
            jx.next_allocation(received)
        assert jx.analyze(received, propensity="probability").upper == pytest.approx(
            jx.analyze(log).upper
        )


def test_an_adaptive_log_has_a_lift_and_one_sided_tests():
    p = np.repeat([0.1, 0.7], 2000)
    log = drawn(p, units=4000).assign(outcome=lambda t: t.outcome + 10 * (p > 0.5))
    result = jx.analyze(log, alpha=0.1)
    assert result.estimate / result.lift == pytest.approx(15, abs=0.4)  # The plain mean is 12.5.
    assert result.lift_lower < 1 / 15 < result.lift_upper
    one_sided = jx.analyze(log, alternative="greater")
    assert (one_sided.lower, one_sided.upper) == (pytest.approx(result.lower), np.inf)
    assert result.p_value / one_sided.p_value == pytest.approx(2)


def test_next_allocation_takes_counts():
    log = drawn(0.5).assign(outcome=lambda t: t.outcome > 11.5)
    tally = log.groupby(["arm", "outcome"]).size().reset_index(name="n")
    design = jx.ClipSDT()  # Which uses no more than each arm's count and spread.
    assert jx.next_allocation(tally, design, count="n") == pytest.approx(
        jx.next_allocation(log, design)
    )


def test_a_fading_effect_is_warned_of():
    random, index = np.random.default_rng(0), np.arange(5000)
    arm, draw = random.random((2, 5000))

    def warnings(effect):
        log = pd.DataFrame({"arm": arm < 0.5, "outcome": draw < 0.4 + effect * (arm < 0.5)})
        return jx.analyze(log, probability=0.5).warnings

    assert "change over time" in warnings(np.where(index < 500, 0.27, -0.03))[0]
    assert warnings(0.1) == []


def test_a_wrong_constant_probability_is_noticed():
    assert "do not fit" in jx.analyze(drawn(0.6), probability=0.5).warnings[0]


@pytest.mark.parametrize("column", ["arm", "outcome"])
def test_a_sorted_log_is_not_misread(adaptive, column):
    log = drawn(0.5)
    result, arms = jx.analyze(log.sort_values(column)), log.groupby("arm").outcome
    assert result.estimate == pytest.approx(arms.mean()[1] - arms.mean()[0])
    assert result.standard_error == pytest.approx(np.hypot(*arms.sem()))
    assert result.anytime_upper == pytest.approx(jx.analyze(log).anytime_upper)
    assert "sorted" in result.notes[-1]
    assert (len(result.history), result.warnings) == (1, [])
    with pytest.raises(ValueError, match="sorted"):
        jx.analyze(adaptive.sort_values(column))


def test_missing_outcomes_are_counted_and_uneven_gaps_warned_of():
    log = drawn(0.5)
    log.loc[log.index[log.arm == 1][:100], "outcome"] = np.nan
    result = jx.analyze(log)
    assert (result.units, result.missing) == (1900, 100)
    assert result.estimate == jx.analyze(log.dropna()).estimate
    assert "Left out 100 rows whose outcome is missing" in repr(result)
    assert "may bias" in result.warnings[0]


def test_few_events_and_constant_arms_are_warned_of():
    log = drawn(0.5, units=300)
    assert "few events" in jx.analyze(log.assign(outcome=25 * (log.index % 80 == 7))).warnings[0]
    constant = jx.analyze(log.assign(outcome=3))
    assert (constant.estimate, constant.lower, constant.upper) == (0, 0, 0)
    assert "is constant" in constant.warnings[0]
    assert "not available" in repr(
        jx.analyze(pd.DataFrame({"arm": [0, 1], "outcome": 1}), probability=0.5)
    )


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"arm": 1}, {}, "control arm has no units"),
        ({"outcome": np.nan}, {}, "has no units with an outcome"),
        ({"probability": 0}, {}, "row 1, column 'probability'.*got 0, which rules out the arm"),
        ({"probability": 1}, {}, "strictly between 0 and 1, got 1"),
        ({"probability": 50}, {}, "for 50% write 0.5"),
        ({"probability": np.nan}, {}, "it is missing"),
        ({"outcome": np.inf}, {}, "row 0, column 'outcome': 'inf' is not a number"),
        ({}, {"probability": 50}, "probability must be in"),
        ({}, {"outcome": "spend"}, "not a column; there are: 'arm', 'outcome'"),
        ({}, {"bounds": (0, 1)}, "outcomes reach from"),
    ],
)
def test_an_unusable_log_gets_a_clear_message(columns, options, message):
    with pytest.raises(ValueError, match=message):
        jx.analyze(drawn(0.5, units=50).assign(**columns), **options)


def test_next_allocation_starts_from_nothing_and_changes_nothing():
    assert jx.next_allocation(pd.DataFrame()) == 0.5
    assert jx.next_allocation(pd.DataFrame(columns=["arm", "outcome"]), jx.Fixed(0.3)) == 0.3
    assert jx.next_allocation(pd.DataFrame({"arm": ["control"], "outcome": [None]})) == 0.5
    log = drawn(0.5)
    jx.next_allocation(log)
    pd.testing.assert_frame_equal(log, drawn(0.5))


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (jx.ClipOGD(), "needs `horizon`"),
        (jx.NeymanOracle(), "only simulates"),
        (jx.OPTrack(), "bounds"),
    ],
)
def test_next_allocation_refuses_a_design_that_cannot_run(design, message):
    with pytest.raises(ValueError, match=message):
        jx.next_allocation(drawn(0.5), design)
