"""`next_allocation` with many arms, strata, covariates and outcomes that are late."""

import numpy as np
import pandas as pd
import pytest

import jaxate as jx

TWO = jx.Arms(jx.Normal(10, 1), jx.Normal(11, 3))
THREE = jx.Arms(jx.Normal(10, 1), [jx.Normal(11, 3), jx.Normal(9, 2)])


def so_far(log, units, delay=0):
    return log[:units].assign(outcome=log.outcome[: max(units - delay, 0)]).head(units)


def mixed(units=200):
    random = np.random.default_rng(0)
    arm, site = random.integers(2, size=units), random.choice(["north", "south"], units)
    x = random.normal(size=units)
    outcome = 3 * x + random.normal(0, np.where((site == "north") == arm, 4, 1))
    return pd.DataFrame({"arm": arm, "outcome": outcome, "site": site, "x": x})


@pytest.mark.parametrize(
    ("design", "arms"),
    [
        (jx.DBCD(burn_in=6), TWO),
        (jx.TwoStage(share=0.4), TWO),
        (jx.ERADE(burn_in=8), TWO),
        (jx.PermutedBlocks(), THREE),
    ],
    ids=lambda x: type(x).__name__,
)
def test_pending_units_count_as_assigned(design, arms):
    played = jx.trajectories(design, arms, horizon=40, runs=32, batch=3, delay=5)
    log = played.to_frame()
    found = [jx.next_allocation(so_far(log, t, 5), design, horizon=40, batch=3) for t in range(40)]
    np.testing.assert_allclose(found, played.probability[0], atol=1e-5)
    if isinstance(design, jx.PermutedBlocks):
        assert {0, 1} < set(np.ravel(found))
        result = jx.analyze(log)
        assert "permuted blocks" in repr(result)
        assert (result.estimate, result.warnings) == (
            jx.analyze(log[["arm", "outcome"]]).estimate,
            [],
        )


def test_blocks_of_two_arms_can_be_logged_and_analysed():
    random, log = np.random.default_rng(0), pd.DataFrame(columns=["arm", "outcome", "probability"])
    for unit in range(20):
        p = jx.next_allocation(log, jx.PermutedBlocks())
        log.loc[unit] = int(random.random() < p), random.normal(), p
    result = jx.analyze(log)
    assert (result.method, result.arms.units.tolist()) == ("Welch's difference in means", [10, 10])


def test_arms_without_a_row_can_be_named():
    design, log = jx.PermutedBlocks(), pd.DataFrame({"arm": ["b"], "outcome": [1.0]})
    named = jx.next_allocation(log, design, control="old", treatment=["b", "a"])
    assert named.index.tolist() == ["old", "a", "b"]
    assert named.sum() == pytest.approx(1)
    by_column = log.assign(probability_a=1 / 3, probability_b=1 / 3, probability_old=1 / 3)
    pd.testing.assert_series_equal(jx.next_allocation(by_column, design), named)
    with pytest.warns(UserWarning, match="leave room for more arms"):
        jx.next_allocation(pd.DataFrame({"arm": [0, 1], "outcome": 1, "p": 1 / 3}), propensity="p")


def test_each_stratum_gets_the_design_on_its_own_rows():
    log = mixed()
    shares = jx.next_allocation(log, strata="site")
    for site, rows in log.groupby("site"):
        p = jx.next_allocation(rows)
        assert shares.loc[site].tolist() == pytest.approx([1 - p, p])
        assert jx.next_allocation(log, strata="site", upcoming={"site": site.upper()}) == p
    assert shares["1"]["north"] > 0.5 > shares["1"]["south"]
    assert jx.next_allocation(log, strata="site", upcoming={"site": "east"}) == 0.5
    assert jx.next_allocation(pd.DataFrame(), strata="site", upcoming={"site": "east"}) == 0.5
    assert jx.next_allocation(log, jx.Stratified(jx.PooledNeyman()), strata="site").equals(shares)


def test_covariates_take_what_they_explain_out_of_the_spread():
    log = mixed(1000).query("site == 'north'")
    # The spreads are 1 and 4, or with what x adds, √10 and 5.
    assert jx.next_allocation(log) < 0.65 < 0.72 < jx.next_allocation(log, covariates="x")
    with pytest.warns(UserWarning, match="makes no use of the `covariates`"):
        jx.next_allocation(log, jx.PooledNeyman(), covariates="x")


