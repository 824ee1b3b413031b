"""The host's loop: designs on problems, chunk by chunk, on common random numbers."""

import collections
import contextlib
import functools
import operator
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxate.core.trees import as_floats
from jaxate.designs.base import Design
from jaxate.designs.state import broken
from jaxate.engine import layout
from jaxate.engine.compiling import Compiler, Job
from jaxate.engine.experiment import Experiment, check_match, truth_about
from jaxate.engine.launch import Launch, Tick, launch, summaries
from jaxate.engine.layout import Layout
from jaxate.engine.packing import Packed, Packer, kind_of
from jaxate.problems.base import Problem
from jaxate.results.figures import from_summary
from jaxate.results.result import Result
from jaxate.results.settings import Settings
from jaxate.results.summary import Summary

Summaries = list[Summary | None]  # One for each design.


class _Block(NamedTuple):
    """Problems that share their launches. On a CPU each stack is one design."""

    problems: list[int]
    stacks: list[list[int]]  # Of designs.
    layout: Layout
    tile: int


class _Running(NamedTuple):
    problems: list[int]
    designs: list[int]
    launch: Launch
    baselines: dict[str, Launch]


class Grid:
    """Every design on every problem. Making one checks that they all fit, and runs nothing.

    Each summary also has the quantity "versus b" for each position b in `baselines`: the run-by-run
    difference in risk from that design.
    """

    def __init__(
        self,
        designs: Sequence[Design],
        problems: Sequence[Problem],
        settings: Settings,
        baselines: Sequence[int] = (),
    ) -> None:
        for arms in problems:
            for design in designs:
                check_match(design, arms)
        self.designs, self.problems = designs, problems
        self.settings, self.baselines = settings, baselines
        self.truths = [truth_about(arms, settings.horizon) for arms in problems]
        converted = as_floats(list(designs))
        self.experiments = [
            [Experiment.of(design, arms, truth, settings) for design in converted]
            for arms, truth in zip(problems, self.truths, strict=True)
        ]
        self.calls = layout.timetable(settings.rounds, self.experiments[0][0].backend)
        kept = int(self.calls[:, :, 2].any(axis=1).sum()) * self.calls.shape[1] if baselines else 1
        self.capacities = [min(layout.capacity(e, kept) for e in row) for row in self.experiments]

    def result(self, problem: int, design: int, summary: Summary | None) -> Result:
        assert summary is not None
        arms, truth = self.problems[problem], self.truths[problem]
        return from_summary(self.designs[design], arms, truth, self.settings, summary)

    def accumulate(
        self, rows: list[Summaries], runs: int, chunk_size: int | None, tick: Tick
    ) -> Iterator[int]:
        """Bring each summary up to `runs`, in place, and yield its problem whenever one has grown.

        `tick` receives the number of rounds just simulated.
        """
        done = [[summary.runs if summary else 0 for summary in row] for row in rows]
        blocks = [
            block for block in self._blocks(done, runs, chunk_size) if block.layout.first < runs
        ]
        jobs = (self._job(block, designs) for block in blocks for designs in block.stacks)
        running: collections.deque[_Running] = collections.deque()
        with contextlib.closing(Compiler(jobs)) as compiler:
            for block in blocks:
                for started in self._launches(block, done[block.problems[0]], compiler, tick):
                    running.append(started)
                    if len(running) > 1:  # One launch ahead, so that no device waits for the host.
                        yield from self._collect(running.popleft(), rows)
        if running:
            yield from self._collect(running.popleft(), rows)

    def _blocks(self, done: list[list[int]], runs: int, chunk_size: int | None) -> list[_Block]:
        kinds = [
            tuple(zip(map(kind_of, experiments), counts, strict=True))
            for experiments, counts in zip(self.experiments, done, strict=True)
        ]
        layouts = [
            Layout.of(min(counts), runs, chunk_size, capacity)
            for counts, capacity in zip(done, self.capacities, strict=True)
        ]
        backend, sizes = self.experiments[0][0].backend, [cut.chunk_size for cut in layouts]
        room = min(map(operator.floordiv, self.capacities, sizes)) if backend.stacks else 1
        tile = functools.partial(layout.tile, backend, calls=len(self.calls))
        tiled = all(tile(size, cells=backend.sharing) < size for size in sizes)

        def block(problems: list[int]) -> _Block:
            kind, cut = kinds[problems[0]], layouts[problems[0]]
            # A baseline runs by itself, since every stack is compared with it.
            apart = [i if i in self.baselines else each for i, each in enumerate(kind)]
            stacks = layout.stacks(apart, room // len(problems))
            return _Block(problems, stacks, cut, tile(cut.chunk_size, cells=len(problems)))

        return list(map(block, layout.stacks(kinds, backend.sharing if tiled else room)))

    def _job(self, block: _Block, designs: list[int]) -> Job:
        cells = [self.experiments[p][i] for p in block.problems for i in designs]
        return cells, (block.layout.chunk_size // block.tile, block.tile)

    def _launches(
        self, block: _Block, done: list[int], compiler: Compiler, tick: Tick
    ) -> Iterator[_Running]:
        pack, paired = Packer(), bool(self.baselines)

        def after_call(rounds: float) -> None:
            compiler.check()
            tick(rounds)

        @functools.lru_cache(maxsize=64)  # Every chunk needs the same again.
        def sent(*designs: int) -> Packed:
            cells, _ = job = self._job(block, list(designs))
            compiler.wait_for(job)
            return pack(cells)

        def play(numbers: np.ndarray, designs: list[int]) -> Launch:
            counted = (numbers >= done[designs[0]]) & (numbers < block.layout.end)
            return launch(sent(*designs), numbers, counted, self.calls, paired, after_call)

        for chunks in block.layout:
            numbers = chunks.reshape(len(chunks), -1, block.tile)
            bases = {f"versus {b}": play(numbers, [b]) for b in self.baselines}
            for designs in block.stacks:
                if done[designs[0]] < min(int(numbers.max()) + 1, block.layout.end):
                    mine = bases.get(f"versus {designs[0]}") or play(numbers, designs)
                    yield _Running(block.problems, designs, mine, bases)

    def _collect(self, running: _Running, rows: list[Summaries]) -> list[int]:
        cells = [(p, i) for p in running.problems for i in running.designs]
        for (p, i), part in zip(cells, summaries(running.launch, running.baselines), strict=True):
            if not (np.isfinite(part.mean("risk")) & np.isfinite(part.mean("error"))).all():
                raise broken(self.designs[i])
            rows[p][i] = part.merge(rows[p][i])
        return running.problems
