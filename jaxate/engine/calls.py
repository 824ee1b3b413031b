"""The calls that take one chunk on each device through all its rounds, and what they bring back."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxate.engine import devices, kernel
from jaxate.engine.cells import Packed
from jaxate.results.summary import Summary

Tick = Callable[[float], object]  # It is told how many rounds have just been played.


class Reports(NamedTuple):
    """What the calls report. The last of them may still be running on the devices."""

    numbers: np.ndarray  # Of shape (device of any process, tile, run), like `counted`.
    counted: np.ndarray  # False for the runs that only fill the chunk, or are known already.
    wanted: np.ndarray  # Which legs of the kept calls are reported.
    by_call: list[kernel.Report]
    witness: Array | None  # That of the last call.


def prepare(cells: Packed, tiles: int, runs: int, timetable: np.ndarray) -> None:
    """Start to compile, in the background, the programs that `play` will need."""
    numbers = devices.repeated(np.zeros((tiles, runs), np.uint32))
    counted, legs = numbers > 0, devices.repeated(timetable[0])
    if tiles > 1:
        devices.prepare(kernel.complete, cells.loose, numbers, counted, legs)
    else:
        devices.prepare(kernel.begin, cells, numbers[:, 0])
        begun = jax.eval_shape(jax.vmap(kernel.begin), cells, numbers[:, 0])
        devices.prepare(kernel.proceed, cells, numbers[:, 0], counted[:, 0], legs, *begun)


def play(
    cells: Packed,
    numbers: np.ndarray,
    counted: np.ndarray,
    timetable: np.ndarray,
    paired: bool,
    tick: Tick,
) -> Reports:
    """Make every call of a timetable. The risks are kept only if they are to be `paired`."""
    kept, previous = [], None
    for legs, report in zip(timetable, _calls(cells, numbers, counted, timetable), strict=True):
        # One call ahead: devices need not wait for the host, and Ctrl-C need not wait for them.
        jax.block_until_ready(previous)
        previous = report.figures
        if legs[:, 2].any():
            kept.append(
                dataclasses.replace(report, witness=None, risks=report.risks if paired else None)
            )
        tick(cells.scalars.shape[1] * int(counted.sum()) * int(legs[-1, 1] - legs[0, 0]))
    wanted = timetable[:, :, 2] > 0
    return Reports(numbers, counted, wanted[wanted.any(axis=1)].ravel(), kept, report.witness)


def _calls(
    cells: Packed, numbers: np.ndarray, counted: np.ndarray, timetable: np.ndarray
) -> Iterator[kernel.Report]:
    local = [devices.local_rows(x) for x in (numbers, counted)]
    if numbers.shape[1] > 1:
        [legs] = timetable
        yield devices.on_devices(kernel.complete, cells.loose, *local, devices.repeated(legs))
        return
    mine, mask = (devices.distribute(x[:, 0]) for x in local)
    tables, runs = devices.on_devices(kernel.begin, cells, mine)
    for legs in map(devices.repeated, timetable):
        runs, report = devices.on_devices(kernel.proceed, cells, mine, mask, legs, tables, runs)
        yield report


def summaries(mine: Reports, baselines: dict[str, Reports]) -> Iterator[Summary]:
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


def _fetch(mine: Reports, arrays: Sequence[Array]) -> np.ndarray:
    """Join an array from each call into one of shape (device, tile, cell, reported round, …)."""
    parts = [_on_host(mine, array) for array in arrays]
    return np.concatenate(parts, axis=3)[:, :, :, mine.wanted]


def _witnesses(mine: Reports) -> np.ndarray | None:
    """Return the first runs of the first device at the last round, as (cell, 3, run)."""
    if mine.witness is None or mine.numbers.flat[0] > 0 or not mine.counted.flat[0]:
        return None
    witness = _on_host(mine, mine.witness)
    last = np.flatnonzero(mine.wanted)[-1] % witness.shape[3]
    return devices.gather(witness[:, 0, :, last])[0, ..., : mine.counted[0, 0].sum()]


def _on_host(mine: Reports, array: Array) -> np.ndarray:
    """Return it with the axes (device, tile, cell, leg, …), even for a single tile or cell."""
    shape = len(array), mine.numbers.shape[1], -1, *array.shape[-3:]
    return np.asarray(array, float).reshape(shape)
