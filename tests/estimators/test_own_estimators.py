"""A user's estimator sees outcomes in their own units, and works wherever a built-in one does."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxate as jx
from common import ARMS, PEOPLE, RUNS, THREE, assert_within
from jaxate.estimators.base import doubt_about_intervals, is_bounded


class Zero(jx.Estimator):
    def predict(self, stats):
        return [0.0 for _ in stats.arms]


class Halved(jx.A2IPW):
    def estimate(self, stats, total):
        return super().estimate(stats, total) / 2


class Network(jx.Estimator):
    unscored = 1
    rate: float = jx.constant(0.02, above=0)

    def init(self, stats):
        weights = jax.random.normal(jax.random.key(0), (8, len(stats.covariates))) / 2, jnp.zeros(8)
        return weights, optax.adam(self.rate).init(weights)

    def guess(self, weights, stats):
        return weights[1] @ jnp.tanh(weights[0] @ stats.standardised)

    def predict(self, stats):
        return stats.shrunk_means(2).plus(self.guess(stats.memory[0], stats))

    def update(self, stats, observation):
        weights, state = stats.memory
        slope = jax.grad(lambda w: -jnp.clip(observation.residual, -9, 9) * self.guess(w, stats))(
            weights
        )
        change, state = optax.adam(self.rate).update(slope, state)
        return optax.apply_updates(weights, change), state


@pytest.mark.parametrize("arms", [ARMS, THREE], ids=["two", "three"])
def test_predicting_0_is_ipw(arms):
    own, ipw = (jx.exact(jx.Fixed(estimator=e), arms, horizon=6) for e in (Zero(), jx.IPW()))
    np.testing.assert_allclose(own.nmse, ipw.nmse)
    shares, means, sds = own.allocation[0], np.array(arms.means), np.array(arms.sds)
    each = (sds**2 + means**2) / (shares if np.ndim(shares) else 0.5)
    assert own.nmse[-1] == pytest.approx(np.mean(each[0] + each[1:] - arms.effect**2))


@pytest.mark.parametrize("arms", [ARMS, THREE], ids=["two", "three"])
def test_halving_the_estimate_shows_as_bias(arms):
    result = jx.simulate(jx.Fixed(estimator=Halved()), arms, horizon=50, runs=RUNS, at=50)
    for each in result.comparisons.values():
        assert_within(each.bias, -each.effect / 2, each.bias_se)
    assert result.nmse == pytest.approx(result.empirical_nmse)
    with pytest.raises(ValueError, match="own use of the total"):
        jx.exact(jx.Fixed(estimator=Halved()), arms, horizon=5)


def test_arithmetic_on_inherited_predictions_is_in_the_outcomes_own_units():
    class Cancelled(jx.A2IPW):
        def predict(self, stats):
            return 0 * jnp.array(super().predict(stats))

    own, ipw = (jx.Fixed(estimator=e) for e in (Cancelled(), jx.IPW()))
    np.testing.assert_allclose(
        jx.exact(own, ARMS, horizon=6).nmse, jx.exact(ipw, ARMS, horizon=6).nmse
    )
    assert is_bounded(jx.A2IPW(), 0, 1)
    assert not is_bounded(Cancelled(), 0, 1), "its parent's promise does not cover it"


@pytest.mark.slow
def test_a_network_trained_inside_the_scan_saves_variance_without_bias():
    own, usual = (
        jx.simulate(jx.Fixed(estimator=e), PEOPLE, horizon=600, runs=1024, at=600)
        for e in (Network(), jx.PooledA2IPW())
    )
    assert own.nmse[0] < 0.6 * usual.nmse[0]
    assert_within(own.bias, 0, own.bias_se)
    assert_within(own.nmse, own.empirical_nmse, own.empirical_nmse_se + own.nmse_se)


def test_mistakes_are_named():
    def run(**methods):
        return jx.simulate(
            jx.Fixed(estimator=type("Mine", (jx.Estimator,), methods)()), THREE, horizon=5, runs=5
        )

    with pytest.raises(TypeError, match="must define predict"):
        run()
    with pytest.raises(TypeError, match="one number for each of the 3 arms"):
        run(predict=lambda self, stats: (0.0, 0.0))
    with pytest.raises(ValueError, match="estimator Mine is written for two arms"):
        run(predict=lambda self, stats: (stats.control.mean, stats.treatment.mean))
    with pytest.raises(TypeError, match="needs init too"):
        run(update=lambda *_: None)
    with pytest.raises(ValueError, match="keeps a memory"):
        jx.exact(jx.Fixed(estimator=jx.WeightedA2IPW()), ARMS, horizon=5)


def mine(**methods):
    methods = {"predict": Zero.predict} | methods
    return type("Mine", (jx.Estimator,), methods)()


def short_log():
    return jx.trajectories(jx.ClipSDT(), ARMS, horizon=50, runs=32).to_frame()


@pytest.mark.parametrize(
    ("first", "then", "message"),
    [
        (jnp.zeros(2), None, r"form that init gave, shape \(2,\), but it returned None"),
        ((0.0, 0.0), [1.0, 1.0], r"\(a number, a number\), but it returned \[a number"),
        (0.0, jnp.ones(3), r"a number, but it returned shape \(3,\)"),
        (jnp.array([0, 0]), jnp.ones(2), "Mine.update turns a memory of int32 into float32"),
    ],
)
def test_a_memory_that_changes_its_form_is_named(first, then, message):
    estimator = mine(init=lambda self, any_name: first, update=lambda *_: then)
    with pytest.raises(TypeError, match=message):
        jx.simulate(jx.Fixed(estimator=estimator), ARMS, horizon=5, runs=5)


def test_a_memory_of_floats_may_be_given_whole_numbers():
    estimator = mine(
        init=lambda self: 0.0,
        update=lambda self, stats, observation: observation.arm,
        predict=lambda self, stats: (stats.memory, stats.memory),
    )
    log = short_log()
    f, p = log.arm.shift(fill_value=0), log.probability
    scores = (log.outcome - f) / (p - (log.arm == 0))
    assert jx.analyze(log, estimator=estimator).estimate == pytest.approx(scores.mean())


def test_nan_is_blamed_on_the_estimator():
    estimator = mine(predict=lambda self, stats: [arm.mean / arm.count for arm in stats.arms])
    with pytest.raises(ValueError, match=r"^estimator Mine\(\) gave NaN"):
        jx.simulate(jx.Fixed(estimator=estimator), ARMS, horizon=5, runs=5)
    with pytest.raises(ValueError, match=r"^estimator Mine\(\) gave NaN"):
        jx.analyze(short_log(), estimator=estimator)


def test_an_estimate_without_its_own_standard_error_comes_with_a_warning():
    doubt = "Halved has its own estimate but inherits standard_error"
    assert doubt in str(jx.analyze(short_log(), estimator=Halved()).warnings)
    result = jx.simulate(jx.Fixed(estimator=Halved()), ARMS, horizon=5, runs=5, intervals=True)
    assert doubt in str(result.notes)
    for sound in Zero(), jx.WeightedA2IPW(), jx.DifferenceInMeans():
        assert doubt_about_intervals(sound) is None
