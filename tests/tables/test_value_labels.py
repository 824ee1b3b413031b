"""Value labels and declared missing values, in Stata and SPSS files."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy import stats

import jaxate as jx
from common import DATA
from jaxate.logs.reading import read_log
from jaxate.logs.schema import Schema

NAN = np.nan


def welch(table):
    log = read_log(table, Schema())
    known = ~np.isnan(log.outcome)
    treated, control = log.outcome[known & log.treated], log.outcome[known & ~log.treated]
    interval = stats.ttest_ind(treated, control, equal_var=False).confidence_interval()
    return treated.mean() - control.mean(), *interval


@pytest.fixture(params=["stata", "spss"])
def read(request, tmp_path):
    def read(columns, hint=("arm", "outcome"), **labels):
        frame, path = pd.DataFrame(columns), tmp_path / "log"
        if request.param == "stata":
            frame.to_stata(path, write_index=False, value_labels=labels, version=118)
        else:
            pyreadstat.write_sav(frame, path, variable_value_labels=labels)
        return jx.read_table(path, columns=hint)

    return read


def outcomes(table, **options):
    return read_log(table, Schema("arm", "outcome", **options)).outcome


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("one_arm_labelled", [-0.32623]),
        ("refused", [0.80556]),
        ("repeated_label", [-0.20129]),
        ("likert", [0, -0.92886, 0.92886]),
    ],
)
def test_the_cases_give_their_answers(name, expected):
    answer = welch(jx.read_table(DATA / "cases" / f"{name}.dta"))
    assert answer[: len(expected)] == pytest.approx(expected, abs=5e-6)


@pytest.mark.parametrize(
    ("codes", "labels"),
    [
        ([1, 0], {1: "Control"}),
        ([1, 2], {1: "Placebo"}),
        ([1, 0], {0: "Treatment"}),
        ([0, 1], {0: "Control"}),
        ([2, 1], {1: "Drug", 2: "Control", 3: "Unused"}),
        ([-9, 1], {-9: "Control"}),
    ],
)
def test_labels_say_which_arm_is_the_control(read, codes, labels):
    table = read({"arm": codes, "outcome": [5, 6]}, arm=labels)
    assert read_log(table, Schema()).treated.tolist() == [False, True]


def test_arms_that_share_a_label_stay_apart(read):
    table = read({"arm": [0, 1, 2]}, arm={0: "Control", 1: "Drug", 2: "drug"})
    assert table.arm.tolist() == ["Control", "Drug (1)", "drug (2)"]


@pytest.mark.parametrize(
    ("values", "labels", "expected"),
    [
        ([1, 2, 5], {1: "Never", 2: "Rarely", 5: "Always"}, [1, 2, 5]),
        ([1, 2, 9], {1: "Not at all", 9: "Extremely"}, [1, 2, 9]),
        ([0, 1, 2], {0: "None", 1: "1", 2: "2"}, [0, 1, 2]),
        ([-1, 0, 1], {-1: "Worse", 0: "Same", 1: "Better"}, [-1, 0, 1]),
        ([1, 2, 3], {1: "10", 2: "20", 3: "50"}, [10, 20, 50]),
        ([1, 2, 8], {1: "Yes", 2: "No", 8: "Don’t know / Refused"}, [1, 0, NAN]),
        ([0, 1], {0: "bought", 1: "not bought"}, [1, 0]),
        ([1, 2, 3, 4], {1: "Low", 2: "Middle", 3: "High", 4: "No answer"}, [1, 2, 3, NAN]),
        ([3, 7, 99], {99: "99 or more"}, [3, 7, 99]),
        ([3, 80, 99], {99: "Best"}, [3, 80, 99]),
    ],
)
def test_labelled_outcomes(read, values, labels, expected):
    table = read({"arm": 0, "outcome": values}, outcome=labels)
    np.testing.assert_array_equal(outcomes(table), expected)


def test_a_scale_keeps_its_codes_when_renamed_and_filtered(read):
    table = read({"arm": 0, "y": [1, 2, 5]}, y={1: "Never", 2: "Rarely", 5: "Always"})
    assert outcomes(table.rename(columns={"y": "outcome"}).iloc[1:]).tolist() == [2, 5]


def test_two_labels_do_not_say_which_is_the_success(read):
    table = read({"arm": 0, "outcome": [1, 2]}, outcome={1: "Accepted", 2: "Refused"})
    with pytest.raises(ValueError, match="which counts as 1"):
        outcomes(table)
    assert outcomes(table, success="Accepted").tolist() == [1, 0]


@pytest.mark.parametrize(
    ("code", "label", "remark", "value"),
    [
        (-99, "Refused", "notes", NAN),
        (999, "Moved away", "warnings", NAN),
        (-1, "Moved away", "warnings", -1),
        (10, "Ceiling", "notes", 10),
    ],
)
def test_what_became_of_a_labelled_value_is_said(read, code, label, remark, value):
    columns = {"arm": 0, "outcome": [3, 7, code], "unused": [3, 7, code]}
    table = read(columns, outcome={code: label}, unused={code: label})
    np.testing.assert_array_equal(outcomes(table), [3, 7, value])
    (sentence,) = table.attrs["notes"] + table.attrs["warnings"]
    assert table.attrs[remark] == [sentence]
    assert "'outcome'" in sentence
    assert f"{code} ({label!r})" in sentence


def test_spss_declares_missing_values_and_labels_text(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"arm": ["B", "A", "A", "B", "X"], "outcome": [1, 2, 55, 0, 4]}),
        tmp_path / "log",
        variable_value_labels={"arm": {"B": "Control"}},
        missing_ranges={"outcome": [{"lo": 50, "hi": 60}, 0], "arm": ["X"]},
    )
    table = jx.read_table(tmp_path / "log")
    log = read_log(table, Schema())
    assert log.treated.tolist() == [False, True, True, False]
    np.testing.assert_array_equal(log.outcome, [1, 2, NAN, NAN])
    assert "In column 'outcome', these values count as missing: 0, 55." in table.attrs["notes"]
