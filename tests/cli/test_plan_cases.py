"""Plans that are easy to get wrong: few events, dropout, history, percentages and given units."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, nct, t, ttest_ind

import jaxate as jx
import promised_power
from common import DATA, assert_within
from jaxate.field.planning.adjustment import Adjustment
from jaxate.field.planning.effects import planned_for
from jaxate.field.planning.fixed_splits import FixedSplit
from jaxate.field.planning.forecast import Sampling, Target
from jaxate.field.planning.pilot import Pilot
from jaxate.field.request import Hypothesis
from jaxate.logs.schema import Schema

DROPOUT = DATA / "cases" / "dropout.csv"
TARGET = Target.checked(Hypothesis(), None, None)
RANDOM = np.random.default_rng(0)
SPEND = RANDOM.gamma(2, 20, 4000) * (RANDOM.random(4000) < 0.7)


@pytest.fixture
def plan(run):
    return lambda line: json.loads(run(f"plan {line} --json").out)


def history(columns, **options):
    return Pilot.read(pd.DataFrame(columns), Schema(**options), None, uses_effect=False)


def error_of(share, runs):
    return math.sqrt(share * (1 - share) / runs)


@pytest.mark.slow
def test_dropout_is_taken_from_the_pilot_or_stated(plan):
    found = plan(f"{DROPOUT} --effect 3 --missing drop")
    assert (found["units"], found["units_to_assign"]) == (335, 524)
    assert "assign 524" in found["verdict"]
    assert plan(f"{DROPOUT} --effect 3 --dropout 50%")["units_to_assign"] == 670
    assert plan(f"{DROPOUT} --effect 3 --dropout 0")["units_to_assign"] == 335
    assert plan(f"{DROPOUT} --units 524 --missing drop")["effect"] == pytest.approx(3, rel=0.005)
    fall = plan(f"{DROPOUT} --effect -5% --missing drop")
    assert fall["effect"] == pytest.approx(-0.05 * 51.5984)


def test_only_blanks_that_are_unknown_count_as_dropout():
    table = jx.read_table(DROPOUT)
    lost = [Pilot.read(table, Schema(missing=m), None, False).dropout for m in ("drop", "zero")]
    assert lost == pytest.approx([144 / 400, 0], abs=0.002)


@pytest.mark.slow
def test_the_detectable_effect_has_the_power_of_a_t_test(plan):
    found = plan("--means 50 --sds 10 --units 400")
    assert found["units"] == 400
    assert nct.sf(t.isf(0.025, 398), 398, found["effect"]) == pytest.approx(0.8, abs=0.003)
    lower = plan("--means 50 50 --sds 10 10 --units 400 --alternative less --alpha 0.025")
    assert lower["effect"] == pytest.approx(-found["effect"], rel=0.003)


@pytest.mark.slow
def test_few_events_get_no_split_whose_saving_is_a_false_positive(plan):
    found, runs = plan("--means 0.001 0.02"), 400
    assert found["verdict"].startswith("Stay with 50/50")
    assert found["false_positives"] < 0.05
    assert all(row["saving"] <= 0 for row in found["table"])
    scenario = promised_power.Scenario("", promised_power.rates(0.001, 0.02), 0.019, {})
    even = next(pd.DataFrame(found["table"]).itertuples())
    assert_within(promised_power.power(scenario, even, runs), 0.8, error_of(0.8, runs))


def test_a_split_with_few_events_has_the_power_of_newcombes_interval():
    arms, runs = jx.Arms(jx.Bernoulli(0.001), jx.Bernoulli(0.02)), 8192
    split = FixedSplit(np.array([0.2, 0.8]), Adjustment(arms), TARGET)
    [power] = split.forecast(np.array([500]), Sampling(runs, 0, 1, 0, False)).power
    # Welch's test would reject whenever the control has no event and the treatment has four.
    assert binom.pmf(0, 100, 0.001) * binom.sf(3, 400, 0.02) > 0.8
    counts = {"arm": [0, 1], "outcome": [0, 14], "n": [100, 400]}  # 2% of runs have more.
    assert jx.analyze(pd.DataFrame(counts), trials="n").p_value > 0.05
    assert power < 0.05
    assert split.false_positives(500, runs, seed=0) < 0.05


@pytest.mark.slow
def test_a_split_that_fails_its_level_is_not_advised():
    skewed = np.exp(2 * np.random.default_rng(1).normal(size=20_000))
    found = jx.plan(jx.Arms(jx.Empirical(skewed), jx.Empirical(4 * skewed)))
    assert found.table.saving[1] > 0.1
    assert "the fixed split would give" in " ".join(found.warnings)
    assert "fixed split that treats" not in found.verdict
    assert found.false_positives < 0.065


@pytest.mark.slow
def test_more_spend_is_found_as_often_as_promised(plan, tmp_path):
    pd.DataFrame({"spend": SPEND}).to_csv(tmp_path / "history.csv", index=False)
    even, runs = plan("history.csv --outcome spend --effect 30%")["table"][0], 4000
    control, treated = np.random.default_rng(1).choice(SPEND, (2, even["units"] // 2, runs))
    power = np.mean(ttest_ind(control, 1.3 * treated, equal_var=False).pvalue < 0.05)
    assert_within(power, 0.8, error_of(0.8, runs))


@pytest.mark.parametrize(
    ("outcome", "effect", "spread"),
    [(SPEND, "30%", 1.3), (SPEND, "-20%", 0.8), (SPEND, 5, 1), (SPEND + 1000, "3%", 1)],
)
def test_a_percentage_scales_an_amount(outcome, effect, spread):
    control, treatment = planned_for(history({"outcome": outcome}), effect, TARGET).arms.sds
    assert treatment / control == pytest.approx(spread)


def test_history_stands_for_the_control_however_its_rows_make_units():
    rows = {"outcome": [1, 2, 3, 5, 4, 9], "views": [1, 3, 2, 2, 1, 3]}
    rows |= {"site": list("aaaabb"), "user": [1, 1, 2, 2, 1, 1]}
    unit = ["site", "user"]
    assert history(rows, unit=unit, combine="sum").arms.means == pytest.approx([8, 8])
    assert history(rows, unit=unit, per="views").arms.means == pytest.approx([2, 2])
    summary = history({"outcome": [10], "n": [50], "s": [4]}, count="n", sd="s").arms
    assert [*summary.means, *summary.sds] == pytest.approx([10, 10, 4, 4])


def test_arms_under_another_name_do_not_pass_for_history():
    [warning] = history({"outcome": SPEND[:400], "variant": ["a", "b"] * 200}).warnings
    assert "arm='variant'" in warning


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--means 0.1 0.2 --units 500 --effect 0.1", "give no --effect"),
        ("--means 0.1 0.2 --units 15", "at least 20"),
        ("--means 0.5 0.5 --units 20 --power 0.999", "too few to detect any effect"),
        ("--means 0.1 0.2 --dropout 100%", "dropout must"),
        ("--means 0.1 0.2 --per views", "--per is for a pilot's rows"),
        ("history.csv", "if this is history without arms"),
        ("history.csv --arm group --effect 1", "which is not a column"),
    ],
)
def test_refusals(run, tmp_path, line, message):
    (tmp_path / "history.csv").write_text("outcome\n1\n2\n4\n")
    assert message in run(f"plan {line}", 2).err
