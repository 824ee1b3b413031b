"""What a table's other columns, and its blanks, suggest that the user has not said."""

import contextlib
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxate.logs.columns import instants, runs_backwards
from jaxate.logs.log import Log
from jaxate.tables import cells
from jaxate.tables.cells import counted, option

SAMPLE = 200_000  # Rows. More would only slow down a look at every column.
# Names of columns, as `spaced_name` spells them.
PEOPLE = (
    "user|customer|visitor|patient|subject|participant|member|account|client|person|student"
    "|respondent|player|recipient|subscriber|household|unit"
)
ID = (
    rf"(.* )?({PEOPLE})( ?(id|uuid|key|no|num|number|name|hash|pseudo id))?|e ?mail( address)?"
    r"|(device|cookie|anonymous|distinct) ?id|[up]?id|uuid|guid"
)
TIME = (
    r"(.* )?(date|datetime|timestamp|ts|at|datum|fecha)|.*dt|(date|timestamp) .*"
    r"|((study|test|experiment|assign\w*|enrol\w*|entry|exposure|start|calendar) )?"
    r"(time|day|week|month|quarter|period|wave|phase|batch|cohort|round|step|visit)"
    r"( id| no| number)?"
)
_OTHER_TIME = re.compile(
    r"birth|\b(born|dob|sign ?up|regist|join|last|end|updat|purchase|conver|exit)"
)
_AMOUNT = re.compile(r"spen[dt]|revenue|amount|sales|purchase|order|donat|paid|click|conver")
_OF_ARM = r"(treat\w*|assign\w*|alloc\w*|select\w*|arm|action|control|variant|score|of|\d+|[a-z])"
_PROBABILITY = (
    rf"({_OF_ARM} )*(p|pi|ps|pr|probs?|probabilit\w*|propensity|pscore|allocation)( {_OF_ARM})*"
)


def spaced_name(column: pd.Series) -> str:
    """The column's name as lower-case words, whether it is userId, user_id or "User ID"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z0-9])", " ", str(column.name))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def is_named(column: pd.Series, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, spaced_name(column)))


def can_group(column: pd.Series) -> bool:
    """Whether the column could hold ids or categories, as measurements with fractions cannot."""
    return column.dtype.kind != "f" or bool((column.dropna() % 1 == 0).all())


def sample(log: Log, size: int = SAMPLE) -> Log:
    """The log or, if it is long, some entries at random, in their order."""
    if len(log.arm) <= size:
        return log
    return log.take(np.sort(np.random.default_rng(0).choice(len(log.arm), size, replace=False)))


def times(log: Log) -> Iterator[tuple[pd.Series, np.ndarray]]:
    """The columns that seem to say when each unit was assigned, and their values as numbers."""
    given = log.excerpt.roles.get("time", [])
    for column in (*map(log.excerpt.column, given), *log.excerpt.unused()):
        if len(column) and (column.name in given or _looks_like_time(column)):
            with contextlib.suppress(ValueError):
                values = instants(column, log.excerpt.decimal)
                if column.name in given or not _is_duration(column, values):
                    yield column, values


def time_order(log: Log, matters: bool) -> str | None:
    """A warning if time runs backwards or, where the order `matters`, is out of order."""
    if "time" in log.excerpt.roles or log.count is not None:
        return None
    found = []
    for column, values in times(sample(log)):
        if values.min() == values.max():
            continue
        ranks = pd.Series(values).rank()
        trend = np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]
        if (values[1:] >= values[:-1]).all() or trend > 0.99:
            return None
        backwards = runs_backwards(values) or trend < -0.9
        if matters or (backwards and len(values) >= 10):
            found.append((not backwards, column.name))
    if not found:
        return None
    jumbled, name = min(found, key=lambda pair: pair[0])
    reliant = "The answer relies" if matters else "The history and finite-sample interval rely"
    return (
        f"By {name!r}, {'the rows are out of order' if jumbled else 'time runs backwards'}. "
        f"{reliant} on the order of assignment; give {option('time', name)} to restore it."
    )


def blanks(log: Log, running: bool = False) -> str | None:
    """A warning if an outcome may have been left blank wherever it was 0."""
    if log.blanks_explained or log.seen.all() or not log.seen.any():
        return None
    known = log.outcome[log.seen]
    blank, units = log.counts * ~log.seen, log.sizes.sum()
    if running or blank.sum() < units / 2:  # Those at the end are likelier to be pending.
        blank = blank[: np.flatnonzero(log.seen)[-1]]
    column = log.excerpt.column(log.excerpt.roles["outcome"][0])
    telling = known.min() == known.max() or _AMOUNT.search(spaced_name(column))
    if known.min() <= 0 or blank.sum() < max(3, (0.02 if telling else 0.25) * units):
        return None
    return (
        f"The column {column.name!r} is blank for {counted(log.missing, 'unit')} and "
        f"is never 0. If a blank means 0, leaving those out gives a wrong effect: give "
        f"{option('missing', 'zero')}. If it means unknown, give {option('missing', 'drop')}."
    )


def unused_probability(log: Log) -> str | None:
    """A warning if no probability was given, but a column seems to hold changing ones."""
    if log.has_probabilities or log.strata is not None:
        return None
    for column in sample(log).excerpt.unused():
        if is_named(column, _PROBABILITY):
            with contextlib.suppress(ValueError):
                p = cells.numbers(column, log.excerpt.decimal)
                if ((p > 0) & (p < 1)).all() and np.ptp(p) > 0:
                    return (
                        f"The column {column.name!r} seems to hold probabilities that change, but "
                        "a fixed split is assumed. If they are those of assignment, give "
                        f"{option('probability', column.name)} for the treatment's, a column for "
                        f"each arm, or {option('propensity', column.name)} for the arm received."
                    )
    return None


def codes(log: Log) -> str | None:
    """A note if the outcome's two values may be codes, whose order says nothing."""
    ones, twos = log.outcome == 1, log.outcome == 2
    if not (ones.any() and twos.any() and (ones | twos).all()):
        return None
    return (
        "The outcome is always 1 or 2, and these are averaged as numbers. If they are codes, say "
        f"which is the event, as in {option('success', 1)}."
    )


def _looks_like_time(column: pd.Series) -> bool:
    dated = column.dtype.kind == "M" or re.match(r"\d{4}-\d\d-\d\d", str(column.iloc[0]))
    return bool((dated or is_named(column, TIME)) and not _OTHER_TIME.search(spaced_name(column)))


def _is_duration(column: pd.Series, values: np.ndarray) -> bool:
    """Whether a "time" or "step" is small numbers in no order, and so likelier an outcome."""
    ordered = runs_backwards(values) or (values[1:] >= values[:-1]).all()
    vague = spaced_name(column) in ("time", "step") and column.dtype.kind in "iuf"
    return bool(vague and not ordered and values.max() < 1e9)
