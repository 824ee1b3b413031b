"""What other programs save: folders, arrays, survey exports, formulas, times and odd columns."""

import datetime
import io
import json
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from pyarrow import feather

import jaxate as jx
from common import DATA
from jaxate.logs.columns import instants
from jaxate.logs.reading import read_log
from jaxate.logs.schema import Schema

CASES = DATA / "cases"
UNITS = pd.read_csv(CASES / "dotted_ids.csv", usecols=["arm", "outcome"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log"


def assert_right(table, **options):
    analysis = jx.analyze(table, **options)
    assert (analysis.estimate, analysis.lower, analysis.upper) == pytest.approx(
        (4.685, 2.6883, 6.6817), abs=1e-4
    )


FORMS = ["dotted_ids.csv", "uuid_column.parquet", "binary_column.parquet", "spark.parquet"]


@pytest.mark.parametrize("name", [*FORMS, "records.json", "survey_export.csv"])
def test_one_table_in_six_forms(name):
    assert_right(jx.read_table(CASES / name), unit="pupil" if "ids" in name else None)


@pytest.mark.parametrize(("name", "unit"), [("uuid", "id"), ("binary", "token")])
def test_binary_ids_are_units(name, unit):
    assert_right(jx.read_table(CASES / f"{name}_column.parquet"), unit=unit)


COUNT = np.arange(40) // 2
LAST_DAY = datetime.datetime(9999, 12, 31, 23, 59, 59)
ODD = {
    "floats": pa.array(COUNT / 3),
    "halves": pa.array(COUNT.astype("float16")),
    "dates": pa.array(COUNT.astype("int32")).cast(pa.date32()),
    "endless dates": pa.array([2**31 - 1, 0] * 20, pa.date32()),
    "the last day": pa.array([LAST_DAY, None] * 20),
    "the last day in Tokyo": pa.array([LAST_DAY, None] * 20, pa.timestamp("us", "Asia/Tokyo")),
    "endless times": pa.array([2**63 - 1, 0] * 20, pa.timestamp("us")),
    "an unknown zone": pa.array(COUNT, pa.timestamp("us", "Mars/Olympus")),
    "nanoseconds": pa.array(COUNT, pa.time64("ns")),
    "durations": pa.array(COUNT, pa.duration("s")),
    "decimals": pa.array([Decimal("1.10"), None] * 20),
    "nulls": pa.nulls(40),
    "flags": pa.array([True, None] * 20),
    "bytes": pa.array([b"\xff\xfe", b"\x80"] * 20),
    "bytes in a dictionary": pa.array([b"\xff\xfe", b"\x80"] * 20).dictionary_encode(),
    "text that is not UTF-8": pa.array([b"caf\xe9", b"tea"] * 20).view(pa.string()),
    "lists": pa.array([[1], []] * 20),
    "maps": pa.array([[("a", 1)], []] * 20, pa.map_(pa.string(), pa.int8())),
    "records": pa.array([{"a": 1, "b": [2]}, None] * 20),
    "huge integers": pa.array([2**64 - 1, None] * 20, pa.uint64()),
}


@pytest.mark.parametrize("kind", ODD)
def test_an_unused_column_stops_nothing(path, kind):
    table = pa.table(UNITS.to_dict("list") | dict.fromkeys(["time", "user_id", "n"], ODD[kind]))
    assert_right(table)
    backed = {name: pd.arrays.ArrowExtensionArray(table[name]) for name in table.column_names}
    assert_right(pd.DataFrame(backed))
    for write in pq.write_table, feather.write_feather:
        write(table, path)
        assert_right(jx.read_table(path))


def test_a_column_that_cannot_be_read_is_refused_only_in_use(path):
    pq.write_table(pa.table(UNITS.to_dict("list") | {"drink": ODD["text that is not UTF-8"]}), path)
    with pytest.raises(ValueError, match=r"column 'drink' cannot be read .*UTF8"):
        jx.analyze(jx.read_table(path), strata="drink")


def test_a_very_long_cell_stops_nothing(path):
    UNITS.assign(page=["x" * 200_000] + ["y"] * 39).to_csv(path, index=False)
    assert_right(jx.read_table(path))


def test_pending_is_not_zero_in_a_frame_backed_by_arrow():
    text = "arm,outcome\n" + "0,1\n0,\n0,pending\n1,4\n1,6\n" * 3
    table = pd.read_csv(io.StringIO(text), dtype_backend="pyarrow")
    assert jx.analyze(table, missing="zero").estimate == pytest.approx(4.5)
    assert isinstance(table.outcome.dtype, pd.ArrowDtype)


def test_the_last_day_is_read(path):
    days = [LAST_DAY.replace(hour=0, minute=0, second=0), datetime.datetime(2026, 1, 5)]
    pq.write_table(pa.table({"day": days}), path, use_deprecated_int96_timestamps=True)
    assert jx.read_table(path).day.tolist() == days
    seconds = [(day - datetime.datetime(1582, 10, 14)).total_seconds() for day in days]
    pyreadstat.write_sav(pd.DataFrame({"day": seconds}), path, variable_format={"day": "DATE11"})
    assert jx.read_table(path).day.tolist() == days


@pytest.mark.parametrize("write", [pq.write_table, feather.write_feather])
def test_an_index_stored_as_a_range_is_a_column(path, write):
    table = pa.Table.from_pandas(UNITS.set_axis(pd.RangeIndex(100, 180, 2, name="user")))
    assert_right(table, unit="user")
    write(table, path)
    assert jx.read_table(path).user.tolist() == list(range(100, 180, 2))


def test_a_folder_has_its_parts_in_order_and_their_partitions(tmp_path):
    for k in 10, 2:
        (tmp_path / f"site=a%20{k}").mkdir()
        pl.DataFrame({"y": [k]}).write_parquet(tmp_path / f"site=a%20{k}" / "part")
    (tmp_path / ".part.crc").write_text("x")
    assert jx.read_table(tmp_path).to_dict("list") == {"y": [2, 10], "site": ["a 2", "a 10"]}
    UNITS.to_parquet(tmp_path / "other")
    with pytest.raises(ValueError, match="have different columns"):
        jx.read_table(tmp_path)
    UNITS.to_csv(tmp_path / "other")
    with pytest.raises(ValueError, match="other is not Parquet"):
        jx.read_table(tmp_path)
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(ValueError, match="keeps deleted rows"):
        jx.read_table(tmp_path)


def test_an_array_of_records_is_read_whole_or_not_at_all(path):
    text = json.dumps([{"a": 1, "m": {"y": "]"}}, {"a": 2}])
    path.write_text(text, "utf-16")
    assert jx.read_table(path).fillna("").to_dict("list") == {"a": [1, 2], "m.y": ["]", ""]}
    for damaged in text[:-1], text[:-3], text + text, text[:-1] + ", 3]", text[:-1] + ",":
        path.write_text(damaged)
        with pytest.raises(ValueError, match=r"row [23]"):
            jx.read_table(path)
    path.write_text("[ ]\n")
    assert jx.read_table(path).empty


def workbook(*rows, edits=()):
    book, saved, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(edited, "w") as copy:
        for name in source.namelist():
            text = source.read(name).decode().replace("<v></v>", "<v/>").replace("<v />", "<v/>")
            for old, new in edits:
                text = text.replace(old, new)
            copy.writestr(name, text)
    return edited.getvalue()


def test_a_survey_keeps_its_row_numbers(path):
    table = jx.read_table(CASES / "survey_export.csv")
    assert (table.index[0], table.outcome.dtype) == (4, float)
    assert table.attrs["notes"] == ["Left out 2 rows of Qualtrics' descriptions below the header."]
    lines = (CASES / "survey_export.csv").read_text().splitlines()
    path.write_text("".join(f"{line},added\n\n" for line in lines))
    assert_right(jx.read_table(path))
    path.write_bytes(workbook(["ResponseId", "Q1"], ["Response ID", "How much?"], ["R_1", 5]))
    assert jx.read_table(path).Q1.to_dict() == {3: 5}


FORMULAS = ["arm", "outcome", "twice"], [0, 1, 2], [1, 3, "=2*B3"], [1, 4, "=2*B4"]


@pytest.mark.parametrize("result", ["<v/>", "", "<v>0</v>"], ids=["empty", "none", "XlsxWriter's"])
def test_formulas_that_were_never_calculated_are_refused_in_use(path, result):
    path.write_bytes(workbook(*FORMULAS, edits=[("<v/>", result)]))
    table = jx.read_table(path)
    assert read_log(table, Schema()).outcome.tolist() == [1, 3, 4]
    for schema in Schema(outcome="twice"), Schema(strata="twice"):
        with pytest.raises(ValueError, match=r"'twice' has formulas .* calculated, from row 3"):
            read_log(table, schema)


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        ([("B3</f><v/>", "B3</f><v>0</v>"), ("<v/>", "<v>8</v>")], [2, 0, 8]),
        ([("<v/>", "<v>0</v>"), ('fullCalcOnLoad="1"', "")], [2, 0, 0]),
        ([("><f>", ' t="str"><f>')], [2, np.nan, np.nan]),
        ([("><f>", ' t="e"><f>'), ("<v/>", "<v>#N/A</v>")], [2, np.nan, np.nan]),
    ],
    ids=["numbers", "zeros", "empty text", "not available"],
)
def test_calculated_formulas_are_their_results(path, edits, expected):
    path.write_bytes(workbook(*FORMULAS, edits=edits))
    np.testing.assert_array_equal(
        read_log(jx.read_table(path), Schema("arm", "twice")).outcome, expected
    )


