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
import jaxate, jaxate.tables.files, pyarrow.compute, pyarrow.parquet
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


def zipped(parts):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return content.getvalue()


def xlsx_of(rows, text="", part="xl/worksheets/sheet1.xml"):
    texts, sheet = f"<sst><si><t>{text}</t></si></sst>", f"<worksheet>{rows}</worksheet>"
    return zipped({"xl/workbook.xml": "<workbook/>", "xl/sharedStrings.xml": texts, part: sheet})


def ods_of(*rows):
    """Return a sheet of rows like (repeats, [(repeats, text or None), ...])."""

    def cell(times, text):
        body = "/>" if text is None else f'office:value-type="string"><text:p>{text}</text:p>'
        end = "" if text is None else "</table:table-cell>"
        return f'<table:table-cell table:number-columns-repeated="{times}" {body}{end}'

    body = "".join(
        f'<table:table-row table:number-rows-repeated="{times}">'
        f"{''.join(cell(*each) for each in cells)}</table:table-row>"
        for times, cells in rows
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<table:table table:name="log">{body}</table:table>',
        }
    )


def parquet_of(column, copies=1, **options):
    content, table = io.BytesIO(), pa.table({f"c{k}": column for k in range(copies)})
    pq.write_table(table, content, store_schema=False, compression="zstd", **options)
    return content.getvalue()


def feather_of(column, copies=1, new=pa.ipc.new_file):
    content, table = io.BytesIO(), pa.table({f"c{k}": column for k in range(copies)})
    with new(content, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as file:
        file.write(table)
    return content.getvalue()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_small_files_that_unpack_hugely_are_refused_under_a_cap(tmp_path, monkeypatch):
    monkeypatch.setenv("ARROW_DEFAULT_MEMORY_POOL", "system")  # The others reserve a whole GB.
    rows, line = b"0,1\n" * 2**20, b"a line without end " * 2**16
    repeated = pa.DictionaryArray.from_arrays(np.zeros(10**5, "int32"), ["x" * 10**5])
    shared, odd = '<row><c t="s"><v>0</v></c></row>', "<row><c r='xfd999999'><v>1</v></c></row>"
    unplaced = f'{shared}<row r="999999">{"<c/>" * 999}<c><v>1</v></c></row>'
    one, far = (1, [(1, "arm")]), (1, [(16_000, None), (1, "x")])
    huge = {
        "rows.gz": (gzip.compress(rows) * 2000, "50,000,000 rows"),
        "line.gz": (gzip.compress(line) * 5000, "2 GB after unpacking"),
        "lines.bz2": (bz2.compress(b"\n" * 2**23) * 1000, "50,000,000 rows"),
        "wide.csv": (b"a," * 10**6 + b"\n1\n", "50,000 columns"),
        "sparse.csv": (b"a," * 1000 + b"\n" * 10**6 + b"1", "300,000,000 cells"),
        "corner.xlsx": (workbook_with("XFD1048576"), "50,000,000 cells in a workbook"),
        "stray.xlsx": (workbook_with("AU1000000"), "50,000,000 cells in a workbook"),
        "unplaced.xlsx": (xlsx_of(unplaced), "50,000,000 cells in a workbook"),
        "elsewhere.xlsx": (xlsx_of(odd, part="xl/log.xml"), "50,000,000 cells in a workbook"),
        "texts.xlsx": (xlsx_of(shared * 10**5, "x" * 30_000), "2 GB after unpacking"),
        "corner.ods": (ods_of(one, (10**6, []), far), "50,000,000 cells in a workbook"),
        "stray.ods": (ods_of(one, (10**6, []), (1, [(19, "x")])), "50,000,000 cells in a workbook"),
        "repeats.ods": (ods_of((10**6, [(1000, "x")])), "50,000,000 cells in a workbook"),
        "texts.ods": (ods_of((10**5, [(1, "x" * 30_000)])), "2 GB after unpacking"),
        "spaces.ods": (ods_of((1, [(1, f'<text:s text:c="{2**31}"/>')])), "2 GB after unpacking"),
        "texts.parquet": (parquet_of(repeated), "2 GB after unpacking"),
        "texts.feather": (feather_of(repeated), "2 GB after unpacking"),
        "rows.feather": (feather_of(pa.nulls(10**8)), "50,000,000 rows"),
    }
    for name, (content, _) in huge.items():
        (tmp_path / name).write_bytes(content)
    refusals = python(CAPPED, *(tmp_path / name for name in huge)).splitlines()
    for refusal, (name, (_, limit)) in zip(refusals, huge.items(), strict=True):
        assert f"{name}: the table is too large: the limit is {limit}" in refusal


DELTAS = {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}
TEXTS, ZEROS = pa.array(["x" * 1000] * 1000), pa.array(np.zeros(125_000))  # Each is 1 MB.
REPEATS = {
    "parquet with shared prefixes": lambda: parquet_of(TEXTS, 3, **DELTAS),
    "parquet with runs": lambda: parquet_of(ZEROS, 3),
    "parquet with one width": lambda: parquet_of(TEXTS.cast(pa.binary(1000)), 3),
    "compressed feather": lambda: feather_of(TEXTS, 3),
    "compressed stream": lambda: feather_of(ZEROS, 3, pa.ipc.new_stream),
    "feather with a dictionary": lambda: feather_of(ZEROS.dictionary_encode(), 3),
}


@pytest.mark.parametrize("kind", REPEATS)
def test_repeats_are_counted_before_they_are_written_out(tmp_path, monkeypatch, kind):
    (tmp_path / "log").write_bytes(REPEATS[kind]())
    monkeypatch.setattr(base, "BYTES", 3_100_000)
    assert jx.read_table(tmp_path / "log").shape[1] == 3
    monkeypatch.setattr(base, "BYTES", 900_000 if "dictionary" not in kind else 2_900_000)
    pool = pa.default_memory_pool()
    before = pool.bytes_allocated()
    with pytest.raises(ValueError, match="after unpacking") as refusal:
        jx.read_table(tmp_path / "log")
    assert refusal.traceback  # It keeps alive whatever the reader held.
    assert pool.bytes_allocated() - before < (1_600_000 if "dictionary" in kind else 500_000)


def test_the_parts_of_a_folder_share_the_limits(tmp_path, monkeypatch):
    for k in range(3):
        (tmp_path / f"part-{k}").write_bytes(parquet_of(TEXTS))
    monkeypatch.setattr(base, "BYTES", 2_900_000)
    with pytest.raises(ValueError, match="after unpacking"):
        jx.read_table(tmp_path)


def test_empty_repeats_at_the_end_of_a_sheet_take_no_room(tmp_path):
    rows = (1, [(1, "arm"), (16_000, None)]), (2, [(1, "new")]), (10**6, [(16_001, None)])
    (tmp_path / "log").write_bytes(ods_of(*rows))
    assert jx.read_table(tmp_path / "log").to_dict("list") == {"arm": ["new", "new"]}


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
