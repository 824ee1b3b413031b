"""Cells as people write them: read as numbers, and shown again in messages.

A number may have a decimal comma or digit groups, or be a percentage, a yes or no, or missing.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, SupportsInt

import numpy as np
import pandas as pd

MISSING = {"", ".", "-", "?", "na", "n/a", "#n/a", "<na>", "nan", "null", "\\n"}
YES = {"true", "t", "yes", "y", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si"}
NO = {"false", "f", "no", "n", "falsch", "nein", "faux", "non", "falso"}
_WORDS = (
    dict.fromkeys(MISSING | {"none", "pending"}, np.nan)
    | dict.fromkeys(YES - {"t"} | {"success", "pass"}, 1.0)
    | dict.fromkeys(NO - {"f"} | {"failure", "fail"}, 0.0)
)


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?"
    return re.compile(rf"([-+]?) ?[$€£¥]? ?([-+]?{digits}) ?(?:[$€£¥]|(%))?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_GROUPING = {mark: str.maketrans(mark, ".", other + " '’") for mark, other in (".,", ",.")}


class Labelled(str):
    """A value label from Stata or SPSS. It is text that remembers the number it stands for."""

    code: float

    @classmethod
    def of(cls, text: str, code: float) -> "Labelled":
        label = cls(text)
        label.code = code
        return label


def is_scale(labels: Sequence[Any]) -> bool:
    """Whether these are value labels that count as their codes, like the steps of a rating.

    Labels that spell numbers are those numbers. Two labels are a success and a failure, and their
    codes do not say which is which.
    """
    if len(labels) <= 2 or not all(isinstance(label, Labelled) for label in labels):
        return False
    values = [parse(label, ".") for label in labels]
    return any(value is None or np.isnan(value) for value in values)


def plain(cell: Any) -> str:
    """A cell without case or padding, and with 01 and 1.0 as 1, for comparing labels and names."""
    return shown(cell).casefold()


def shown(cell: Any) -> str:
    """The cell as `plain` gives it, but in its own case, for showing to the user."""
    if not isinstance(cell, str) and pd.isna(cell) is True:
        return ""
    text = " ".join(unicodedata.normalize("NFC", str(cell)).strip("\ufeff\u200b\x1a").split())
    return re.sub(r"^(-?)0*(\d+)(?:[.,]0{1,2})?$", r"\1\2", text)


def label(cell: Any) -> str:
    """The name of an id, stratum or category. Unlike `shown`, it keeps the text 007 as it is."""
    return " ".join(cell.split()) if isinstance(cell, str) else shown(cell)


def parse(text: str, decimal: str) -> float | None:
    """The number that `text` spells, NaN for a missing value, or else None."""
    text = " ".join(text.casefold().replace("−", "-").strip("\x1a").split())
    if text in _WORDS:
        return _WORDS[text]
    if not (match := _PATTERNS[decimal].fullmatch(text)):
        return None
    sign, digits, percent = match.groups()
    value = float(digits.translate(_GROUPING[decimal])) / (100 if percent else 1)
    return -value if sign == "-" else value


def decimal_marks(texts: Iterable[str]) -> tuple[str | None, str | None]:
    """Return the decimal mark that most cells need, and a cell that either mark could read."""
    votes, doubtful = {".": 0, ",": 0}, None
    for text in texts:
        if "." in text or "," in text:
            point, comma = parse(text, "."), parse(text, ",")
            if (point is None) != (comma is None):
                votes["." if comma is None else ","] += 1
            elif point is not None and np.isfinite(point):
                doubtful = doubtful or text
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None, doubtful


def where(column: pd.Series, position: Any) -> str:
    """A cell's place. `read_table` numbers rows as the file does."""
    return f"row {column.index[position]}, column {column.name!r}"


def counted(count: SupportsInt, noun: str, plural: str | None = None) -> str:
    return f"{int(count):,} {noun if count == 1 else plural or noun + 's'}"


def listed(
    items: Sequence[Any], describe: Callable[[Any], str] = "{!r:.40}".format, most: int = 6
) -> str:
    """The first few items, and how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(describe, items[:most])) + more


def option(name: str, value: Any) -> str:
    """An argument with its value. The command line respells it as a flag."""
    return f"`{name}={value!r}`"


def numbers(column: pd.Series, decimal: str | None = None) -> np.ndarray:
    """The column as floats, with NaN where a value is missing. `decimal` settles doubtful cells."""
    if column.dtype.kind in "biuf":
        values = column.to_numpy(float, na_value=np.nan)
    elif column.dtype == "category" and is_scale(column.cat.categories):
        values = np.array([*(c.code for c in column.cat.categories), np.nan])[column.cat.codes]
    else:
        if pd.api.types.infer_dtype(column).startswith("mixed"):  # True among amounts is no 1.
            column = column.map(lambda c: str(c) if isinstance(c, bool | np.bool_) else c)
        codes, cells = pd.factorize(column)
        parsed = _parse_all(cells.tolist(), column, decimal)
        values = np.array([np.inf if v is None else v for v in parsed] + [np.nan])[codes]
    if (bad := np.isinf(values)).any():
        more = f" ({bad.sum():,} such cells)" if bad.sum() > 1 else ""
        cell = str(column.iloc[bad.argmax()])
        raise ValueError(
            f"{where(column, bad.argmax())}: {cell!r:.60} is not a number like the others{more}"
        )
    return values


def _parse_all(cells: list[Any], column: pd.Series, decimal: str | None) -> list[float | None]:
    texts = [cell for cell in cells if isinstance(cell, str)]
    mark, doubtful = decimal_marks(texts[:10_000])
    if not (mark or decimal):
        mark, doubtful = decimal_marks(texts)
    if doubtful and not (mark or decimal):
        raise ValueError(
            f"{where(column, (column == doubtful).fillna(False).argmax())}: {doubtful!r} could be "
            "a decimal or a number of thousands; say which mark is the decimal with `decimal`"
        )
    mark = mark or decimal or "."
    values = [_parse_cell(cell, mark) for cell in cells]
    percent = any(text.rstrip().endswith("%") for text in texts)
    binary = all(value in (0, 1) for value in values if value is not None and not np.isnan(value))
    currencies = dict.fromkeys(re.findall("[$€£¥]", "".join(texts)))

    def fits(text: str, value: float | None) -> bool:
        """Return False for a misfit: 50 among percentages, "no" among amounts, € among $."""
        if percent and "%" not in text and abs(value or 0) > 1:
            return False
        if not binary and value in (0, 1) and text.strip().isalpha():
            return False
        return len(currencies) < 2 or not any(sign in text for sign in list(currencies)[1:])

    pairs = zip(cells, values, strict=True)
    return [v if not isinstance(cell, str) or fits(cell, v) else None for cell, v in pairs]


def _parse_cell(cell: Any, decimal: str) -> float | None:
    if isinstance(cell, str):
        return parse(cell, decimal)
    return float(cell) if isinstance(cell, Real | Decimal | np.bool_) else None
