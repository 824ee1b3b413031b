"""The units of a real experiment, as `reading.read_log` takes them from a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from jaxate.logs.columns import Excerpt
from jaxate.tables.cells import counted

ROLES = "control", "treatment"
MOST_UNITS = 20_000_000  # The most entries that `Log.expanded` makes.


def is_binary(outcomes: np.ndarray) -> bool:
    return bool(((outcomes == 0) | (outcomes == 1) | np.isnan(outcomes)).all())


def crossed_groups(codes: Sequence[np.ndarray]) -> np.ndarray:
    """A number for each combination of these groups, in order of appearance. −1 stays −1."""
    crossed = codes[0]
    for other in codes[1:]:
        known = (crossed >= 0) & (other >= 0)
        pairs = crossed[known].astype(np.int64) * (other.max(initial=0) + 1) + other[known]
        crossed = np.full(len(known), -1)
        crossed[known] = pd.factorize(pairs)[0]
    return crossed


@dataclass(frozen=True, eq=False)
class Log:
    """One entry per unit, in order of time if that was given and else in the table's order.

    With `count`, an entry stands for that many units, whose order is unknown.
    """

    arm: np.ndarray  # Positions in `labels`.
    labels: list[str | None]  # The control's first. None for one of two arms that has no row yet.
    outcome: np.ndarray  # NaN while missing or pending.
    excerpt: Excerpt  # The row that each entry came from.
    binary: bool  # Whether the rows' outcomes were all 0 or 1. A unit's may be a mean of them.
    chances: np.ndarray | None = None  # (entries, arms), or one row if all entries had the same.
    propensity: np.ndarray | None = None  # Instead, if only that of the arm received is known.
    covariates: np.ndarray | None = None  # (entries, columns), all finite.
    covariate_names: list[str] = field(default_factory=list)
    strata: np.ndarray | None = None  # Numbered from 0.
    count: np.ndarray | None = None
    ratios: dict[str | None, float] | None = None  # By label, if the outcomes stand in for these.
    blanks_explained: bool = False  # Whether the user has said what a blank outcome means.
    share: float = 1.0  # Of the rows that have an arm, the part that has one of these.
    whole: "Log | None" = None  # With the arms that were left out, if the probabilities count them.
    notes: list[str] = field(default_factory=list)  # How the table was understood.
    warnings: list[str] = field(default_factory=list)  # How it may have been misread.

    @cached_property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.outcome)

    @cached_property
    def sizes(self) -> np.ndarray:
        """Each arm's number of units."""
        return np.bincount(self.arm, self.count, len(self.labels)).astype(np.int64)

    @property
    def counts(self) -> np.ndarray:
        """How many units each entry stands for: its `count`, or else 1."""
        return np.ones(len(self.arm)) if self.count is None else self.count

    @property
    def positions(self) -> np.ndarray:
        """Where in the table each entry's row is."""
        return np.arange(len(self.arm)) if self.excerpt.rows is None else self.excerpt.rows

    @property
    def missing(self) -> int:
        """The number of units without an outcome."""
        return int((~self.seen).sum() if self.count is None else self.count[~self.seen].sum())

    @property
    def control(self) -> str | None:
        return self.labels[0]

    @property
    def treatment(self) -> str | None:
        """The first treatment's label."""
        return self.labels[1]

    @property
    def treated(self) -> np.ndarray:
        """Whether each entry's arm is other than the control."""
        return self.arm > 0

    @property
    def probabilities(self) -> np.ndarray | None:
        """`chances` with a row for each entry, as a read-only view that takes no memory."""
        shape = len(self.arm), len(self.labels)
        return None if self.chances is None else np.broadcast_to(self.chances, shape)

    @property
    def received(self) -> np.ndarray | None:
        """Each entry's probability of the arm that it got, if any were logged."""
        if self.probabilities is None:
            return self.propensity
        if len(self.labels) == 2:  # Far faster than indexing.
            return np.where(self.treated, self.probabilities[:, 1], self.probabilities[:, 0])
        return np.take_along_axis(self.probabilities, self.arm[:, None], axis=1)[:, 0]

    @property
    def has_probabilities(self) -> bool:
        return self.chances is not None or self.propensity is not None

    @property
    def adjusters(self) -> str:
        """What there is to adjust for, in words: "covariates", "strata", both or nothing."""
        given = {"covariates": self.covariates, "strata": self.strata}
        return " and ".join(name for name, values in given.items() if values is not None)

    def arm_name(self, arm: int) -> str:
        """What a sentence calls this arm."""
        return f"the {ROLES[arm]} arm" if len(self.labels) == 2 else f"arm {self.labels[arm]!r}"

    def by_arm(self, values: np.ndarray) -> list[np.ndarray]:
        """These values of the entries, in a part for each arm."""
        return [values[self.arm == arm] for arm in range(len(self.labels))]

    def require_units(self, least: int) -> None:
        """Refuse a log of known outcomes in which some arm has fewer units than this."""
        if (short := self.sizes < least).any():
            arm = int(short.argmax())
            name, size = self.labels[arm], self.sizes[arm]
            label = "" if name is None else f" ({name!r})"
            has = counted(size, "unit") if size else "no units"
            raise ValueError(
                f"the {ROLES[min(arm, 1)]} arm{label} has {has} with an outcome; it needs {least}"
            )

    def take(self, positions: np.ndarray) -> Self:
        """The log of these entries."""
        names = ["arm", "outcome", "propensity", "covariates", "strata", "count"]
        if self.chances is not None and len(self.chances) != 1:
            names.append("chances")
        taken = {name: x[positions] for name in names if (x := getattr(self, name)) is not None}
        return replace(self, excerpt=self.excerpt.take(positions), **taken)

    def where(self, kept: np.ndarray) -> Self:
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def only(self, arms: np.ndarray) -> Self:
        """The log of just the marked arms. The probabilities become those among them."""
        log = self.where(arms[self.arm])
        if (p := log.chances) is not None:
            p = p[:, arms] / p[:, arms].sum(axis=1, keepdims=True)
        labels = [label for label, kept in zip(self.labels, arms, strict=True) if kept]
        arm = (arms.cumsum() - 1)[log.arm]
        return replace(log, arm=arm, labels=labels, chances=p, whole=self.whole or self)

    def known(self) -> Self:
        """The log without the units whose outcome is missing."""
        return self.where(self.seen)

    def expanded(self) -> Self:
        """The log with an entry for every unit that `count` stands for."""
        if self.count is None:
            return self
        if (units := self.count.sum()) > MOST_UNITS:
            raise ValueError(
                f"the rows stand for {units:,.0f} units, and only analyze takes more than "
                f"{MOST_UNITS:,}; scale the counts down"
            )
        entries = np.repeat(np.arange(len(self.arm)), self.count.astype(np.int64))
        # A design would take a run of equal outcomes for a lack of spread, so each entry's units
        # are spaced evenly over the stretch of entries that had the same probabilities.
        from_end = np.arange(1, len(entries) + 1) - self.count.cumsum()[entries]
        place = (from_end - 0.5) / self.count[entries]
        if self.probabilities is not None:
            changes = np.diff(self.probabilities, axis=0, prepend=0).any(axis=1)
            place += changes.cumsum()[entries]
        return replace(self, count=None).take(entries[np.argsort(place, kind="stable")])

    def noting(self, *notes: str | None) -> Self:
        return replace(self, notes=[*self.notes, *filter(None, notes)])

    def warning(self, *warnings: str | None) -> Self:
        return replace(self, warnings=[*self.warnings, *filter(None, warnings)])
