"""Rows that are not units give what the table of their units gives."""

import numpy as np
import pandas as pd
import pytest

import jaxate as jx

FIGURES = ["estimate", "standard_error", "lower", "upper", "p_value"]
ADJUSTING = [{}, {"strata": "site"}, {"covariates": "age"}, {"strata": "site", "covariates": "age"}]


def visits(arms=3, users=240):
    random = np.random.default_rng(0)
    user = random.permutation(np.repeat(np.arange(users), random.integers(1, 5, users)))
    own = {"arm": random.integers(arms, size=users), "site": random.integers(3, size=users)}
    own["age"] = random.integers(2, 6, users) * 10.0
    table = pd.DataFrame({name: values[user] for name, values in own.items()})
    table["views"] = 1 + random.poisson(3 + 2 * table.site)
    table["outcome"] = random.binomial(table.views, table.age / 300)
    return table.assign(user=user, day=random.permutation(len(user)))


def by_user(table, how):
    others = dict.fromkeys(["arm", "site", "age"], "first") | {"views": "sum"}
    return table.sort_values("day").groupby("user").agg(others | {"outcome": how})


def same(one, other):
    np.testing.assert_allclose(one.comparisons[FIGURES], other.comparisons[FIGURES], rtol=1e-6)


@pytest.mark.parametrize("options", ADJUSTING)
@pytest.mark.parametrize("combine", ["mean", "sum", "last", "any"])
def test_combine(combine, options):
    result = jx.analyze(visits(), unit="user", time="day", combine=combine, **options)
    same(result, jx.analyze(by_user(visits(), combine), **options))


@pytest.mark.parametrize("options", ADJUSTING)
def test_means_with_their_spread(options):
    groups = visits().groupby(["arm", "site", "age"]).outcome
    summary = groups.agg(n="size", outcome="mean", sd="std").reset_index()
    same(jx.analyze(summary, count="n", sd="sd", **options), jx.analyze(visits(), **options))


def test_a_ratio_has_the_delta_methods_error():
    ratios, variances = [], []
    for _, arm in by_user(visits(), "sum").groupby("arm"):
        ratios.append(arm.outcome.sum() / arm.views.sum())
        gradient = np.array([1, -ratios[-1]]) / arm.views.mean()
        variances.append(gradient @ np.cov(arm.outcome, arm.views) @ gradient / len(arm))
    found = jx.analyze(visits(), unit="user", per="views").comparisons
    np.testing.assert_allclose(found.estimate, np.subtract(ratios[1:], ratios[0]))
    np.testing.assert_allclose(found.standard_error**2, np.add(variances[1:], variances[0]))


def test_a_ratio_allows_for_strata_with_their_own_splits():
    # Both arms click alike, but the treatment has most of the site where nobody clicks.
    site, arm = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], [30, 10, 10, 30], axis=1)
    views = np.tile([4, 8], 40) * (1 + site)
    table = pd.DataFrame({"site": site, "arm": arm, "views": views, "outcome": 2 - 2 * site})
    assert jx.analyze(table, per="views").estimate < -0.1
    assert jx.analyze(table, per="views", strata="site").estimate == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"combine": "sum"}, "needs `unit`"),
        ({"unit": "user", "combine": "median"}, "'mean', 'sum', 'last' or 'any'"),
        ({"unit": "user", "combine": "any", "per": "views"}, "cannot apply"),
        ({"sd": "age"}, "`sd` needs `count`"),
        ({"sd": "age", "count": "views", "unit": "user"}, "`unit` or `sd`"),
        ({"sd": "age", "count": "views", "outcome": ["outcome", "day"]}, "one outcome"),
        ({"per": "views", "trials": "age"}, "`per` or `trials`"),
        ({"per": "views", "cap": 3}, "`cap`"),
        ({"by": "day"}, "at most 100 segments"),
        ({"per": "views", "bounds": (0, 1)}, "`bounds` limit"),
        ({"outcome": ["outcome", "views"], "alternative": "less", "margin": 2}, "percentage"),
        ({"outcome": []}, "at least one column"),
    ],
)
def test_what_has_no_meaning_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        jx.analyze(visits(), **options)


def test_each_segment_gets_what_its_own_table_would():
    table = visits()
    options = {"unit": "user", "covariates": "age"}
    found = jx.analyze(table, outcome=["outcome", "views"], by="site", **options)
    assert len(found.results) == 6
    for result in found.results:
        part = table[table.site == int(result.segment)]
        same(result, jx.analyze(part, outcome=result.outcome, **options))
    p, adjusted = found.comparisons.p_value, found.comparisons.adjusted_p_value
    assert adjusted.min() == pytest.approx(min(6 * p.min(), 1))
    assert (adjusted >= p).all()
    assert list(found.heterogeneity.degrees) == [2] * 4


def test_a_segment_with_one_arm_is_named_and_the_rest_are_given():
    table = visits(arms=2)
    found = jx.analyze(table[(table.site < 2) | (table.arm == 0)], unit="user", by="site")
    assert [result.segment for result in found.results] == ["0", "1"]
    assert "Left out the segment '2'" in found.warnings[0]


