"""Files as people save them, and what their cells are taken to mean."""

import gzip
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxate as jx
from common import DATA
from jaxate.field.planning.pilot import Pilot
from jaxate.logs.reading import read_log
from jaxate.logs.schema import Schema
from jaxate.tables.files import write_csv

CLEAN = "arm,outcome\ncontrol,1.5\ncafé,1200.25\ncontrol,-3\n"
FRAME = pd.DataFrame({"arm": ["control", "café", "control"], "outcome": [1.5, 1200.25, -3]})
FORMS = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without bom": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted commas": 'arm,outcome\ncontrol,"1,5"\ncafé,"1200,25"\ncontrol,-3',
    "digit groups": "arm;outcome\ncontrol;1,5\ncafé;1.200,25 €\ncontrol;−3\n",
    "dollars": 'arm,outcome\ncontrol,$1.50\ncafé,"$1,200.25"\ncontrol,-$3.00\n',
    "spaces": CLEAN.replace(",", "   ").replace("\nc", "\n  c"),
    "R's row names": '"arm" "outcome"\n"1" "control" 1.5\n"2" "café" 1200.25\n"3" "control" -3\n',
    "titles": "Spring test, final\n\nExported,2026\n"
    + CLEAN.replace("\ncafé", "\n\n,\ncafé")
    + "\n",
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "padding": " ARM , Outcome ,\nControl , 1.5,\n café,1200.25 ,\nCONTROL,-3,\n",
}


def load(tmp_path, content, columns=("arm", "outcome"), decimal=None, **labels):
    path = tmp_path / "log.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_log(
        jx.read_table(path, columns=columns, decimal=decimal), Schema("arm", "outcome", **labels)
    )


def assert_clean(log):
    assert log.treated.tolist() == [False, True, False]
    assert log.outcome.tolist() == [1.5, 1200.25, -3]
    assert (log.control.lower(), log.treatment) == ("control", "café")


