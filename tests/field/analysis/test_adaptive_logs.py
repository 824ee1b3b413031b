"""`analyze` on logs whose probabilities change: many arms, covariates, bandits and zeros."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import jaxate as jx
from common import ARMS


def drawn(arms=3, units=3000, seed=0, possible=True):
    """Each arm's effect is its number. Both the outcomes and the split drift."""
    random, time = np.random.default_rng(seed), np.linspace(0, 1, units)
    p = random.uniform(1, 2, (units, arms)) * possible
    p[:, 1] *= 0.5 + 2 * time
    p /= p.sum(axis=1, keepdims=True)
    arm = (p.cumsum(axis=1) < random.random((units, 1))).sum(axis=1)
    x, site = random.normal(size=units), random.choice(["a", "b"], units)
    outcome = 50 + arm + 3 * time + 2 * x + 4 * (site == "a") + random.normal(size=units)
    columns = {"arm": arm, "outcome": outcome, "x": x, "site": site, "got": p[range(units), arm]}
    return pd.DataFrame(columns | {f"probability_{k}": p[:, k] for k in range(arms)})


def scores(log, prior):
    """Each arm's, by predictions that are shrunk to the mean of all, or without a prior are 0."""
    p, y = log.filter(like="probability").to_numpy(), log.outcome.to_numpy()[:, None]
    played = log.arm.to_numpy()[:, None] == np.arange(p.shape[1])
    n, total = (x.cumsum(axis=0) - x for x in (1.0 * played, played * y))
    pooled = total.sum(axis=1, keepdims=True) / np.maximum(n.sum(axis=1, keepdims=True), 1)
    f = (total + prior * pooled) / np.maximum(n + prior, 1)
    return f + played * (y - f) / np.where(played, p, 1), p


def assert_near_the_truth(result):
    table = result.comparisons
    assert (np.abs(table.estimate - table.treatment.astype(int)) < 4 * table.standard_error).all()


@pytest.mark.parametrize("arms", [3, 100])
def test_many_arms_get_the_mean_of_their_scores(arms):
    log = drawn(arms, units=1000 + 100 * arms)
    h = scores(log, prior=2)[0][1:]
    effects = h[:, 1:] - h[:, :1]
    for result in jx.analyze(log), jx.analyze(log, propensity="got"):
        np.testing.assert_allclose(result.comparisons.estimate, effects.mean(axis=0))
        np.testing.assert_allclose(result.comparisons.standard_error, pd.DataFrame(effects).sem())
        assert result.estimator == jx.PooledA2IPW()
    if arms == 3:
        alone = jx.analyze(log, treatment=2, propensity="got")
        assert alone.estimate == pytest.approx(effects[:, 1].mean())


def test_the_intervals_hold_jointly_by_dunnetts_rule():
    log = drawn()
    h, result = scores(log, prior=2)[0][1:], jx.analyze(log)
    normal = multivariate_normal(cov=np.corrcoef((h[:, 1:] - h[:, :1]).T))
    z = (result.upper - result.estimate) / result.standard_error
    assert normal.cdf([z, z], lower_limit=[-z, -z]) == pytest.approx(0.95, abs=5e-4)
    assert result.warnings == []


@pytest.mark.parametrize(("weights", "arms"), [("constant", 3), ("two_point", 12)])
def test_weighted_estimates_follow_hadad_et_al(weights, arms):
    log = drawn(arms)
    (h, p), t, last = scores(log, prior=0), np.arange(1.0, len(log) + 1)[:, None], len(log)
    w = np.sqrt(p)
    if weights == "two_point":
        rate = p / (last - t + 1) + (1 - p) * t**-0.7 / (t**-0.7 + (last**0.3 - t**0.3) / 0.3)
        w *= np.sqrt(rate * np.vstack([np.ones(arms), np.cumprod(1 - rate, axis=0)[:-1]]))
    means = np.average(h, weights=w, axis=0)
    parts = w * (h - means) / w.sum(axis=0)
    result = jx.analyze(log, estimator=jx.WeightedA2IPW(weights=weights), control=1, treatment=2)
    assert result.estimate == pytest.approx(means[2] - means[1])
    assert result.standard_error == pytest.approx(np.linalg.norm(parts[:, 2] - parts[:, 1]))
    with pytest.raises(ValueError, match="needs every arm's probability"):
        jx.analyze(log, estimator=jx.WeightedA2IPW(), propensity="got")


def test_small_probabilities_point_to_weighting():
    log = drawn(possible=np.geomspace([1, 1, 1], [1, 1, 0.005], 3000))
    for options in {}, {"propensity": "got"}:
        assert "WeightedA2IPW" in jx.analyze(log, **options).warnings[-1]
    assert "WeightedA2IPW" not in "".join(jx.analyze(log, estimator=jx.WeightedA2IPW()).warnings)


