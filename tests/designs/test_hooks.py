"""What users' designs may use: `on_assign`, `stats.key`, inner designs and `stats.unexplained`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxate as jx
from common import ARMS, NOISE, PEOPLE, X, assert_within, people, scanned


class Efron(jx.Design):
    def init(self):
        return 0

    def on_assign(self, stats, arm):
        return stats.memory + 2 * arm - 1

    def allocation(self, stats):
        return 0.5 - jnp.sign(stats.memory) / 6


class Mixed(jx.Design):
    """It has a memory of its own, and leaves those of its parts to jaxate."""

    parts: tuple = (jx.PooledNeyman(shrinkage=0.5), Efron())
    weight: float = 1.0

    def init(self):
        return {"units": 0.0}

    def update(self, stats, observation):
        return {"units": stats.memory["units"] + 1}

    def allocation(self, stats):
        first, second = (part.allocation(stats) for part in self.parts)
        return self.weight * first + (1 - self.weight) * second


def paths(design, arms=ARMS, **timing):
    return jx.trajectories(design, arms, horizon=200, runs=32, **timing)


@pytest.mark.parametrize("timing", [{"delay": 50}, {"batch": 50}], ids=str)
def test_efrons_coin_keeps_its_balance_whatever_outcomes_are_late(timing):
    late = paths(Efron(), **timing)
    leads = (2 * late.arm.astype(int) - 1).cumsum(axis=1)
    np.testing.assert_allclose(late.probability[:, 1:], 0.5 - np.sign(leads[:, :-1]) / 6, atol=1e-6)
    assert np.abs(leads).mean() < 2  # A fair coin has 7.5.


def test_a_design_that_tracks_assignments_still_waits_for_a_batchs_outcomes():
    class Watching(jx.Design):
        tracks_assignments = True

        def allocation(self, stats):
            return 0.1 + stats.assigned / 1000 + stats.count / 500

    t = np.arange(200)
    expected = 0.1 + t / 1000 + t // 50 * 50 / 500
    np.testing.assert_allclose(paths(Watching(), batch=50).probability[0], expected, atol=1e-6)


def test_a_design_inside_another_has_its_memory_kept():
    for weight, alone in zip((1, 0), Mixed.parts, strict=True):
        together = paths(Mixed(weight=weight), delay=50)
        np.testing.assert_allclose(
            together.probability, paths(alone, delay=50).probability, atol=1e-6
        )


def test_exact_refuses_what_counts_do_not_describe():
    class Wrapper(jx.Design):
        inner: jx.Design = Efron()

        def allocation(self, stats):
            return self.inner.allocation(stats)

    class Random(jx.Design):
        def allocation(self, stats):
            return jax.random.uniform(stats.key, minval=0.4, maxval=0.6)

    for design, complaint in (Efron(), "memory"), (Wrapper(), "memory"), (Random(), "stats.key"):
        with pytest.raises(ValueError, match=complaint):
            jx.exact(design, ARMS, horizon=3)


def test_on_assign_is_checked_as_update_is():
    class Careless(Efron):
        def on_assign(self, stats, arm):
            return stats.memory, arm

    with pytest.raises(TypeError, match=r"Careless\.on_assign must return a memory of the form"):
        paths(Careless())


def test_keys_are_new_in_each_run_round_and_method_and_tell_nothing_of_the_draws():
    class Jittered(jx.Design):
        def init(self, stats):
            return jax.random.uniform(stats.key)

        def update(self, stats, observation):
            return jax.random.uniform(stats.key)

        def allocation(self, stats):
            return 0.25 + (jax.random.uniform(stats.key) + stats.memory) / 4

    run = jx.trajectories(Jittered(), ARMS, horizon=200, runs=512)
    p, count = run.probability, run.arm.size
    assert_within(p.var(), 1 / 96, (p - 0.5).__pow__(2).std() / count**0.5)  # Two uniforms.
    assert len(np.unique(p[:, 0])) > 500
    surprise = run.outcome - np.where(run.arm, 0.5, 0.1)
    for other in run.arm - p, surprise, np.roll(p, 1, axis=0), np.roll(p, 1, axis=1):
        assert_within(np.corrcoef(p.ravel(), other.ravel())[0, 1], 0, count**-0.5)


def test_a_name_in_stats_means_the_same_under_every_estimator():
    coins = people(X, 1.0 * (X[:, 0] + NOISE[:, 0] > 1.5))
    plain, adjusted = (
        scanned(jx.Fixed(estimator=estimator), coins, 60, 8).stats
        for estimator in (jx.PooledA2IPW(), jx.RegressionA2IPW())
    )
    for name in "count", "mean", "variance":
        ours, theirs = (getattr(stats.treatment, name) for stats in (plain, adjusted))
        np.testing.assert_allclose(ours, theirs, atol=1e-6)
    assert not np.allclose(adjusted.unexplained.treatment.sd, adjusted.treatment.sd, atol=0.01)
    np.testing.assert_array_equal(plain.unexplained.treatment.sd, plain.treatment.sd)


@pytest.mark.parametrize("delay", [0, 5])
def test_pooled_neyman_aims_at_what_a_list_of_predictions_leaves(delay):
    class Knowing(jx.Estimator):
        def predict(self, stats):
            x = stats.covariates
            return [stats.control.mean + 2 * x[0], stats.treatment.mean + 3 * x[0] + x[1]]

    design = jx.PooledNeyman(estimator=Knowing())
    result = jx.simulate(design, PEOPLE, horizon=3000, runs=32, at=3000, delay=delay)
    assert result.allocation[0] == pytest.approx(2 / 3, abs=0.01)  # The outcomes' own give 0.63.
