"""Small exports that are easy to get wrong. The right values are Welch's, from SciPy."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from common import DATA

HALF = "--probability 0.5"
ORDERS = "orders.csv --unit user_id --missing zero"
VISITS = "before_and_after.csv --unit patient --combine last"


@pytest.fixture
def analyze(run, tmp_path):
    shutil.copytree(DATA / "cases", tmp_path, dirs_exist_ok=True)
    return lambda line: json.loads(run(f"analyze {line} --json").out)


def said(answer, kind="warnings"):
    return " ".join(answer[kind])


@pytest.mark.parametrize(
    ("line", "right"),
    [
        (f"order_a.csv {HALF}", (6.406, 0.63585, 12.176)),
        (f"order_b.csv {HALF}", (6.406, 0.63585, 12.176)),
        ("order_a.csv", (6.406, 0.63585, 12.176)),
        (f"six_v_six.csv {HALF}", (4.35, 1.2113, 7.4887)),
        ("three_arms_small.csv --control control --treatment treatment", (1.7903, 0.56959, 3.011)),
        (f"counts.csv {HALF} --count count", (0.05, 0.021062, 0.078938)),
        (f"daily_totals.csv {HALF} --trials visitors", (-0.00034089, -0.0043815, 0.0036997)),
        (f"pairs.csv {HALF} --strata pair", (3.138, 1.8774, 4.3986)),
        (f"blank_is_zero.csv {HALF} --missing zero", (0.80268, 0.059656, 1.5457)),
        (f"one_or_blank.csv {HALF} --missing zero", (0.038634, 0.015738, 0.06153)),
    ],
)
def test_the_right_answer_with_no_alarm(analyze, line, right):
    answer = analyze(line)
    assert (answer["estimate"], answer["lower"], answer["upper"]) == pytest.approx(right, rel=5e-5)
    # Daily totals have 45% of their visitors in the control arm, so they are no even split.
    assert [
        text for text in answer["warnings"] if "daily" not in line or "not fit" not in text
    ] == []


@pytest.mark.parametrize(
    ("name", "column", "flag"),
    [
        ("repeat_users", "user_id", "--unit user_id"),
        ("both_arms", "user_id", "--unit user_id"),
        ("counts", "count", "--count count"),
        ("daily_totals", "visitors", "--trials visitors"),
        ("blank_is_zero", "outcome", "--missing zero"),
        ("one_or_blank", "outcome", "--missing zero"),
        ("newest_first", "time", "--time time"),
    ],
)
def test_a_warning_names_the_column_and_the_flag_that_settles_it(analyze, name, column, flag):
    [warning] = [text for text in analyze(f"{name}.csv")["warnings"] if flag in text]
    assert repr(column) in warning
    assert flag not in said(analyze(f"{name}.csv {flag}"))


def test_the_method_and_its_reason_are_given(analyze):
    answer = analyze("order_b.csv")
    assert answer["p_value"] == pytest.approx(0.02993, abs=5e-6)
    assert (answer["estimator"], answer["method"][:5]) == ("DifferenceInMeans()", "Welch")
    assert "a fixed split is assumed" in said(answer, "notes")


@pytest.mark.parametrize(
    ("name", "before"), [("order_a", 6.60), ("order_b", 4.58), ("early8", 1.21)]
)
def test_a_named_estimator_gives_its_own_numbers(analyze, name, before):
    answer = analyze(f"{name}.csv {HALF} --estimator PooledA2IPW")
    assert answer["estimate"] == pytest.approx(before, abs=0.005)
    assert ("beyond the range" in said(answer)) == (name == "early8")


def test_an_outlier_is_named(analyze):
    answer = analyze(f"outlier_first.csv {HALF}")
    figures = answer["estimate"], answer["lower"], answer["upper"]
    assert figures == pytest.approx((-14.392, -53.292, 24.509), rel=5e-5)
    assert "5000 in row 2 " in said(answer)
    assert analyze("outlier_first.csv --cap 99%")["warnings"] == []


def test_constant_arms(analyze):
    answer = analyze(f"constant.csv {HALF}")
    assert answer["estimate"] == 1
    assert "is constant" in said(answer)


def test_eight_coins_stay_in_range(analyze):
    answer = analyze(f"early8.csv {HALF}")
    assert answer["estimate"] == 1
    for name in "lower", "upper", "finite_lower", "finite_upper":
        assert -1 <= answer[name] <= 1
    assert "over time" not in said(answer)


def test_a_ramp(analyze):
    answer = analyze("ramp.csv")
    assert (answer["estimator"], answer["warnings"]) == ("PooledA2IPW()", [])
    assert answer["estimate"] == pytest.approx(0.028, abs=5e-4)
    table = pd.read_csv("ramp.csv").drop(columns="probability")
    table.sample(frac=1, random_state=0).to_csv("shuffled.csv", index=False)
    table.drop(columns="day").to_csv("bare.csv", index=False)
    assert analyze("bare.csv")["estimate"] == pytest.approx(0.126, abs=5e-4)
    assert "split varies" in said(analyze("bare.csv"))
    assert "--strata day" in said(analyze("shuffled.csv"))
    blocked = analyze("shuffled.csv --strata day")
    assert (blocked["estimate"], blocked["warnings"]) == (pytest.approx(0.028, abs=0.002), [])


def test_repeated_users(analyze):
    answer = analyze(f"repeat_users.csv {HALF} --unit user_id")
    assert answer["estimate"] == pytest.approx(1.6251, abs=5e-5)
    assert (answer["lower"], answer["upper"]) == pytest.approx((-1.07, 4.32), abs=0.02)
    assert (answer["units"], answer["warnings"]) == (200, [])


def test_users_in_both_arms(analyze):
    answer = analyze(f"both_arms.csv {HALF} --unit user_id")
    assert "197 of the 473 units in 'user_id' are in both arms. They are left out" in said(answer)
    assert answer["units"] == 473 - 197


def test_pairs_and_codes_get_a_hint(analyze):
    assert "--strata pair" in said(analyze(f"pairs.csv {HALF}"), "notes")
    answer = analyze(f"coded_1_2.csv {HALF}")
    assert "--success 1" in said(answer, "notes")
    assert [(arm["units"], round(arm["mean"], 3)) for arm in answer["arms"]] == [
        (63, 1.667),
        (57, 1.789),
    ]
    assert analyze("coded_1_2.csv --success 1")["estimate"] == pytest.approx(-answer["estimate"])


def test_next_on_a_log_that_runs_backwards(analyze, run):
    assert "--time time" in run("next newest_first.csv --batch 100").err
    out, err = run("next newest_first.csv --batch 100 --time time")
    assert (out, "Warning" in err) == ("0.6814\n", False)


@pytest.mark.parametrize(
    ("line", "right"),
    [
        ("small_holdout.csv", {"lower": -0.018545, "upper": 0.01633}),
        ("no_events.csv --alternative less --margin 0.05", {"upper": 0.082724}),
        ("totals_row.csv --trials visitors", {"lower": 0.0010019, "upper": 0.018606}),
        ("clicks_per_user.csv --per views", {"estimate": -0.036294, "standard_error": 0.021969}),
        ("daily_means.csv --count users --sd sd", {"lower": -0.4976, "upper": 0.42447}),
        (f"{ORDERS} --combine sum", {"estimate": 16.279, "lower": 6.0707, "upper": 26.487}),
        (f"{ORDERS} --combine any", {"estimate": 0.13327, "lower": 0.082358, "upper": 0.18419}),
        (f"{VISITS} --time visit", {"estimate": -13.1, "lower": -17.901, "upper": -8.2987}),
        ("switchback.csv --unit city hour", {"lower": -0.3313, "upper": 4.5651}),
        ("switchback.csv --unit city --unit hour", {"estimate": 2.1169, "units": 48}),
        ("blocks_many_sites.csv --strata site", {"estimate": 0.27027, "units": 300}),
    ],
)
def test_rows_that_are_said_to_be_what_they_are(analyze, line, right):
    answer = analyze(line)
    assert {key: answer[key] for key in right} == pytest.approx(right, rel=5e-5)
    assert answer["warnings"] == []


@pytest.mark.parametrize(
    ("line", "kind", "words"),
    [
        ("clicks_per_user.csv --trials views", "warnings", "--per views"),
        ("daily_means.csv --count users", "warnings", "--sd sd"),
        ("switchback.csv", "warnings", "--unit city hour"),
        ("running_totals.csv --trials visitors", "warnings", "last row"),
        ("slopes_differ.csv --covariates x", "warnings", "it is 0.79"),
        (VISITS, "warnings", "--time visit"),
        (ORDERS, "notes", "--combine sum"),
        ("before_and_after.csv --unit patient", "notes", "--combine last"),
        ("totals_row.csv --trials visitors", "notes", "row 4) with totals"),
        ("site_in_one_arm.csv --covariates site", "notes", "'site = harbour'"),
    ],
)
def test_a_misreading_is_named_with_its_remedy(analyze, line, kind, words):
    assert words in said(analyze(line), kind)


def test_a_site_in_one_arm_gets_a_coefficient_of_its_own(analyze):
    table = pd.read_csv(DATA / "cases/site_in_one_arm.csv")
    columns = np.column_stack([table.arm, pd.get_dummies(table.site)]).astype(float)
    answer = analyze("site_in_one_arm.csv --covariates site")
    assert answer["estimate"] == pytest.approx(np.linalg.lstsq(columns, table.outcome)[0][0])
    assert answer["standard_error"] == pytest.approx(0.95, abs=0.005)


def test_a_canary_gets_the_test_of_cochran_mantel_and_haenszel(analyze):
    answer = analyze("canary_totals.csv --trials users --strata period")
    assert answer["p_value"] == pytest.approx(0.072, abs=5e-4)


@pytest.mark.parametrize("flags", ["spend returned", "spend --outcome returned"])
def test_several_outcomes(analyze, flags):
    results = analyze(f"segments.csv --outcome {flags}")["results"]
    assert [(one["outcome"], one["segment"]) for one in results] == [
        ("spend", None),
        ("returned", None),
    ]
    figures = [one[key] for one in results for key in ("estimate", "adjusted_p_value")]
    assert figures == pytest.approx([2.3206, 0.0011585, 0.0032644, 0.89006], rel=5e-5)


def test_segments(analyze, tmp_path):
    answer = analyze("segments.csv --outcome spend --by device --plot forest.png --csv all.csv")
    effects = {one["segment"]: one["estimate"] for one in answer["results"]}
    right = {"desktop": -0.11682, "phone": 6.3497, "tablet": 0.64309}
    assert effects == pytest.approx(right, rel=5e-5)
    (test,) = answer["heterogeneity"]
    assert (test["q"], test["degrees"]) == pytest.approx((18.413, 2), rel=5e-5)
    assert list(pd.read_csv(tmp_path / "all.csv").segment) == list(right)
    assert (tmp_path / "forest.png").read_bytes().startswith(b"\x89PNG")


def test_one_question_keeps_its_keys(analyze):
    assert not {"results", "segment", "adjusted_p_value"} & {*analyze("order_a.csv")}


def test_a_flag_with_one_value_is_refused_twice(analyze, run):
    assert "--by" in run("analyze segments.csv --by device --by arm", code=2).err
