"""The probability that each unit had of each arm, from the ways in which logs record it."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxate.core import checks
from jaxate.logs.columns import Excerpt, matching
from jaxate.logs.labels import labels_in
from jaxate.logs.log import Log
from jaxate.logs.schema import Schema
from jaxate.tables import cells
from jaxate.tables.cells import listed, option

_ROUNDING = 0.0051  # Of a probability that was logged with two decimals.
_OVERSHOOT = 1e-6  # How far below 0 or above 1 a sum in float32 can leave one.


def with_logged_probability(schema: Schema, table: pd.DataFrame) -> Schema:
    """Return the schema with default columns of probabilities, unless it already names some.

    That is "probability" itself, or one for each arm, as in "probability_0" or "probability_new".
    """
    if schema.probability is not None or schema.propensity is not None:
        return schema
    if matching(table, "probability"):
        return replace(schema, probability="probability")
    each = [name for name in table.columns if cells.plain(name).startswith("probability_")]
    if len(each) < 2:
        return schema
    numbered = [f"probability_{k}" for k in range(len(each))]
    if set(numbered) == set(map(cells.plain, each)):
        return replace(schema, probability=numbered)
    named = arms_named_by(each, labels_in(table, schema.arm))
    return replace(schema, probability=each) if named else schema


def arms_named_by(columns: Sequence[Any], labels: Iterable[Any]) -> list[str] | None:
    """Return the arms that columns like p0 or p_new name, or None if they miss a label."""
    if not all(isinstance(name, str) for name in columns):
        return None
    common = os.path.commonprefix(list(columns))  # noqa: RUF071 (These are no paths.)
    for prefix in re.sub(r"(?<=[\W_])[^\W_]+$", "", common), common:
        names = [name.removeprefix(prefix).strip() for name in columns]
        keys = set(map(cells.plain, names))
        if len(keys) == len(names) and keys >= set(map(cells.plain, labels)):
            return names
    return None


def with_probabilities(log: Log, schema: Schema, every: list[Any]) -> Log:
    """The log with the probabilities that the schema names. `every` has the arms left out too."""
    if schema.propensity is not None:
        if schema.probability is not None:
            raise ValueError("give `probability` or `propensity`, not both")
        return _with_propensity(log, schema.propensity)
    if schema.probability is None:
        return log
    given = [fraction(p) or p for p in checks.several("probability", schema.probability)]
    return _with_each(log, given, every) if len(given) > 1 else _with_single(log, given[0])


def _with_single(log: Log, given: Any) -> Log:
    """The log with the chances that follow from that of treatment, or of each treatment."""
    arms = len(log.labels)
    own = log.arm == 1 if arms == 2 else None
    p = _values(log.excerpt, given, "probability", "the probability of treatment", own)
    if arms == 2:
        return replace(log, chances=_table([1 - p, p]))
    if len(p) > 1:
        raise ValueError(
            f"there are {arms} arms ({listed(log.labels)}), so the one column {given!r} cannot "
            f"hold their probabilities; give {option('propensity', given)} if it is that of the "
            "arm received, or one column for each arm in `probability`, or name two arms with "
            "`control` and `treatment`"
        )
    if np.allclose(p, 1 / arms, rtol=0.05, atol=0):
        p = np.array([1 / arms])
    control = 1 - (arms - 1) * p
    if ((control > 0) & (p > 0)).all():
        return replace(log, chances=_table([control, *[p] * (arms - 1)]))
    return log.warning(
        f"`probability` is too large to be that of each of {arms - 1} treatments, so it is "
        "not used. Give one for each arm, or none."
    )


def _with_each(log: Log, given: list[Any], every: list[Any]) -> Log:
    """Return the log with the chances in `given`, which has a column or number for each arm."""
    labels, owners, columns = log.labels, _owners(given, log.labels, every), {}
    for label, item in dict(zip(owners, given, strict=True)).items():
        own = log.arm == labels.index(label) if label in labels else np.zeros(len(log.arm), bool)
        what = f"the probability of {label!r}"
        columns[label] = _values(log.excerpt, item, "probability", what, own)
    total = sum(columns.values(), np.zeros(1))
    excess = np.abs(total - 1) if len(columns) >= len(every) else total - 1
    if (bad := excess > _ROUNDING * len(columns)).any():
        raise ValueError(
            f"row {log.excerpt.row(bad.argmax())}: the probabilities of the arms add up to "
            f"{total[bad.argmax()]:g}, not 1"
        )
    kept = [columns[label] for label in labels]
    # The rows of other arms are gone. But an arm that no unit happened to get took no rows away.
    if len(labels) < len(every) or len(labels) == 2:
        total = sum(kept, np.zeros(1))
    note = f"The probabilities are taken as those of {listed(owners)}, in that order."
    return replace(log, chances=_table([column / total for column in kept])).noting(note)


def _owners(given: Sequence[Any], labels: Sequence[Any], every: Sequence[Any]) -> list[Any]:
    """The arm that each entry is for: by name if the names tell, or else by position."""
    if names := arms_named_by(given, labels):
        spelling = {cells.plain(label): label for label in every}
        return [spelling.get(cells.plain(name), name) for name in names]
    if len(given) not in (len(labels), len(every)):
        raise ValueError(
            f"`probability` has {len(given)} entries, but there are {len(every)} arms "
            f"({listed(every)}); give one for each, in that order"
        )
    return list(labels if len(given) == len(labels) else every)


def _with_propensity(log: Log, name: str) -> Log:
    """Return the log with the chance of the arm received, or every arm's if those follow."""
    arm, arms, whole = log.arm, len(log.labels), log.share == 1
    what, own = "the probability of the arm received", np.ones(len(arm), bool)
    p = np.broadcast_to(_values(log.excerpt, name, "propensity", what, own), len(arm))
    shares = np.full(arms, np.nan)
    shares[arm] = p
    adds_up = abs(shares.sum() - 1) <= _ROUNDING * arms or (not whole and shares.sum() < 1)
    if adds_up and np.allclose(shares[arm], p, rtol=1e-9, atol=0):  # A fixed split tells them all.
        return replace(log, chances=shares[None] / shares.sum())
    if arms == 2 and whole:  # One tells the other.
        treatment = _steady(np.where(arm == 1, p, 1 - p))
        return replace(log, chances=_table([1 - treatment, treatment]))
    return replace(log, propensity=p)


