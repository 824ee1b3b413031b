"""The check that a log agrees with its design, and the words for where they part.

A log does not say when each outcome arrived, so it is replayed twice: *promptly*, with each outcome
known at once, and *blind*, with none. If the two agree throughout, as for permuted blocks, they are
what the log must show. Otherwise late outcomes can put a row anywhere that either has been so far.
"""

from typing import NamedTuple

import numpy as np

from jaxate.field.replay import logged_shares
from jaxate.logs.log import Log
from jaxate.tables.cells import counted

ROUNDING = 0.0051  # Of a probability with two decimals.
_SLACK = 0.1  # Outcomes that arrive out of order can take a design this far beyond both replays,
_STRETCH = 50  # and further than that for fewer than this many probabilities in a row.
_UNLIKELY = 1e-7  # An arm did not go without a unit by luck, if the chance of that is smaller.
_RECENT = 100  # Units.


class Parting(NamedTuple):
    text: str
    last: int  # The position of the last row in question.


class Agreement:
    """The end of a log beside both replays. Each of those has a row for each unit, by arm.

    `repeatable` is false if earlier calls may have given other answers even where both agree.
    """

    def __init__(self, log: Log, prompt: np.ndarray, blind: np.ndarray, repeatable: bool) -> None:
        self.log = log = log.take(np.arange(len(log.arm) - len(prompt), len(log.arm)))
        self.prompt, self.logged = prompt, np.column_stack(logged_shares(log))
        self.is_exact = repeatable and np.allclose(prompt, blind, rtol=0, atol=1e-12)
        self.low, self.high = np.fmin(prompt, blind), np.fmax(prompt, blind)
        self.impossible = self.high[np.arange(len(prompt)), log.arm] == 0
        if not self.is_exact:
            self.low, self.high = np.fmin.accumulate(self.low), np.fmax.accumulate(self.high)
        # Decimals may have been cut off instead of rounded, or there may be just one.
        finer = (np.abs(self.logged - self.logged.round(1)) > 1e-9).any()
        self.tolerance = ROUNDING * (2 if finer else 10)

    def parting(self) -> Parting | None:
        """Return where the log parts from the design, however late its outcomes were."""
        return self._unnamed_arms() or self._absent_arm() or self._stray_rows()

    def still_matters(self, parting: Parting) -> bool:
        """Tell whether it is worth a warning. A design that adapts leaves its early rows behind."""
        return self.is_exact or len(self.prompt) - parting.last <= max(_RECENT, parting.last)

    def harmless_difference(self) -> str | None:
        """Return a note on the first row that differs from the prompt replay."""
        apart = (np.abs(self.logged - self.prompt) > self.tolerance).any(axis=1)
        if not apart.any():
            return None
        return (
            f"The log first differs from the replay {self._difference(apart.argmax())}. Late "
            "outcomes, or an earlier design, would explain that and do no harm."
        )

    def _unnamed_arms(self) -> Parting | None:
        """Find that even the largest probabilities that the arms have had do not add up to 1."""
        log = self.log
        if log.received is None or log.share < 1 or not log.sizes.all():
            return None
        if "propensity" not in log.excerpt.roles or sum(map(max, log.by_arm(log.received))) > 0.9:
            return None
        text = (
            f"its probabilities leave room for more arms than the {len(log.labels)} that have a "
            "row. Name them all with `control` and `treatment`, or the others will get no chance."
        )
        return Parting(text, len(log.arm) - 1)

    def _absent_arm(self) -> Parting | None:
        """Find the arm that last went without a unit for longer than luck can explain."""
        # The cap keeps a few rows removed from a block from passing for a dropped arm.
        misses = np.where(self.logged > 0, 0, np.log1p(-np.minimum(self.low, 0.5)))
        gaps = []
        for arm, miss in enumerate(misses.T):
            ends = np.flatnonzero(np.append(self.log.arm == arm, True))
            starts, sums = np.append(0, ends[:-1] + 1), np.append(0, miss.cumsum())
            long = sums[ends] - sums[starts] < np.log(_UNLIKELY)
            gaps += [(end, start, arm) for start, end in zip(starts[long], ends[long], strict=True)]
        if not gaps:
            return None
        end, start, arm = max(gaps)
        text = (
            f"{self.log.arm_name(arm)} got none of the {end - start:,} units from row "
            f"{self.log.excerpt.row(start)} on, as if it had been dropped or added late. If it was "
            "dropped, name the remaining arms in `treatment`, or it will get units again."
        )
        return Parting(text, end - 1)

    def _stray_rows(self) -> Parting | None:
        """Find the rows that the design cannot have made."""
        beyond = np.fmax.reduce(np.fmax(self.low - self.logged, self.logged - self.high), axis=1)
        stray = self.impossible | (beyond > (self.tolerance if self.is_exact else _SLACK))
        if not self.is_exact:
            # A probability that is held for many units, as in a batch, counts once.
            anew = (np.diff(self.logged, axis=0, prepend=-1) != 0).any(axis=1)
            stretch = (~stray).cumsum()
            stray &= np.bincount(stretch, stray & anew)[stretch] >= _STRETCH
            stray |= ((self.logged == 0) & (self.low > self.tolerance)).any(axis=1)
        if not len(rows := np.flatnonzero(stray)):
            return None
        text = (
            f"they part {self._difference(rows[0])}. That goes for {counted(len(rows), 'row')}, up "
            f"to row {self.log.excerpt.row(rows[-1])}. Check that no rows were removed or "
            "reordered, and that the design, `batch` and `strata` are those that made the log. If "
            "an arm was added or dropped, name the present ones in `treatment`."
        )
        return Parting(text, rows[-1])

    def _difference(self, position: np.integer) -> str:
        logged, own = self.logged[position], self.prompt[position]
        place, apart = f"in row {self.log.excerpt.row(position)}", np.nan_to_num(abs(logged - own))
        if apart.max() <= ROUNDING:
            name = self.log.arm_name(self.log.arm[position])
            return f"{place}, where the unit got {name} though the design gives it no chance"
        arm = np.flatnonzero(apart > apart.max() - 1e-9)[-1]  # Of two, the treatment.
        return (
            f"{place}, where {self.log.arm_name(arm)} had a probability of {logged[arm]:.3g} and "
            f"the design gives {own[arm]:.3g}"
        )