@pytest.mark.parametrize("columns", [("arm", "outcome"), ()], ids=["named", "unnamed"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(tmp_path, form, columns):
    if form == "titles" and not columns:  # Only the names can tell a two-cell title from a header.
        with pytest.raises(ValueError, match="not a column; there are: 'Spring test'"):
            load(tmp_path, FORMS[form], columns)
    else:
        assert_clean(load(tmp_path, FORMS[form], columns))


def test_workbooks_and_stata(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"Read me": ["first"]}).to_excel(book, sheet_name="Notes")
        FRAME.to_excel(book, sheet_name="Data", startrow=3, startcol=1, index=False)
    table = jx.read_table(tmp_path / "a.xlsx", columns=["arm", "outcome"])
    assert_clean(read_log(table, Schema()))
    assert table.index.tolist() == [5, 6, 7]
    with pytest.raises(ValueError, match="choose a `sheet` among 'Notes', 'Data'"):
        jx.read_table(tmp_path / "a.xlsx")
    FRAME.astype({"arm": "category"}).to_stata(tmp_path / "a.dta", version=118)
    assert_clean(read_log(jx.read_table(tmp_path / "a.dta"), Schema()))


def workbook(*rows):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in ["Title"], [], ["arm", "outcome", "ratio"], *rows:
        book.active.append(row)
    book.create_sheet("Empty")
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize("error", ["#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?"])
def test_an_error_cell_is_named_not_taken_as_missing(tmp_path, error):
    with pytest.raises(ValueError, match=f"row 6, column 'outcome': '{re.escape(error)}'"):
        load(tmp_path, workbook([0, 1.5], [], [1, error]))


@pytest.mark.parametrize("unused", [1, "#REF!"])
def test_an_error_in_another_column_changes_nothing(tmp_path, unused):
    log = load(tmp_path, workbook([False, 1.5, unused], [True, "#N/A"], [], [True], [True, "2,5"]))
    assert log.treated.tolist() == [False, True, True, True]
    np.testing.assert_array_equal(log.outcome, [1.5, np.nan, np.nan, 2.5])


@pytest.mark.parametrize(
    ("control", "treatment"),
    [
        ("0", "1"),
        ("0.0", "1.0"),
        ("FALSE", "TRUE"),
        ("no", "Yes"),
        ("None", "email"),
        ("x", "treated"),
    ],
)
def test_plain_arms_need_no_help(tmp_path, control, treatment):
    log = load(tmp_path, f"arm,outcome\n{treatment},1\n{control},2\n")
    assert log.treated.tolist() == [True, False]
    assert log.notes[0].startswith("Control is")


@pytest.mark.parametrize(
    ("failure", "success"),
    [("FALSE", "TRUE"), ("no", "YES"), ("not bought", "bought"), ("0%", "100%")],
)
def test_plain_outcomes_need_no_help(tmp_path, failure, success):
    log = load(tmp_path, f"arm,outcome\n0,{success}\n1,{failure}\n1,NA\n0,\n,{success}\n")
    np.testing.assert_array_equal(log.outcome, [1, 0, np.nan, np.nan])
    assert "Left out 1 row with no arm." in log.notes
    assert "Left out 2 rows whose outcome is missing or pending." in log.notes


def test_given_labels_settle_what_is_unclear(tmp_path):
    content = "arm,outcome\n$5,won\n$10,lost\n10%,junk\n"
    log = load(tmp_path, content, control="$10", treatment="$5", success="Won")
    assert (log.treated.tolist(), log.outcome.tolist()) == ([True, False], [1, 0])
    assert "Left out 1 row of other arms." in log.notes
    assert load(tmp_path, "arm,outcome\n01,5\n02,6\n", control="02").treated.tolist() == [1, 0]


@pytest.mark.parametrize("delimiter", ",;\t ")
@pytest.mark.parametrize(("decimal", "value"), [(",", 1234), (".", 1.234)])
def test_the_decimal_mark_comes_from_the_option_or_other_columns(
    tmp_path, delimiter, decimal, value
):
    alone = "arm;outcome\n0;1.234\n".replace(";", delimiter)
    assert load(tmp_path, alone, decimal=decimal).outcome == [value]
    beside = f'arm;outcome;p\n0;1.234;"0{decimal}5"\n'.replace(";", delimiter)
    assert load(tmp_path, beside).outcome == [value]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("arm,outcome\nA,1\nB,2\n", "'A'.*'B'.*which is the control"),
        ("arm,outcome\ntight control,1\nusual care,2\n", "which is the control"),
        ("arm,outcome\nN,1\nS,2\n", "which is the control"),
        ("arm,outcome\n0,5.2\n1,no\n0,3\n", "row 3, column 'outcome'"),
        ("arm,outcome\n0,$5\n1,€5\n", "row 3, column 'outcome'"),
        ("arm;outcome\n" + "0;12\n" * 400 + "1;2.500\n", "row 402.*number of thousands"),
        ("arm;outcome;day\n0;1.234;24.12\n1;980;24.12\n", "number of thousands"),
        ("arm,outcome\n1,1\n2,2\n", "which is the control"),
        ("arm,outcome\nA,1\nB,2\n\nC,3\n", r"'C' \(1×, first in row 5\); say which is the control"),
        ("arm,outcome\n0,won\n1,lost\n", "which counts as 1"),
        ("Title\n\narm,outcome\n0,1\n\n1,12o\n", "row 6, column 'outcome': '12o' is not a number"),
        ("arm;outcome\n0;1,5\n1;2,5\n0;3.25\n", "row 4, column 'outcome'"),
        ("arm,outcome\n0,10%\n1,20\n", "row 3, column 'outcome'"),
        ("arm;outcome\n0;1.234\n1;1.987\n", "row 2.*could be a decimal or a number of thousands"),
        ('arm,outcome\n0,"1,234"\n1,987\n', "could be a decimal or a number of thousands"),
        ("arm,outcome\n0,1,5\n1,2,5\n", "row 2 has more cells than the header"),
        ("arm,outcome\n" + "0,1\n" * 400 + "1,2,3,4,5\n", "row 402 has more cells"),
        ("id arm outcome\n1 0 5\n2 7\n", "row 3 has fewer cells"),
        ('arm,outcome\n0,1\n1,"2\n0,3\n', "row 3 opens a quotation mark"),
        ("arm,outcome,outcome\n0,1,2\n", "2 columns have that name"),
        ("0,1.5\n1,2.5\n", "no row of column names"),
        ('[["arm", "outcome"], [0, 1]]', "looks like JSON"),
        (b"PK\x03\x04broken", "not a workbook"),
        (b"\x89PNG\r\n\x1a\n\x00" + bytes(range(256)), "not a text file"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "binary",
)
def test_what_cannot_be_read_safely_is_named(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, content)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [("won pending", [1, np.nan]), ("won none", [1, 0]), ("won lost None", [1, 0, np.nan])],
)
def test_pending_is_no_failure(tmp_path, cells, expected):
    content = "arm,outcome\n" + "".join(f"0,{cell}\n" for cell in cells.split())
    np.testing.assert_array_equal(load(tmp_path, content, success="won").outcome, expected)


