"""SPSS's sav, zsav and portable files."""

from typing import Any

import pandas as pd

from jaxate.tables import value_labels
from jaxate.tables.formats import _readstat
from jaxate.tables.options import Options

_KIND = "an SPSS file"
_SAV = b"$FL2", b"$FL3"


def matches(content: bytes) -> bool:
    return content.startswith(_SAV) or content[40:60] == b"ASCII SPSS PORT FILE"


def read(content: bytes, options: Options) -> pd.DataFrame:
    if content.startswith(_SAV):
        # With `user_missing` the codes declared missing are kept, so that a note can name them.
        settings = {"encoding": options.encoding, "user_missing": True}
        table, layout = _readstat.read(content, _KIND, "read_sav", **settings)
    else:
        table, layout = _readstat.read(content, _KIND, "read_por")
    ranges = layout.missing_ranges.items()
    missing = {name: _within(table[name], spans) for name, spans in ranges}
    return value_labels.apply(table, layout.variable_value_labels, missing, options)


def _within(column: pd.Series, spans: list[dict[str, Any]]) -> set[Any]:
    values = column.dropna().unique().tolist()
    return {value for value in values if any(s["lo"] <= value <= s["hi"] for s in spans)}
