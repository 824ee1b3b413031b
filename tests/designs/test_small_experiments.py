"""The designs that track a target or balance covariates, least squares, and the Beta bandit."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jaxate as jx
from common import PAPER, RUNS, THREE, assert_within, coins
from jaxate.designs.beta_thompson import chance_of_highest

AB = jx.Fixed(estimator=jx.DifferenceInMeans())
RANDOM = np.random.default_rng(0)
EIGHT, NOISE = RANDOM.normal(size=(20_000, 8)), RANDOM.normal(size=20_000)
NORMAL = jx.Population(covariates=EIGHT, control=EIGHT[:, 0] + NOISE, treatment=EIGHT[:, 0] + NOISE)
LEVELS = np.array(list(np.ndindex(3, 3, 3)) * 50)
FACTORS = pd.DataFrame(LEVELS, columns=["site", "age", "sex"]).astype(str)
Y = LEVELS.sum(axis=1) + NOISE[: len(LEVELS)]
PATIENTS = jx.Population(covariates=FACTORS, control=Y, treatment=Y)


def test_tracking_has_its_regret_on_the_papers_problems():
    table = jx.sweep(jx.TrackedNeyman(), PAPER, horizon=100, runs=64 * RUNS)
    assert_within(table.regret.mean(), 1.74, table.regret_se.mean(), rounding=0.005)


@pytest.mark.parametrize(
    ("arms", "ratios"),
    [
        (coins(0.5, 0.5), [1.002, 1.011, 1.001]),
        (coins(0.05, 0.5), [0.922, 0.886, 0.879]),
        (coins(0.02, 0.04), [0.916, 0.950, 0.971]),
        (jx.Arms(jx.Normal(0, 1), jx.Normal(0, 3)), [0.899, 0.857, 0.805]),
        (jx.Arms(jx.LogNormal(0, 1), jx.LogNormal(0, 1)), [0.946, 0.971, 0.988]),
    ],
    ids=range(5),
)
@pytest.mark.slow
def test_tracking_is_no_worse_than_a_plain_ab_test(arms, ratios):
    size = {"horizon": 1000, "at": [30, 100, 1000], "runs": 16 * RUNS}
    table = jx.sweep(jx.TrackedNeyman(), arms, baseline=AB, **size)
    plain, ours = table.nmse[3:].to_numpy(), table[:3]
    error = ours.nmse_difference_se / plain
    assert_within(ours.nmse / plain, ratios, np.hypot(error, 0.007))
    assert (ours.nmse / plain < 1.02 + 2 * error).all()


def test_tracking_holds_three_arms_on_target_in_batches_and_under_a_delay():
    arms = jx.trajectories(
        jx.TrackedNeyman(), THREE, horizon=200, runs=64, batch=100, delay=200
    ).arm
    assert np.abs((arms == 0).sum(axis=1) - 200 * (2**0.5 - 1)).max() < 5


def units_lost(paths):
    z = np.concatenate([np.ones((*paths.arm.shape, 1)), paths.covariates], axis=2)
    b = np.einsum("rt,rtq->rq", 2.0 * paths.arm - 1, z)
    return (b * np.linalg.solve(z.mT @ z, b[..., None])[..., 0]).sum(axis=1), z


def test_atkinsons_coin_follows_its_formula_and_loses_a_fifth():
    paths = jx.trajectories(jx.Atkinson(), NORMAL, horizon=100, runs=1024, delay=7)
    lost, z = units_lost(paths)
    assert_within(lost.mean(), 1.93, lost.std() / 32, rounding=0.005)
    a = 2.0 * paths.arm[0, :99] - 1
    v = z[0, 99] @ np.linalg.solve(z[0, :99].T @ z[0, :99], a @ z[0, :99])
    assert paths.probability[0, 99] == pytest.approx((1 - v) ** 2 / (2 + 2 * v**2), abs=1e-4)

    log = paths.to_frame()
    fit = np.linalg.lstsq(np.column_stack([log.arm, z[0]]), log.outcome)[0][0]
    assert log.estimate.iloc[-1] == pytest.approx(fit, abs=1e-3)
    names = [f"x{j}" for j in range(8)]
    found = jx.analyze(log, covariates=names, estimator=jx.LeastSquares())
    assert (found.estimate, found.warnings) == (pytest.approx(fit), [])
    x = np.column_stack([log.arm, z[0]])
    weights = np.linalg.pinv(x)
    squares = (log.outcome - x @ weights @ log.outcome) ** 2 / (1 - np.diag(x @ weights))
    assert found.standard_error == pytest.approx((weights[0] ** 2 @ squares) ** 0.5)
    upcoming = log.loc[99, names].to_dict()
    answer = jx.next_allocation(log[:99], jx.Atkinson(), covariates=names, upcoming=upcoming)
    assert answer == pytest.approx(log.probability[99], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "nmse"),
    [(jx.Atkinson(), 4.08), (jx.Fixed(estimator=jx.LeastSquares()), 4.41)],
    ids=repr,
)
def test_least_squares_has_its_variance_and_covers(design, nmse):
    result = jx.simulate(design, NORMAL, horizon=100, at=100, runs=4 * RUNS, intervals=True)
    assert_within(result.nmse / NOISE.var(), nmse, result.nmse_se, rounding=0.005)
    covered = 2 * stats.t.cdf(1.96, 90) - 1
    assert_within(
        result.intervals["fixed"].coverage, covered, result.intervals["fixed"].coverage_se
    )


def test_minimisation_keeps_its_balance_under_a_batch_and_a_delay():
    paths = jx.trajectories(jx.Minimisation(), PATIENTS, horizon=200, runs=1024, batch=30, delay=50)
    marks = paths.covariates.reshape(1024, 200, 3, 2)
    marks = np.concatenate([1 - marks.sum(axis=3, keepdims=True), marks], axis=3)
    leads = np.abs(np.einsum("rt,rtfl->rfl", 2.0 * paths.arm - 1, marks)).mean(axis=(1, 2))
    assert_within(leads.mean(), 1.243, leads.std() / 32, rounding=0.005)
    assert set(paths.probability.round(5).flat) == {0.2, 0.5, 0.8}


def test_next_minimises_over_categories_and_many_arms():
    log = pd.DataFrame({"arm": [0, 1, 2, 1], "site": list("aabb"), "sex": [1, 2, 2, 2]})
    log = log.assign(outcome=[1, 2, None, None])

    def shares(**upcoming):
        options = {"covariates": ["site", "sex"], "upcoming": upcoming, "control": 0}
        return jx.next_allocation(log, jx.Minimisation(), **options).tolist()

    assert shares(site="b", sex=2) == pytest.approx([0.8, 0.1, 0.1])
    assert shares(site="new", sex=1) == pytest.approx([0.1, 0.45, 0.45])


@pytest.mark.parametrize(
    "counts",
    [
        [(1, 1), (2, 1)],
        [(1, 51), (3, 60)],
        [(1, 30), (41, 1960)],
        [(900, 2100), (1, 1)],
        [(30_000, 70_000), (30_100, 69_900)],
        [(5, 5), (60, 40), (1, 1), (590, 410)],
    ],
)
def test_the_chance_of_the_highest_rate_is_the_integral(counts):
    def chance(k):
        others = [stats.beta(*pair) for j, pair in enumerate(counts) if j != k]
        quantile = stats.beta(*counts[k]).ppf
        u = (np.arange(20_000) + 0.5) / 20_000
        return integrate.trapezoid(np.prod([other.cdf(quantile(u)) for other in others], 0), u)

    found = jax.jit(chance_of_highest)(*np.array(counts, float).T)
    np.testing.assert_allclose(found, list(map(chance, range(len(counts)))), atol=0.002)


@pytest.mark.slow
def test_beta_posteriors_starve_no_arm_on_rare_events():
    def starved(design):
        treated = jx.trajectories(design, coins(0.02, 0.02), horizon=2000, runs=1024).arm.mean(1)
        return np.mean(np.minimum(treated, 1 - treated) < 0.05)

    assert starved(jx.BetaThompson()) < 0.005
    assert_within(starved(jx.Thompson()), 0.41, 0.5 / 32)
    exact = jx.exact(jx.BetaThompson(), coins(0.2), horizon=20, at=20)
    result = jx.simulate(jx.BetaThompson(), coins(0.2), horizon=20, at=20, runs=RUNS)
    assert_within(result.nmse, exact.nmse, result.nmse_se)


def test_analyze_knows_a_tracked_log():
    log = jx.trajectories(jx.TrackedNeyman(), coins(0.3), horizon=200, runs=32).to_frame()
    assert any("DifferenceInMeans" in note for note in jx.analyze(log).notes)
    assert jx.analyze(log, estimator=jx.DifferenceInMeans()).warnings == []


def test_a_small_experiment_is_advised_to_track_if_its_pilot_may_mislead():
    quantiles = stats.norm.ppf((np.arange(8) + 0.5) / 8)
    pilot = pd.DataFrame({"arm": [0] * 8 + [1] * 8, "outcome": [*quantiles, *(3 * quantiles)]})
    plan = jx.plan(pilot, effect=1.2, runs=8192)
    assert plan.design == jx.TrackedNeyman()
    assert plan.units < plan.table.set_index("design").units[["50/50", "PooledNeyman"]].min()
