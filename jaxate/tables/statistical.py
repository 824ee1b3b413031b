"""Statistical packages' files: Stata's dta, SPSS's sav, zsav and por, and SAS's two kinds.

The value labels of the first two may name arms, the steps of a scale, or non-answers.
"""

import io
import re
import warnings
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from jaxate.tables import base, cells

# Before Stata 13, a file starts with its version, byte order and type.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01")
_SAV = b"$FL2", b"$FL3"
_SAS7BDAT = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_XPT = b"HEADER RECORD*******LIB"
Codebook = dict[Any, str]  # From a column's codes to their labels.

_NO_ANSWER = re.compile(
    r"(refused?|refusal|declined|skipped)( to \w+)?|(system |value )?missing( data| value)?"
    r"|(do ?n.?t|do(es)? not|did ?n.?t|did not) (know|answer|respond|apply)|prefer not to \w+"
    r"|no (answer|response|data)|non.?response|not (answered|applicable|ascertained|asked)"
    r"|not (available|known|recorded|reported|stated)|inapplicable|unknown|pending|dk|na|n/a"
    r"|lost to follow.?up|keine angabe|weiss nicht|verweigert|ne sait pas|refus|sans réponse"
    r"|no sabe|no contesta|no responde"
)
_SENTINEL = re.compile(r"-[789]|-?(9+[6-9]|77+|88+)")  # The usual codes for a non-answer.
_CONTROL = re.compile(r"\b(control|ctrl|ctl|placebo|baseline|holdout|untreated|no treatment)\b")
_TREATMENT = re.compile(r"\b(treat(ed|ment)?|trt|intervention|variant|test)\b")
_MOST_NOTES = 3


def is_stata(content: bytes) -> bool:
    return bool(_STATA.match(content))


def read_stata(content: bytes, options: base.Options) -> pd.DataFrame:
    if content.startswith(b"<stata_dta>") and b"</stata_dta>" not in content[-100:]:
        # The value labels come last, and pandas would do without them.
        raise ValueError("this is not a Stata file that can be read (its end is missing)")
    with (
        base.blamed_on("a Stata file"),
        warnings.catch_warnings(action="ignore", category=UnicodeWarning),  # Latin-1 is tried.
        pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader,
    ):
        # pandas applies labels only if all are distinct, and has no public way to tell a column's.
        names = list(reader.variable_labels())
        base.check_shape(reader._nobs, len(names))
        table, sets = reader.read(), reader.value_labels()
        pairs = zip(names, reader._lbllist, strict=True)
        labels = {name: sets[key] for name, key in pairs if key in sets}
    return _with_labels(table.mask(table.eq("")).set_axis(table.index + 1), labels, {}, options)


def is_spss(content: bytes) -> bool:
    return content.startswith(_SAV) or content[40:60] == b"ASCII SPSS PORT FILE"


def read_spss(content: bytes, options: base.Options) -> pd.DataFrame:
    if content.startswith(_SAV):
        # With `user_missing` the codes declared missing are kept, so that a note can name them.
        arguments = {"encoding": options.encoding, "user_missing": True}
        table, layout = _by_readstat(content, "an SPSS file", "read_sav", **arguments)
    else:
        table, layout = _by_readstat(content, "an SPSS file", "read_por")
    ranges = layout.missing_ranges.items()
    missing = {name: _within(table[name], spans) for name, spans in ranges}
    return _with_labels(table, layout.variable_value_labels, missing, options)


def _within(column: pd.Series, spans: list[dict[str, Any]]) -> set[Any]:
    values = column.dropna().unique().tolist()
    return {value for value in values if any(s["lo"] <= value <= s["hi"] for s in spans)}


def is_sas(content: bytes) -> bool:
    return content.startswith((_SAS7BDAT, _XPT))


def read_sas(content: bytes, options: base.Options) -> pd.DataFrame:
    """The table, without value labels: SAS keeps those in another file."""
    if content.startswith(_XPT) and len(content) % 80:  # It does not state how long it is.
        raise ValueError("this is not a SAS file that can be read (its end is missing)")
    function = "read_xport" if content.startswith(_XPT) else "read_sas7bdat"
    return _by_readstat(content, "a SAS file", function, encoding=options.encoding)[0]


def _by_readstat(
    content: bytes, kind: str, function: str, **arguments: Any
) -> tuple[pd.DataFrame, Any]:
    """The table and its metadata, by pyreadstat's `function`."""
    parse = getattr(base.optional("pyreadstat", kind), function)
    with base.blamed_on(kind):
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


