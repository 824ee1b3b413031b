"""One batch of chunks on its way through all its rounds, and the summaries that come back."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxate.engine import devices, kernel
from jaxate.engine.packing import Packed
from jaxate.results.summary import Summary

Tick = Callable[[float], object]


class Launch(NamedTuple):
    """Its last call may still be running on the devices."""

    numbers: np.ndarray  # Of shape (device of any process, tile, run), like `counted`.
    counted: np.ndarray  # False for the runs that only fill the chunk, or are known already.
    wanted: np.ndarray  # Which legs of the kept calls are reported.
    reports: list[kernel.Report]
    witness: Array | None  # That of the last call.


def launch(
    cells: Packed,
    numbers: np.ndarray,
    counted: np.ndarray,
    calls: np.ndarray,
    paired: bool,
    tick: Tick,
) -> Launch:
    """Run the `calls` of a timetable. The risks are kept only if they are to be `paired`."""
    reports, previous = [], None
    for stops, report in zip(calls, _play(cells, numbers, counted, calls), strict=True):
        # One call ahead: devices need not wait for the host, and Ctrl-C need not wait for them.
        jax.block_until_ready(previous)
        previous = report.figures
        if stops[:, 2].any():
            kept = dataclasses.replace(report, witness=None)
            reports.append(kept if paired else dataclasses.replace(kept, risks=None))
        tick(cells.scalars.shape[1] * int(counted.sum()) * int(stops[-1, 1] - stops[0, 0]))
    wanted = calls[:, :, 2] > 0
    return Launch(numbers, counted, wanted[wanted.any(axis=1)].ravel(), reports, report.witness)


def _play(
    cells: Packed, numbers: np.ndarray, counted: np.ndarray, calls: np.ndarray
) -> Iterator[kernel.Report]:
    local = [devices.local_rows(x) for x in (numbers, counted)]
    if numbers.shape[1] > 1:
        [stops] = calls
        yield devices.on_devices(kernel.complete, cells.loose, *local, devices.repeated(stops))
        return
    runs, mask = (devices.distribute(x[:, 0]) for x in local)
    tables, state = devices.on_devices(kernel.begin, cells, runs)
    for stops in map(devices.repeated, calls):
        state, report = devices.on_devices(kernel.proceed, cells, runs, mask, stops, tables, state)
        yield report


def summaries(mine: Launch, baselines: dict[str, Launch]) -> Iterator[Summary]:
    """For each cell of the launch. A baseline adds the run-by-run difference in risk from it."""
    counted = devices.local_rows(mine.counted)
    parts = [_fetch(mine, [report.figures for report in mine.reports])]
    for baseline in baselines.values():
        pairs = zip(mine.reports, baseline.reports, strict=True)
        gaps = [devices.on_devices(kernel.differences, counted, a.risks, b.risks) for a, b in pairs]
        parts.append(_fetch(mine, gaps))
    figures = devices.gather(np.concatenate(parts, axis=-1))
    names, counts = (*mine.reports[0].names, *baselines), mine.counted.sum(axis=-1)
    witnesses = _witnesses(mine)
    for cell in range(figures.shape[2]):
        tiles = figures[counts > 0, cell]
        summary = Summary.pooled(names, counts[counts > 0], tiles[:, :, 0], tiles[:, :, 1])
        yield dataclasses.replace(summary, witness=None if witnesses is None else witnesses[cell])


def _fetch(mine: Launch, arrays: Sequence[Array]) -> np.ndarray:
    """From an array for each call to one of shape (device, tile, cell, reported round, …)."""
    parts = [_on_host(mine, array) for array in arrays]
    return np.concatenate(parts, axis=3)[:, :, :, mine.wanted]


def _witnesses(mine: Launch) -> np.ndarray | None:
    """Of shape (cell, 3, run): the first runs of the first device, at the last round."""
    if mine.witness is None or mine.numbers.flat[0] > 0 or not mine.counted.flat[0]:
        return None
    witness = _on_host(mine, mine.witness)
    last = np.flatnonzero(mine.wanted)[-1] % witness.shape[3]
    return devices.gather(witness[:, 0, :, last])[0, ..., : mine.counted[0, 0].sum()]


def _on_host(mine: Launch, array: Array) -> np.ndarray:
    """With the axes (device, tile, cell, leg, …), also if there is only one tile or cell."""
    shape = len(array), mine.numbers.shape[1], -1, *array.shape[-3:]
    return np.asarray(array, float).reshape(shape)
