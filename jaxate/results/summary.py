"""Means and spreads over runs: reduced on the device, merged in float64 on the host."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

FORMAT = 3  # Of stored files.
WITNESSES = 64  # Runs.


def measure_name(name: str, index: tuple[int, ...]) -> str:
    """Return the name of the figure for one entry of a measure."""
    return f"measure {' '.join(map(str, index))}:{name}"


def reduce(values: Array, counted: Array) -> Array:
    """The mean and standard deviation of each row of `values`, over the counted columns."""
    count = jnp.maximum(counted.sum(dtype=values.dtype), 1)
    first = lax.dynamic_index_in_dim(values, jnp.argmax(counted), axis=1, keepdims=False)
    shifted = jnp.where(counted[None], values - first[:, None], 0)
    # These are squares of outcomes already, and their own squares may not fit float32.
    peak = jnp.abs(shifted).max(axis=1)
    scaled = shifted / jnp.where(peak > 0, peak, 1)[:, None]
    mean = scaled.sum(axis=1) / count
    variance = jnp.where(counted[None], (scaled - mean[:, None]) ** 2, 0).sum(axis=1) / count
    return jnp.stack([first + peak * mean, peak * jnp.sqrt(variance)])


@dataclass(frozen=True, eq=False)
class Summary:
    """Of shape (reported round, quantity): means, and sums of squared deviations from them."""

    names: tuple[str, ...]
    runs: int
    means: np.ndarray
    squares: np.ndarray
    witness: np.ndarray | None = None  # A few runs' own figures, to tell if code has changed since.
    format: int = FORMAT  # That of its oldest runs, which a later version may have corrected.

    @classmethod
    def pooled(
        cls, names: tuple[str, ...], counts: np.ndarray, means: np.ndarray, sds: np.ndarray
    ) -> "Summary":
        """From what `reduce` found for several sets of runs, which lie along the first axis."""
        runs, weights = int(counts.sum()), counts[:, None, None]
        mean = means[0] + (weights * (means - means[0])).sum(axis=0) / runs
        return cls(names, runs, mean, (weights * (sds**2 + (means - mean) ** 2)).sum(axis=0))

    def merge(self, other: "Summary | None") -> "Summary":
        """The summary of both sets of runs (Chan, Golub and LeVeque)."""
        if other is None or not other.runs:
            return self
        if not self.runs:
            return other
        names = tuple(name for name in self.names if name in other.names)  # Format 1 has fewer.
        mine, theirs = self._only(names), other._only(names)
        runs, gap = self.runs + other.runs, theirs.means - mine.means
        between = gap**2 * (self.runs * other.runs / runs)
        means = mine.means + gap * (other.runs / runs)
        witness = other.witness if self.witness is None else self.witness
        squares = mine.squares + theirs.squares + between
        return Summary(names, runs, means, squares, witness, min(self.format, other.format))

    def _only(self, names: tuple[str, ...]) -> "Summary":
        if names == self.names:
            return self
        kept = [self.names.index(name) for name in names]
        return Summary(names, self.runs, self.means[:, kept], self.squares[:, kept])

    def of_measure(self, name: str, figure: Callable[[str], np.ndarray]) -> np.ndarray:
        """Return a `figure`, such as `mean`, of a measure: by round, and then by its own axes."""
        own = [n for n in self.names if n.startswith("measure ") and n.partition(":")[2] == name]
        shape = (int(last) + 1 for last in own[-1].partition(":")[0].split()[1:])
        return np.column_stack(list(map(figure, own))).reshape(-1, *shape)

    def mean(self, name: str) -> np.ndarray:
        return self.means[:, self.names.index(name)].copy()

    def sd(self, name: str) -> np.ndarray:
        return np.sqrt(self.squares[:, self.names.index(name)] / max(self.runs - 1, 1))

    def se(self, name: str) -> np.ndarray:
        """The standard error of the mean, which a single run does not have."""
        return self.sd(name) / np.sqrt(self.runs) if self.runs > 1 else self.sd(name) * np.nan