def _with_labels(
    table: pd.DataFrame, labels: dict[str, Codebook], missing: dict[str, set], options: base.Options
) -> pd.DataFrame:
    """The table with labels for codes, and without the codes that the file declares `missing`."""
    notes, warnings = [], []
    for name in table.columns:
        if name in labels or name in missing:
            known = {code: text for code, text in labels.get(name, {}).items() if text.strip()}
            table[name], said, doubts = _labelled(table[name], known, missing.get(name, set()))
            if options.wants(name) or not options.wanted:
                notes += said
                warnings += doubts
    for tell, sentences in (base.note, notes), (base.warn, warnings):
        if not options.wanted and len(sentences) > _MOST_NOTES:  # A survey labels every column.
            sentences = [*sentences[:_MOST_NOTES], "Give `columns` to hear of the other labels."]
        tell(table, *sentences)
    return table


def _labelled(
    column: pd.Series, labels: Codebook, declared: set[Any]
) -> tuple[pd.Series, list[str], list[str]]:
    """The column as it is meant, with notes and warnings."""
    codes = sorted(column.dropna().unique().tolist())
    absent = [c for c in codes if c in declared or _is_no_answer(c, labels, codes)]
    odd = _sentinels(sorted(set(codes) - set(absent)), labels)
    codes = sorted(set(codes) - {*absent, *odd})
    labelled = [code for code in codes if code in labels]
    column = column.mask(column.isin(absent + odd))

    def describe(code: Any) -> str:
        return cells.shown(code) + (f" ({labels[code]!r:.40})" if code in labels else "")

    def say(which: list[Any], verdict: str) -> list[str]:
        shown = cells.listed(which, describe, most=7)
        return [f"In column {column.name!r}, {verdict}: {shown}."] if which else []

    notes = say(absent, "these values count as missing")
    warnings = say(odd, "these values look like codes for no answer, and count as missing")
    if not labelled:
        return column, notes, warnings
    if isinstance(codes[0], str):
        return column.replace({code: labels[code] for code in labelled}), notes, warnings
    if labelled == codes or any(_names_another_arm(code, labels[code]) for code in labelled):
        names = _names(codes, labels)
        if cells.is_scale(names):
            notes += say(labelled, "labels count as their codes wherever numbers are needed")
        positions = pd.Index(codes).get_indexer(column)
        named = pd.Categorical.from_codes(positions, pd.Index(names, dtype=object), ordered=True)
        return pd.Series(named, column.index), notes, warnings
    kept = say(labelled, "these labelled values count as numbers like the rest")
    if labelled[0] < 0 <= min(code for code in codes if code not in labels):
        return column, notes, warnings + kept
    return column, notes + kept, warnings


def _is_no_answer(code: Any, labels: Codebook, codes: list[Any]) -> bool:
    """Whether its label says so. Beside just one other code, "Refused" answers an offer."""
    if code not in labels or (len(codes) <= 2 and {*codes, *labels} in ({0, 1}, {1, 2})):
        return False
    text = cells.plain(labels[code]).strip("[]().")
    parts = re.split(r" ?[/,;] ?| or ", text)
    return bool(_NO_ANSWER.fullmatch(text) or all(map(_NO_ANSWER.fullmatch, parts)))


def _sentinels(codes: list[Any], labels: Codebook) -> list[Any]:
    """Labelled codes like −9 and 999 that lie far from the rest, unless they say "99 or more"."""
    numbers = [code for code in codes if not isinstance(code, str)]
    suspects = [
        code
        for code in numbers
        if code in labels
        and _SENTINEL.fullmatch(cells.shown(code))
        and not re.search(r"\d|more|most|max|above|over\b", cells.plain(labels[code]))
        and not _CONTROL.search(cells.plain(labels[code]))
    ]
    rest = np.array([code for code in numbers if code not in suspects])
    if not len(rest):
        return []
    return [code for code in suspects if code < 0 <= rest.min() or abs(code) > 2 * abs(rest).max()]


def _names_another_arm(code: float, label: str) -> bool:
    """Whether the label contradicts the reading of bare codes, in which 0 is the control."""
    if _CONTROL.search(cells.plain(label)):
        return code != 0
    return code == 0 and bool(_TREATMENT.search(cells.plain(label)))


def _names(codes: list[Any], labels: Codebook) -> list[cells.Labelled]:
    """A distinct name for each code. A bare "0" would still read as the control."""
    texts = [labels.get(code, "unlabelled") for code in codes]
    uses = Counter(map(cells.plain, texts))
    names = []
    for code, text in zip(codes, texts, strict=True):
        alone = code in labels and uses[cells.plain(text)] == 1
        names.append(cells.Labelled.of(text if alone else f"{text} ({cells.shown(code)})", code))
    return names
