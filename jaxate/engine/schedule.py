"""How work is divided: runs into chunks and tiles, rounds into legs, and cells among calls."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxate.core import checks
from jaxate.engine.backends import Backend
from jaxate.engine.cells import Cell

_MOST_STORED = 2**24  # Runs × rounds on a device: pending units, risks, or trajectories.
_LEAST_CHUNK = 256
_WIDE, _STAGGER = 40, 16  # Numbers in a run's state, and runs.
_LARGE_CHUNK = 2048  # A smaller one gains too little from tiles to repay their compilation.


def capacity(cell: Cell, stored: int = 1) -> int:
    """Return how many runs a device should hold at once, if each keeps so many rounds in memory."""
    fitting = max(cell.backend.cached // cell.state_size, _LEAST_CHUNK)
    most = min(cell.backend.chunk, 1 << fitting.bit_length() - 1)
    if cell.backend.branches and cell.state_size > _WIDE:
        # Many arrays that are a power of two apart would all fall on a few lines of a CPU's cache.
        most |= _STAGGER
    pending = cell.simulation.delay * len(cell.simulation.source.setup.gaps)
    return max(min(most, _MOST_STORED // max(stored, pending, cell.state_size // 4)), 1)


def tile(backend: Backend, chunk_size: int, calls: int, cells: int = 1) -> int:
    """Return the runs in a tile: the whole chunk, unless it is large and one call finishes it."""
    if not backend.tile or chunk_size < _LARGE_CHUNK or calls > 1:
        return chunk_size
    most = max(backend.tile >> (cells - 1).bit_length(), _LEAST_CHUNK)
    size = math.gcd(chunk_size, most) if chunk_size > most else chunk_size
    return size if size >= _LEAST_CHUNK else chunk_size


@dataclass(frozen=True)
class Chunks:
    """The runs numbered from `first` up to `end`, in chunks of one `size`."""

    first: int
    end: int
    size: int

    @classmethod
    def of(cls, first: int, end: int, size: int | None, largest: int) -> "Chunks":
        if jax.device_count() != jax.process_count() * jax.local_device_count():
            raise ValueError("every process must have the same number of devices")
        each = max(-(-(end - first) // jax.device_count()), 1)
        if size is not None:
            return cls(first, end, min(checks.whole("chunk_size", size), each))
        even = -(-each // -(-each // largest))
        # Few distinct sizes, because each is compiled, and little padding, because it is run.
        grain = 1 << max(even.bit_length() - 4, 4)
        return cls(first, end, min(-(-even // grain) * grain | largest & _STAGGER, largest))

    def fit(self, counts: Sequence[int]) -> bool:
        """Tell whether so many runs are each a whole number of these chunks on every device."""
        return all(n == self.end or n % (self.size * jax.device_count()) == 0 for n in counts)

    def __iter__(self) -> Iterator[np.ndarray]:
        """Yield the run numbers of one chunk for each device of any process, a row for each."""
        size = self.size * jax.device_count()
        for start in range(self.first, self.end, size):
            yield np.arange(start, start + size, dtype=np.uint32).reshape(-1, self.size)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Call:
    """The legs that one call takes a chunk through.

    Where branching is cheap, a leg skips the rounds that it does not need, and then looks and
    reports if it is to. Elsewhere it has exactly `length` rounds, or else only looks and reports.
    """

    legs: Any  # A row for each: its first round, its end, and whether to report and to look.
    length: int = field(metadata={"static": True})  # The rounds in each one's scan.


def timetable(rounds: Sequence[int], looks: Sequence[int], backend: Backend) -> list[Call]:
    """Return the calls that end a leg at each of the reported `rounds` and of the `looks`."""
    reported, looked, legs, first = set(rounds), set(looks), [], 0
    for stop in sorted(reported | {t for t in looked if t < rounds[-1]}):
        while first < stop:
            fitting = (length for length in backend.lengths if length <= stop - first)
            end = first + next(fitting, stop - first)
            last = end == stop and backend.branches
            legs.append((first, end, last and end in reported, last and end in looked))
            first = end
        if not backend.branches:
            legs.append((stop, stop, stop in reported, stop in looked))
    if not backend.branches:
        return [Call(np.array([leg], np.int32), leg[1] - leg[0]) for leg in legs]
    legs += [(first, first, False, False)] * (-len(legs) % backend.legs)
    calls = np.array(legs, np.int32).reshape(-1, backend.legs, 4)
    return [Call(each, backend.lengths[0]) for each in calls]


def kinds_of_call(backend: Backend) -> list[Call]:
    """Return a call for each program that any timetable may need."""
    lengths = backend.lengths if backend.branches else (*backend.lengths, 0)
    return [Call(np.zeros((backend.legs, 4), np.int32), length) for length in lengths]


def groups(kinds: Sequence[Hashable], most: int) -> list[list[int]]:
    """Return the positions of equal kinds, in groups of at most `most` and of nearly one size."""
    if most <= 1:
        return [[position] for position in range(len(kinds))]
    alike: dict[Hashable, list[int]] = {}
    for position, kind in enumerate(kinds):
        alike.setdefault(kind, []).append(position)
    parts = (np.array_split(group, -(-len(group) // most)) for group in alike.values())
    return [group.tolist() for split in parts for group in split]