def test_a_design_that_follows_the_covariates_needs_the_next_units():
    log, design = mixed(), jx.Stratified(jx.PooledNeyman(), by="site")
    for site, rows in log.groupby("site"):
        p = jx.next_allocation(log, design, covariates="site", upcoming={"site": site})
        assert p == pytest.approx(jx.next_allocation(rows))
    with pytest.raises(ValueError, match="the next unit's 'site' in `upcoming`"):
        jx.next_allocation(log, design, covariates="site")
    with pytest.raises(ValueError, match="'age', which is in neither"):
        jx.next_allocation(log, design, covariates="site", upcoming={"age": 3})


BLOCKS = jx.Stratified(jx.PermutedBlocks(), by="site")


def one_treated_in_each(sites):
    """Every stratum has begun a block, so only one that is new gives 1/2."""
    first = ~pd.Series(sites, dtype=object).duplicated().to_numpy()
    rows = pd.DataFrame({"arm": 1, "outcome": 1.0, "site": sites})
    whole_blocks = rows[~first].loc[lambda later: later.index.repeat(4)]
    whole_blocks["arm"] = np.arange(len(whole_blocks)) % 2
    return pd.concat([whole_blocks, rows[first]], ignore_index=True)


@pytest.mark.parametrize(
    ("sites", "new"),
    [
        pytest.param(["a", "a", "b", "b"], "c", id="text"),
        pytest.param(["a", "a", "b"], "c", id="beside a stratum of one"),
        pytest.param(["a"], "b", id="one row"),
        pytest.param(["a", "a"], "b", id="one stratum"),
        pytest.param(pd.Categorical([1, 1, 3], [1, 2, 3]), 2, id="category"),
        pytest.param([1, 3], 2, id="between numbers"),
        pytest.param([1, 3, np.nan], 2, id="at the mean that fills a gap"),
        pytest.param([1, 1], np.nan, id="missing"),
        pytest.param([20260105, 20260107], 20260106, id="long numbers"),
        pytest.param(list(range(12)), "other", id="text among numbers", marks=pytest.mark.slow),
        pytest.param(
            [f"s{k}" for k in range(105)] * 2,
            "t",
            id="over a hundred",  # So many treated units in a row are rightly doubted.
            marks=[pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*got none of the 106")],
        ),
    ],
)
def test_a_new_stratum_starts_afresh_and_the_others_carry_on(sites, new):
    log = one_treated_in_each(sites)
    for role in "covariates", "strata":
        for site, p in (new, 1 / 2), (sites[-1], 1 / 3):
            found = jx.next_allocation(log, BLOCKS, **{role: "site"}, upcoming={"site": site})
            assert found == pytest.approx(p)


@pytest.mark.parametrize("role", ["covariates", "strata"])
@pytest.mark.parametrize("site", ["a", 2])
def test_every_stratum_is_new_in_an_empty_log(role, site):
    for log in pd.DataFrame(), mixed().head(0):
        assert jx.next_allocation(log, BLOCKS, **{role: "site"}, upcoming={"site": site}) == 0.5


@pytest.mark.parametrize(
    "design",
    [BLOCKS.replace(by=1), jx.Stratified(BLOCKS, by="x", cuts=(9,))],
    ids=["by 1", "nested"],
)
def test_a_new_stratum_is_found_among_other_covariates(design):
    log = one_treated_in_each(["a", "a", "b"]).assign(x=[np.nan, 1, 2, 3, 4, 5])
    for site, p in ("c", 1 / 2), ("b", 1 / 3):
        found = jx.next_allocation(
            log, design, covariates=["x", "site"], upcoming={"x": 1, "site": site}
        )
        assert found == pytest.approx(p)


def test_too_many_strata_are_refused_and_not_pooled():
    log = one_treated_in_each([f"s{k}" for k in range(128)])
    with pytest.raises(ValueError, match=r"over 128 values.*give that column in `strata`"):
        jx.next_allocation(log, BLOCKS, covariates="site", upcoming={"site": "t"})