@pytest.mark.parametrize(
    ("write", "shown"),
    [
        (pyreadstat.write_sav, "TIME10"),
        (pyreadstat.write_sav, "DTIME11"),
        (pyreadstat.write_xport, "TIME10."),
    ],
)
def test_a_duration_keeps_its_days(path, write, shown):
    frame = pd.DataFrame({"arm": [0, 1, 1], "outcome": [3, 1, 2], "t": [49 * 3600, 7200, 90_000.5]})
    write(frame, path, variable_format={"t": shown})
    table = jx.read_table(path)
    assert table.t.dt.total_seconds().tolist() == frame.t.tolist()
    assert read_log(table, Schema(time="t")).outcome.tolist() == [1, 2, 3]


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_xport])
def test_dates_and_times_of_day_are_as_written(path, write):
    moment = datetime.datetime(2026, 1, 5, 8, 30)
    write(pd.DataFrame({"day": [moment.date()], "at": [moment], "hour": [moment.time()]}), path)
    assert jx.read_table(path).iloc[0].tolist() == [
        pd.Timestamp("2026-01-05"),
        moment,
        moment.time(),
    ]


@pytest.mark.parametrize("code", [0, -99, 1e15])
def test_a_date_may_have_a_code_for_missing(path, code):
    frame, shown = pd.DataFrame({"day": [86_400.0, code]}), {"day": "DATE11"}
    pyreadstat.write_sav(
        frame.assign(y=1), path, variable_format=shown, missing_ranges={"day": [code]}
    )
    assert jx.read_table(path).day.tolist() == [datetime.datetime(1582, 10, 15), pd.NaT]


