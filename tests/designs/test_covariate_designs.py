"""Designs that see the unit's covariates, and what a delay hides."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxate as jx
import plain
from common import ARMS, NOISE, PEOPLE, ROWS, X, assert_within, people


class Swapped(jx.Problem):
    def draw_covariates(self, key):
        return jax.random.bernoulli(key)

    def distributions(self, x, t):
        return jx.Normal(0, 1 + 2 * x[0]), jx.Normal(0, 3 - 2 * x[0])


@pytest.mark.slow
def test_strata_get_most_of_the_oracles_gain():
    result = jx.simulate(
        jx.Stratified(jx.PooledNeyman()), Swapped(), horizon=2000, runs=512, at=2000
    )
    assert result.optimal_variance == pytest.approx(16)
    assert 20 - result.nmse[0] >= 0.85 * (20 - 16)


@pytest.mark.parametrize(("batch", "delay"), [(1, 0), (7, 5)])
def test_each_stratum_runs_the_design_on_its_own_units(batch, delay):
    frame = pd.DataFrame(
        {"age": X[:, 0], "site": np.array(["north", "south", "west"])[np.arange(ROWS) % 3]}
    )
    design = jx.Stratified(jx.ClipSDT(), by="site")
    paths = jx.trajectories(
        design,
        people(frame, NOISE[:, 0], 3 * NOISE[:, 1]),
        horizon=80,
        runs=32,
        batch=batch,
        delay=delay,
    )
    log = paths.to_frame()
    site, history = (
        log["site=south"] + 2 * log["site=west"],
        list(zip(log.probability, log.arm, log.outcome, strict=True)),
    )

    def expected(t):
        seen = range(max(t // batch * batch - delay, 0))
        return plain.clip_sdt([history[s] for s in seen if site[s] == site[t]])

    np.testing.assert_allclose(log.probability, list(map(expected, range(80))), atol=2e-6)


def test_blocks_within_strata_are_balanced_under_a_delay():
    design = jx.Stratified(jx.PermutedBlocks(repeats=1), cuts=[0])
    paths = jx.trajectories(design, PEOPLE, horizon=100, runs=32, delay=9)
    for stratum in paths.covariates[..., 0] < 0, paths.covariates[..., 0] >= 0:
        assert np.abs(((2.0 * paths.arm - 1) * stratum).cumsum(axis=1)).max() == 1


@pytest.mark.parametrize(
    ("design", "arms", "message"),
    [
        (jx.Stratified(jx.Fixed()), ARMS, "needs covariates"),
        (jx.Stratified(jx.Fixed()), PEOPLE, "give `cuts`"),
        (jx.Stratified(jx.Fixed(), by="site"), PEOPLE, "the covariates are: x0, x1, x2"),
    ],
)
def test_strata_that_cannot_be_made_are_named(design, arms, message):
    with pytest.raises(ValueError, match=message):
        jx.simulate(design, arms, horizon=5, runs=5)


@pytest.mark.slow
def test_local_neyman_follows_the_spreads_and_ignores_useless_covariates():
    def nmse(slope):
        sds = np.exp(slope * X[:, :1] * [1, -1])
        result = jx.simulate(
            jx.LocalNeyman(), people(X, *(sds * NOISE).T), horizon=2000, runs=128, at=2000
        )
        return (
            result.nmse[0],
            2 * np.mean((sds * NOISE) ** 2, axis=0).sum(),
            np.mean(sds.sum(axis=1) ** 2),
        )

    found, even, best = nmse(0.5)
    assert even - found > 0.5 * (even - best) > 0.4
    found, even, _ = nmse(0.0)
    assert found < 1.03 * even


@pytest.mark.slow
def test_a_design_allocates_by_what_covariates_leave_unexplained():
    arms = people(X, 5 * X[:, 0] + NOISE[:, 0], 5 * X[:, 0] + 3 * NOISE[:, 1])
    designs = jx.PooledNeyman(), jx.PooledNeyman(estimator=jx.RegressionA2IPW())
    raw, adjusted = (jx.simulate(d, arms, horizon=2000, runs=128) for d in designs)
    assert raw.allocation[-1] == pytest.approx(34**0.5 / (26**0.5 + 34**0.5), abs=0.01)
    assert (
        0.7
        < adjusted.allocation[-1]
        < adjusted.optimal_allocation[-1]
        == pytest.approx(0.75, abs=0.01)
    )


def test_a_delay_hides_outcomes_but_not_assignments():
    class Clock(jx.Design):
        def allocation(self, stats):
            return (
                jnp.asarray(1 + stats.assigned + 20 * stats.treatment.assigned + stats.count / 50)
                / 1000
            )

    paths = jx.trajectories(Clock(), ARMS, horizon=30, runs=32, delay=9)
    t, treated = np.arange(30), paths.arm.cumsum(axis=1) - paths.arm
    np.testing.assert_allclose(
        1000 * paths.probability, 1 + t + 20 * treated + np.maximum(t - 9, 0) / 50, rtol=1e-6
    )


def test_dbcd_steers_by_its_own_assignments_under_a_delay():
    arms = jx.Arms(jx.Normal(0, 1), jx.Normal(0, 3))
    result = jx.simulate(jx.DBCD(), arms, horizon=1000, runs=4096, at=1000, delay=100)
    assert_within(result.regret, 1892, np.hypot(result.regret_se, 18))


def test_two_stages_switch_on_time_under_a_delay():
    p = jx.trajectories(jx.TwoStage(), ARMS, horizon=100, runs=32, delay=9).probability
    assert (p[:, :20] == 0.5).all()
    assert (p[:, 20] != 0.5).any()
    assert (p[:, 29:] == p[:, 29:30]).all()
