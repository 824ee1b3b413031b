"""The arguments that every simulation shares, checked once, and their limits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxate.core import checks

MAX_HORIZON = 10_000_000  # Counts are float32, which holds whole numbers up to 2²⁴.
MAX_RUNS = 2_000_000_000  # A run's number is one 32-bit word of the random counter.
MAX_DELAY = 1_000_000  # Every run keeps its pending outcomes.

Measure = Callable[[Any], Any]  # A function of a `Round`.


@dataclass(frozen=True)
class Settings:
    """How experiments are run and reported."""

    horizon: int
    rounds: tuple[int, ...]
    seed: int = 0
    batch: int = 1
    delay: int = 0
    alpha: float | None = None  # None unless an interval is wanted.
    # Stored files leave these out at their defaults, as the earlier formats lack them.
    sequences: bool = True  # Whether the anytime intervals are wanted too.
    stop: Any = None  # A `Stopping`.
    measures: tuple[tuple[str, Measure], ...] = ()

    @property
    def timing(self) -> str:
        return timing(self.batch, self.delay)

    @property
    def label(self) -> str:
        """What tells these experiments from plain ones, as the end of a label."""
        return self.timing + ("" if self.stop is None else f", stop {self.stop!r}")

    def reporting(self, intervals: Any, alpha: Any, stop: Any, measures: Any) -> "Settings":
        """Return the same with these arguments of `simulate`. A stop brings the fixed interval."""
        alpha = checks.number("alpha", alpha, checks.FRACTION)
        wanted = checks.instance("intervals", intervals, bool, "True or False")
        return replace(
            self,
            alpha=alpha if wanted or stop is not None else None,
            sequences=wanted or stop is None,
            stop=stop,
            measures=checked_measures(measures),
        )

    @classmethod
    def checked(
        cls,
        horizon: Any,
        at: Any = None,
        seed: Any = 0,
        batch: Any = 1,
        delay: Any = 0,
        alpha: Any = None,
    ) -> "Settings":
        advice = "; that far out nmse is flat, so use the figure at a shorter horizon"
        horizon = checks.whole("horizon", horizon, most=MAX_HORIZON, advice=advice)
        return cls(
            horizon,
            _reported_rounds(horizon, at),
            checks.whole("seed", seed, least=0, most=2**64 - 1),
            checks.whole("batch", batch, most=MAX_HORIZON),
            checks.whole("delay", delay, 0, MAX_DELAY, "; model a longer wait as a batch"),
            None if alpha is None else checks.number("alpha", alpha, checks.FRACTION),
        )


def checked_measures(measures: Any) -> tuple[tuple[str, Measure], ...]:
    example = "{'gap': lambda round: abs(round.error)}"
    given = checks.instance("measures", {} if measures is None else measures, Mapping, example)  # type: ignore[type-abstract]
    for name, measure in given.items():
        if not isinstance(name, str) or not callable(measure):
            raise TypeError(f"measure {name!r} must be a name and a function, as in {example}")
    return tuple(given.items())


def checked_runs(runs: Any) -> int:
    advice = "; for more, average the results of several seeds"
    return checks.whole("runs", runs, most=MAX_RUNS, advice=advice)


def even_rounds(horizon: int, count: int = 20) -> np.ndarray:
    """At most `count` evenly spaced rounds, ending at `horizon`."""
    return np.unique(-(-horizon * np.arange(1, count + 1) // count))


def _reported_rounds(horizon: int, at: Any) -> tuple[int, ...]:
    if at is None:
        return tuple(even_rounds(horizon).tolist())
    advice = "; it lists rounds within the horizon"
    rounds = {checks.whole("at", t, most=horizon, advice=advice) for t in checks.several("at", at)}
    return tuple(sorted(rounds))


def timing(batch: int, delay: int) -> str:
    """The batch and the delay as the end of a label, or nothing if there is neither."""
    return (f", batch {batch:,}" if batch > 1 else "") + (f", delay {delay:,}" if delay else "")
