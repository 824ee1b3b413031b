"""Statistical packages' files: Stata's dta, SPSS's sav, zsav and por, and SAS's two kinds."""

import io
import re
import warnings
from typing import Any

import pandas as pd

from jaxate.tables import base, value_labels
from jaxate.tables.base import Options, blamed_on, optional

# Before Stata 13, a file starts with its version, byte order and type.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01")
_SAV = b"$FL2", b"$FL3"
_SAS7BDAT = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_XPT = b"HEADER RECORD*******LIB"


def is_stata(content: bytes) -> bool:
    return bool(_STATA.match(content))


def read_stata(content: bytes, options: Options) -> pd.DataFrame:
    if content.startswith(b"<stata_dta>") and b"</stata_dta>" not in content[-100:]:
        # The value labels come last, and pandas would do without them.
        raise ValueError("this is not a Stata file that can be read (its end is missing)")
    with (
        blamed_on("a Stata file"),
        warnings.catch_warnings(action="ignore", category=UnicodeWarning),  # Latin-1 is tried.
        pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader,
    ):
        # pandas applies labels only if all are distinct, and has no public way to tell a column's.
        names = list(reader.variable_labels())
        base.check_shape(reader._nobs, len(names))
        table, sets = reader.read(), reader.value_labels()
        pairs = zip(names, reader._lbllist, strict=True)
        labels = {name: sets[key] for name, key in pairs if key in sets}
    table = table.mask(table.eq("")).set_axis(table.index + 1)
    return value_labels.apply(table, labels, {}, options)


def is_spss(content: bytes) -> bool:
    return content.startswith(_SAV) or content[40:60] == b"ASCII SPSS PORT FILE"


def read_spss(content: bytes, options: Options) -> pd.DataFrame:
    if content.startswith(_SAV):
        # With `user_missing` the codes declared missing are kept, so that a note can name them.
        arguments = {"encoding": options.encoding, "user_missing": True}
        table, layout = _by_readstat(content, "an SPSS file", "read_sav", **arguments)
    else:
        table, layout = _by_readstat(content, "an SPSS file", "read_por")
    ranges = layout.missing_ranges.items()
    missing = {name: _within(table[name], spans) for name, spans in ranges}
    return value_labels.apply(table, layout.variable_value_labels, missing, options)


def _within(column: pd.Series, spans: list[dict[str, Any]]) -> set[Any]:
    values = column.dropna().unique().tolist()
    return {value for value in values if any(s["lo"] <= value <= s["hi"] for s in spans)}


def is_sas(content: bytes) -> bool:
    return content.startswith((_SAS7BDAT, _XPT))


def read_sas(content: bytes, options: Options) -> pd.DataFrame:
    """The table, without value labels: SAS keeps those in another file."""
    if content.startswith(_XPT) and len(content) % 80:  # It does not state how long it is.
        raise ValueError("this is not a SAS file that can be read (its end is missing)")
    function = "read_xport" if content.startswith(_XPT) else "read_sas7bdat"
    return _by_readstat(content, "a SAS file", function, encoding=options.encoding)[0]


def _by_readstat(
    content: bytes, kind: str, function: str, **arguments: Any
) -> tuple[pd.DataFrame, Any]:
    """The table and its metadata, by pyreadstat's `function`."""
    parse = getattr(optional("pyreadstat", kind), function)
    with blamed_on(kind):
        _, layout = parse(io.BytesIO(content), metadataonly=True, **arguments)
        row_bytes = max(sum(layout.variable_storage_width.values()), 1)
        rows, columns = layout.number_rows or 0, max(layout.number_columns, 1)
        base.check_shape(rows, columns)
        base.check_bytes(rows * row_bytes)
        if not rows:  # Not every file states it, so stop at the first row too many.
            most = min(base.ROWS, base.CELLS // columns, base.BYTES // row_bytes)
            arguments["row_limit"] = most + 1
        table, layout = parse(io.BytesIO(content), dates_as_pandas_datetime=True, **arguments)
        base.check_shape(*table.shape)
        base.check_bytes(len(table) * row_bytes)
    return table.mask(table.eq("")).set_axis(table.index + 1), layout