@pytest.mark.parametrize("encoding", ["latin-1", "latin_1", "cp1252", "iso8859_15", "LATIN1"])
@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_xport])
def test_an_encoding_has_the_names_that_python_gives_it(path, write, encoding):
    write(pd.DataFrame({"arm": ["cafQ"]}), path)
    path.write_bytes(path.read_bytes().replace(b"cafQ", b"caf\xe9"))
    assert jx.read_table(path, encoding=encoding).arm.tolist() == ["café"]


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_xport])
def test_text_in_another_encoding_stops_nothing(path, write):
    write(UNITS.assign(drink="cafQs"), path)
    path.write_bytes(path.read_bytes().replace(b"cafQ", b"caf\xe9"))
    assert_right(table := jx.read_table(path))
    assert table.drink[1] == "cafés"
    assert "Latin-1 was assumed" in table.attrs["notes"][0]
    with pytest.raises(ValueError, match="that can be read"):
        jx.read_table(path, encoding="utf-8")


def test_a_date_out_of_all_bounds_stops_nothing(path):
    UNITS.assign(day=1e15).to_stata(path, write_index=False)
    path.write_bytes(b"%td\0\0\0".join(path.read_bytes().rsplit(b"%10.0g", 1)))
    assert_right(jx.read_table(path))


@pytest.mark.parametrize("cell", [10**400, "cut \ud83d"], ids=["bits", "half an emoji"])
def test_an_odd_value_in_a_record_stops_nothing(path, cell):
    odd = {"id": cell, "time": cell}
    path.write_text(json.dumps([row | odd for row in UNITS.to_dict("records")]))
    assert_right(jx.read_table(path))


def test_a_fraction_of_a_second_before_utc():
    times = jx.read_table(CASES / "time_fraction_utc.csv").time
    assert np.argsort(instants(times)).tolist() == np.argsort(times.to_numpy(str)).tolist()
    mixed = ["2026-01-05 10:00:00.5 UTC", "2026-01-05 10:00:00 UTC", "2026-01-05 10:30:00+01:00"]
    assert np.argsort(instants(pd.Series(mixed))).tolist() == [2, 1, 0]


@pytest.mark.parametrize(
    ("usual", "last"),
    [("007", "x"), ("TRUE", "1"), ("TRUE", ""), ("TRUE", "2.5"), ("", "x"), ("1", f"{2**63 + 1}")],
)
def test_the_last_cell_of_a_long_file_has_a_say_in_its_type(path, usual, last):
    path.write_text("a,b\n" + f"{usual},1\n" * 2**18 + f"{last},1\n")  # It is a piece of its own.
    whole, column = pd.read_csv(path, low_memory=False).a, jx.read_table(path).a
    assert column.dtype == whole.dtype
    assert repr(column.iloc[[0, -1]].tolist()) == repr(whole.iloc[[0, -1]].tolist())


def test_a_stray_cell_far_below_keeps_its_row_number(path):
    path.write_bytes(workbook(["arm"], [0], [1], edits=[('r="3"', 'r="99999"'), ("A3", "A99999")]))
    assert jx.read_table(path).arm.to_dict() == {2: 0, 99_999: 1}
