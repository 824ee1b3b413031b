"""The methods for a fixed split, against SciPy and against their textbook formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxate as jx

FIGURES = ["estimate", "standard_error", "lower", "upper", "p_value"]


def made_up(units=120, arms=2):
    random = np.random.default_rng(0)
    arm, x, site = (
        random.integers(arms, size=units),
        random.normal(size=(2, units)),
        np.arange(units) % 4,
    )
    outcome = 20 + site + arm * (1 + x[0]) + 2 * x[1] + random.normal(0, 1 + arm)
    kind = random.choice(["u", "v", "w"], units)
    columns = {"arm": arm, "outcome": outcome, "a": x[0], "b": x[1], "kind": kind, "site": site}
    return pd.DataFrame(columns)


def figures(result):
    return result.comparisons[FIGURES].to_numpy()


def scipy_welch(log, shift=0, **options):
    treated, control = log.outcome[log.arm == 1], log.outcome[log.arm == 0]
    return stats.ttest_ind(treated + shift, control, equal_var=False, **options)


@pytest.mark.parametrize(
    ("alternative", "shift"), [("two-sided", 0), ("greater", 0.5), ("less", -0.5)]
)
def test_welch_is_scipys(alternative, shift):
    log = made_up(25)
    result = jx.analyze(log, alpha=0.1, alternative=alternative, margin=abs(shift))
    interval = scipy_welch(log, alternative=alternative).confidence_interval(0.9)
    assert (result.lower, result.upper) == pytest.approx(tuple(interval))
    assert result.p_value == pytest.approx(scipy_welch(log, shift, alternative=alternative).pvalue)
    early = scipy_welch(log[:15], alternative=alternative).confidence_interval(0.9)
    assert tuple(result.history.loc[14, ["lower", "upper"]]) == pytest.approx(tuple(early))
    assert result.estimator == jx.DifferenceInMeans()


def test_a_relative_margin_and_the_lift_allow_for_the_controls_error():
    log = made_up(4000).assign(outcome=lambda t: t.outcome - 20)
    scaled = log.assign(outcome=log.outcome * np.where(log.arm, 1, 1.6))
    result = jx.analyze(log, alternative="less", margin="60%")
    expected = scipy_welch(scaled, alternative="less").pvalue
    assert stats.norm.ppf(result.p_value) == pytest.approx(stats.norm.ppf(expected), abs=1e-3)
    result = jx.analyze(log)
    assert result.lift == pytest.approx(result.arms["mean"][1] / result.arms["mean"][0] - 1)
    for end in result.lift_lower, result.lift_upper:
        at_end = log.assign(outcome=log.outcome * np.where(log.arm, 1, 1 + end))
        assert scipy_welch(at_end).pvalue == pytest.approx(0.05, abs=1e-4)
    assert jx.analyze(log.assign(outcome=log.outcome - 100)).lift is None


@pytest.mark.parametrize("units", [300, 2**15 + 700])
def test_the_sequences_are_the_engines(units):
    random = np.random.default_rng(0)
    log = pd.DataFrame({"arm": random.random(units) < 0.3, "outcome": random.uniform(2, 7, units)})
    options = {"probability": 0.3, "bounds": (2, 7), "alpha": 0.1, "horizon": 500}
    ours, engines = (
        jx.analyze(log, **options),
        jx.analyze(log, estimator=jx.PooledA2IPW(), **options),
    )
    assert list(ours.history) == list(engines.history)
    for name in "units", "finite_lower", "finite_upper":
        np.testing.assert_allclose(ours.history[name], engines.history[name], atol=1e-9)
    ratios = [(r.anytime_upper - r.estimate) / r.standard_error for r in (ours, engines)]
    assert ratios[0] == pytest.approx(ratios[1], rel=1 / units)  # The engine scores one less.


def test_nothing_leaves_the_outcomes_range():
    log = pd.DataFrame({"arm": [0, 1, 1, 0] * 2, "outcome": [0, 1, 1, 0, 0, 1, 1, 1]})
    for probability in 0.5, "p":
        result = jx.analyze(log.assign(p=[0.5, 0.1] * 4), probability=probability)
        ends = result.history.drop(columns="units").to_numpy()
        assert result.upper <= np.abs(ends[np.isfinite(ends)]).max() == 1
    fall = jx.analyze(pd.DataFrame({"arm": [0, 1] * 4, "outcome": [9, 0, 10, 0, 11, 0, 10, 5]}))
    assert fall.lift_lower == -1


def regression(log, x):
    """Lin's estimator as one regression with interactions, and its HC2 sandwich."""
    x, arms = x - x.mean(axis=0), pd.get_dummies(log.arm).to_numpy(float)
    design = np.hstack([arms, *(x * arms[:, [k]] for k in range(arms.shape[1]))])
    solve = np.linalg.pinv(design)
    residual = log.outcome.to_numpy() - design @ solve @ log.outcome.to_numpy()
    contrasts = solve[1 : arms.shape[1]] - solve[0]
    variances = contrasts**2 @ (residual**2 / (1 - np.diag(design @ solve)))
    return np.column_stack([contrasts @ log.outcome.to_numpy(), np.sqrt(variances)])