def test_users_in_several_segments_are_counted():
    table = visits().assign(weekend=lambda table: table.day % 7 > 4)
    count = (table.groupby("user").weekend.nunique() > 1).sum()
    assert f"For {count} units" in jx.analyze(table, unit="user", by="weekend").warnings[0]


def test_a_robot_among_ratios_is_named_without_advice_to_cap():
    table = by_user(visits(arms=2), "sum")
    table.loc[17, ["outcome", "views"]] = 400, 400
    (named,) = [text for text in jx.analyze(table, per="views").warnings if "row 17" in text]
    assert "cap" not in named


def test_a_ratio_sets_aside_a_busy_site_in_one_arm():
    table = by_user(visits(arms=2), "sum")
    busy = table.head(40).assign(arm=1, site=3, views=200, outcome=120 + np.arange(40) % 5)
    both = pd.concat([table, busy], ignore_index=True).astype({"site": "category"})
    result, right = jx.analyze(both, per="views", covariates="site"), jx.analyze(table, per="views")
    assert abs(result.estimate - right.estimate) < right.standard_error / 2
    sums = both.groupby("arm")[["outcome", "views"]].sum()
    np.testing.assert_allclose(result.arms["mean"], sums.outcome / sums.views)


def test_clicks_without_their_views_are_never_counted():
    table = by_user(visits(), "sum").reset_index(drop=True)
    table["views"] = table.views.mask(table.outcome == 2)
    same(jx.analyze(table, per="views", missing="drop"), jx.analyze(table.dropna(), per="views"))
    with pytest.raises(ValueError, match="missing='drop'"):
        jx.analyze(table, per="views", missing="zero")


def summary(last, sizes=(3000, 3000), events=(300, 350)):
    columns = {"country": np.repeat(["DE", "FR", last], 2), "arm": [0, 1] * 3}
    columns |= {"n": [2000, 2010, 1000, 990, *sizes], "outcome": [200, 230, 100, 120, *events]}
    return pd.DataFrame(columns).assign(platform="All", remark=["", "all fine", "", "", "", ""])


@pytest.mark.parametrize(
    ("table", "units", "warned"),
    [
        (summary("Total"), 6000, False),
        (summary("All countries"), 6000, False),
        (summary(None), 6000, False),
        (summary("All inclusive", events=(310, 355)), 12_000, False),
        (summary("Total", sizes=(2990, 2985)), 11_975, True),
    ],
)
def test_only_rows_that_add_up_the_others_are_totals(table, units, warned):
    result = jx.analyze(table, trials="n")
    assert (result.units, "totals" in " ".join(result.warnings)) == (units, warned)


def test_a_ramp_is_not_taken_for_running_totals():
    n = [510, 495, 2480, 2530, 10_050, 9980, 25_100, 24_900]
    events = [25, 27, 120, 131, 498, 510, 1260, 1238]
    table = pd.DataFrame({"week": np.arange(8) // 2, "arm": [0, 1] * 4, "n": n, "outcome": events})
    assert not jx.analyze(table, trials="n").warnings
    named = table.rename(columns={"n": "cumulative_n"})
    assert "last row" in jx.analyze(named, trials="cumulative_n").warnings[0]


def test_summaries_of_schools_and_a_standard_error_are_noticed():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"school": range(30), "arm": [0, 1] * 15, "n": 20, "sd": 0.98})
    table["outcome"] = random.normal(0, 0.6, 30)
    assert "unit='school'" in jx.analyze(table, count="n", sd="sd").warnings[0]
    mistaken = table.rename(columns={"sd": "se"})
    assert "standard error" in jx.analyze(mistaken, count="n", sd="se").warnings[0]


def test_visits_that_are_named_in_words():
    arm, change = np.repeat([0, 1], 20), np.tile([1.0, 0], 20) * np.arange(40)
    table = pd.DataFrame({"patient": np.arange(40) // 2, "arm": arm, "outcome": change})
    options = {"unit": "patient", "combine": "last"}
    weeks = table.assign(visit=["week 12", "week 4"] * 20)
    assert jx.analyze(weeks, time="visit", **options).estimate == pytest.approx(20)
    assert "time='visit'" in jx.analyze(weeks, **options).warnings[0]
    assert "before" in jx.analyze(table.assign(visit=["post", "pre"] * 20), **options).warnings[0]


def test_options_go_to_the_outcomes_that_they_suit():
    table = by_user(visits(), "sum")
    table = table.assign(rare=1 * (table.outcome > 6), deal=np.where(table.age > 30, "won", "lost"))
    found = jx.analyze(table, outcome=["views", "rare", "deal"], success="won", cap="90%")
    same(found.results[0], jx.analyze(table, outcome="views", cap="90%"))
    same(found.results[1], jx.analyze(table, outcome="rare"))
    same(found.results[2], jx.analyze(table, outcome="deal", success="won"))
