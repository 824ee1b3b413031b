"""The public formulas, the random words and the outcome distributions."""

import math

import jax
import jax.extend.random
import numpy as np
import pytest
from scipy import stats

import jaxate as jx
from jaxate.core import bits
from jaxate.problems.distributions import sampler_of


def test_loss_is_the_variance_of_the_score():
    p, means, predictions = 0.3, (0.2, 0.6), (0.45, 0.9)
    f0, f1 = predictions
    cases = [((y - f1) / p, p * (means[1] if y else 1 - means[1])) for y in (0, 1)]
    cases += [((f0 - y) / (1 - p), (1 - p) * (means[0] if y else 1 - means[0])) for y in (0, 1)]
    variance = sum(chance * (h + f1 - f0 - 0.4) ** 2 for h, chance in cases)
    loss = jx.neyman_loss(p, 0.4, math.sqrt(0.24), f0 - means[0], f1 - means[1])
    assert loss == pytest.approx(variance)


def test_neyman_allocation_minimises_the_loss():
    grid = np.linspace(0.01, 0.99, 99)
    losses = jx.neyman_loss(grid, 1, 4)
    assert grid[losses.argmin()] == pytest.approx(jx.neyman_allocation(1, 4)) == 0.8
    assert losses.min() == pytest.approx(jx.optimal_variance(1, 4)) == 25
    assert jx.neyman_allocation([0, 0, 1], [0, 1, 0]).tolist() == [0.5, 1, 0]


def test_sd_interval_has_the_printed_constants():
    w = 10 * math.sqrt((math.log(math.log(2e4)) + 0.72 * math.log(52)) / 1e4)
    ends = jx.sd_interval(2, 1e4, delta=0.1, bounds=(5, 15))
    np.testing.assert_allclose(ends, (2 - 1.7 * w, 2 + 4.2 * w), rtol=1e-6)
    assert [float(end) for end in jx.sd_interval(0, 1, width_scale=1e-9)] == [0, 0.5]


def test_threefry_is_jaxs_bit_for_bit():
    counters = np.random.default_rng(0).integers(2**32, size=(2, 500), dtype=np.uint32)
    key = jax.random.key_data(jax.random.key(123_456))
    np.testing.assert_array_equal(key, bits.key_words(123_456))
    theirs = jax.extend.random.threefry_2x32(key, counters)
    np.testing.assert_array_equal(bits.threefry(key, *counters), theirs)


def test_uniforms_have_23_bits_and_avoid_the_ends():
    words = jax.numpy.array([0, 2**9, 2**32 - 1], np.uint32)
    assert bits.uniform(words).tolist() == [2**-24, 3 * 2**-24, 1 - 2**-24]


@pytest.mark.parametrize("size", [1, 7, 65_536, 10_000_019])
def test_index_is_the_scaled_word(size):
    words = np.random.default_rng(0).integers(2**32, size=2000, dtype=np.uint32)
    np.testing.assert_array_equal(bits.index(words, size), words.astype(np.int64) * size >> 32)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (jx.Normal(120, 10), stats.norm(120, 10)),
        (jx.Beta(2, 0.5), stats.beta(2, 0.5)),
        (jx.LogNormal(1, 0.7), stats.lognorm(0.7, scale=math.e)),
        (jx.Bernoulli(0.3), stats.bernoulli(0.3)),
        (jx.Empirical([3, 1, 2, 0]), stats.randint(0, 4)),
    ],
)
def test_outcomes_match_scipy(ours, theirs):
    np.testing.assert_allclose(ours.moments(), (theirs.mean(), theirs.std()))
    words = jax.numpy.asarray((np.arange(2**16) * 2**16 + 2**15).astype(np.uint32))
    draws = np.sort(np.asarray(sampler_of(ours, 0.25)(words)) + 0.25)
    levels = np.array([0.01, 0.2, 0.45, 0.8, 0.99])
    np.testing.assert_allclose(draws[(levels * 2**16).astype(int)], theirs.ppf(levels), rtol=2e-3)


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("p", lambda: jx.Bernoulli(1.2)),
        ("p", lambda: jx.Bernoulli(float("nan"))),
        ("p", lambda: jx.Bernoulli("0.5")),
        ("p", lambda: jx.Fixed(1)),
        ("sd", lambda: jx.Normal(0, -1)),
        ("values", lambda: jx.Empirical([])),
        ("values", lambda: jx.Empirical([1, np.inf])),
        ("control", lambda: jx.Arms(0.1, 0.5)),
        ("control and treatment", lambda: jx.Units([1, 2], [1])),
        ("width_scale", lambda: jx.OPTrack(width_scale=0)),
        ("delta", lambda: jx.OPTrack(delta=1)),
        ("delta", lambda: jx.OPTrack(delta=0)),
        ("bounds", lambda: jx.OPTrack(bounds=(1, 0))),
        ("burn_in", lambda: jx.DBCD(burn_in=2.5)),
        ("estimator", lambda: jx.Fixed(estimator="ipw")),
        ("prior_weight", lambda: jx.A2IPW(prior_weight=-1)),
        ("allocation", lambda: jx.neyman_loss(0, 1, 1)),
        ("control_sd", lambda: jx.neyman_allocation(-1, 1)),
    ],
)
def test_a_bad_constant_is_named(name, make):
    with pytest.raises((ValueError, TypeError), match=f"^{name} must"):
        make()
