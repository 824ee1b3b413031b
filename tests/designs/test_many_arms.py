"""Designs with more than two arms, and those that keep arms balanced or seek the best."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import jaxate as jx
from common import ARMS, DATA, RUNS, THREE, Smoothed, assert_within, coins, several
from jaxate.cli import specs
from jaxate.designs.dbcd import steer
from jaxate.designs.shares import keep_inside, most_alike
from jaxate.designs.thompson import chance_of_best

REFERENCE = pd.read_csv(DATA / "many_arms_nmse.csv")
WEIGHTS = np.array([1, 0.5**0.5, 0.5**0.5])
EVEN, T = WEIGHTS / WEIGHTS.sum(), 60


@pytest.mark.parametrize(
    ("key", "rows"),
    list(REFERENCE.groupby(["design", "rates"])),
    ids=lambda x: str(x)[:50] * isinstance(x, tuple),
)
def test_exact_and_simulate_match_the_reference(key, rows):
    design, arms = specs.design(key[0]), several(*map(float, key[1].split()))
    options = {"horizon": rows.horizon.max(), "at": rows.horizon}
    truth = jx.exact(design, arms, **options)
    np.testing.assert_allclose(truth.nmse, rows.nmse, atol=1e-8)
    if len(arms.means) == 3 or isinstance(design, jx.OPTrack):
        result = jx.simulate(design, arms, runs=RUNS, **options)
        assert_within(result.nmse, truth.nmse, result.nmse_se)
        assert_within(result.allocation, truth.allocation, result.allocation_sd / RUNS**0.5)
        assert_within(result.mean_outcome, truth.mean_outcome, result.mean_outcome_se)
        for name, each in result.comparisons.items():
            assert_within(each.nmse, truth.comparisons[name].nmse, each.nmse_se)


def test_the_outside_answers():
    arms = jx.Arms(jx.Normal(0, 9), [jx.Normal(0, 10), jx.Normal(0, 7)])  # From R's RARtrials.
    np.testing.assert_allclose(arms.optimal_allocation, [0.428147, 0.3363841, 0.2354689], atol=1e-6)
    steered = steer((0.5, 0.3, 0.2), (1 / 3,) * 3, 2.0)  # From R's grouprar.
    np.testing.assert_allclose(steered, [0.78125, 0.16875, 0.05], rtol=1e-5)


def floored(shares, floor):
    spare = np.maximum(shares - floor, 0)
    return floor + spare / spare.sum() * (1 - np.sum(floor * np.ones(3)))


def neyman(sds):
    return WEIGHTS * sds / (WEIGHTS @ sds) if np.any(sds) else EVEN


def expected_shares(design, arm, y):
    """Each rule again, in NumPy, after these units."""
    n, groups = len(arm), [y[arm == k] for k in range(3)]
    means, sds = np.transpose([(g.mean(), g.std()) if len(g) else (0, 0) for g in groups])
    q, g = neyman(sds), max(n, 1) ** -0.5
    match design:
        case jx.ClipSMT():
            return floored(neyman(np.hypot(sds, means)), EVEN * max(n, 1) ** (-1 / 3))
        case jx.ClipSDT():
            return floored(q, EVEN * max(n, 1) ** (-1 / 3)) if n > 1 else EVEN
        case jx.MixedNeyman():
            return EVEN if n < 20 else floored(g * EVEN + (1 - g) * q, 0.01)
        case jx.TwoStage():
            first = (
                neyman(np.array([np.std(y[:30][arm[:30] == k]) for k in range(3)]))
                if n >= 30
                else EVEN
            )
            return floored(2 * first - EVEN, 0.05)
        case jx.NeymanOracle():
            return neyman(np.array(THREE.sds))
        case jx.Fixed():
            return np.array([0.25, 0.75, 0.75]) / 1.75


@pytest.mark.parametrize(
    "design",
    [
        jx.ClipSDT(),
        jx.ClipSMT(),
        jx.MixedNeyman(burn_in=20),
        jx.TwoStage(share=0.5),
        jx.NeymanOracle(),
        jx.Fixed(0.75),
    ],
    ids=repr,
)
def test_a_plain_replay_gives_the_same_shares(design):
    paths = jx.trajectories(design, THREE, horizon=T, runs=32)
    for arm, y, shares in zip(paths.arm[:3], paths.outcome, paths.probability, strict=False):
        expected = [expected_shares(design, arm[:t], y[:t]) for t in range(2, T)]
        np.testing.assert_allclose(shares[2:], expected, atol=3e-6)


@pytest.mark.parametrize("design", [jx.PooledNeyman(), jx.DBCD(), jx.Thompson(floor=0.1)], ids=repr)
@pytest.mark.slow
def test_both_nmses_agree_and_no_comparison_is_biased(design):
    result = jx.simulate(design, THREE, horizon=100, runs=RUNS, at=100)
    assert_within(result.nmse, result.empirical_nmse, result.empirical_nmse_se + result.nmse_se)
    for each in result.comparisons.values():
        assert_within(each.bias, 0, each.bias_se)


def test_the_projection_solves_its_equation():
    low = np.random.default_rng(0).random((4, 50)) * [[0], [1], [1], [0.3]]
    up, c = low + np.random.default_rng(1).random((4, 50)), np.array([0.4, 0.2, 0.2, 0.2])
    found = np.array(most_alike(list(zip(low, up, strict=True)), c))
    for a, b, sds in zip(low.T, up.T, found.T, strict=True):
        level = optimize.brentq(lambda x, a=a, b=b: c @ (np.clip(x, a, b) - x), -1, 3)
        np.testing.assert_allclose(
            sds / sds.sum(), np.clip(level, a, b) / np.clip(level, a, b).sum(), atol=1e-6
        )


def test_a_floor_is_paid_for_by_the_arms_above_it():
    np.testing.assert_allclose(keep_inside((0.0, 0.3, 0.7), 0.1), [0.1, 0.275, 0.625], rtol=1e-6)
    np.testing.assert_allclose(keep_inside((0.0, 0.0, 1.0), 0.5), [1 / 3] * 3, rtol=1e-6)


def test_a_list_of_one_treatment_gives_the_two_arm_figures():
    design = jx.OPTrack(width_scale=0.05)
    pair, listed = (jx.simulate(design, a, horizon=T, runs=RUNS) for a in (ARMS, several(0.1, 0.5)))
    for name in "nmse", "regret", "bias", "empirical_nmse":
        np.testing.assert_array_equal(getattr(listed, name), getattr(pair, name))
    np.testing.assert_array_equal(listed.allocation.T, [1 - pair.allocation, pair.allocation])


def test_with_all_pairs_the_order_of_the_arms_changes_only_that_of_the_answers():
    design = jx.OPTrack(width_scale=0.03)
    a, b = (
        jx.exact(design, several(*r, compare="pairs"), horizon=8)
        for r in [(0.5, 0.1, 0.3), (0.3, 0.5, 0.1)]
    )
    np.testing.assert_allclose(a.nmse, b.nmse, rtol=1e-12)
    np.testing.assert_allclose(a.allocation, b.allocation[:, [1, 2, 0]], atol=1e-12)
    np.testing.assert_allclose(a.comparisons["1 - control"].nmse, b.comparisons["2 - 1"].nmse)
    assert a.allocation[-1, 1] < 0.3


@pytest.mark.slow
def test_a_gradient_with_three_arms_matches_differences_of_exact():
    def slope(key):
        return jax.grad(jx.objective)(
            jx.OPTrack(width_scale=0.03), THREE, horizon=12, runs=2048, key=key
        )

    samples = jax.lax.map(slope, jax.random.split(jax.random.key(0), 32)).width_scale
    up, down = (
        jx.exact(jx.OPTrack(width_scale=0.03 + h), THREE, horizon=12).nmse[-1]
        for h in (1e-6, -1e-6)
    )
    se = samples.std(ddof=1) / 32**0.5
    assert_within(samples.mean(), (up - down) / 2e-6, se)
    assert se < 0.02 * abs(samples.mean())


@pytest.mark.parametrize("rates", [(0.006, 0.013, 0.006, 0.01), (0.01,) * 4, (0.02,) * 4])
@pytest.mark.slow
def test_pooled_neyman_is_safe_on_rare_conversions(rates):
    even = jx.Fixed(np.array([3**0.5, 1, 1, 1]) / (3**0.5 + 3), estimator=jx.PooledA2IPW())
    table = jx.sweep([jx.PooledNeyman(), even], several(*rates), horizon=2000, runs=2048)
    assert table.nmse[0] <= 1.01 * table.nmse[1]


@pytest.mark.parametrize("design", [Smoothed(), jx.ClipOGD()], ids=repr)
def test_a_design_for_two_arms_refuses_more(design):
    for run in jx.simulate, jx.trajectories:
        with pytest.raises(ValueError, match="is written for two arms, but there are 3"):
            run(design, THREE, horizon=5, runs=5)


def test_shares_must_fit_the_arms_and_add_up():
    class Greedy(jx.Design):
        def allocation(self, stats):
            return jnp.full(len(stats.arms), 0.4)

    with pytest.raises(ValueError, match="do not add up to 1"):
        jx.exact(Greedy(), THREE, horizon=2)
    with pytest.raises(ValueError, match="p has 2 shares, but there are 3 arms"):
        jx.exact(jx.Fixed([0.4, 0.6]), THREE, horizon=2)
    with pytest.raises(ValueError, match="adding up to 1"):
        jx.Fixed([0.4, 0.4, 0.4])
    assert jx.exact(jx.Fixed([0.5, 0.2, 0.3]), THREE, horizon=1).allocation[0] == pytest.approx(
        [0.5, 0.2, 0.3]
    )


@pytest.mark.parametrize("sds", [(1, 1, 1), (0.02, 1, 0.3), (1, 0.01, 0.012), (0.3, 2)])
def test_thompsons_chances_are_the_integrals(sds):
    arms = [stats.norm(*pair) for pair in zip((0.2, 0.0, 0.01), sds, strict=False)]

    def chance(arm):
        rivals = [other for other in arms if other is not arm]
        return integrate.quad(
            lambda u: np.prod([r.cdf(arm.ppf(u)) for r in rivals]), 0, 1, epsabs=1e-4
        )[0]

    found = chance_of_best(
        [jnp.array(arm.mean()) for arm in arms], [jnp.array(sd, float) for sd in sds]
    )
    np.testing.assert_allclose(found, list(map(chance, arms))[-np.size(found) :], atol=0.005)


def test_a_bandit_serves_its_units_and_loses_precision():
    bandit, neyman = (
        jx.simulate(d, THREE, horizon=100, runs=RUNS) for d in (jx.Thompson(), jx.PooledNeyman())
    )
    assert bandit.mean_outcome[-1] > neyman.mean_outcome[-1] + 0.05
    assert bandit.nmse[-1] > 2 * neyman.nmse[-1]
    points = [
        bar.lines[0].get_xydata()[0] for bar in jx.plot.trade_off([bandit, neyman]).containers
    ]
    np.testing.assert_allclose(points, [(r.mean_outcome[-1], r.nmse[-1]) for r in (bandit, neyman)])
    with pytest.raises(ValueError, match="without its mean outcome"):
        jx.plot.trade_off(dataclasses.replace(bandit, mean_outcome=None))


def test_erade_at_a_half_is_efrons_coin():
    paths = jx.trajectories(jx.ERADE(alpha=0.6, target=0.5), ARMS, horizon=300, runs=RUNS)
    squares = (2.0 * paths.arm - 1).cumsum(axis=1)[:, [19, 299]] ** 2
    assert_within(
        squares.mean(axis=0), np.square([1.7063, 1.7450]), squares.std(axis=0) / RUNS**0.5
    )
    np.testing.assert_allclose(np.unique(paths.probability.round(6)), [0.3, 0.5, 0.7])


def test_erade_holds_many_arms_near_their_targets():
    paths = jx.trajectories(jx.ERADE(target=[0.5, 0.3, 0.2]), THREE, horizon=250, runs=32)
    counts = np.stack([(paths.arm == k).sum(axis=1) for k in range(3)], axis=1)
    assert np.std(counts - 250 * np.array([0.5, 0.3, 0.2])) < 2  # A plain coin's is 7.


def test_blocks_are_balanced_whatever_the_batch_and_delay():
    paths = jx.trajectories(jx.PermutedBlocks(), THREE, horizon=T, runs=32, batch=7, delay=5)
    assert (np.sort(paths.arm.reshape(-1, 6)) == [0, 0, 1, 1, 2, 2]).all()
    assert len(np.unique(paths.arm.reshape(-1, 6), axis=0)) > 70
    assert (paths.probability.min(), paths.probability.max()) == (0, 1)


def test_probabilities_of_0_and_1_need_an_estimator_that_does_not_divide():
    truth = jx.exact(jx.PermutedBlocks(), coins(0.1), horizon=8)
    assert truth.nmse[-1] == pytest.approx(2 * (0.09 + 0.25))
    with pytest.raises(ValueError, match="not strictly between 0 and 1"):
        jx.exact(jx.PermutedBlocks(estimator=jx.A2IPW()), ARMS, horizon=8)


@pytest.mark.slow
def test_the_authors_widths_lead_clipsdt_as_in_the_paper():
    def lead(rate):
        ours, theirs = (
            jx.exact(d, coins(rate), horizon=100).nmse[-1]
            for d in (jx.OPTrack(widths="author"), jx.ClipSDT())
        )
        return 100 * (1 - ours / theirs)

    simulated = [10.2, 10.6, 12.0, 13.8, 12.2, 3.0]  # Each has a standard error of about 0.1.
    np.testing.assert_allclose(
        list(map(lead, [0.5, 0.4, 0.3, 0.2, 0.1, 0.05])), simulated, atol=0.2
    )
    np.testing.assert_allclose(jx.sd_interval(0.3, 100, widths="author"), [0.2, 0.4], rtol=1e-6)
