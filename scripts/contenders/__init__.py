"""Programs that do the same work, for `benchmark.py`.

The work is OPTrack with its widths × 0.1 on Bernoulli arms 0.1 and 0.5 for 2,000 rounds, on every
core, accumulating both the Neyman loss and the squared error. Each module has `run(seed)`, which
simulates one batch and returns its `Batch`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

HORIZON, CONTROL, TREATMENT, SCALE = 2000, 0.1, 0.5, 0.1


class Batch(NamedTuple):
    runs: int
    nmse: float
    variance: float  # Of one run's mean Neyman loss.
    empirical_nmse: float

    @classmethod
    def of(cls, losses: Any, errors: Any) -> "Batch":
        """From each run's sums over the rounds."""
        losses = losses / HORIZON
        squared_error = float((errors**2).mean()) / HORIZON
        return cls(losses.size, float(losses.mean()), float(losses.var()), squared_error)


def widths() -> list[float]:
    """By count."""
    level = 0.72 * math.log(5.2 / 0.05)
    counts = range(2, HORIZON + 1)
    return [1e9, 1e9, *(SCALE * math.sqrt((math.log(math.log(2 * n)) + level) / n) for n in counts)]


def population(columns: int = 5) -> tuple[np.ndarray, np.ndarray]:
    """Covariates, and an outcome that depends on them."""
    *x, noise = np.random.default_rng(0).normal(size=(columns + 1, 10_000))
    return np.transpose(x), sum(x) / 2 + noise
