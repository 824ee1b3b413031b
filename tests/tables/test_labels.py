"""Ids, arms, strata and categories are labels, even where they look like numbers."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxate as jx
from common import DATA
from jaxate.logs.columns import Excerpt, groups
from jaxate.logs.reading import read_log
from jaxate.logs.schema import Schema
from jaxate.tables import spellings

WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "spaces": lambda frame, path: path.write_text(frame.to_string(index=False)),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "json": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "stata": lambda frame, path: frame.to_stata(path, write_index=False),
    "spss": pyreadstat.write_sav,
    "sas": pyreadstat.write_xport,
}


@pytest.fixture
def saved(tmp_path):
    def saved(kind="csv", **columns):
        WRITERS[kind](pd.DataFrame(columns), tmp_path / "log.xlsx")
        return jx.read_table(tmp_path / "log.xlsx")

    return saved


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("twins", [("1.1", "1.10"), ("007", "7"), ("1e2", "100")], ids=" ".join)
def test_two_spellings_are_two_units_strata_and_categories(saved, kind, twins):
    table = saved(kind, arm=[0, 0, 0, 1] * 4, outcome=range(16), code=[*twins, "2", "3"] * 4)
    assert table.code.tolist()[:2] == [float(twins[0])] * 2
    assert read_log(table, Schema(unit="code")).outcome.tolist() == [6, 7, 8, 9]
    assert read_log(table, Schema(strata="code")).strata.tolist() == [0, 1, 2, 3] * 4
    assert read_log(table, Schema(covariates="code")).covariates.sum(0).tolist() == [4, 4, 4]


@pytest.mark.parametrize("kind", WRITERS)
def test_versions_are_arms(saved, kind):
    log = read_log(saved(kind, arm=["1.1", "1.10", "1.2"], outcome=1), Schema(control="1.10"))
    assert (log.labels, log.arm.tolist()) == (["1.10", "1.1", "1.2"], [1, 0, 2])


@pytest.mark.parametrize("control", ["1.10", "1,10", 1.1])
def test_an_arm_is_found_as_the_file_spells_it(saved, control):
    log = read_log(saved(arm=["1.2", "1.10"], outcome=1), Schema(control=control))
    assert log.treated.tolist() == [True, False]


@pytest.mark.parametrize("control", ["0.1", 0.1, "0.10000000149011612"])
@pytest.mark.parametrize("kind", ["stata", "parquet"])
def test_an_arm_in_single_precision_is_found(saved, kind, control):
    log = read_log(saved(kind, arm=np.float32([0.2, 0.1]), outcome=1), Schema(control=control))
    assert (log.labels, log.arm.tolist()) == (["0.1", "0.2"], [1, 0])


def test_what_was_one_label_or_an_amount_still_is(saved):
    amounts = ["1.5", "1.50", "2.25", "03"]
    table = saved(arm=["01", "1", "0", "0.0"], outcome=amounts, x=amounts, id=["7", "7.0", 8, 8])
    log = read_log(table, Schema(covariates="x"))
    assert log.arm.tolist() == [1, 1, 0, 0]
    assert log.outcome.tolist() == log.covariates[:, 0].tolist() == [1.5, 1.5, 2.25, 3]
    assert read_log(table, Schema(unit="id")).outcome.tolist() == [1.5, 2.625]


def test_spellings_follow_their_rows_or_are_said_to_be_lost(tmp_path):
    table = jx.read_table(DATA / "cases" / "dotted_ids.csv")
    table.to_parquet(tmp_path / "copy")
    for same in table.sort_values("outcome"), pd.read_parquet(tmp_path / "copy"):
        excerpt = Excerpt(same[same.outcome > 0])
        assert excerpt.use("pupil", "unit").nunique() == 40
        assert "1.1 and 1.10 are different labels" in excerpt.notes[0]
    excerpt = Excerpt(table.reset_index(drop=True))
    assert excerpt.use("pupil", "unit").nunique() == table.pupil.nunique() < 40
    assert "1.1 and 1.10 count as one label" in excerpt.warnings[0]


@given(
    rows=st.lists(
        st.tuples(
            st.sampled_from(["x", '"a,b;c"', '"two\nlines"', '"say ""no"""', 'size 5"', "é" * 200]),
            st.sampled_from(["7", "07", "007", "1.1", "1.10", '"1.10"', "12", ""]),
            st.sampled_from(["\n", "\n\n", "\n", "\n"]),
        ),
        min_size=1,
    ),
    delimiter=st.sampled_from(",;\t"),
    block=st.sampled_from([7, 64, 2**18]),
)
def test_a_second_spelling_is_found_anywhere(tmp_path_factory, rows, delimiter, block):
    path = tmp_path_factory.getbasetemp() / "spelled.csv"
    body = "".join(f"{note}{delimiter}{code}{end}" for note, code, end in rows)
    path.write_text(f"note{delimiter}id\n{body.rstrip(chr(10))}", "utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spellings, "_BLOCK", block)
        table = jx.read_table(path, columns=["note", "id"])
    expected = pd.factorize(pd.Series([code.strip('"') or None for _, code, _ in rows]))[0]
    assert groups(Excerpt(table).use("id", "unit")).tolist() == expected.tolist()
