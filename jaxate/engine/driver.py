"""The host's loop: every design on every problem, chunk by chunk, on common random numbers."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxate.core.trees import as_floats
from jaxate.designs.base import Design
from jaxate.designs.state import broken
from jaxate.engine import calls, schedule
from jaxate.engine.cells import Cell, Packed, Packer
from jaxate.engine.schedule import Chunks
from jaxate.problems.base import Problem
from jaxate.results.figures import from_summary
from jaxate.results.result import Result
from jaxate.results.settings import Settings
from jaxate.results.summary import Summary
from jaxate.simulation import check_match

Summaries = list[Summary | None]  # One for each design.


class _Rows(NamedTuple):
    """Rows of the grid that are played together. Each group of designs shares its calls."""

    problems: list[int]
    designs: list[list[int]]
    chunks: Chunks
    tile: int


class _Started(NamedTuple):
    """One chunk of some cells, which the devices may still be playing."""

    cells: list[tuple[int, int]]  # The positions of each one's problem and design.
    reports: calls.Reports
    baselines: dict[str, calls.Reports]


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
        self.cells = [[Cell.of(d, problem, settings) for d in converted] for problem in problems]
        self.backend = self.cells[0][0].backend
        self.timetable = schedule.timetable(settings.rounds, self.backend)
        kept = self.timetable[:, :, 2].any(axis=1).sum() * self.backend.legs if baselines else 1
        self.capacities = [min(schedule.capacity(c, int(kept)) for c in row) for row in self.cells]

    def result(self, problem: int, design: int, summary: Summary | None) -> Result:
        assert summary is not None
        return from_summary(self.designs[design], self.problems[problem], self.settings, summary)

    def accumulate(
        self, table: list[Summaries], runs: int, chunk_size: int | None, tick: calls.Tick
    ) -> Iterator[int]:
        """Bring each summary up to `runs`, in place, and yield its problem when it has grown."""
        done = [[summary.runs if summary else 0 for summary in row] for row in table]
        work = [rows for rows in self._divide(done, runs, chunk_size) if rows.chunks.first < runs]
        self._prepare(work)
        started = (each for rows in work for each in self._start(rows, done, tick))
        # A chunk is collected once the next has started, so that no device waits for the host.
        for finished, _ in itertools.pairwise(itertools.chain(started, [None])):
            assert finished is not None
            parts = calls.summaries(finished.reports, finished.baselines)
            for (p, i), part in zip(finished.cells, parts, strict=True):
                if not (np.isfinite(part.mean("risk")) & np.isfinite(part.mean("error"))).all():
                    raise broken(self.designs[i])
                table[p][i] = part.merge(table[p][i])
            yield from dict.fromkeys(p for p, _ in finished.cells)

    def _divide(self, done: list[list[int]], runs: int, chunk_size: int | None) -> list[_Rows]:
        """Group the cells that are of one kind and equally far on, as many as a device can hold.

        An accelerator is filled with any such cells. A CPU takes one design at a time, and several
        problems only in tiles, where they share their random words.
        """
        kinds = [
            tuple((cell.kind, count) for cell, count in zip(row, counts, strict=True))
            for row, counts in zip(self.cells, done, strict=True)
        ]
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
                programs[cells[0].shapes, len(cells), shape] = cells
        for (*_, shape), cells in programs.items() if len(programs) > 1 else ():
            calls.prepare(Packer()(cells), *shape, self.timetable)

    def _start(self, rows: _Rows, done: list[list[int]], tick: calls.Tick) -> Iterator[_Started]:
        pack, end, have = Packer(), rows.chunks.end, done[rows.problems[0]]

        @functools.lru_cache(maxsize=64)  # Every chunk needs the same again.
        def packed(*designs: int) -> Packed:
            return pack([self.cells[p][i] for p in rows.problems for i in designs])

        def play(numbers: np.ndarray, designs: list[int]) -> calls.Reports:
            counted, paired = (numbers >= have[designs[0]]) & (numbers < end), bool(self.baselines)
            return calls.play(packed(*designs), numbers, counted, self.timetable, paired, tick)

        for chunk in rows.chunks:
            numbers = chunk.reshape(len(chunk), -1, rows.tile)
            baselines = {f"versus {b}": play(numbers, [b]) for b in self.baselines}
            for designs in rows.designs:
                if have[designs[0]] < min(int(numbers.max()) + 1, end):
                    reports = baselines.get(f"versus {designs[0]}") or play(numbers, designs)
                    yield _Started(
                        list(itertools.product(rows.problems, designs)), reports, baselines
                    )
