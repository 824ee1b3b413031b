"""Any way of saving a table reads back."""

import csv
import io

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import jaxate as jx
from jaxate.logs.reading import read_log
from jaxate.logs.schema import Schema


@given(
    units=st.lists(st.tuples(st.booleans(), st.none() | st.floats(-1e12, 1e12)), min_size=1),
    label=st.text("abcé€$=,;' \"", min_size=2).map(lambda text: " ".join(f"x{text}x".split())),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    titles=st.lists(st.sampled_from([[], ["Report; Q1, 2026"], ["", "", ""]]), max_size=3),
)
def test_any_saved_table_reads_back(
    tmp_path_factory, units, label, delimiter, decimal, encoding, newline, quoting, titles
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=newline, quoting=quoting)
    writer.writerows([*titles, ["Arm", "Outcome ", "p"]])
    for treated, y in units:
        numbers = ("" if x is None else repr(x).replace(".", decimal) for x in (y, 0.5))
        writer.writerow([label if treated else "control", *numbers])
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(text.getvalue().encode(encoding))

    table = jx.read_table(path, columns=["arm", "outcome"])
    log = read_log(table, Schema("arm", "outcome", "p", "control", label))
    assert table.index[0] == len(titles) + 2
    assert log.treated.tolist() == [treated for treated, _ in units]
    np.testing.assert_array_equal(log.outcome, np.array([y for _, y in units], float))
