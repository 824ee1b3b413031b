"""Rows that start with #."""

import pandas as pd
import pytest

import jaxate as jx
from common import DATA
from jaxate.logs.reading import read_log
from jaxate.logs.schema import Schema


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "log.csv").write_text(content)
        return jx.read_table(tmp_path / "log.csv", columns=["arm", "outcome"])

    return read


def test_a_struck_row_is_left_out_and_named(tmp_path):
    case = DATA / "cases" / "comment_row.csv"
    pd.read_csv(case).to_excel(tmp_path / "log.xlsx", index=False)
    for path in case, tmp_path / "log.xlsx":
        log = read_log(jx.read_table(path), Schema())
        assert log.outcome.tolist() == [1, 2, 3, 4]
        assert "Left out row 4, which starts with #" in log.warnings[0]


@pytest.mark.parametrize("delimiter", ",; ")
@pytest.mark.parametrize(
    "line", ["# paused, then, later, resumed", '# a,"quote', "#paused", "#a,b,c,d", "#new,9", "#"]
)
def test_a_comment_changes_no_other_row(read, line, delimiter):
    table = read(f"arm,outcome\nold,1\n{line}\nnew,2\n{line}\nnew,3".replace(",", delimiter))
    assert table.outcome.to_dict() == {2: 1, 4: 2, 6: 3}
    (remark,) = table.attrs["notes"] + table.attrs["warnings"]
    assert remark.startswith("Left out 2 rows that start with # like comments, from row 3 on.")


@pytest.mark.parametrize(
    "first",
    ["#1001 #1002 #1003 #1004", "blue #ff0000 blue red", "1 #N/A 3 4", "dm #news dm #news"],
)
def test_a_hash_may_be_part_of_the_data(read, first):
    table = read("id,arm,outcome\n" + "".join(f"{cell},0,1\n" for cell in first.split()))
    assert len(table) == 4
    assert table.attrs["notes"] + table.attrs["warnings"] == []


def test_when_most_rows_have_a_hash_they_stay_with_a_warning(read):
    table = read("id,arm,outcome\n#1,0,1\n#2,1,2\n3,0,3\n")
    assert len(table) == 3
    assert "Most rows start with #" in table.attrs["warnings"][0]


def test_a_line_of_a_quoted_cell_is_no_comment(read):
    table = read('arm,outcome,note\n0,1,"see\n# Heading"\n# a remark\n1,2,ok\n')
    assert table.note.tolist() == ["see\n# Heading", "ok"]
