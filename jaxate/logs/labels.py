"""Labels, matched without regard to case and padding: which is the control, and which a success.

In doubt, the user is asked.
"""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxate.core import checks
from jaxate.logs.columns import Excerpt
from jaxate.tables import cells
from jaxate.tables.cells import listed

_ALIASES = {"0": "false", "false": "0", "1": "true", "true": "1"}
_CONTROL = cells.NO - {"f", "n"} | {"0", "control", "ctrl", "ctl", "placebo", "baseline", "holdout"}
_CONTROL |= {"untreated", "none", "off", "old"}
_TREATMENT = cells.YES - {"t", "y"} | {"treatment", "treated", "treat", "trt", "test", "variant"}
_TREATMENT |= {"on", "new"}
_CONTROL_PHRASE = re.compile(r"control[ _-]?(group|arm|\d+)|(group|arm)[ _-]control")
_LETTERS = {("n", "y"), ("f", "t"), ("c", "t")}  # Control first. Alone, a letter says nothing.
MOST_TREATMENTS = 100


class Labels(NamedTuple):
    """A column's distinct labels, which differ by more than case and padding."""

    column: pd.Series
    codes: np.ndarray  # Each row's position in `keys`, or −1 where it has no label.
    keys: list[str]
    names: list[str]  # As first written.

    @classmethod
    def of(cls, column: pd.Series, missing: set[str]) -> "Labels":
        codes, distinct = pd.factorize(column)
        if distinct.dtype.kind == "f":  # As Python's float, a float32's 0.1 would be 0.10000000149.
            distinct = distinct.to_numpy()
        keys = [cells.plain(cell) for cell in distinct]
        names: dict[str, str] = {}
        for key, cell in zip(keys, distinct, strict=True):
            if key not in missing:
                names.setdefault(key, cells.shown(cell))
        positions = {key: position for position, key in enumerate(names)}
        merged = np.array([positions.get(key, -1) for key in keys] + [-1])[codes]
        return cls(column, merged, list(names), list(names.values()))

    def key(self, label: Any) -> str | None:
        """Return the key of a label that the user gave. 1 may mean True, or its value label."""
        if label is None:
            return None
        key = cells.plain(label)
        if key not in self.keys and self.column.dtype.kind == "f":  # 2.50 is the number 2.5.
            number = cells.parse(key, "," if "," in key else ".") if key[-1:].isdigit() else None
            if number is not None and (equal := (self.column == number).fillna(False)).any():
                return self.keys[self.codes[equal.argmax()]]
        if key not in self.keys and self.column.dtype == "category":
            for name in self.column.cat.categories:
                if isinstance(name, cells.Labelled) and cells.plain(name.code) == key:
                    return cells.plain(name)
        return _ALIASES[key] if key not in self.keys and _ALIASES.get(key) in self.keys else key

    def rows(self, key: str | None) -> np.ndarray:
        return self.codes == (self.keys.index(key) if key in self.keys else -2)

    def name(self, key: str | None) -> str | None:
        return self.names[self.keys.index(key)] if key in self.keys else key

    def __str__(self) -> str:
        def describe(key: str) -> str:
            rows = self.rows(key)
            first = self.column.index[rows.argmax()]
            return f"{self.name(key)!r:.40} ({rows.sum():,}×, first in row {first})"

        text = f"column {self.column.name!r} has {listed(self.keys, describe)}"
        unlabelled = (self.codes < 0).sum()
        return f"{text}, and {unlabelled:,} blank or NA" if unlabelled else text


def natural(key: str | None) -> list[Any]:
    """A key that sorts 2 before 10, also within text."""
    parts = re.split(r"(\d+(?:\.\d+)?)", key or "")
    return [(float(part), part) if i % 2 else part for i, part in enumerate(parts)]


def negates(key: str, other: str | None) -> bool:
    return any(key == f"{word}{gap}{other}" for word in ("no", "not", "non") for gap in " _-")


class ArmLabels(NamedTuple):
    """The arms to compare: the control, then the treatments in sorted order."""

    arm: np.ndarray  # Each row's position in `names`, or −1 where it has none of them.
    names: list[str | None]  # Of two arms, one that no row has yet may be None.
    every: list[str | None]  # In the same order, with the arms that were not asked for.
    unlabelled: int


def labels_in(table: pd.DataFrame, arm: Any) -> list[str]:
    """The labels that this column of arms has so far."""
    return Labels.of(Excerpt(table).use(arm, "arm"), cells.MISSING).names


