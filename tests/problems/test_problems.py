"""Users' problems and distributions, drift, and tables with covariates."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxate as jx
from common import NOISE, PEOPLE, RUNS, THREE, X, assert_within, coins, people, several
from jaxate.engine.cells import Packer
from jaxate.engine.driver import Grid
from jaxate.results.settings import Settings

EVEN = jx.Fixed(estimator=jx.PooledA2IPW())


class Exponential(jx.Distribution):
    scale: float = 1.0
    claimed_sd: float = 1.0

    def moments(self):
        return self.scale, self.scale * self.claimed_sd

    def sample(self, key):
        return self.scale * jax.random.exponential(key)


class Growing(jx.Problem):
    """The effect differs across units and rounds: it is x·(1 + t/50), for x uniform on (0, 1)."""

    def draw_covariates(self, key):
        return jax.random.uniform(key)

    def distributions(self, x, t):
        return jx.Normal(100 + t / 20, 1), jx.Normal(100 + t / 20 + x[0] * (1 + t / 50), 2 * x[0])


def assert_unbiased_and_consistent(result):
    assert_within(result.bias, 0, result.bias_se)
    assert_within(result.nmse, result.empirical_nmse, result.empirical_nmse_se + result.nmse_se)


def test_a_users_distribution_is_drawn_and_checked():
    arms = jx.Arms(Exponential(), Exponential(3.0))
    assert_unbiased_and_consistent(jx.simulate(EVEN, arms, horizon=30, runs=RUNS, at=30))
    with pytest.raises(ValueError, match=r"has the moments 1 and 2, but its draws have mean"):
        jx.Arms(Exponential(claimed_sd=2), Exponential())
    with pytest.raises(TypeError, match="must define moments"):
        jx.Arms(type("Empty", (jx.Distribution,), {})(), Exponential())
    with pytest.raises(ValueError, match="no bounds hold these"):
        jx.simulate(jx.OPTrack(), arms, horizon=5, runs=5)


def test_a_users_problem_gets_its_effect_and_its_bound():
    design = jx.ClipSDT(estimator=jx.A2IPW(prior_mean=100))
    result = jx.simulate(
        design,
        Growing(),
        horizon=50,
        runs=RUNS,
        at=[10, 50],
    )
    slopes = 1 + np.arange(50) / 50
    [comparison] = result.comparisons.values()
    assert comparison.effect[-1] == pytest.approx(slopes.mean() / 2, rel=0.01)
    assert result.optimal_variance[-1] == pytest.approx(13 / 3 + np.mean(slopes**2) / 12, rel=0.01)
    assert_unbiased_and_consistent(result)


def test_the_oracle_attains_the_bound_of_each_unit():
    design = jx.NeymanOracle(true_rewards=True, floor=1e-4)
    assert jx.simulate(design, Growing(), horizon=50, runs=64).regret[-1] == pytest.approx(
        0, abs=1e-3
    )


def test_trajectories_show_the_outcomes_and_covariates_that_were_used():
    log = jx.trajectories(jx.Fixed(estimator=jx.IPW()), Growing(), horizon=50, runs=32).to_frame()
    assert log.estimate.iloc[-1] == pytest.approx(
        np.mean(log.outcome * (4 * log.arm - 2)), abs=1e-3
    )
    assert log.x0.between(0, 1).all()
    log = jx.trajectories(EVEN, PEOPLE, horizon=50, runs=32).to_frame()
    rows = [np.flatnonzero(X[:, 0] == x)[0] for x in log.x0]
    np.testing.assert_array_equal(
        log.outcome, np.where(log.arm, PEOPLE.treatment[rows], PEOPLE.control[rows])
    )


def test_under_drift_a2ipw_is_unbiased_and_the_difference_in_means_is_not():
    trend = jx.Drift(coins(0.02, 0.4), coins(0.5, 0.95), start=20, length=60)
    a2ipw, difference = (
        jx.simulate(jx.ClipSDT(estimator=e), trend, horizon=100, runs=RUNS, at=[20, 50, 100])
        for e in (jx.A2IPW(), jx.DifferenceInMeans())
    )
    gone = np.clip((np.arange(1, 101) - 20) / 60, 0, 1)
    assert a2ipw.comparisons["treatment - control"].effect[-1] == pytest.approx(
        np.mean(0.38 + 0.07 * gone)
    )
    assert_unbiased_and_consistent(a2ipw)
    assert abs(difference.bias[-1]) > 20 * difference.bias_se[-1]


def test_a_population_counts_the_variance_of_the_effect():
    result = jx.simulate(EVEN, PEOPLE, horizon=50, runs=RUNS, at=[2, 50])
    assert_unbiased_and_consistent(result)
    assert result.optimal_variance[0] == pytest.approx((1 + 2) ** 2 + 2, rel=0.05)


def test_units_take_many_arms_and_covariates():
    outcomes = X[:60] * [1, 2, 3] + 4 * NOISE[:60, :1]
    units = jx.Units(outcomes[:, 0], {"low": outcomes[:, 1], "high": outcomes[:, 2]}, NOISE[:60, 0])
    result = jx.simulate(jx.Fixed(), units, horizon=50, runs=RUNS, at=[2, 50])
    assert list(result.comparisons) == ["low - control", "high - control"]
    assert_unbiased_and_consistent(result)


def test_a_frames_categories_become_indicators():
    frame = pd.DataFrame({"age": [30, 40, 50], "site": ["b", "a", "c"], "new": [True, False, True]})
    arms = people(frame, pd.Series([1, 2, 3]), pd.DataFrame({"low": [2, 3, 4], "high": [3, 4, 6]}))
    assert (arms.covariate_names, arms.labels) == (
        ("age", "site=b", "site=c", "new"),
        ("low", "high"),
    )
    assert arms.covariates.tolist() == [[30, 1, 0, 1], [40, 0, 0, 0], [50, 0, 1, 1]]
    with pytest.raises(ValueError, match="column 'site' is so in row 1"):
        people(frame.assign(site=["a", None, "b"]), [1, 2, 3])


def test_a_population_goes_to_the_devices_once_for_all_cells():
    sent, designs = [], [jx.Fixed(p) for p in (0.3, 0.4, 0.5)]
    pack = Packer(lambda array: sent.append(array.size))
    for cell in Grid(designs, [PEOPLE], Settings.checked(5)).cells[0]:
        pack([cell])
    assert sent.count(X.size) == 2  # As they are, and standardised.


def problem(distributions, covariates=None):
    methods = {
        "distributions": lambda self, x, t: distributions(x, t),
        "draw_covariates": lambda self, key: covariates,
    }
    return type("Mine", (jx.Problem,), methods)()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jx.Problem(), "must define distributions"),
        (lambda: problem(lambda x, t: (0.1, 0.5)), "each distribution of problem Mine must be"),
        (lambda: problem(lambda x, t: [jx.Normal(0, 1)]), "number of arms must be"),
        (lambda: problem(lambda x, t: [jx.Bernoulli(t / 3)] * 2), "such as a rate above 1"),
        (
            lambda: problem(lambda x, t: [jx.Normal(x, 1)] * 2, jnp.ones(2)),
            "mean must be a single number",
        ),
        (lambda: problem(lambda x, t: [jx.Normal(0, 1)] * 2, jnp.nan), "covariates that are NaN"),
        (lambda: jx.Arms(jx.Bernoulli(0.1), []), "treatment must not be empty"),
        (
            lambda: jx.Arms(jx.Bernoulli(0.1), {"control": jx.Bernoulli(0.2)}),
            "other than 'control'",
        ),
        (lambda: several(*[0.5] * 33), "at most 32"),
        (lambda: several(*[0.5] * 11, compare="pairs"), "at most 10, got 11 when all pairs"),
        (lambda: THREE.replace(compare="best"), "compare must be"),
        (lambda: jx.Drift(coins(0.1), THREE), "the same arms"),
        (lambda: people(X[:5], np.arange(4)), "equally long"),
    ],
)
def test_a_bad_problem_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jx.simulate(EVEN, make(), horizon=5, runs=5)


@pytest.mark.parametrize(
    "trend", [lambda t: t**3 / 1e9, lambda t: jnp.arange(2.0)[t % 2] + t * 2_000_000 / 1e9]
)
def test_arithmetic_on_the_round_that_overflows_is_refused(trend):
    mine = problem(lambda x, t: (jx.Normal(0, 1), jx.Normal(trend(t), 1)))
    assert mine.truth_until(1000).benchmark(np.array([1000])).means[0, 1] > 0
    with pytest.raises(ValueError, match=r"overflows from about round 1,(291|074) on.*astype"):
        jx.simulate(EVEN, mine, horizon=2000, runs=32)


def test_arithmetic_on_the_round_that_only_rounds_is_not():
    def seasons(x, t):
        return jx.Normal(1.0 * (t * 0.1 % 1 < 0.3), 1), jx.Normal(t.astype(float) ** 3 / 1e9, 1)

    means = problem(seasons).truth_until(2000).benchmark(np.array([2000])).means[0]
    assert means[1] == pytest.approx(np.mean(np.arange(2000.0) ** 3) / 1e9)


def test_a_bias_from_unscored_units_is_named():
    class Patient(jx.IPW):
        unscored = 10

    units = jx.Units([0] * 50, [5] * 10 + [1] * 40)
    result = jx.simulate(jx.Fixed(estimator=Patient()), units, horizon=50, runs=512)
    assert_within(result.bias[-1], -0.8, result.bias_se[-1])
    assert "leaves the first 10 units unscored" in result.notes[0]
    assert "a bias of -0.8 at round 50" in result.notes[0]