def _values(
    excerpt: Excerpt, given: Any, role: str, what: str, own: np.ndarray | None
) -> np.ndarray:
    """A column's values, or just one if they are all the same.

    `own` marks the rows that got the arm in question. Only they can have had a probability of 1,
    and only the others one of 0.
    """
    if not isinstance(given, str):
        return np.array([checks.number(role, given, checks.FRACTION)])
    column = excerpt.use(given, role)
    if column.dtype.kind == "O" and any(map(fraction, column.head(1000))):
        column = column.astype(object).map(lambda cell: fraction(cell) or cell)
    values = cells.numbers(column, excerpt.decimal)
    if (bad := ~checks.FRACTION.holds(values)).any():
        never, surely = (np.abs(values - end) <= _OVERSHOOT for end in (0, 1))
        bad &= ~(never | surely if own is None else np.where(own, surely, never))
        if bad.any():
            why = _why(float(values[bad][0]))
            place = cells.where(column, bad.argmax())
            raise ValueError(f"{place}: {what} must be strictly between 0 and 1, {why}")
        values = values.clip(0, 1)
    return _steady(values)


def _why(value: float) -> str:
    if np.isnan(value):
        return "but it is missing"
    if value in (0, 1):
        return f"got {value:g}, which rules out the arm that this row has"
    advice = f"; for {value:g}% write {value / 100:g}" if 1 < value < 100 else ""
    return f"got {value:g}{advice}"


def fraction(text: Any) -> float | None:
    """The number that text like 1/3 spells."""
    top, _, bottom = (part.strip() for part in str(text).partition("/"))
    spelled = top.isdecimal() and bottom.isdecimal() and int(bottom)
    return int(top) / int(bottom) if spelled else None


def steadied(log: Log) -> Log:
    """The log with just one row of chances, if all of its entries have the same."""
    if log.chances is None or len(log.chances) < 2 or np.ptp(log.chances, axis=0).max() > 1e-12:
        return log
    return replace(log, chances=log.chances[:1])


def _steady(values: np.ndarray) -> np.ndarray:
    return values[:1] if len(values) and np.ptp(values) <= 1e-12 else values


def _table(columns: list[np.ndarray]) -> np.ndarray:
    """The arms' columns side by side, which is one row if each has just one value."""
    return np.stack(np.broadcast_arrays(*columns)).T