def arm_labels(column: pd.Series, control: Any, treatment: Any) -> ArmLabels:
    """Every arm in the column or, if `treatment` names one or several, those and the control."""
    treatments = [] if treatment is None else checks.several("treatment", treatment)
    given = [label for label in (control, *treatments) if label is not None]
    labels = Labels.of(column, cells.MISSING - set(map(cells.plain, given)))
    wanted = sorted({labels.key(label) for label in treatments}, key=natural)
    keys = _arm_keys(labels, labels.key(control), wanted)
    names = {labels.key(label): str(label) for label in given} | {None: None}
    names |= dict(zip(labels.keys, labels.names, strict=True))
    others = {*labels.keys, *keys[1:]} - {keys[0]}
    every = [keys[0], *sorted(others, key=natural)]
    positions = [keys.index(key) if key in keys else -1 for key in labels.keys]
    return ArmLabels(
        np.array([*positions, -1])[labels.codes],
        [names[key] for key in keys],
        [names[key] for key in every],
        int((labels.codes < 0).sum()),
    )


def plain_control(labels: Iterable[str]) -> str | None:
    """The one label among many that reads as the control's, if there is one."""
    controls = [label for label in labels if _lean(cells.plain(label), None) < 0]
    return controls[0] if len(controls) == 1 else None


def _arm_keys(labels: Labels, control: str | None, wanted: list[str | None]) -> list[str | None]:
    if control is not None and control in wanted:
        raise ValueError(f"control and treatment must differ, but both are {control!r}")
    others = [key for key in labels.keys if key != control and key not in wanted]
    vacant = (control is None) + (not wanted)
    for role, key in ("control", control), *(("treatment", key) for key in wanted):
        if key is not None and key not in labels.keys and len(others) > vacant:
            raise ValueError(f"`{role}` is {key!r}, which no row has: {labels}")
    if not vacant:
        return [control, *wanted]
    if len(others) <= vacant:
        if vacant == 2:
            return [*_guess(labels)]
        other = others[0] if others else None
        return [other, *wanted] if wanted else [control, other]

    if not wanted and len(labels.keys) > MOST_TREATMENTS + 1:
        raise ValueError(
            f"{labels}, and at most {MOST_TREATMENTS} treatments can be compared; check `arm`, or "
            "name the arms to compare with `control` and `treatment`"
        )
    if control is None and (control := plain_control(others)) is None:
        raise ValueError(f"{labels}; say which is the control with `control`")
    return [control, *(wanted or sorted(set(others) - {control}, key=natural))]


def _guess(labels: Labels) -> tuple[str | None, str | None]:
    a, b = (*labels.keys, None, None)[:2]
    if a is None or (a, b) == ("1", None):  # Beside any label but 0, a 1 could be either arm.
        return None, a
    lean = _lean(a, b) - _lean(b, a)
    if lean == 0:
        raise ValueError(f"{labels}; say which is the control with `control`")
    return (b, a) if lean > 0 else (a, b)


def _lean(key: str | None, other: str | None) -> int:
    """The arm that a label reads as: 1 for the treatment, −1 for the control, or else 0."""
    if key is None:
        return 0
    if key in _CONTROL or _CONTROL_PHRASE.fullmatch(key):
        return -1
    if (key, other) in _LETTERS or negates(key, other):
        return -1
    return int(key in _TREATMENT)


def outcomes(column: pd.Series, success: Any, decimal: str | None) -> tuple[np.ndarray, str | None]:
    """The outcomes as numbers and, if they were labels, the one that counts as 1."""
    if success is None:
        try:
            return cells.numbers(column, decimal), None
        except ValueError:
            labels = _outcome_labels(column, None)
            numeric = any(re.search(r"\d|^-?inf(inity)?$", key) for key in labels.keys)
            if numeric or len(labels.keys) > 2:
                raise
        a, b = (*labels.keys, "")[:2]
        if not (negates(a, b) or negates(b, a)):
            raise ValueError(f"{labels}; say which counts as 1 with `success`")
        success = b if negates(a, b) else a
    labels = _outcome_labels(column, cells.plain(success))
    key = labels.key(success)
    if len({*labels.keys, key}) > 2:
        raise ValueError(f"`success` is {success!r}, so one other outcome is allowed, but {labels}")
    return np.where(labels.codes < 0, np.nan, labels.rows(key)), labels.name(key)


def _outcome_labels(column: pd.Series, success: str | None) -> Labels:
    """Return the outcome's labels. "none" is one in purchase/none, but missing beside two."""
    missing = {key for key in cells.MISSING | {"pending"} if key != success}
    labels = Labels.of(column, missing)
    return Labels.of(column, missing | {"none"}) if len(labels.keys) > 2 else labels
