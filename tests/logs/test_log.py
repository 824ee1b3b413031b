"""A log's arms, probabilities, times and units."""

import numpy as np
import pandas as pd
import pytest

from jaxate.logs.reading import read_log
from jaxate.logs.schema import Schema

TABLE = pd.DataFrame(
    {
        "arm": ["v10", "control", "v2", "control"],
        "y": [1, 2, 3, 4],
        "p0": [0.5, 0.2, 0.4, 0.6],
        "p2": [0.25, 0.6, 0.4, 0.4],
        "p10": [0.25, 0.2, 0.2, 0],
    }
)


def read(table=TABLE, **options):
    return read_log(table, Schema("arm", "y", **options))


def test_the_control_comes_first_and_the_others_in_sorted_order():
    log = read(probability=["p0", "p2", "p10"])
    assert (log.labels, log.arm.tolist()) == (["control", "v2", "v10"], [2, 0, 1, 0])
    np.testing.assert_allclose(log.probabilities, TABLE[["p0", "p2", "p10"]])
    pair = read(probability=["p0", "p2", "p10"], treatment="v2")
    np.testing.assert_allclose(pair.probabilities[:, 1], [0.75, 0.5, 0.4])


def test_columns_that_are_named_for_the_arms_go_by_name():
    table = TABLE.assign(arm=[10, 0, 2, 0])
    log = read(table, probability=["p10", "p0", "p2"], control=2)
    np.testing.assert_allclose(log.probabilities, TABLE[["p2", "p0", "p10"]])
    without_a_unit = read(
        table.assign(p7=0.1, p0=table.p0 - 0.1), probability=["p0", "p2", "p7", "p10"]
    )
    np.testing.assert_allclose(without_a_unit.received, [0.25, 0.1, 0.4, 0.5])


def test_treatments_can_be_listed_and_need_not_have_a_row():
    assert read(treatment=["v10", "v3", "v2"]).labels == ["control", "v2", "v3", "v10"]
    with pytest.raises(ValueError, match="'v3', which no row has"):  # It may be a slip for v10.
        read(treatment=["v2", "v3"])


def test_the_probability_of_the_arm_received():
    log = read(propensity="p0")
    assert (log.received.tolist(), log.probabilities) == (TABLE.p0.tolist(), None)
    pair = read(TABLE[1:], propensity="p0")
    np.testing.assert_allclose(pair.probabilities[:, 1], [0.8, 0.4, 0.4])


@pytest.mark.parametrize(
    "options",
    [{"probability": "1/3"}, {"probability": "p"}, {"probability": "text"}, {"propensity": "p"}],
)
def test_a_fixed_split_takes_no_memory(options):
    table = read(TABLE.assign(p=0.333, text="1/3"), **options).take(np.arange(3)).probabilities
    np.testing.assert_allclose(table, np.full((3, 3), 1 / 3))
    assert table.strides[0] == 0


@pytest.mark.parametrize(
    "times",
    [
        [30, 4, 100, 5],
        ["30", "4", "100", "5,5"],
        ["2026-02-01", "2026-01-09 08:00", "2026-10-01T00:00:00Z", "2026-01-09 09:00+00:30"],
        ["01/02/2026", "09/01/2026", "01/10/2026", "13/01/2026"],
        ["1/13/26 1:00 PM", "1/13/26 9:00 AM", "2/1/26 1:00 AM", "1/13/26 11:00 AM"],
        pd.to_datetime(["2026-02-01", "2026-01-09", "2026-10-01", "2026-01-13"], utc=True),
    ],
)
def test_time_orders_the_rows(times):
    assert read(TABLE.assign(t=times), time="t").outcome.tolist() == [2, 4, 1, 3]


def test_a_table_that_runs_backwards_does_so_within_a_day():
    assert read(TABLE.assign(t=[2, 2, 1, 1]), time="t").outcome.tolist() == [4, 3, 2, 1]


def test_a_unit_has_the_mean_of_its_rows():
    columns = {"user": ["a", "A", " a", "a", None], "arm": [0, 1, 0, 0, 1], "y": [1, 5, 3, None, 9]}
    log = read(pd.DataFrame(columns).assign(x=[1, 2, 3, 8, 0]), unit="user", covariates="x")
    assert (log.outcome.tolist(), log.covariates.tolist()) == ([2, 5], [[4], [2]])
    assert log.warnings == ["Left out 1 row with no 'user'."]


def test_counted_units_are_spread_over_their_period():
    columns = {"arm": [0, 1, 0, 1], "y": [1, 2, 3, 4], "n": [4, 2, 1, 2], "p": [0.3, 0.3, 0.6, 0.6]}
    log = read(pd.DataFrame(columns), count="n", probability="p").expanded()
    assert log.outcome.tolist() == [1, 2, 1, 1, 2, 1, 4, 3, 4]


def test_pending_is_not_zero():
    log = read(TABLE.assign(y=["5", None, "Pending", "NA"]), missing="zero")
    np.testing.assert_array_equal(log.outcome, [5, 0, np.nan, 0])


def test_the_readers_notes_are_passed_on():
    table = TABLE.copy()
    table.attrs = {"notes": ["A note."], "warnings": ["A warning."]}
    assert (read(table).notes[0], read(table).warnings) == ("A note.", ["A warning."])


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"probability": ["p0", "p2"]}, "2 entries, but there are 3 arms"),
        ({}, {"probability": ["p0", "p2", "p2"]}, "row 1: .* add up to 1.4"),
        ({"arm": [0, 1, 1, 2]}, {"probability": ["p0", "p2", "p10"]}, "row 3.* '2' .* got 0"),
        ({}, {"probability": "p0"}, "propensity='p0'"),
        ({}, {"probability": 0.3, "propensity": "p0"}, "not both"),
        ({"arm": list("abca")}, {}, "which is the control"),
        ({"t": ["01/02/26", "02/01/26"] * 2}, {"time": "t"}, "day or the month first"),
        ({"t": ["2026-01-01", "soon"] * 2}, {"time": "t"}, "row 1, column 't': 'soon'"),
        ({"t": [1, 2, None, 3]}, {"time": "t"}, "row 2, column 't': the time is missing"),
        ({"u": [1e18, 2e18, 3e18, 4e18]}, {"unit": "u"}, "lost digits"),
        ({"u": [1, 2, 3, 2]}, {"unit": "u", "strata": "p0"}, "row 3 is in another stratum"),
    ],
)
def test_what_cannot_be_read_safely_is_named(columns, options, message):
    with pytest.raises(ValueError, match=message):
        read(TABLE.assign(**columns), **options)


@pytest.mark.parametrize("role", ["probability", "covariates", "strata", "unit", "time", "count"])
@pytest.mark.parametrize("in_arrow", [False, True])
def test_a_column_of_lists_is_refused_by_name(role, in_arrow):
    lists = pd.Series([[0.5, 0.5]] * 4)
    if in_arrow:
        pa = pytest.importorskip("pyarrow")
        lists = lists.astype(pd.ArrowDtype(pa.list_(pa.float64())))
    with pytest.raises(ValueError, match=f"`{role}` is 'x', whose cells hold lists"):
        read(TABLE.assign(x=lists), **{role: "x"})