def test_an_arm_that_comes_late_is_compared_with_the_controls_of_its_time():
    possible = np.ones((3000, 3))
    possible[:2000, 2] = 0
    log = drawn(possible=possible)
    result, late = jx.analyze(log), jx.analyze(log[2000:])
    assert result.comparisons.estimate[1] == pytest.approx(late.comparisons.estimate[1])
    assert "2,000 units (first in row 0) had a probability of 0 for '2'" in result.warnings[0]
    assert "do not account for '2'" in jx.analyze(log, propensity="got").warnings[0]


def test_units_that_had_no_choice_are_left_out():
    possible = np.ones((3000, 2))
    possible[2000:, 0] = 0
    log = drawn(2, possible=possible)
    result = jx.analyze(log, probability="probability_1")
    assert result.estimate == pytest.approx(jx.analyze(log[:2000]).estimate)
    assert "Left out 1,000 units with no chance of another arm" in result.warnings[0]
    assert (result.units, result.missing) == (2000, 0)
    with pytest.raises(ValueError, match="none was randomised"):
        jx.analyze(log.assign(probability=log.arm))


@pytest.mark.parametrize(
    ("options", "explained"),
    [
        ({"covariates": ["x", "site"]}, 8),
        ({"covariates": "x", "strata": "site"}, 8),
        ({"covariates": "x", "estimator": jx.PooledA2IPW()}, 4),
    ],
)
def test_covariates_save_what_they_explain(options, explained):
    result, plain = jx.analyze(drawn(), **options), jx.analyze(drawn())
    assert result.estimator == options.get("estimator", jx.RegressionA2IPW())
    after, before = ((r.comparisons.standard_error**2).sum() for r in (result, plain))
    assert result.variance_saved == pytest.approx(1 - after / before)
    assert result.variance_saved == pytest.approx(explained / 10, abs=0.05)
    assert f"saved {result.variance_saved:.1%} of the variance" in repr(result)
    assert_near_the_truth(result)


class Spy:
    """Predicts nothing, and fails if it is asked about a row that is not later than all it saw."""

    def __init__(self):
        self.asked = []

    def __deepcopy__(self, memo):
        return self

    def fit(self, x, y):
        assert x[:, 0].tolist() == list(range(len(y)))
        self.seen = len(y)

    def predict(self, x):
        assert x[:, 0].min() >= self.seen
        self.asked += x[:, 0].tolist()
        return np.zeros(len(x))


def test_a_regressor_sees_earlier_rows_only():
    log, spy = drawn().assign(row=range(3000)), Spy()
    jx.analyze(log, covariates="row", regressor=spy)
    assert spy.asked == list(range(20, 3000))


def test_no_outcome_moves_its_own_prediction_or_an_earlier_one():
    from sklearn.neighbors import KNeighborsRegressor

    from jaxate.field.analysis.adaptive import explained
    from jaxate.logs.reading import read_log
    from jaxate.logs.schema import Schema

    def predictions(table):
        log = read_log(table, Schema("arm", "outcome", propensity="got", covariates="x"))
        return explained(log, KNeighborsRegressor(1))

    log = drawn(units=300)
    changed = predictions(
        log.assign(outcome=log.outcome + 100 * (log.index >= 200))
    ) != predictions(log)
    assert not changed[:201].any()
    assert changed[201:].any()


def test_a_regressor_finds_what_a_line_cannot():
    from sklearn.neighbors import KNeighborsRegressor

    log = drawn().assign(outcome=lambda t: t.outcome + 10 * np.cos(3 * t.x))
    regressor = KNeighborsRegressor(25)  # The first fit has too few rows for it.
    result = jx.analyze(log, covariates=["x", "site"], regressor=regressor)
    assert (
        result.variance_saved > 0.7 > 0.3 > jx.analyze(log, covariates=["x", "site"]).variance_saved
    )
    assert not hasattr(regressor, "n_samples_fit_")
    assert_near_the_truth(result)
    with pytest.raises(ValueError, match=r"failed on .* rows"):
        jx.analyze(log, covariates="x", regressor=KNeighborsRegressor(5000))
    with pytest.raises(ValueError, match="none are given"):
        jx.analyze(log, regressor=regressor)


def test_blocks_of_random_size_are_compared_directly():
    design = jx.PermutedBlocks(ratio=(1, 2), sizes=(3, 6, 9))
    paths = jx.trajectories(design, ARMS, horizon=400, runs=32)
    sites = [paths.to_frame(run)[:60].round(3).assign(site=run) for run in range(8)]
    assert {jx.analyze(site).estimator for site in sites} == {jx.DifferenceInMeans()}
    together = pd.concat(sites, ignore_index=True)
    assert "permuted blocks" in " ".join(jx.analyze(together, strata="site").notes)


@pytest.mark.slow
@pytest.mark.parametrize("design", [jx.Thompson(), jx.BetaThompson()])
def test_a_bandit_is_simulated_and_then_replayed(design):
    arms = jx.Arms(jx.Bernoulli(0.3), [jx.Bernoulli(0.4), jx.Bernoulli(0.5)])
    log = jx.trajectories(design, arms, horizon=50, runs=1).to_frame()
    found = jx.next_allocation(log[:-1], design=design)
    np.testing.assert_allclose(found, log.filter(like="probability").iloc[-1], atol=1e-4)