def test_lin_with_categories_gaps_and_useless_covariates():
    log = made_up(300, arms=3)
    log = log.assign(a=log.a.mask(log.index % 7 == 0), same=0.1, double=2 * log.b + 1, empty=np.nan)
    result = jx.analyze(log, covariates=["a", "b", "kind", "same", "double", "empty"])
    x = np.column_stack([log.a.fillna(0), log.a.isna(), log.b, log.kind == "u", log.kind == "v"])
    np.testing.assert_allclose(figures(result)[:, :2], regression(log, x))
    variances = [(r.comparisons.standard_error**2).sum() for r in (result, jx.analyze(log))]
    assert result.variance_saved == pytest.approx(1 - variances[0] / variances[1])
    for text in (
        "missing in 43 rows",
        "3 categories",
        "constant: 'same'",
        "ones: 'double'",
        "'empty'",
    ):
        assert text in repr(result)
    assert f"saved {result.variance_saved:.1%}" in repr(result)
    [warning] = result.warnings  # The effect is made to grow with `a`.
    assert "varies with the covariates" in warning


def test_lins_degrees_of_freedom_are_bell_and_mccaffreys():
    log, parts = made_up(16), []
    for _, arm in log.groupby("arm"):
        design = np.column_stack([np.ones(len(arm)), arm.a - log.a.mean()])
        free = np.eye(len(arm)) - design @ np.linalg.pinv(design)
        factor = np.linalg.pinv(design)[0] ** 2 / np.diag(free)
        eigenvalues = np.linalg.eigvalsh(free @ np.diag(factor) @ free)
        degrees = eigenvalues.sum() ** 2 / (eigenvalues**2).sum()
        parts.append((factor @ (free @ arm.outcome) ** 2, degrees))
    degrees = sum(v for v, _ in parts) ** 2 / sum(v**2 / d for v, d in parts)
    result = jx.analyze(log, covariates="a")
    assert result.upper - result.estimate == pytest.approx(
        stats.t.isf(0.025, degrees) * result.standard_error
    )


def test_awkward_covariates():
    log = made_up()
    lone = jx.analyze(log.assign(rare=log.index == 5), covariates="rare")
    assert lone.standard_error == pytest.approx(jx.analyze(log).standard_error, rel=0.03)
    assert "Left out 'rare' in the arms where" in repr(lone)
    assert (
        "differ in 'later'"
        in jx.analyze(log.assign(later=log.a + 3 * log.arm), covariates="later").warnings[0]
    )
    with pytest.raises(ValueError, match="row 3, column 'a': '1o' is not a number"):
        jx.analyze(log.assign(a=log.a.astype(str).mask(log.index == 3, "1o")), covariates="a")
    with pytest.raises(ValueError, match="too few to fit"):
        jx.analyze(log[:8], covariates=["a", "b", "kind"])


def test_the_blocked_estimate_weights_strata_by_size():
    log = made_up().assign(site=lambda t: np.minimum(t.site, 2))
    cells, weight = log.groupby(["site", "arm"]).outcome, log.site.value_counts(normalize=True)
    result = jx.analyze(log, strata="site")
    assert result.estimate == pytest.approx(cells.mean().unstack().diff(axis=1)[1] @ weight)
    assert result.standard_error**2 == pytest.approx(
        (cells.sem() ** 2).unstack().sum(axis=1) @ weight**2
    )
    np.testing.assert_allclose(
        figures(jx.analyze(log.assign(site=1), strata="site")), figures(jx.analyze(log))
    )

    lopsided = jx.analyze(pd.concat([log, log[log.arm == 1][:3].assign(site=9)]), strata="site")
    np.testing.assert_allclose(figures(lopsided), figures(result))
    assert "Left out 1 stratum of 3 units with only one arm." in lopsided.notes


