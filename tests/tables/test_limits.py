"""A table that is too large is refused, soon and without filling the memory."""

import bz2
import gzip
import io
import os
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import jaxate as jx
from common import python
from jaxate.tables import base, files

# Beyond what the imports take: 1 GB of address space, and 30 s of the processor.
CAPPED = """
import resource, sys
import jaxate, jaxate.tables.files, pyarrow.dataset, pyarrow.parquet
with open("/proc/self/statm") as status:
    cap = int(status.read().split()[0]) * resource.getpagesize() + 10**9
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for path in sys.argv[1:]:
    try:
        jaxate.read_table(path)
    except ValueError as error:
        print(error)
"""


def workbook_with(cell):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active[cell] = "arm", 1
    book.save(content)
    return content.getvalue()


def workbook_that_repeats(text, times):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
        archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>{text}</t></si></sst>")
        archive.writestr("xl/worksheets/sheet1.xml", '<row><c t="s"><v>0</v></c></row>' * times)
    return content.getvalue()


def parquet_of(column):
    content = io.BytesIO()
    pq.write_table(pa.table({"arm": column}), content, store_schema=False)
    return content.getvalue()


def feather_of(column):
    content, table = io.BytesIO(), pa.table({"arm": column})
    with pa.ipc.new_file(content, table.schema) as file:
        file.write(table)
    return content.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_small_files_that_unpack_hugely_are_refused_under_a_cap(tmp_path, monkeypatch):
    monkeypatch.setenv("ARROW_DEFAULT_MEMORY_POOL", "system")  # The others reserve a whole GB.
    rows, line = b"0,1\n" * 2**20, b"a line without end " * 2**16
    repeated = pa.DictionaryArray.from_arrays(np.zeros(10**5, "int32"), ["x" * 10**5])
    huge = {
        "rows.gz": (gzip.compress(rows) * 2000, "50,000,000 rows"),
        "line.gz": (gzip.compress(line) * 5000, "2 GB after unpacking"),
        "lines.bz2": (bz2.compress(b"\n" * 2**23) * 1000, "50,000,000 rows"),
        "wide.csv": (b"a," * 10**6 + b"\n1\n", "50,000 columns"),
        "sparse.csv": (b"a," * 1000 + b"\n" * 10**6 + b"1", "300,000,000 cells"),
        "corner.xlsx": (workbook_with("XFD1048576"), "50,000,000 cells in a workbook"),
        "texts.xlsx": (workbook_that_repeats("x" * 30_000, 10**5), "2 GB after unpacking"),
        "texts.parquet": (parquet_of(repeated), "2 GB after unpacking"),
        "texts.feather": (feather_of(repeated), "2 GB after unpacking"),
        "rows.feather": (feather_of(pa.nulls(10**8)), "50,000,000 rows"),
    }
    for name, (content, _) in huge.items():
        (tmp_path / name).write_bytes(content)
    refusals = python(CAPPED, *(tmp_path / name for name in huge)).splitlines()
    for refusal, (name, (_, limit)) in zip(refusals, huge.items(), strict=True):
        assert f"{name}: the table is too large: the limit is {limit}" in refusal


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "zip": lambda frame, path: frame.to_csv(path, index=False, compression="zip"),
    "json lines": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "stata": lambda frame, path: frame.to_stata(path, write_index=False),
    "spss": pyreadstat.write_sav,
    "sas": pyreadstat.write_xport,
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(("limit", "size"), [("ROWS", 100), ("CELLS", 200)])
def test_every_format_stops_at_the_limit(tmp_path, monkeypatch, kind, limit, size):
    WRITERS[kind](pd.DataFrame({"arm": 1.0, "outcome": np.arange(100.0)}), tmp_path / "log")
    monkeypatch.setattr(base, limit, size)
    assert len(jx.read_table(tmp_path / "log")) == 100
    monkeypatch.setattr(base, limit, size - 1)
    with pytest.raises(ValueError, match=f"the limit is {size - 1} {limit.lower()}"):
        jx.read_table(tmp_path / "log")


def read_piped(monkeypatch, content):
    reading, writing = os.pipe()
    with os.fdopen(writing, "wb") as pipe:
        pipe.write(content)
    with os.fdopen(reading) as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        return jx.read_table("-")


def test_a_pipe_has_the_limits_too(monkeypatch):
    monkeypatch.setattr(base, "BYTES", 10)
    with pytest.raises(ValueError, match="standard input: the table is too large"):
        read_piped(monkeypatch, b"arm,outcome\n0,1\n")


@pytest.mark.parametrize("packing", [None, "gzip", "bz2", "zip"])
def test_what_is_too_long_to_keep_is_read_again(monkeypatch, packing):
    monkeypatch.setattr(files, "_KEPT", 20)
    monkeypatch.setattr(files, "_BLOCK", 8)
    content = io.BytesIO()
    pd.DataFrame({"outcome": range(50)}).to_csv(content, index=False, compression=packing)
    assert read_piped(monkeypatch, content.getvalue()).outcome.tolist() == list(range(50))
