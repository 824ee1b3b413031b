"""The next unit's probabilities in one stratum, also where its log has parted from the design."""

from typing import NamedTuple

import numpy as np

from jaxate.core.setup import Columns
from jaxate.designs.base import Design
from jaxate.designs.state import broken
from jaxate.engine.replay import Follower
from jaxate.field.next.agreement import ROUNDING, Agreement
from jaxate.field.replay import record_of
from jaxate.logs.log import Log


class Answer(NamedTuple):
    shares: np.ndarray
    note: str | None = None
    warning: str | None = None


class Question(NamedTuple):
    """All that the answer depends on, apart from the log."""

    design: Design
    horizon: int | None
    batch: int
    columns: Columns | None
    covariates: np.ndarray | None  # The next unit's, if they matter.

    def answer(self, log: Log) -> Answer:
        follower = self._follower(log)
        prompt = follower.shares()
        if np.isnan(prompt[-1]).any():
            raise broken(self.design)
        if not len(log.arm):
            return Answer(prompt[-1])
        shares, ran_over = self._within_batch(log, follower, prompt[-1])
        # The covariates' scale comes from the whole log, which earlier calls did not know. And a
        # batch that begins with outcomes pending is in a state that neither replay passes through.
        in_batches = self.batch > 1 and not self.design.tracks_assignments
        repeatable = self.covariates is None and not (in_batches and log.missing)
        agreement = Agreement(log, prompt[:-1], follower.shares(seen=0)[:-1], repeatable)
        if (parting := agreement.parting()) is None:
            return Answer(shares, ran_over or agreement.harmless_difference())
        text = f"The log does not fit {self.design!r}: {parting.text}"
        if agreement.is_exact and agreement.impossible.any():
            text += " The design starts a new block instead of making up for the imbalance."
            return Answer(self._afresh(log, agreement), warning=text)
        if agreement.still_matters(parting):
            return Answer(shares, ran_over, text)
        return Answer(shares, note=text)

    def _follower(self, log: Log) -> Follower:
        record = record_of(log, self.horizon, self.columns)
        return Follower(self.design, record, self.batch, self.covariates)

    def _within_batch(
        self, log: Log, follower: Follower, shares: np.ndarray
    ) -> tuple[np.ndarray, str | None]:
        """Return the probabilities that the batch has had, unless they are an earlier batch's.

        The design's own `shares` may have moved since it began, because outcomes came late.
        """
        logged, begun = log.probabilities, len(log.arm) % self.batch
        if logged is None or not begun or self.design.tracks_assignments:
            return shares, None
        if self.covariates is not None:  # Each unit then has its own.
            return shares, None
        start, held = len(logged) - begun, logged[-1]
        if not start or np.abs(held - logged[start - 1]).max() > 1e-9:
            return held, None
        # It is taken that as many outcomes were pending then as are now.
        if np.abs(held - follower.shares(seen=start - log.missing)[-1]).max() <= ROUNDING:
            return held, None
        return shares, (
            f"The probabilities did not change when a batch began in row {log.excerpt.row(start)}, "
            "so the rest of that batch gets the design's own."
        )

    def _afresh(self, log: Log, agreement: Agreement) -> np.ndarray:
        """Return the answer of a design that starts again wherever the log parts from it.

        Making up for the imbalance instead would give one arm every unit for a time.
        """
        if not log.has_probabilities:  # Only an added arm's first unit then shows when it came.
            newest = max(np.append(log.arm == k, True).argmax() for k in range(len(log.labels)))
            if newest > len(log.arm) - len(agreement.impossible) + agreement.impossible.argmax():
                log = log.take(np.arange(newest, len(log.arm)))
        return np.asarray(self._follower(log).shares(restart_beyond=agreement.tolerance)[-1])
