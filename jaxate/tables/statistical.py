"""Statistical packages' files: Stata's dta, SPSS's sav, zsav and por, and SAS's two kinds.

The value labels of the first two may name arms, the steps of a scale, or non-answers.
"""

import codecs
import io
import re
import warnings
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxate.tables import base, cells

# Before Stata 13, a file starts with its version, byte order and type.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01")
_SAV = b"$FL2", b"$FL3"
_SAS7BDAT = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_XPT = b"HEADER RECORD*******LIB"
# The first day, the formats of dates with their unit in seconds, and the formats of durations.
_SPSS_TIMES = "1582-10-14", {"[AEJS]?DATE|DATETIME|YMDHMS": 1}, "D?TIME"
_SAS_SECONDS = "DATETIME|DTDATE|(E|B|IS)8601D[TN]|DATEAMPM|MDYAMPM"
_SAS_DAYS = "DATE|WEEKDAT[EX]|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|(E|B|IS)8601DA"
_SAS_TIMES = "1960-01-01", {_SAS_SECONDS: 1, _SAS_DAYS: 86_400}, "TIME|HHMM|TOD|TIMEAMPM|.*8601TM"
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
    with base.blamed_on("a Stata file"):
        try:
            table, labels = _by_pandas(content, dates=True)
        except (pd.errors.OutOfBoundsDatetime, OverflowError):  # As numbers they sort just as well.
            table, labels = _by_pandas(content, dates=False)
    return _with_labels(table.mask(table.eq("")).set_axis(table.index + 1), labels, {}, options)


def _by_pandas(content: bytes, dates: bool) -> tuple[pd.DataFrame, dict[str, Codebook]]:
    with (
        warnings.catch_warnings(action="ignore", category=UnicodeWarning),  # Latin-1 is tried.
        pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader,
    ):
        # pandas applies labels only if all are distinct, and has no public way to tell a column's.
        names = list(reader.variable_labels())
        base.check_shape(reader._nobs, len(names))
        table, sets = reader.read(convert_dates=dates), reader.value_labels()
        pairs = zip(names, reader._lbllist, strict=True)
        return table, {name: sets[key] for name, key in pairs if key in sets}


def is_spss(content: bytes) -> bool:
    return content.startswith(_SAV) or content[40:60] == b"ASCII SPSS PORT FILE"


def read_spss(content: bytes, options: base.Options) -> pd.DataFrame:
    if content.startswith(_SAV):
        # With `user_missing` the codes declared missing are kept, so that a note can name them.
        arguments = {"encoding": _iconv_name(options.encoding), "user_missing": True}
        table, layout = _by_readstat(content, "an SPSS file", "read_sav", **arguments)
    else:
        table, layout = _by_readstat(content, "an SPSS file", "read_por")
    ranges = layout.missing_ranges.items()
    missing = {name: _within(table[name], spans) for name, spans in ranges}
    table = _with_labels(table, layout.variable_value_labels, missing, options)
    return _with_times(table, layout, *_SPSS_TIMES)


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
    encoding = _iconv_name(options.encoding)
    table, layout = _by_readstat(content, "a SAS file", function, encoding=encoding)
    return _with_times(table, layout, *_SAS_TIMES)


def _iconv_name(encoding: str | None) -> str | None:
    """Return the name that ReadStat has for an encoding, such as iso-8859-1 for latin-1."""
    if encoding is None:
        return None
    with suppress(LookupError):
        encoding = codecs.lookup(encoding).name.replace("_", "-").removesuffix("-sig")
    return re.sub(r"^iso(?=\d)", "iso-", encoding).replace("mac-roman", "macintosh")


def _with_times(
    table: pd.DataFrame, layout: Any, origin: str, dates: dict[str, int], durations: str
) -> pd.DataFrame:
    """Return the table with times for the numbers that are shown as such.

    pyreadstat's own conversion drops a duration's days, comes before the codes for missing values
    are seen, and fails on distant dates.
    """
    for name, shown_as in layout.original_variable_types.items():
        kind, column = re.sub(r"[\d.]*$", "", shown_as or ""), table[name]
        unit = next((seconds for kinds, seconds in dates.items() if re.fullmatch(kinds, kind)), 0)
        if column.dtype.kind != "f" or not (unit or re.fullmatch(durations, kind)):
            continue
        seconds = column.to_numpy() * (unit or 1)
        if (abs(seconds) > 1e12).any():  # Over 30,000 years, so they stay numbers.
            continue
        spans = np.round(seconds * 1e6).astype("m8[us]")
        times = pd.Series(np.datetime64(origin, "us") + spans, column.index)
        within_a_day = not ((seconds < 0) | (seconds >= 86_400)).any()
        table[name] = times if unit else times.dt.time if within_a_day else spans
    return table


def _by_readstat(
    content: bytes, kind: str, function: str, **arguments: Any
) -> tuple[pd.DataFrame, Any]:
    """Return the table and its metadata, by pyreadstat's `function`."""
    try:
        return _parsed(content, kind, function, **arguments)
    except ValueError as error:
        undecoded = re.search("requested encoding|can't decode", str(error))
        if not undecoded or function == "read_por" or arguments["encoding"]:
            raise
    table, layout = _parsed(content, kind, function, **arguments | {"encoding": "iso-8859-1"})
    base.note(table, "The file misstates its encoding, so Latin-1 was assumed; see `encoding`.")
    return table, layout


def _parsed(content: bytes, kind: str, function: str, **arguments: Any) -> tuple[pd.DataFrame, Any]:
    parse = getattr(base.optional("pyreadstat", kind), function)
    arguments["disable_datetime_conversion"] = True
    with base.blamed_on(kind):
        _, layout = parse(io.BytesIO(content), metadataonly=True, **arguments)
        row_bytes = max(sum(layout.variable_storage_width.values()), 1)
        rows, columns = layout.number_rows or 0, max(layout.number_columns, 1)
        base.check_shape(rows, columns)
        base.check_bytes(rows * row_bytes)
        if not rows:  # Not every file states it, so stop at the first row too many.
            most = min(base.ROWS, base.CELLS // columns, base.BYTES // row_bytes)
            arguments["row_limit"] = most + 1
        table, layout = parse(io.BytesIO(content), **arguments)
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
