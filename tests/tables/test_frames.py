"""Polars and Arrow tables in Python."""

from datetime import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from common import python
from jaxate.tables import cells
from jaxate.tables.frames import as_pandas

COLUMNS = {
    "arm": ["control", "café", None],
    "outcome": [1.5, None, -3.0],
    "bought": [True, None, False],
    "user": [2**60, 2**60 + 1, None],
    "time": [datetime(2026, 1, day) for day in (1, 2, 3)],
}


@pytest.mark.parametrize("library", [pl.DataFrame, pa.table], ids=["polars", "arrow"])
def test_every_kind_of_column_keeps_its_values(library):
    table = as_pandas("log", library(COLUMNS))
    assert table.astype(object).where(table.notna(), None).to_dict("list") == COLUMNS
    np.testing.assert_array_equal(cells.numbers(table.bought), [1, np.nan, 0])


def test_an_index_that_arrow_kept_is_a_column():
    frame = pd.DataFrame({"arm": ["a", "b"], "outcome": [1, 2]}).set_index("arm")
    assert as_pandas("log", pa.Table.from_pandas(frame)).arm.tolist() == ["a", "b"]


def test_pandas_needs_no_narwhals_and_polars_no_pyarrow():
    code = """
import sys
sys.modules["pyarrow"] = None
import pandas as pd
from jaxate.tables.frames import as_pandas
frame = pd.DataFrame()
assert as_pandas("log", frame) is frame and "narwhals" not in sys.modules
import polars as pl
arms = pl.Series(["a", None, "b"], dtype=pl.Categorical)
print(as_pandas("log", pl.DataFrame({"arm": arms, "y": [1, 2, None]})).to_csv(index=False))
"""
    assert python(code).split() == ["arm,y", "a,1", ",2", "b,"]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("log.csv", "log must be a pandas or Polars DataFrame.*read_table.*got 'log.csv'"),
        (COLUMNS, "log must be a pandas"),
        (pd.Series([1]), "log must be a pandas"),
        (pl.Series([1]), "log must be a pandas"),
        (pl.LazyFrame(COLUMNS), r"call its collect\(\)"),
    ],
    ids=["path", "dict", "pandas column", "polars column", "query"],
)
def test_what_is_no_table_is_named(value, message):
    with pytest.raises(TypeError, match=message):
        as_pandas("log", value)
