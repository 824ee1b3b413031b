"""The host's loop: every design on every problem, chunk by chunk, on common random numbers."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple, cast

import jax
import numpy as np
from jax import Array

from jaxate.core.trees import as_floats
from jaxate.designs.base import Design
from jaxate.designs.state import broken
from jaxate.engine import devices, kernel, schedule
from jaxate.engine.backends import Backend
from jaxate.engine.cells import Cell, Packed, Packer
from jaxate.engine.schedule import Call, Chunks
from jaxate.problems.base import Problem
from jaxate.problems.prior import Prior, broken_prior
from jaxate.results.figures import from_summary
from jaxate.results.result import Result
from jaxate.results.settings import Settings
from jaxate.results.summary import Summary
from jaxate.simulation import check_match
from jaxate.stopping import looks_of

Summaries = list[Summary | None]  # One for each design.
Tick = Callable[[float], object]  # It is told how many rounds have just been played.


class _Reports(NamedTuple):
    """What the calls that take a chunk through its rounds report. The last may still be running."""

    numbers: np.ndarray  # Of shape (device of any process, tile, run), like `counted`.
    counted: np.ndarray  # False for the runs that only fill the chunk, or are known already.
    wanted: np.ndarray  # Which legs of the kept calls are reported.
    by_call: list[kernel.Report]
    witness: Array | None  # That of the last call.


class _Rows(NamedTuple):
    """Rows of the grid that are played together. Each group of designs shares its calls."""

    problems: list[int]
    designs: list[list[int]]
    chunks: Chunks
    tile: int


class _Started(NamedTuple):
    """One chunk of some cells, which the devices may still be playing."""

    cells: dict[int, tuple[int, int]]  # By place in the call, each wanted problem and design.
    reports: _Reports
    baselines: dict[str, _Reports]


class Grid:
    """Every design on every problem. Making one checks that they all fit, and runs nothing.

    Each summary also has the figure "versus b" for each position b in `baselines`: the run-by-run
    difference in risk from that design.
    """

    def __init__(
        self,
        designs: Sequence[Design],
        problems: Sequence[Problem],
        settings: Settings,
        baselines: Sequence[int] = (),
    ) -> None:
        for problem, design in itertools.product(problems, designs):
            check_match(design, problem)
        self.designs, self.problems = designs, problems
        self.settings, self.baselines = settings, baselines
        converted = as_floats(list(designs))  # Once, so that a design's cells share its arrays.
        self.cells = [
            [Cell.of(d, p, settings).stacked_if_wide() for d in converted] for p in problems
        ]
        self.backend = max((c.backend for row in self.cells for c in row), key=lambda b: b.tile)
        stop = self.cells[0][0].stop
        looks = (
            [] if stop is None or stop.looks is None else looks_of(stop, settings.horizon).tolist()
        )
        self.timetable = schedule.timetable(settings.rounds, looks, self.backend)
        kept = sum(len(c.legs) for c in self.timetable if c.legs[:, 2].any()) if baselines else 1
        self.capacities = [min(schedule.capacity(c, int(kept)) for c in row) for row in self.cells]

    def result(self, problem: int, design: int, summary: Summary | None) -> Result:
        assert summary is not None
        return from_summary(self.designs[design], self.problems[problem], self.settings, summary)

    def accumulate(
        self, table: list[Summaries], runs: int, chunk_size: int | None, tick: Tick
    ) -> Iterator[int]:
        """Bring each summary up to `runs`, in place, and yield its problem when it has grown."""
        done = [[summary.runs if summary else 0 for summary in row] for row in table]
        every = self._divide(done, runs, chunk_size)
        work = [rows for rows in every if any(min(done[p]) < runs for p in rows.problems)]
        self._prepare(work)
        started = (each for rows in work for each in self._start(rows, done, tick))
        # A chunk is collected once the next has started, so that no device waits for the host.
        for finished, _ in itertools.pairwise(itertools.chain(started, [None])):
            assert finished is not None
            parts = list(_summaries(finished.reports, finished.baselines))
            for place, (p, i) in finished.cells.items():
                self._check(parts[place], self.problems[p], self.designs[i])
                table[p][i] = parts[place].merge(table[p][i])
            yield from dict.fromkeys(p for p, _ in finished.cells.values())

    def _check(self, summary: Summary, problem: Problem, design: Design) -> None:
        """Raise if a figure is not finite, and name what is to blame."""
        finite = dict(zip(summary.names, np.isfinite(summary.means).T, strict=True))
        if not np.all(finite.get("optimal_variance", True)):
            raise broken_prior(cast(Prior, problem).draw)
        if not np.all(finite["risk"] & finite["error"]):
            raise broken(design)
        for name, _ in self.settings.measures:
            means = summary.of_measure(name, summary.mean).reshape(len(summary.means), -1)
            if (bad := ~np.isfinite(means).all(axis=1)).any():
                raise ValueError(
                    f"measure {name!r} is NaN or infinite in some run at round "
                    f"{self.settings.rounds[bad.argmax()]:,}; look for a division by 0, or for a "
                    "standard error that is still infinite"
                )

    def _divide(self, done: list[list[int]], runs: int, chunk_size: int | None) -> list[_Rows]:
        """Group the cells that are of one kind, as many as a device can hold.

        An accelerator is filled with any such cells. A CPU takes one design at a time, and several
        problems only in tiles, where they share their random words.
        """
        kinds: list[tuple[Hashable, ...]] = [tuple(cell.kind for cell in row) for row in self.cells]
        chunks = [Chunks.of(0, runs, chunk_size, most) for most in self.capacities]
        # Work that was only interrupted is cut as it was, and so rounds as it would have.
        if not all(each.fit(counts) for each, counts in zip(chunks, done, strict=True)):
            kinds = [tuple(zip(*pair, strict=True)) for pair in zip(kinds, done, strict=True)]
            pairs = zip(done, self.capacities, strict=True)
            chunks = [Chunks.of(min(counts), runs, chunk_size, most) for counts, most in pairs]
        room = min(most // each.size for most, each in zip(self.capacities, chunks, strict=True))
        room = room if self.backend.fills else 1
        tile = functools.partial(schedule.tile, self.backend, calls=len(self.timetable))
        tiled = all(tile(each.size, cells=self.backend.sharing) < each.size for each in chunks)

        def rows(problems: list[int]) -> _Rows:
            kind, own = kinds[problems[0]], chunks[problems[0]]
            # A baseline is played by itself, since every other group is compared with it.
            apart = [i if i in self.baselines else each for i, each in enumerate(kind)]
            designs = schedule.groups(apart, room // len(problems))
            return _Rows(problems, designs, own, tile(own.size, cells=len(problems)))

        return list(map(rows, schedule.groups(kinds, self.backend.sharing if tiled else room)))

    def _prepare(self, work: list[_Rows]) -> None:
        """Compile the programs side by side. A design that cannot run fails before any has run."""
        programs = {}
        for rows in work:
            for designs in rows.designs:
                cells = [self.cells[p][i] for p in rows.problems for i in designs]
                shape = rows.chunks.size // rows.tile, rows.tile
                programs[devices.Shapes.of(cells[0]), len(cells), shape] = cells
        for (*_, shape), cells in programs.items():
            _prepare(Packer()(cells), *shape, self.backend)

    def _start(self, rows: _Rows, done: list[list[int]], tick: Tick) -> Iterator[_Started]:
        pack, paired = Packer(), bool(self.baselines)

        @functools.lru_cache(maxsize=64)  # Every chunk needs the same again.
        def packed(*designs: int) -> Packed:
            return pack([self.cells[p][i] for p in rows.problems for i in designs])

        def play(numbers: np.ndarray, designs: list[int]) -> _Reports:
            first = min(done[p][i] for p in rows.problems for i in designs)
            counted = (numbers >= first) & (numbers < rows.chunks.end)
            return _play(packed(*designs), numbers, counted, self.timetable, paired, tick)

        for chunk in rows.chunks:
            numbers = chunk.reshape(len(chunk), -1, rows.tile)
            end = min(int(chunk.max()) + 1, rows.chunks.end)
            baselines: dict[str, _Reports] = {}
            for designs in rows.designs:
                cells = enumerate(itertools.product(rows.problems, designs))
                if wanted := {place: (p, i) for place, (p, i) in cells if done[p][i] < end}:
                    baselines = baselines or {
                        f"versus {b}": play(numbers, [b]) for b in self.baselines
                    }
                    reports = baselines.get(f"versus {designs[0]}") or play(numbers, designs)
                    yield _Started(wanted, reports, baselines)


def _prepare(cells: Packed, tiles: int, runs: int, backend: Backend) -> None:
    """Start to compile, in the background, the programs that `_play` may need for any horizon."""
    numbers = devices.repeated(np.zeros((tiles, runs), np.uint32))
    counted, calls = numbers > 0, jax.tree.map(devices.repeated, schedule.kinds_of_call(backend))
    if tiles > 1:
        devices.prepare(kernel.complete, cells.loose, numbers, counted, *calls)
        return
    begun = devices.prepare(kernel.begin, cells, numbers[:, 0])
    for call in calls if begun else ():
        devices.prepare(kernel.proceed, cells, numbers[:, 0], counted[:, 0], call, *begun)


def _play(
    cells: Packed,
    numbers: np.ndarray,
    counted: np.ndarray,
    timetable: list[Call],
    paired: bool,
    tick: Tick,
) -> _Reports:
    """Make every call of a timetable. The risks are kept only if they are to be `paired`."""
    kept, wanted, previous, witness = [], [], None, None
    answers = _calls(cells, numbers, counted, timetable)
    for call, (report, token) in zip(timetable, answers, strict=True):
        # One call ahead: devices need not wait for the host, and Ctrl-C need not wait for them.
        jax.block_until_ready(previous)
        previous, rounds = token, int(call.legs[-1, 1] - call.legs[0, 0])
        if call.legs[:, 2].any():
            risks, witness = report.risks if paired else None, report.witness
            kept.append(dataclasses.replace(report, witness=None, risks=risks))
            wanted.append(call.legs[:, 2] > 0)
        tick(cells.scalars.shape[1] * int(counted.sum()) * rounds)
    return _Reports(numbers, counted, np.concatenate(wanted), kept, witness)


def _calls(
    cells: Packed, numbers: np.ndarray, counted: np.ndarray, timetable: list[Call]
) -> Iterator[tuple[kernel.Report, Array | None]]:
    local = [devices.local_rows(x) for x in (numbers, counted)]
    calls = (jax.tree.map(devices.repeated, call) for call in timetable)
    if numbers.shape[1] > 1:
        yield devices.on_devices(kernel.complete, cells.loose, *local, *calls), None
        return
    mine, mask = (devices.distribute(x[:, 0]) for x in local)
    tables, runs = devices.on_devices(kernel.begin, cells, mine)
    for call in calls:
        runs, *answer = devices.on_devices(kernel.proceed, cells, mine, mask, call, tables, runs)
        yield answer[0], answer[1]


def _summaries(mine: _Reports, baselines: dict[str, _Reports]) -> Iterator[Summary]:
    """Yield each cell's summary. A baseline adds the run-by-run difference in risk from it."""
    counted = devices.local_rows(mine.counted)
    parts = [_fetch(mine, [report.figures for report in mine.by_call])]
    for baseline in baselines.values():
        pairs = zip(mine.by_call, baseline.by_call, strict=True)
        gaps = [devices.on_devices(kernel.differences, counted, a.risks, b.risks) for a, b in pairs]
        parts.append(_fetch(mine, gaps))
    figures = devices.gather(np.concatenate(parts, axis=-1))
    names, counts = (*mine.by_call[0].names, *baselines), mine.counted.sum(axis=-1)
    witnesses = _witnesses(mine)
    for cell in range(figures.shape[2]):
        tiles = figures[counts > 0, cell]
        summary = Summary.pooled(names, counts[counts > 0], tiles[:, :, 0], tiles[:, :, 1])
        yield dataclasses.replace(summary, witness=None if witnesses is None else witnesses[cell])


def _fetch(mine: _Reports, arrays: Sequence[Array]) -> np.ndarray:
    """Join an array from each call into one of shape (device, tile, cell, reported round, …)."""
    parts = [_on_host(mine, array) for array in arrays]
    return np.concatenate(parts, axis=3)[:, :, :, mine.wanted]


def _witnesses(mine: _Reports) -> np.ndarray | None:
    """Return the first runs of the first device at the last round, as (cell, figure, run)."""
    if mine.witness is None or mine.numbers.flat[0] > 0 or not mine.counted.flat[0]:
        return None
    witness = _on_host(mine, mine.witness)
    last = np.flatnonzero(mine.wanted)[-1] % witness.shape[3]
    return devices.gather(witness[:, 0, :, last])[0, ..., : mine.counted[0, 0].sum()]


def _on_host(mine: _Reports, array: Array) -> np.ndarray:
    """Return it with the axes (device, tile, cell, leg, …), even for a single tile or cell."""
    shape = len(array), mine.numbers.shape[1], -1, *array.shape[-3:]
    return np.asarray(array, float).reshape(shape)
