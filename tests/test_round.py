"""The public round: `Experiment` on a log, and `Simulation` in a scan of one's own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxate as jx
from common import ARMS, PEOPLE, THREE, X, assert_within, coins, scanned

T = 40


@pytest.mark.parametrize(
    ("design", "arms"),
    [
        (jx.OPTrack(width_scale=0.05), ARMS),
        (jx.ClipSDT(estimator=jx.PooledA2IPW()), THREE),
        (jx.ERADE(burn_in=5), ARMS),
    ],
    ids=repr,
)
def test_a_scan_of_ones_own_agrees_with_exact(design, arms):
    runs, truth = 20_000, jx.exact(design, arms, horizon=T, at=T)
    rounds = scanned(design, arms, T, runs)
    squares = T * (rounds.error[:, -1] ** 2).reshape(runs, -1).mean(axis=1)
    for values in squares, rounds.loss.mean(axis=1):
        assert_within(values.mean(), truth.nmse[0], values.std() / runs**0.5)
    last = rounds.allocation[:, -1]
    assert_within(last.mean(axis=0), truth.allocation[0], last.std(axis=0) / runs**0.5)
    np.testing.assert_allclose(rounds.estimate - rounds.error - arms.effect, 0, atol=1e-4)
    assert set(np.unique(rounds.outcome)) == {0, 1}


@pytest.mark.slow
def test_batch_and_delay_are_those_of_simulate():
    design, timing, runs = jx.DBCD(burn_in=5, floor=0.1), {"batch": 4, "delay": 3}, 20_000
    rounds = scanned(design, ARMS, T, runs, **timing)
    theirs, losses = jx.simulate(design, ARMS, horizon=T, runs=runs, **timing), rounds.loss.mean(1)
    error = np.hypot(losses.std() / runs**0.5, theirs.nmse_se[-1])
    assert_within(losses.mean(), theirs.nmse[-1], error)
    assert rounds.stats.count[0, :9].tolist() == [0, 0, 0, 1, 1, 1, 1, 5, 5]
    assert not np.ptp(rounds.allocation.reshape(runs, -1, 4), axis=2).any()


def test_keys_that_are_plain_numbers_still_give_random_runs():
    simulation = jx.Simulation(jx.Fixed(0.3), ARMS, horizon=1)

    def arm(number):
        return simulation.step(simulation.init(jax.random.key(number)), jax.random.key(0))[1].arm

    assert_within(jax.jit(jax.vmap(arm))(np.arange(4000)).mean(), 0.3, (0.21 / 4000) ** 0.5)


def test_both_are_built_and_passed_under_transformations():
    def loss(p, rate):
        simulation = jx.Simulation(jx.Fixed(p), coins(rate), horizon=1)
        step = jax.jit(lambda each, key: each.step(each.init(key), key)[1].loss)
        return step(simulation, jax.random.key(0))

    p = np.array([0.3, 0.6])
    expected = jx.neyman_loss(p, 0.3, 0.5, -0.1, -0.5)
    np.testing.assert_allclose(jax.vmap(loss, (0, None))(p, jnp.array(0.1)), expected, rtol=1e-5)

    def allocation(p):
        experiment = jx.Experiment(jx.Fixed(p))
        return jax.jit(jx.Experiment.allocation)(experiment, experiment.init())

    assert jax.grad(allocation)(0.3) == 1


@pytest.mark.parametrize(
    ("design", "arms", "options"),
    [
        (jx.PooledNeyman(shrinkage=1), ARMS, {}),
        (jx.ClipOGD(), ARMS, {"batch": 7}),
        (jx.ClipSDT(), THREE, {"arms": 3}),
        (jx.PooledNeyman(estimator=jx.RegressionA2IPW()), PEOPLE, {"covariates": X}),
    ],
    ids=["plain", "batches", "three arms", "covariates"],
)
def test_an_experiment_fed_a_log_gives_its_probabilities_and_estimates(design, arms, options):
    batch = options.get("batch", 1)
    paths = jx.trajectories(design, arms, horizon=T, runs=32, batch=batch)
    experiment = jx.Experiment(design, horizon=T, **options)

    def step(state, row):
        p = experiment.allocation(state, row[2])
        state = experiment.update(state, *row)
        return state, (p, experiment.estimate(state))

    rows = paths.arm[0], paths.outcome[0], None if arms is not PEOPLE else paths.covariates[0]
    _, (p, estimates) = jax.lax.scan(step, experiment.init(), rows)
    np.testing.assert_allclose(p, paths.probability[0], atol=2e-5)
    np.testing.assert_allclose(estimates, paths.estimate[0], atol=2e-4)
    if arms is ARMS:
        log = paths.to_frame()[: T - 5]
        answer = jx.next_allocation(log, design, probability="probability", horizon=T, batch=batch)
        assert answer == pytest.approx(float(p[T - 5]), abs=1e-5)


def test_outcomes_that_come_late_count_as_a_delay_does():
    design, delay = jx.DBCD(burn_in=5), 3
    paths = jx.trajectories(design, ARMS, horizon=T, runs=32, delay=delay)
    p, arm, outcome = paths.probability[0], paths.arm[0], paths.outcome[0]
    experiment = jx.Experiment(design)
    allocation, assign, observe = map(
        jax.jit, (experiment.allocation, experiment.assign, experiment.observe)
    )
    state = experiment.init()
    for t in range(T):
        assert allocation(state) == pytest.approx(p[t], abs=1e-4)
        state = assign(state, arm[t])
        if (late := t - delay) >= 0:
            state = observe(state, arm[late], outcome[late], allocation=p[late])
    assert experiment.estimate(state) == pytest.approx(paths.estimate[0, T - 1 - delay], abs=1e-4)
    assert (experiment.stats(state).assigned, experiment.stats(state).count) == (T, T - delay)


def test_the_standard_error_is_that_of_the_scores():
    experiment = jx.Experiment(jx.Fixed(estimator=jx.IPW()))
    state = experiment.init()
    for arm, outcome in (0, 1.0), (1, 3.0), (1, 4.0):
        state = experiment.update(state, arm, outcome)
    assert experiment.standard_error(state) == pytest.approx(np.std([-2, 6, 8], ddof=1) / 3**0.5)


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda e, s: e.update(s, 2, 1.0), "arm must be a whole number from 0 to 1"),
        (lambda e, s: e.assign(s, 0.5), "arm must be a whole number"),
        (lambda e, s: e.update(s, 1, np.nan), "outcome must be finite"),
        (lambda e, s: e.update(s, 1, 1.0, allocation=0.0), "give this arm a chance"),
        (lambda e, s: e.observe(s, 1, 1.0, allocation=0.5), "call assign first"),
    ],
)
def test_bad_values_are_an_error_or_under_jit_nan(call, complaint):
    experiment = jx.Experiment(jx.Fixed())
    with pytest.raises(ValueError, match=complaint):
        call(experiment, experiment.init())
    traced = jax.jit(lambda s: experiment.estimate(experiment.update(call(experiment, s), 0, 1.0)))
    assert np.isnan(traced(experiment.init()))


def test_bad_arguments_are_named():
    plain, wide = jx.Experiment(jx.Fixed()), jx.Experiment(jx.Fixed(), covariates=2)
    with pytest.raises(ValueError, match="build the Experiment with `covariates`"):
        plain.allocation(plain.init(), [1.0])
    with pytest.raises(ValueError, match="values of x0, x1"):
        wide.update(wide.init(), 0, 1.0)
    with pytest.raises(TypeError, match="arm must be that of one unit"):
        plain.update(plain.init(), [0, 1], 1.0)
    with pytest.raises(ValueError, match="only simulates"):
        jx.Experiment(jx.NeymanOracle()).allocation(plain.init())
    with pytest.raises(TypeError, match="key must be one JAX key"):
        jx.Simulation(jx.Fixed(), ARMS, horizon=5).init(0)
