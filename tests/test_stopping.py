"""Stopping rules and measures."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxate as jx
from common import ARMS, RUNS, THREE, UNIFORM, assert_within, coins

AB = jx.Fixed(estimator=jx.DifferenceInMeans())
T = 2000


def normal(effect):
    return jx.Arms(jx.Normal(0, 1), jx.Normal(effect, 1))


def trial(stop, effect=0.0, horizon=T, **options):
    return jx.simulate(AB, normal(effect), horizon=horizon, runs=RUNS, stop=stop, **options)


@pytest.mark.parametrize(
    ("boundary", "values"),
    [
        ("pocock", [2.178, 2.289, 2.361, 2.413, 2.453, 2.485, 2.512, 2.535, 2.555]),
        ("obrien-fleming", [1.977, 2.004, 2.024, 2.040, 2.053, 2.063, 2.072, 2.080, 2.087]),
    ],
)
def test_critical_values_are_jennison_and_turnbulls(boundary, values):
    for looks, value in enumerate(values, 2):
        rule = jx.GroupSequential(looks=looks, boundary=boundary)
        found = rule.prepare(np.arange(1, looks + 1) / looks, comparisons=1).critical
        assert found == pytest.approx(value, abs=6e-4)


@pytest.mark.parametrize(
    ("boundary", "rejects", "used", "bias"),
    [("pocock", 0.771, 0.670, 0.64), ("obrien-fleming", 0.841, 0.772, 0.29)],
)
def test_level_power_units_and_bias_at_five_looks(boundary, rejects, used, bias):
    rule, error = jx.GroupSequential(looks=5, boundary=boundary), 2 / T**0.5
    null, found = trial(rule), trial(rule, 3 * error)
    assert_within(null.stopped[-1], 0.05, null.stopped_se[-1])
    assert_within(found.stopped[-1], rejects, found.stopped_se[-1], rounding=5e-4)
    assert_within(found.units[-1] / T, used, found.units_se[-1] / T, rounding=5e-4)
    assert_within(found.bias[-1] / error, bias, found.bias_se[-1] / error, rounding=5e-3)
    assert (np.flatnonzero(np.diff(found.stopped)) + 2).tolist() == [4, 8, 12, 16, 20]
    assert list(found.intervals) == ["fixed"]
    assert null.intervals["fixed"].coverage[-1] < 0.95 - 2 * null.stopped_se[-1]


def test_the_boundary_allows_for_outcomes_that_have_not_arrived():
    result = trial(jx.GroupSequential(boundary="pocock"), batch=70, delay=300)
    assert_within(result.stopped[-1], 0.05, result.stopped_se[-1])


def test_several_comparisons_share_the_level():
    arms, rule = jx.Arms(jx.Normal(0, 1), [jx.Normal(0, 1)] * 2), jx.GroupSequential()
    result = jx.simulate(AB, arms, horizon=T, runs=RUNS, stop=rule)
    assert 0.04 < result.stopped[-1] < 0.05 + 2 * result.stopped_se[-1]


@pytest.mark.slow
def test_the_anytime_test_stops_the_runs_whose_interval_leaves_out_zero():
    stopped = trial(jx.AnytimeTest(), 0.2, horizon=600).stopped
    power = trial(None, 0.2, horizon=600, intervals=True).intervals["anytime"].power
    np.testing.assert_allclose(stopped, power, atol=2 / RUNS)
    assert stopped[-1] > 0.3
    assert 0 < trial(jx.AnytimeTest()).stopped[-1] < 0.05


def test_precision_stops_at_the_size_that_gives_that_width():
    result = trial(jx.Precision(half_width=0.2))
    assert result.stopped[-1] == 1
    assert result.units[-1] == pytest.approx(4 * (1.96 / 0.2) ** 2, rel=0.01)
    assert 0.399 < result.intervals["fixed"].width[-1] <= 0.4


class Ahead(jx.Stopping):
    lead: float = 0.6

    def stops(self, round):
        return (round.stats.count >= 5) & (round.estimate > self.lead).any()


@pytest.mark.parametrize(
    ("arms", "looks", "batch", "delay"),
    [
        (ARMS, None, 4, 3),
        pytest.param(THREE, None, 1, 0, marks=pytest.mark.slow),
        pytest.param(UNIFORM, [9, 20, 33], 1, 3, marks=pytest.mark.slow),
    ],
    ids=["in batches", "three arms", "a prior"],
)
def test_a_rule_sees_the_estimate_of_the_outcomes_that_have_arrived(arms, looks, batch, delay):
    design, rule = jx.DBCD(burn_in=5), Ahead(lead=0.10101, looks=looks)
    options = {"horizon": 40, "runs": 64, "batch": batch, "delay": delay}
    measures = {"estimate": lambda r: r.estimate, "arm": lambda r: r.arm, "y": lambda r: r.outcome}
    result = jx.simulate(design, arms, stop=rule, measures=measures, at=[15, 40], **options)
    paths, rounds = jx.trajectories(design, arms, **options), np.array(looks or range(1, 41))
    seen = rounds - rounds % batch - delay
    ahead = (paths.estimate[:, seen - 1].reshape(64, len(rounds), -1) > rule.lead).any(axis=2)
    ends = np.where(ahead & (seen >= 5), rounds, 99).min(axis=1)
    assert 0 < np.mean(ends <= 15) < np.mean(ends <= 40)
    for i, t in enumerate(result.rounds):
        last = np.arange(64), np.minimum(ends, t) - 1
        assert result.stopped[i] == pytest.approx(np.mean(ends <= t))
        assert result.units[i] == pytest.approx(np.mean(last[1] + 1))
        for name, values in ("estimate", paths.estimate), ("arm", paths.arm), ("y", paths.outcome):
            np.testing.assert_allclose(result.measures[name][i], values[last].mean(0), atol=1e-5)
        errors = (paths.estimate[last] - paths.effect).reshape(64, -1)
        assert result.bias[i] == pytest.approx(errors.mean(), abs=1e-5)
        assert result.nmse[i] == pytest.approx(t * np.mean(errors**2), rel=1e-4)
        error = paths.arm[last].std(ddof=1) / 8
        assert result.measures_se["arm"][i] == pytest.approx(error, rel=1e-4)


def test_measures_of_the_error_and_the_loss_give_the_results_own_figures():
    measures = {"bias": lambda round: round.error, "loss": lambda round: round.loss}
    options = {"horizon": 20, "runs": 64, "at": range(1, 21), "measures": measures}
    result = jx.simulate(jx.PooledNeyman(), ARMS, **options)
    np.testing.assert_allclose(result.measures["bias"], result.bias, atol=1e-6)
    assert result.measures["loss"].mean() == pytest.approx(result.nmse[-1], rel=1e-5)
    assert list(result.to_frame())[-4:] == ["measure_bias", "measure_bias_se", "loss", "loss_se"]
    assert (result.units == result.rounds).all()
    assert not result.stopped.any()


class Always(jx.Stopping):
    test: jx.Stopping = jx.GroupSequential()


def rule(stops):
    return type("Odd", (jx.Stopping,), {"stops": lambda self, round: stops(round)})()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"stop": "pocock"}, "stop must be something like GroupSequential"),
        ({"stop": jx.GroupSequential(looks=[5, 11])}, "looks must be at most 10"),
        ({"stop": rule(lambda r: abs(r.error) < 0.1)}, "Odd may see no truth"),
        ({"stop": rule(lambda r: r.outcome > 0), "delay": 2}, "Odd may see .* outcome"),
        ({"stop": rule(lambda r: r.estimate)}, "Odd must return one True or False"),
        ({"stop": rule(lambda r: r.estimate > 0 and r.arm > 0)}, "Odd must use &"),
        ({"stop": Always(), "horizon": 500}, "that rule's `looks`"),
        ({"measures": [abs]}, "measures must be something like"),
        ({"measures": {"gap": 3}}, "measure 'gap' must be"),
        ({"measures": {"gap": lambda r: "far"}}, "measure 'gap' must return a number.*str"),
        ({"measures": {"gap": lambda r: r.gap}}, "measure 'gap' failed"),
        ({"measures": {"gap": lambda r: jnp.log(r.error)}}, "measure 'gap' is NaN"),
    ],
)
def test_a_bad_rule_or_measure_is_named(options, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        jx.simulate(jx.Fixed(), ARMS, **{"horizon": 10, "runs": 32} | options)


def test_no_rule_stops_before_the_first_event():
    rule, nothing = jx.Precision(half_width=0.02), coins(1e-7, 3e-7)
    assert not jx.simulate(
        jx.PooledNeyman(), nothing, horizon=200, runs=64, stop=rule
    ).stopped.any()
