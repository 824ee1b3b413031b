"""The units that each design needs, and the one to advise: the best whose test keeps its level."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxate.designs.base import Design
from jaxate.field.planning.candidates import (
    ADAPTIVE,
    BALANCED,
    SPLIT,
    TRACKED,
    Candidates,
    candidates,
)
from jaxate.field.planning.forecast import Sampling, Sizes, Target, whole_units
from jaxate.field.planning.pilot import Pilot

WORTHWHILE = 0.05  # A smaller saving in units does not pay for leaving equal shares.
_CLEARLY = 0.02  # Nor does a smaller one pay for giving up an unbiased estimate.
_LENIENCE = 1.2  # A test keeps its level unless false positives clearly exceed this times alpha.


class Ranking(NamedTuple):
    pilot: Pilot
    found: Candidates
    table: pd.DataFrame  # By the designs' names.
    firm: pd.Series  # The share of the base's units that each can be counted on to save.
    choice: str
    false_positives: float  # Those of the choice, with no effect.
    failed: dict[str, float]  # Those of each design that has too many.

    @classmethod
    def of(cls, pilot: Pilot, target: Target, extra: list[Design], how: Sampling) -> "Ranking":
        found = candidates(pilot, target, extra, how)
        table, firm = _table(found, pilot, target)
        trusted, failed = len(pilot.labels) > 2 or not pilot.weakness, {}
        while True:
            choice = _best(firm, found.base, trusted)
            forecast, alpha = found.forecasts[choice], target.hypothesis.alpha
            rate = forecast.false_positives(int(table["units"][choice]))
            if rate > _LENIENCE * alpha + 2 * math.sqrt(alpha * (1 - alpha) / forecast.runs):
                failed[choice], firm[choice] = rate, 0.0
            if choice not in failed or choice == found.base:
                return cls(pilot, found, table, firm, choice, rate, failed)

    @property
    def units(self) -> int:
        return int(self.table["units"][self.choice])

    def resized(self, units: int, pilot: Pilot) -> "Ranking":
        """Return it for a slightly other effect, that of `pilot`, which takes so many `units`."""
        ratio, table = units / self.units, self.table
        sizes = whole_units(ratio * table["units"])
        table = table.assign(units=sizes, precision=table["precision"] / ratio**0.5)
        return self._replace(pilot=pilot, table=table)


def _table(found: Candidates, pilot: Pilot, target: Target) -> tuple[pd.DataFrame, pd.Series]:
    """Return each design's figures, and how much it can be counted on to save against the base."""
    arms, base = pilot.arms, found.base
    sizes = {name: Sizes.of(forecast, arms, target) for name, forecast in found.forecasts.items()}
    rivals = [sizes[name] for name in (found.even, base, SPLIT, ADAPTIVE)]
    units = {name: own.beside(rivals) for name, own in sizes.items()}
    if found.adjusted and not found.variance_saved:  # Any lead is the simulation's noise.
        units[found.adjusted] = max(units[found.adjusted], units[found.even])
    # Its power is from its variance, so it gets any allowance that a split with its test needs.
    if TRACKED in units and found.forecasts[TRACKED].power is None:
        allowance = max(1, *(units[name] / sizes[name].by_variance for name in (base, SPLIT)))
        units[TRACKED] = math.ceil(sizes[TRACKED].by_variance * allowance)
    rows = [found.forecasts[name].figures_at(size, arms, target) for name, size in units.items()]
    table = pd.DataFrame(rows, list(sizes))
    table.insert(1, "saving", 1 - table["units"] / units[found.even])
    # A saving counts only as far as the variance bears it out, since simulated power is noisy.
    by_variance = np.array([size.by_variance for size in sizes.values()])
    saving = 1 - table["units"] / units[base]
    return table, saving.clip(upper=1 - by_variance / sizes[base].by_variance)


def _best(saving: pd.Series, base: str, trusted: bool) -> str:
    """Return the design that its `saving` speaks for. A fixed split needs a `trusted` pilot."""
    split, adaptive = saving[SPLIT] * trusted, saving[ADAPTIVE]
    tracked, balanced = (saving.get(name, -1.0) for name in (TRACKED, BALANCED))
    to_beat = [
        (BALANCED, balanced, max(split, adaptive)),
        (SPLIT, split, max(adaptive, tracked) - WORTHWHILE),
        (TRACKED, tracked, adaptive + _CLEARLY),
        (ADAPTIVE, adaptive, 0),
    ]
    return next((name for name, own, bar in to_beat if own >= max(bar, WORTHWHILE)), base)
