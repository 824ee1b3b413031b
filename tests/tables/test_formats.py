"""The same table gives the same answer in every format, however it is packed."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import jaxate as jx
from common import DATA, python
from jaxate.logs.reading import read_log
from jaxate.logs.schema import Schema

FRAME = pd.DataFrame({"arm": ["control", "café"] * 2, "outcome": [1.5, 1200.25, 0, np.nan]})
CSV = FRAME.to_csv(index=False).encode()
LINES = FRAME.to_json(orient="records", lines=True, force_ascii=False)
CATEGORIES = pl.DataFrame(FRAME.to_dict("list")).cast({"arm": pl.Categorical})
DELTA = {"use_dictionary": False, "column_encoding": {"arm": "DELTA_BYTE_ARRAY"}}
WRITERS = {
    "csv": lambda path: path.write_bytes(CSV),
    "xlsx": lambda path: FRAME.to_excel(path, index=False, engine="openpyxl"),
    "json lines": lambda path: path.write_bytes(LINES.encode()),
    "json lines from windows": lambda path: path.write_text(LINES, "utf-16", newline="\r\n"),
    "parquet": FRAME.to_parquet,
    "parquet with deltas": lambda path: pq.write_table(pa.table(FRAME), path, **DELTA),
    "parquet from polars": CATEGORIES.write_parquet,
    "feather": FRAME.to_feather,
    "feather from polars": CATEGORIES.write_ipc,
    "arrow stream": CATEGORIES.cast({"arm": pl.String}).write_ipc_stream,
    "stata 10": lambda path: FRAME.to_stata(path, write_index=False, version=114),
    "stata 14": lambda path: FRAME.to_stata(path, write_index=False, version=118),
    "spss": lambda path: pyreadstat.write_sav(FRAME, path),
    "spss compressed": lambda path: pyreadstat.write_sav(FRAME, path, compress=True),
    "sas transport": lambda path: pyreadstat.write_xport(FRAME, path),
    # No Python library writes this format. ReadStat's command line converted it from SPSS.
    "sas": lambda path: path.write_bytes(
        gzip.decompress((DATA / "table.sas7bdat.gz").read_bytes())
    ),
}


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zip": lambda data: zipped({"a/": "", "a/log": data, "__MACOSX/._log": "x", "README.txt": "x"}),
    "gzip in zip": lambda data: zipped({"log.gz": gzip.compress(data)}),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.xlsx"  # The name says nothing: pandas only insists on it for workbooks.


@pytest.fixture
def read(path):
    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return jx.read_table(path, **options)

    return read


def assert_is_the_table(table):
    log = read_log(table, Schema())
    assert list(table.columns) == ["arm", "outcome"]
    assert (log.control, log.treatment, log.warnings) == ("control", "café", [])
    assert log.treated.tolist() == [False, True, False, True]
    np.testing.assert_array_equal(log.outcome, FRAME.outcome)


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_in_every_packing_is_the_same_table(path, read, monkeypatch, kind):
    WRITERS[kind](path)
    content = path.read_bytes()
    assert_is_the_table(read(content))
    for pack in PACKERS.values():
        assert_is_the_table(read(pack(content)))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert_is_the_table(jx.read_table("-"))


def test_spss_portable_files(path):
    pyreadstat.write_por(pd.DataFrame({"ARM": [0.0, 1.0], "OUTCOME": [1.5, 7]}), path)
    assert read_log(jx.read_table(path), Schema()).outcome.tolist() == [1.5, 7]


@pytest.mark.parametrize(
    "kind", ["xlsx", "parquet", "feather", "stata 10", "stata 14", "spss", "sas transport"]
)
def test_a_truncated_file_is_refused(path, read, kind):
    WRITERS[kind](path)
    with pytest.raises(ValueError, match=r"log\.xlsx: this is not .* that can be read"):
        read(path.read_bytes()[:-50])


@pytest.mark.parametrize("packing", PACKERS)
def test_a_truncated_archive_is_refused(read, packing):
    with pytest.raises(ValueError, match=r"this is not .* that can be read"):
        read(PACKERS[packing](CSV)[:-12])


@pytest.mark.parametrize(
    ("kind", "module"),
    [("parquet", "pyarrow.parquet"), ("feather", "pyarrow"), ("spss", "pyreadstat")],
)
def test_a_missing_library_is_named(path, monkeypatch, kind, module):
    WRITERS[kind](path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=f"run: pip install {module.partition('.')[0]}$"):
        jx.read_table(path)


def test_a_csv_file_imports_nothing_needless(path):
    path.write_bytes(CSV)
    code = """
