"""`objective` and its gradient."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import jaxate as jx
import plain
from common import ARMS, DATA, RUNS, UNIFORM, assert_within, coins

KEYS = jax.random.split(jax.random.key(0), 32)


@functools.partial(jax.jit, static_argnums=2)
def gradients(design, arms, horizon):
    """One for each key, so that their spread gives a standard error."""
    gradient = jax.grad(jx.objective)
    return jax.lax.map(
        lambda key: gradient(design, arms, horizon=horizon, runs=2048, key=key), KEYS
    )


def assert_mean(samples, truth):
    se = np.std(samples, ddof=1) / len(KEYS) ** 0.5
    assert_within(np.mean(samples), truth, se)
    return se


@pytest.mark.parametrize("row", list(pd.read_csv(DATA / "optrack_gradient.csv").itertuples()))
def test_gradient_matches_the_reference(row):
    found = gradients(jx.OPTrack(width_scale=row.width_scale), coins(row.control), row.horizon)
    assert assert_mean(found.width_scale, row.gradient) < 0.05 * abs(row.gradient)


SHRUNK = jx.OPTrack(width_scale=0.04, estimator=jx.A2IPW(prior_mean=0.2, prior_weight=1.5))


@pytest.mark.parametrize(
    ("design", "names"),
    [
        (SHRUNK, ["lower", "upper", "delta", "prior_mean", "prior_weight"]),
        (jx.ClipSDT(), ["exponent", "prior_mean"]),
        (jx.BayesNeyman(), ["a", "b"]),
        (jx.ClipSDT(estimator=jx.DifferenceInMeans()), ["exponent"]),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_gradient_matches_differences_of_exact(design, names):
    found = gradients(design, ARMS, 50)
    for name in names:
        here, samples = (
            getattr(d if hasattr(d, name) else d.estimator, name) for d in (design, found)
        )
        up, down = (
            jx.exact(design.replace(**{name: here + h}), ARMS, horizon=50).nmse[-1]
            for h in (1e-5, -1e-5)
        )
        slope = (up - down) / 2e-5
        assert assert_mean(samples, slope) < 0.2 * abs(slope)


def test_gradient_follows_a_designs_memory():
    def nmse(step_scale):
        paths = plain.paths(lambda history: plain.clip_ogd(history, step_scale, 6), (0.1, 0.5), 6)
        return 6 * sum(c * (plain.mean(plain.scores(h, plain.zeros)) - 0.4) ** 2 for h, c in paths)

    slope = (nmse(0.05001) - nmse(0.04999)) / 0.00002
    samples = gradients(jx.ClipOGD(step_scale=0.05), ARMS, 6).step_scale
    assert assert_mean(samples, slope) < 0.05 * abs(slope)


@pytest.mark.parametrize("design", [jx.OPTrack(width_scale=0.03), jx.ClipSDT()], ids=repr)
def test_gradient_is_finite_when_an_arm_has_only_zeros(design):
    horizon = 100 if isinstance(design, jx.OPTrack) else 50
    for arms in coins(0, 0.5), coins(0, 0):
        assert np.isfinite(jax.tree.leaves(gradients(design, arms, horizon))).all()


def test_gradient_is_zero_on_the_plateau():
    assert not gradients(jx.OPTrack(), ARMS, 100).width_scale.any()


def test_a_count_of_rounds_has_no_partial_gradient():
    found = gradients(jx.TwoStage(), ARMS, 50)
    assert not found.share.any()
    assert found.floor.any()


def test_the_value_is_simulates_also_under_vmap():
    def value(shrinkage):
        design = jx.PooledNeyman(shrinkage=shrinkage)
        return jx.objective(design, ARMS, horizon=30, runs=RUNS, key=jax.random.key(4))

    designs = jx.PooledNeyman(shrinkage=0.5), jx.PooledNeyman(shrinkage=2)
    expected = [jx.simulate(d, ARMS, horizon=30, runs=RUNS, seed=4).nmse[-1] for d in designs]
    np.testing.assert_allclose(jax.vmap(value)(np.array([0.5, 2])), expected, rtol=1e-5)


def test_second_derivatives_are_unbiased_and_an_invalid_design_gives_nan():
    @jax.jit
    def curvatures(p):
        def value(p, key):
            return jx.objective(jx.Fixed(p), ARMS, horizon=6, runs=2048, key=key)

        return jax.lax.map(lambda key: jax.jacfwd(jax.jacfwd(value))(p, key), KEYS)

    low, mid, high = (
        jx.exact(jx.Fixed(p), ARMS, horizon=6).nmse[-1] for p in (0.7999, 0.8, 0.8001)
    )
    assert assert_mean(curvatures(0.8), (low - 2 * mid + high) / 1e-8) < 0.3
    assert np.isnan(curvatures(1.2)).all()


def slope_of_exact(nmse, x):
    return (nmse(x + 1e-5) - nmse(x - 1e-5)) / 2e-5


def in_problem(design, arms, horizon, **options):
    def gradient(key):
        return jax.grad(jx.objective, 1)(
            design, arms, horizon=horizon, runs=2048, key=key, **options
        )

    return jax.jit(lambda: jax.lax.map(gradient, KEYS))()


@pytest.mark.parametrize(
    "design", [jx.ClipSDT(estimator=jx.PooledA2IPW()), jx.ERADE(burn_in=5)], ids=repr
)
@pytest.mark.slow
def test_the_gradient_in_a_rate_matches_differences_of_exact(design):
    slope = slope_of_exact(lambda p: jx.exact(design, coins(p), horizon=20).nmse[-1], 0.2)
    assert assert_mean(in_problem(design, coins(0.2), 20).control.p, slope) < 0.05 * abs(slope)


@pytest.mark.parametrize("estimator", [jx.A2IPW(), jx.DifferenceInMeans()], ids=repr)
@pytest.mark.slow
def test_a_scan_of_ones_own_has_unbiased_gradients(estimator):
    def build(exponent, rate):
        return jx.ClipSDT(exponent=exponent, estimator=estimator), coins(rate, 0.9)

    def nmse(constants, key):
        simulation = jx.Simulation(*build(*constants), horizon=40)

        def run(keys):
            return jax.lax.scan(simulation.step, simulation.init(keys[0]), keys[1:])[1].loss

        return jax.vmap(run)(jax.random.split(key, (8192, 41))).mean()

    def exact(*constants):
        return jx.exact(*build(*constants), horizon=40).nmse[-1]

    samples = jax.jit(lambda: jax.lax.map(functools.partial(jax.grad(nmse), (0.41, 0.75)), KEYS))()
    slopes = (
        slope_of_exact(lambda x: exact(x, 0.75), 0.41),
        slope_of_exact(lambda x: exact(0.41, x), 0.75),
    )
    for found, slope in zip(samples, slopes, strict=True):
        assert assert_mean(found, slope) < 0.05 * abs(slope)


def test_a_function_of_the_round_times_its_weight_has_an_unbiased_gradient():
    def mean_outcome(constants, key):
        simulation = jx.Simulation(jx.Fixed(constants[0]), coins(constants[1]), horizon=1)
        rounds = jax.vmap(lambda k: simulation.step(simulation.init(k), k)[1])(
            jax.random.split(key, 2048)
        )
        return (rounds.outcome * rounds.weight).mean(), rounds.weight

    (by_p, by_rate), weights = jax.jit(jax.vmap(jax.grad(mean_outcome, has_aux=True), (None, 0)))(
        (0.3, 0.1), KEYS
    )
    assert (weights == 1).all()
    assert assert_mean(by_p, 0.4) < 0.02
    assert assert_mean(by_rate, 0.7) < 0.02


class Exponential(jx.Distribution):
    scale: float = 2.0

    def moments(self):
        return self.scale, self.scale

    def sample(self, key):
        return self.scale * jax.random.exponential(key)


class Differentiable(Exponential):
    def log_prob(self, outcome):
        return -jnp.log(self.scale) - outcome / self.scale


@pytest.mark.parametrize(
    "law",
    [
        jx.Normal(1, 2),
        jx.LogNormal(0.2, 0.5),
        Differentiable(),
        pytest.param(jx.Beta(2, 3), marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_gradients_in_a_distribution_match_the_closed_form(law):
    def nmse(law):
        """Over two rounds. The second's loss depends on the first's outcome, if it was treated."""
        mean, sd = law.moments()
        return 2 * sd**2 + 2 + (mean**2 + (mean**2 + sd**2 + 1) / 2) / 2

    found = in_problem(jx.Fixed(), jx.Arms(jx.Normal(0, 1), law), 2).treatment
    for samples, slope in zip(*map(jax.tree.leaves, (found, jax.grad(nmse)(law))), strict=True):
        assert assert_mean(samples, slope) < 0.02 * abs(slope)


def test_the_gradient_of_a_measure_matches_the_closed_form():
    def gradient(key):
        options = {"horizon": 3, "runs": 2048, "measure": lambda round: round.outcome > 1}
        arms = jx.Arms(jx.Bernoulli(0.5), jx.Normal(0, 2))
        return jax.grad(jx.objective, (0, 1))(jx.Fixed(0.3), arms, key=key, **options)

    design, arms = jax.jit(lambda: jax.lax.map(gradient, KEYS))()
    assert assert_mean(design.p, norm.sf(0.5)) < 0.01
    assert assert_mean(arms.treatment.mean, 0.3 * norm.pdf(0.5) / 2) < 0.003


class Shifted(jx.Problem):
    slope: float = 1.0
    spread: float = 1.0

    def draw_covariates(self, key):
        return self.spread * jax.random.normal(key)

    def distributions(self, x, t):
        return jx.Normal(0, 1), jx.Normal(self.slope * x[0], 1)


@pytest.mark.slow
def test_gradients_reach_a_users_problem_and_a_priors_constants():
    def of_slope(slope, key):
        options = {"horizon": 2, "runs": 2048, "measure": lambda round: round.outcome**2}
        return jx.objective(jx.Fixed(), Shifted(slope=slope), key=key, **options)

    def of_prior(most, key):
        prior = jx.Prior(lambda key: coins(most * jax.random.uniform(key)))
        return jx.objective(
            jx.Fixed(), prior, horizon=2, runs=2048, key=key, measure=lambda r: r.outcome
        )

    for function, x, slope in (of_slope, 1.5, 1.5), (of_prior, 0.6, 0.25):
        samples = jax.jit(lambda: jax.lax.map(functools.partial(jax.grad(function), x), KEYS))()  # noqa: B023
        assert assert_mean(samples, slope) < 0.05 * slope


@pytest.mark.slow
def test_under_a_prior_the_value_is_simulates():
    design, size = jx.BayesNeyman(), {"horizon": 40, "runs": RUNS}
    value = jx.objective(design, UNIFORM, key=jax.random.key(0), **size)
    assert value == pytest.approx(jx.simulate(design, UNIFORM, at=40, **size).nmse[0], rel=1e-5)


@pytest.mark.parametrize(
    ("arms", "options", "complaint"),
    [
        (jx.Arms(Exponential(), jx.Normal(0, 1)), {}, "Exponential has no gradient.*log_prob"),
        (jx.Arms(jx.Empirical([1, 2]), jx.Normal(0, 1)), {}, "Empirical has no gradient"),
        (jx.Units([1, 2], [3, 5]), {}, "table of units has no gradient"),
        (Shifted(), {}, "its covariates depend on"),
        (ARMS, {"stop": jx.AnytimeTest()}, "`stop` has no unbiased gradient"),
        (ARMS, {"measure": lambda round: round.estimate > 0}, "jumps where the constants"),
        (ARMS, {"key": 0}, "key must"),
    ],
    ids=range(7),
)
def test_what_has_no_gradient_is_refused(arms, options, complaint):
    options = {"horizon": 2, "runs": 5, "key": KEYS[0]} | options
    gradient = jax.grad(functools.partial(jx.objective, **options), (0, 1))
    with pytest.raises((TypeError, ValueError), match=complaint):
        jax.eval_shape(gradient, jx.Fixed(), arms)


def test_a_log_prob_that_would_give_wrong_gradients_is_refused():
    class Uniform(jx.Distribution):
        most: float = 2.0

        def moments(self):
            return self.most / 2, self.most / 12**0.5

        def sample(self, key):
            return self.most * jax.random.uniform(key)

        def log_prob(self, outcome):
            return -jnp.log(self.most)

    with pytest.raises(ValueError, match="log_prob that would give wrong gradients"):
        jx.Arms(Uniform(), Uniform())
