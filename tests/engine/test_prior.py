"""A new problem in each run."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxate as jx
from common import RUNS, UNIFORM, Kato, assert_same, assert_within, coins, scanned

T = 40


@pytest.mark.parametrize("design", [jx.BayesNeyman(), jx.OPTrack(width_scale=0.05)], ids=repr)
def test_regret_under_the_uniform_prior_is_the_exact_one(design):
    result = jx.simulate(design, UNIFORM, horizon=T, runs=RUNS, at=T)
    regret, bound = jx.uniform_prior_regret(design, horizon=T), 1 / 3 + np.pi**2 / 32
    assert_within(result.regret, regret, result.regret_se)
    assert_within(result.nmse, bound + regret / T, result.nmse_se)
    assert_within(result.empirical_nmse, bound + regret / T, result.empirical_nmse_se)
    assert_within(result.bias, 0, result.bias_se)
    assert_within(result.optimal_variance, bound, 0.25 / RUNS**0.5)


def test_its_standard_errors_are_right_over_seeds():
    seeds = 200
    results = [
        jx.simulate(jx.BayesNeyman(), UNIFORM, horizon=T, runs=RUNS, at=T, seed=seed)
        for seed in range(seeds)
    ]
    for name in "regret", "nmse", "bias":
        values, errors = ([getattr(r, name + se)[0] for r in results] for se in ("", "_se"))
        assert_within(np.std(values, ddof=1) / np.mean(errors), 1, (2 * seeds) ** -0.5)


@pytest.mark.slow
def test_runs_are_the_same_in_trajectories_chunks_and_extensions():
    design = jx.BayesNeyman()
    paths = jx.trajectories(design, UNIFORM, horizon=T, runs=64)
    part = jx.simulate(design, UNIFORM, horizon=T, runs=64, at=T)
    assert part.bias[0] == pytest.approx(np.mean(paths.estimate[:, -1] - paths.effect), abs=1e-6)
    assert part.mean_outcome[0] == pytest.approx(paths.outcome.mean(), abs=1e-6)
    assert len(set(paths.effect)) == 64
    assert set(paths.outcome.flat) == {0, 1}
    whole = jx.simulate(design, UNIFORM, horizon=T, runs=RUNS, at=T)
    assert_same(jx.extend(part, runs=RUNS), whole, rtol=1e-4)


@pytest.mark.slow
def test_a_scan_of_ones_own_draws_a_problem_in_init():
    design, runs = jx.BayesNeyman(), 20_000
    losses = scanned(design, UNIFORM, T, runs).loss.mean(axis=1)
    nmse = 1 / 3 + np.pi**2 / 32 + jx.uniform_prior_regret(design, horizon=T) / T
    assert_within(losses.mean(), nmse, losses.std() / runs**0.5)


class Sloped(Kato):
    slope: float = 1.0

    def distributions(self, x, t):
        return jx.Normal(self.slope * x[0], 1), jx.Normal(self.slope + 2 * x[0], 1)


def normals(u):
    return jx.Arms(jx.Normal(100 * u, 1), [jx.Normal(u, 1 + u), jx.LogNormal(u, 0.5)])


KINDS = {
    "three arms": normals,
    "beta": lambda u: jx.Arms(jx.Beta(2, 3), jx.Beta(1 + u, 2)),
    "drift": lambda u: jx.Drift(coins(u / 2), coins(u), start=10),
    "covariates": lambda u: Sloped(slope=u),
    "units": lambda u: jx.Units(control=jnp.sin(u * jnp.arange(T)), treatment=u * jnp.arange(T)),
    "population": lambda u: jx.Population(
        control=u * jnp.arange(9), treatment=jnp.cos(u * jnp.arange(9)), covariates=np.arange(9)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_any_kind_of_problem_gives_the_mean_of_its_own_results(kind):
    def draw(key):
        return KINDS[kind](jnp.where(jax.random.bernoulli(key), 0.3, 0.9))

    options = {"horizon": T, "runs": 4096, "at": [20, T], "delay": 2, "intervals": True}
    mixed = jx.simulate(jx.PooledNeyman(), jx.Prior(draw), **options)
    a, b = (jx.simulate(jx.PooledNeyman(), KINDS[kind](u), **options, seed=1) for u in (0.3, 0.9))
    for name in "nmse", "regret", "bias", "mean_outcome":
        ours, *theirs = (getattr(result, name) for result in (mixed, a, b))
        errors = [getattr(result, f"{name}_se") for result in (mixed, a, b)]
        assert_within(ours, np.mean(theirs, axis=0), np.hypot(errors[0], np.hypot(*errors[1:]) / 2))
    coverages = [result.intervals["fixed"].coverage for result in (mixed, a, b)]
    assert_within(coverages[0], np.mean(coverages[1:], axis=0), 0.006)


@pytest.mark.parametrize(
    ("draw", "error", "complaint"),
    [
        (0.5, TypeError, "draw must be a function"),
        (
            lambda key: jx.Bernoulli(0.5),
            TypeError,
            "draw <lambda> must return a problem.*Bernoulli",
        ),
        (lambda key: coins(float(jax.random.uniform(key))), TypeError, "draw <lambda>.*jax.numpy"),
        (lambda key: coins(jax.random.uniform(key, (2,))), TypeError, "draw <lambda>.*single"),
        (lambda key: coins(jnp.nan * jax.random.uniform(key)), ValueError, "draw <lambda>.*nan"),
    ],
)
def test_a_bad_draw_is_named(draw, error, complaint):
    with pytest.raises(error, match=complaint):
        jx.Prior(draw)


def test_a_draw_that_is_only_now_and_then_out_of_range_is_named():
    def careless(key):
        return jx.Arms(jx.Normal(0, 1), jx.Normal(0, 1.5 + jax.random.normal(key)))

    for job in jx.simulate, jx.trajectories:
        with pytest.raises(ValueError, match=r"draw careless .* out of its range"):
            job(jx.Fixed(), jx.Prior(careless), horizon=5, runs=256)