def test_true_stands_for_1():
    log = read_log(
        pd.DataFrame({"a": [False, True], "y": True}), Schema("a", "y", control=1, success=1)
    )
    assert (log.treated.tolist(), log.outcome.tolist()) == ([True, False], [1, 1])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ('0,1,"good\n1,2,ok\n1,4,size 5"\n', "2 line breaks"),
        ("1,1,267\n", "1,267 is read as two cells, 'outcome' and 'note'"),
        ("1,7,5\n", "7,5 is read as two cells"),
    ],
)
def test_a_possible_misreading_is_a_warning(tmp_path, rows, message):
    (tmp_path / "a.csv").write_text(f"arm,outcome,note\n{rows}0,5\n1,3\n0,4\n1,9\n0,2\n")
    table = jx.read_table(tmp_path / "a.csv")
    assert message in jx.analyze(table, probability=0.5).warnings[0]
    assert message in Pilot.of(read_log(table, Schema()), False).warnings[0]
    with pytest.warns(UserWarning, match=message):
        jx.next_allocation(table)


@pytest.mark.parametrize(
    "content",
    [
        "arm,outcome,n\n0,1,267\n1,2,\n",
        "arm,outcome,n\n0,1,ok\n1,2\n",
        "n,arm,outcome\n7,1,267\n8,0\n",
    ],
)
def test_short_rows_alone_are_no_warning(tmp_path, content):
    assert load(tmp_path, content).warnings == []


@pytest.mark.parametrize("first", [2.5, 1])
def test_true_among_amounts_is_named(tmp_path, first):
    with pytest.raises(ValueError, match="row 6, column 'outcome': 'True'"):
        load(tmp_path, workbook([0, first], [1, 7], [1, True]))
    with pytest.raises(ValueError, match="row 2, column 'y': 'True'"):
        read_log(pd.DataFrame({"a": [0, 1, 1], "y": [first, 7, True]}), Schema("a", "y"))


def test_a_partly_labelled_stata_column_is_numbers(tmp_path):
    table = pd.DataFrame({"arm": [0, 1], "outcome": [0, 7]})
    table.to_stata(tmp_path / "a.dta", value_labels={"outcome": {0: "None"}})
    assert jx.read_table(tmp_path / "a.dta").outcome.tolist() == [0, 7]


def test_written_labels_are_not_formulas(tmp_path):
    write_csv(pd.DataFrame({"=label": ["=1+1", "@a", "b"], "x": [-1, 2, 3]}), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().split() == ["'=label,x", "'=1+1,-1", "'@a,2", "b,3"]


def test_a_wanted_column_of_days_does_not_settle_the_decimal_mark(tmp_path):
    with pytest.raises(ValueError, match="number of thousands"):
        load(tmp_path, "arm;outcome;day\n0;1.234;24.12\n1;980;1.01\n", ["arm", "outcome", "day"])


def test_only_accents_get_the_mark_that_excel_needs(tmp_path):
    write_csv(pd.DataFrame({"design": ["widths × 0.07"]}), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text("utf-8").splitlines() == ["design", "widths × 0.07"]
    write_csv(FRAME, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbfarm,")
    assert pd.read_csv(tmp_path / "a.csv").equals(FRAME)
    assert_clean(read_log(jx.read_table(tmp_path / "a.csv"), Schema()))


def test_the_case_of_true_among_amounts():
    table = jx.read_table(DATA / "cases" / "true_among_amounts.xlsx")
    with pytest.raises(ValueError, match="row 6, column 'outcome': 'True' is not a number"):
        read_log(table, Schema())