def test_pairs_give_the_paired_t_test():
    log = made_up(30).assign(arm=[0, 1] * 15, pair=np.arange(30) // 2)
    test = stats.ttest_rel(log.outcome[1::2], log.outcome[::2])
    result = jx.analyze(log, strata="pair")
    assert (result.lower, result.upper, result.p_value) == pytest.approx(
        (*test.confidence_interval(), test.pvalue)
    )
    adjusted = jx.analyze(log, strata="pair", covariates="b")
    line = stats.linregress(*(np.diff(log[name])[::2] for name in ("b", "outcome")))
    assert adjusted.estimate == pytest.approx(line.intercept)


METHODS = [
    {},
    {"covariates": ["a", "kind"]},
    {"strata": "site"},
    {"strata": "site", "covariates": "b"},
]


@pytest.mark.parametrize("options", METHODS, ids=str)
def test_order_counts_and_repeats_change_nothing(options):
    log = made_up(arms=3).assign(n=lambda t: 1 + t.index % 3, user=lambda t: t.index)
    spelled_out = log.loc[log.index.repeat(log.n)].sample(frac=1, random_state=0)
    by_count, by_unit = (
        jx.analyze(log, count="n", **options),
        jx.analyze(spelled_out, unit="user", **options),
    )
    np.testing.assert_allclose(figures(by_count), figures(jx.analyze(spelled_out, **options)))
    np.testing.assert_allclose(figures(by_unit), figures(jx.analyze(log, **options)))


def test_totals_with_a_ramp_are_compared_within_each_split():
    columns = {"arm": [0, 1, 0, 1], "outcome": [90, 12, 150, 160], "n": [900, 100, 500, 500]}
    result = jx.analyze(pd.DataFrame(columns).assign(probability=[0.1, 0.1, 0.5, 0.5]), trials="n")
    assert (result.estimate, result.units) == (pytest.approx(0.02), 2000)


def test_a_cap_is_a_value_or_a_percentile():
    log = made_up(100)
    limit = np.sort(log.outcome)[89]
    expected = figures(jx.analyze(log.assign(outcome=log.outcome.clip(upper=limit))))
    for cap in limit, "90%":
        result = jx.analyze(log, cap=cap)
        np.testing.assert_allclose(figures(result), expected)
        assert "lowered 10 outcomes" in repr(result)


def test_many_arms_hold_jointly():
    log = made_up(400, arms=4)
    result = jx.analyze(log, probability="1/4")
    table, errors = result.comparisons, log.groupby("arm").outcome.sem().to_numpy()
    assert (list(table.treatment), result.upper, result.warnings) == (
        ["1", "2", "3"],
        table.upper[0],
        [],
    )
    draws = np.random.default_rng(0).normal(0, errors, (200_000, 4))
    largest = np.abs((draws[:, 1:] - draws[:, :1]) / table.standard_error.to_numpy()).max(axis=1)
    for j, row in table.iterrows():
        alone = jx.analyze(log, treatment=j + 1)
        assert (row.estimate, row.standard_error) == pytest.approx(
            (alone.estimate, alone.standard_error)
        )
        assert row.anytime_upper == pytest.approx(
            jx.analyze(log, treatment=j + 1, alpha=0.05 / 3).anytime_upper
        )
        # With a hundred degrees of freedom or more, t is above z by less than 2%.
        excess = (row.upper - row.estimate) / row.standard_error / np.quantile(largest, 0.95)
        assert 1 < excess < 1.02
        at_edge = jx.analyze(log, alpha=row.p_value).comparisons
        assert at_edge.lower[j] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"margin": 1}, "needs a direction"),
        ({"margin": -1, "alternative": "less"}, "margin must be in"),
        ({"alternative": "up"}, "must be 'two-sided', 'greater' or 'less'"),
        ({"cap": "1%"}, "such as 99%"),
        ({"cap": 0}, "every outcome the same"),
        ({"missing": 0}, "must be 'zero' or 'drop'"),
        ({"covariates": "outcome"}, "both name the column"),
        ({"unit": "site"}, "not the `unit` that was randomised.*strata='site'"),
        ({"strata": "a"}, "no stratum has both"),
        ({"count": "a"}, "row 0, column 'a'.*whole number"),
        ({"trials": "site"}, "number of successes"),
        ({"estimator": jx.IPW()}, "needs the `probability`"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jx.analyze(made_up().assign(p=np.linspace(0.4, 0.6, 120)), **options)
