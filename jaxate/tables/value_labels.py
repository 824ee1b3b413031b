"""The value labels of Stata and SPSS files: names for arms, steps of a scale, and non-answers."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxate.tables import base, cells
from jaxate.tables.base import Options
from jaxate.tables.cells import listed

Codebook = Mapping[Any, str]  # From a column's codes to their labels.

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


def apply(
    table: pd.DataFrame,
    labels: Mapping[str, Codebook],
    missing: Mapping[str, set[Any]],
    options: Options,
) -> pd.DataFrame:
    """The table with labels for codes, and without the codes that the file declares `missing`."""
    notes, warnings = [], []
    for name in table.columns:
        if name in labels or name in missing:
            known = {code: text for code, text in labels.get(name, {}).items() if text.strip()}
            table[name], said, doubts = _read(table[name], known, missing.get(name, set()))
            if options.wants(name) or not options.wanted:
                notes += said
                warnings += doubts
    for tell, sentences in (base.note, notes), (base.warn, warnings):
        if not options.wanted and len(sentences) > _MOST_NOTES:  # A survey labels every column.
            sentences = [*sentences[:_MOST_NOTES], "Give `columns` to hear of the other labels."]
        tell(table, *sentences)
    return table


def _read(
    column: pd.Series, labels: Codebook, declared: set[Any]
) -> tuple[pd.Series, list[str], list[str]]:
    """The column as it is meant, with notes and warnings."""
    codes = sorted(column.dropna().unique().tolist())
    absent = [c for c in codes if c in declared or _is_no_answer(c, labels, codes)]
    odd = _sentinels(sorted(set(codes) - set(absent)), labels)
    codes = sorted(set(codes) - {*absent, *odd})
    labelled = [code for code in codes if code in labels]
    column = column.mask(column.isin(absent + odd))

    def say(which: list[Any], verdict: str) -> list[str]:
        return [f"In column {column.name!r}, {verdict}: {_listed(which, labels)}."] if which else []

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


def _listed(codes: list[Any], labels: Codebook) -> str:
    def describe(code: Any) -> str:
        return cells.shown(code) + (f" ({labels[code]!r:.40})" if code in labels else "")

    return listed(codes, describe, most=7)
