"""Compiling the programs of a grid side by side, while those that are ready already run."""

import os
from collections.abc import Hashable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

import jax
import numpy as np

from jaxate.core.compat import enable_x64
from jaxate.engine import devices
from jaxate.engine.experiment import Experiment
from jaxate.engine.launch import launch
from jaxate.engine.packing import Packer

Job = tuple[list[Experiment], tuple[int, ...]]  # Cells, and their chunk's shape (tile, run).


class Compiler:
    """Threads that compile in the order given. A lone program is left to its first launch."""

    def __init__(self, jobs: Iterable[Job]) -> None:
        distinct = {_program(job): job for job in jobs}
        # One thread more than cores, because tracing holds the GIL and keeps another waiting.
        self._pool = ThreadPoolExecutor(min((os.cpu_count() or 1) + 1, 8))
        self._pending: dict[Hashable, Future[None]] = {}
        if len(distinct) > 1 and jax.process_count() == 1:
            x64 = devices.float_type() == np.float64  # Each thread has its own setting.
            for program, job in distinct.items():
                self._pending[program] = self._pool.submit(_launch_no_rounds, job, x64)

    def check(self) -> None:
        """Raise as soon as any design has turned out not to run, however late its turn."""
        for program in [program for program, work in self._pending.items() if work.done()]:
            self._pending.pop(program).result()

    def wait_for(self, job: Job) -> None:
        while self._pending and _program(job) in self._pending:
            wait(self._pending.values(), return_when=FIRST_COMPLETED)
            self.check()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def _program(job: Job) -> Hashable:
    """Equal for jobs that share their compiled code."""
    cells, shape = job
    leaves, structure = jax.tree.flatten(cells[0])
    return structure, tuple(x.shape for x in leaves), len(cells), shape


def _launch_no_rounds(job: Job, x64: bool) -> None:
    cells, shape = job
    numbers = np.zeros((jax.device_count(), *shape), np.uint32)
    calls = np.zeros((1, cells[0].backend.legs, 3), np.int32)
    with enable_x64(x64):
        launch(Packer()(cells), numbers, numbers > 0, calls, False, lambda _: None)