import sys, jaxate
jaxate.read_table(sys.argv[1])
print({"jax", "scipy", "narwhals", "openpyxl", "pyreadstat", "python_calamine"} & set(sys.modules))
"""
    assert python(code, path) == "set()\n"


def test_sheet_chooses_among_the_files_of_an_archive(read):
    content = zipped({"out/pilot.csv": "arm,outcome\n0,1\n", "out/main.csv": CSV})
    with pytest.raises(ValueError, match=r"choose a `sheet` among 'out/pilot.csv', 'out/main.csv'"):
        read(content)
    assert_is_the_table(read(content, sheet="main.csv"))


@pytest.mark.parametrize("name", ["PAR1", "FEA1", "BZh9", "ARROW1"])
def test_a_column_named_like_a_signature_is_text(read, name):
    assert read(f"{name},y\n0,1\n").columns[0] == name


def test_json_lines_may_differ_in_keys_and_nest(read):
    table = read('{"arm": 0, "m": {"y": 1.5}, "tags": [1]}\n\n{"m": {"y": null}}\n{"arm": 1}')
    assert table.index.tolist() == [1, 4]
    assert list(table.columns) == ["arm", "m.y", "tags"]
    np.testing.assert_array_equal(read_log(table, Schema("arm", "m.y")).outcome, [1.5, np.nan])


def test_comments_among_json_lines_are_left_out(read):
    table = read(f"// exported\n{LINES}# end\n")
    assert_is_the_table(table)
    assert table.attrs["notes"] == ["Left out the comments: 2, from row 1 on."]


def test_json_lines_keep_their_values_across_batches(read, monkeypatch):
    monkeypatch.setattr("jaxate.tables.json_lines._BATCH", 2)
    lines = [f'{{"arm": 0, "y": {y}}}' for y in ("1", "7", "null", "null", "true", "false")]
    with pytest.raises(ValueError, match="row 5, column 'y': 'True'"):
        read_log(read("\n".join(lines)), Schema("arm", "y"))
    np.testing.assert_array_equal(read("\n".join(lines[:4])).y, [1, 7, np.nan, np.nan])


def test_parquet_records_decimals_and_bytes(path):
    columns = {
        "arm": [b"control", b"new"],
        "m": [{"y": Decimal("0.10")}, {"y": Decimal("2.30")}],
        "tags": [[1], []],
    }
    pq.write_table(pa.table(columns), path)
    assert jx.read_table(path).to_dict("list") == {"arm": ["control", "new"], "m.y": [0.1, 2.3]}


@pytest.mark.parametrize(
    "form", ["user,y\n{},1\n,2\n{},3\n", '{{"user":{}}}\n{{"y":2}}\n{{"user":{}}}']
)
def test_long_ids_stay_apart_beside_a_blank(read, form):
    assert read(form.format(2**60, 2**60 + 1)).user.nunique() == 2


@pytest.mark.parametrize(
    "content", [b"", b" \r\n", b"\xef\xbb\xbf", gzip.compress(b""), zipped({})], ids=range(5)
)
def test_an_empty_file_is_an_empty_table_that_says_so(read, content):
    table = read(content)
    assert table.shape == (0, 0)
    assert table.attrs["notes"] == ["The file is empty."]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bytes(1000), "a binary file"),
        (np.arange(1000).tobytes(), "a binary file"),
        (bytes(range(1, 256)) * 4, "a binary file"),
        (b"arm,outcome\n0,1\n1\x00,2\n", "line 3 has a zero byte"),
        (b"%PDF-1.7\n", "a PDF"),
        (b"(\xb5/\xfd\x00", "compressed with zstd"),
        (b'{"arm": 0}\n{"arm": 1', "row 2 is not one whole object"),
        (b'{\n  "arm": [0, 1]\n}', "looks like JSON, but row 1"),
        (b'{"a":' * 100_000, "row 1 is nested too deeply"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(CSV)))), "more than 3 times"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table_is_called_what_it_is(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_misspelt_name_does_not_hide_the_header(read):
    table = read(b"Spring test;final\n" + CSV, columns=["arm", "outcome", "aeg"])
    assert_is_the_table(table)
