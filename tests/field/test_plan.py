"""`plan`."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import nct, norm, t

import jaxate as jx
import promised_power
from common import assert_within
from jaxate.field.planning.adjustment import Adjustment, Explanation
from jaxate.field.planning.effects import with_effect
from jaxate.field.planning.pilot import Pilot
from jaxate.logs.reading import read_log
from jaxate.logs.schema import Schema

RUNS = 8192
QUANTILES = norm.ppf((np.arange(300) + 0.5) / 300)


def pilot(control, treatment):
    arm = np.repeat(["control", "new"], [len(control), len(treatment)])
    return pd.DataFrame({"arm": arm, "outcome": np.concatenate([control, treatment])})


def welch(sds, sizes):
    """The standard error of a difference in means, and its degrees of freedom."""
    parts = np.square(sds) / sizes
    return parts.sum() ** 0.5, parts.sum() ** 2 / (parts**2 / (sizes - 1)).sum()


def welch_size(effect, sds, p, power=0.8):
    def reached(units):
        error, degrees = welch(sds, units * np.array([1 - p, p]))
        return nct.sf(t.isf(0.025, degrees), degrees, effect / error) >= power

    return next(filter(reached, range(20, 10_000)))


@pytest.fixture(scope="module")
def unequal():
    return jx.plan(pilot(100 + QUANTILES, 100.6 + 3 * QUANTILES), runs=RUNS)


def test_unequal_variances_get_the_textbook_size_and_a_fixed_split(unequal):
    sds = QUANTILES.std() * np.array([1, 3])
    assert unequal.table.units[0] == pytest.approx(welch_size(0.6, sds, 0.5), rel=0.01)
    assert unequal.design == jx.Fixed(0.75, estimator=jx.DifferenceInMeans())
    assert unequal.units == pytest.approx(welch_size(0.6, sds, 0.75), rel=0.01)
    assert unequal.verdict.startswith("Use a fixed split that treats 75%")
    assert unequal.warnings == []


def test_the_sizes_give_the_promised_power_in_a_fresh_simulation(unequal):
    for design, units in (
        (unequal.design, unequal.units),
        (jx.PooledNeyman(), unequal.table.units[2]),
    ):
        result = jx.simulate(
            design,
            unequal.arms,
            horizon=units,
            runs=4 * RUNS,
            seed=1,
            intervals=True,
            chunk_size=RUNS // 2,
        )
        assert result.intervals["fixed"].power[-1] == pytest.approx(0.8, abs=0.01)


def test_similar_variances_stay_even_and_a_precision_is_met():
    plan = jx.plan(pilot(QUANTILES, 1.2 * QUANTILES), precision=0.25, runs=RUNS)
    assert plan.verdict.startswith("Stay with 50/50 and the difference in means")
    assert plan.design == jx.Fixed(estimator=jx.DifferenceInMeans())
    error, degrees = welch(QUANTILES.std() * np.array([1, 1.2]), np.full(2, plan.units / 2))
    assert t.isf(0.025, degrees) * error == pytest.approx(0.25, rel=0.005)


def test_a_stated_effect_replaces_the_pilots():
    plan = jx.plan(pilot(QUANTILES, QUANTILES), effect=-0.5, power=0.9, runs=RUNS)
    assert plan.arms.effect == pytest.approx(-0.5)
    assert plan.units == pytest.approx(4 * (1.96 + 1.2816) ** 2 / 0.25, rel=0.03)


def test_rare_conversions_are_compared_at_equal_power():
    plan = jx.plan(jx.Arms(jx.Bernoulli(0.005), jx.Bernoulli(0.02)), runs=RUNS)
    assert plan.table.power[:2].tolist() == pytest.approx([0.8, 0.8], abs=0.01)
    assert plan.verdict.startswith("Stay with 50/50")


def test_designs_that_differ_in_coverage_are_compared_at_equal_power():
    spend = np.pad(np.exp(3 + 1.2 * QUANTILES), (0, 2700))
    plan = jx.plan(pilot(spend, spend), effect=2 * spend.mean(), runs=RUNS)
    assert plan.table.coverage[0] < 0.93 < plan.table.coverage[1]
    assert plan.table.power[:4].tolist() == pytest.approx([0.8] * 4, abs=0.01)
    assert any("the interval covers only" in warning for warning in plan.warnings)


@pytest.mark.slow
def test_analyze_has_the_promised_power_with_arms_and_covariates():
    scenario, runs = promised_power.SCENARIOS[2], 400
    plan = promised_power.planned(scenario, runs=256)
    plain, adjusted, split, adaptive, *_ = plan.table.itertuples()
    found = promised_power.power(scenario, split, runs)
    assert found == pytest.approx(0.8, abs=3 * np.sqrt(0.8 * 0.2 / runs))
    assert f"adjusting saves {plain.units - adjusted.units}. Beyond that, adapting" in plan.verdict
    assert max(adjusted.units, adaptive.units) < plain.units / 2
    # Of the variance, x and the kind explain 4 + 2/9, z² adds 1/2, and noise 7/4 on average.
    assert plan.variance_saved == pytest.approx((4 + 2 / 9) / (4 + 2 / 9 + 2.25), abs=0.02)


def test_a_margin_is_the_distance_that_a_one_sided_test_has_to_show():
    options = {"effect": 0, "alternative": "less", "alpha": 0.025, "runs": RUNS}
    table, sds = pilot(2 + QUANTILES, 2 + QUANTILES), QUANTILES.std() * np.ones(2)
    assert jx.plan(table, margin=0.4, **options).units == pytest.approx(
        welch_size(0.4, sds, 0.5), rel=0.02
    )
    # The test is then of the treatment's mean against 1.2 times the control's.
    relative = jx.plan(table, margin="20%", **options)
    assert relative.units == pytest.approx(welch_size(0.4, sds * [1.2, 1], 0.5), rel=0.02)


def predicted(random, units, useless, slope=0.0, **options):
    x = random.normal(size=(units, useless + 1))
    table = pd.DataFrame(x).assign(arm=np.arange(units) % 2, pair=np.arange(units) // 2)
    table["y"] = slope * x[:, 0] + random.standard_t(4, units) / 2**0.5
    return Explanation.of(
        read_log(table, Schema("arm", "y", covariates=range(useless + 1), **options))
    )


@pytest.mark.parametrize("options", [{}, {"strata": "pair"}])
def test_useless_covariates_show_no_gain_on_a_small_pilot(options):
    random = np.random.default_rng(0)  # Least squares would credit them with a quarter, or more.
    flattered = [bool(predicted(random, 40, 9, **options).useful) for _ in range(200)]
    assert sum(flattered) <= 4  # Chance allows 0.4 for each of the two tests.


def test_useful_covariates_are_not_flattered():
    random = np.random.default_rng(0)
    left = [predicted(random, 60, 9, slope=3).residuals.var() for _ in range(100)]
    assert 1 < np.mean(left) < 1.4  # The truth is 1, and the fit's own residuals give 0.8.


def test_atkinsons_common_slopes_leave_what_differs_between_arms():
    table = promised_power.experiment(
        promised_power.SCENARIOS[3], np.random.default_rng(0), 8000, None
    )
    found = Pilot.of(read_log(table, Schema(covariates="x")), False)
    own = Adjustment.of(found.explanation, found.arms)
    # The slopes are 1 and 3, so a common one is off by 1 in each arm. The noise has variance 1.
    assert_within(np.square(own.arms.sds), 1, (2 / 4000) ** 0.5)
    assert_within(np.square(own.balanced().arms.sds), 2, 2 * (2 / 4000) ** 0.5)


def test_the_verdict_on_useless_covariates():
    table = pilot(QUANTILES, QUANTILES).assign(x=np.arange(600) % 7)
    plan = jx.plan(table, effect=0.5, covariates="x", runs=RUNS)
    assert plan.variance_saved == 0
    assert plan.table.units[1] >= plan.table.units[0] == plan.units
    assert "Adjusting saves no units" in plan.verdict


def test_an_effect_keeps_outcomes_possible():
    def treatment(values, effect):
        arms, _ = with_effect(jx.Arms(jx.Empirical(values), jx.Empirical(values)), effect)
        assert arms.effect == pytest.approx(effect, rel=1e-4)
        return np.unique(arms.treatment.values).tolist()

    assert treatment([0] * 49 + [50], 2) == [0, 50]
    assert treatment([0, 0, 0, 2, 3], 1) == [0, 4, 6]
    assert treatment([1, 2, 3], 1) == [2, 3, 4]


def test_tiny_and_ramped_pilots_are_doubted():
    assert (
        "too few units" in Pilot.of(read_log(pilot([1, 1.1], QUANTILES), Schema()), False).weakness
    )
    random, stage = np.random.default_rng(0), np.repeat([0.1, 0.3, 0.5, 0.8], 500)
    ramped = pd.DataFrame({"arm": random.random(2000) < stage, "outcome": random.normal(4 * stage)})
    assert "split varies" in Pilot.of(read_log(ramped, Schema()), True).warnings[0]


def test_a_gain_from_one_outlier_is_not_advised():
    plan = jx.plan(pilot(QUANTILES, [*QUANTILES[1:], 60]), effect=1, runs=RUNS)
    assert plan.table.saving[1] > 0.1
    assert any("rests on a few outliers" in warning for warning in plan.warnings)
    assert "fixed split that treats" not in plan.verdict


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (pilot([1, 1], [2, 2]), {}, "both arms are constant"),
        (pilot([1, 2], []), {}, "treatment arm has no units"),
        (pilot([1, 2], [2, 1]), {}, "same mean"),
        (pilot([1, 2], [2, 3]), {"alternative": "less"}, "effect below 0, and no treatment"),
        (pilot([1, 2], [2, 3]), {"alternative": "less", "margin": 1, "precision": 1}, "not a `pre"),
        (pilot([1, 2], [2, 3]), {"power": 80}, "power must"),
        (pilot([1, 2], [2, 3]), {"power": 0.8, "precision": 1}, "not both"),
        (pilot([1, 0], [0, 1]), {"effect": 2}, r"outside \[0, 1\]"),
        (pilot([1, 2], [2, 3]), {"effect": 1e-8}, "would take more than"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(ValueError, match=message):
        jx.plan(table, **options)


@pytest.mark.parametrize(
    ("boundary", "most", "expected"), [("pocock", 1.229, 0.799), ("obrien-fleming", 1.028, 0.818)]
)
@pytest.mark.slow
def test_a_stopping_rule_costs_and_saves_what_jennison_and_turnbull_give(boundary, most, expected):
    arms, rule = jx.Arms(jx.Normal(50, 6), jx.Normal(52, 15)), jx.GroupSequential(boundary=boundary)
    fixed, early = jx.plan(arms), jx.plan(arms, stop=rule)
    # The power has a standard error of 0.3 points, and a point is 2.4% of the units.
    assert_within(early.units / fixed.units, most, 0.007 * most)
    assert_within(early.expected_units / fixed.units, expected, 0.007 * expected)
    assert f"at most {early.units:,} units" in early.verdict
    assert fixed.expected_units == fixed.units


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"stop": jx.AnytimeTest(), "alternative": "less"}, "two-sided"),
        ({"stop": jx.GroupSequential(looks=[10, 20])}, "a number of looks"),
        ({"stop": jx.GroupSequential(alpha=0.1), "alpha": 0.01}, "that of `stop` is 0.1"),
    ],
)
def test_a_rule_that_cannot_be_planned_is_refused(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        jx.plan(jx.Arms(jx.Normal(0, 1), jx.Normal(1, 1)), **options)
