"""The host's loop: designs on one problem, chunk by chunk, on common random numbers."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from jaxate.designs.base import Design
from jaxate.engine import devices, kernel
from jaxate.engine.experiment import Experiment
from jaxate.engine.round import broken
from jaxate.engine.settings import Settings
from jaxate.engine.summary import Summary
from jaxate.maths.problems import Problem

Tick = Callable[[float], object]


def accumulate(
    designs: Sequence[Design],
    arms: Problem,
    settings: Settings,
    runs: int,
    summaries: list[Summary | None],
    *,
    baselines: Sequence[int] = (),
    chunk_size: int | None = None,
    tick: Tick,
) -> Iterator[None]:
    """Bring each design's summary up to `runs`, in place, and yield whenever one has grown.

    A summary also has the quantity "versus b" for each position b in `baselines`: the run-by-run
    difference in risk from that design. `tick` receives the number of rounds just simulated.
    """
    experiments = [Experiment.of(design, arms, settings) for design in designs]
    extra_names = tuple(f"versus {b}" for b in baselines)
    stops = _stops(settings.rounds)
    done = [summary.runs if summary else 0 for summary in summaries]
    stored = max(experiments[0].delay, len(settings.rounds) if baselines else 1)

    for numbers in devices.Layout.of(min(done), runs, chunk_size, stored):
        counted = [(numbers >= first) & (numbers < runs) for first in done]
        played = {
            b: _play(experiments[b], numbers, counted[b], stops, tick, True) for b in baselines
        }
        for i in (i for i, mask in enumerate(counted) if mask.any()):
            figures, risks = played.get(i) or _play(
                experiments[i], numbers, counted[i], stops, tick, bool(baselines)
            )
            mine = devices.local_rows(counted[i])
            paired = [_reduce_on_host(risks - played[b][1], mine) for b in baselines]
            figures = devices.gather(np.concatenate([figures, *paired], axis=-1, dtype=float))
            names = kernel.quantities(experiments[i]) + extra_names
            for count, device in zip(counted[i].sum(axis=1).tolist(), figures, strict=True):
                if count and not np.isfinite(device[..., 0]).all():
                    raise broken(designs[i])
                part = Summary(names, count, device[:, 0], count * device[:, 1] ** 2)
                summaries[i] = part.merge(summaries[i])
            yield


def _stops(rounds: Sequence[int]) -> np.ndarray:
    """For each call of the kernel, its stops and whether each is reported: (call, 2, stop)."""
    ends = np.union1d(rounds, np.arange(kernel.STRIDE, rounds[-1], kernel.STRIDE))
    stops = np.zeros((2, -(-len(ends) // kernel.STOPS) * kernel.STOPS), np.int32)
    stops[0] = rounds[-1]
    stops[:, : len(ends)] = ends, np.isin(ends, rounds)
    return stops.reshape(2, -1, kernel.STOPS).swapaxes(0, 1)


def _play(
    experiment: Experiment,
    numbers: np.ndarray,
    counted: np.ndarray,
    stops: np.ndarray,
    tick: Tick,
    keep_risks: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The local devices' figures, (device, round, 2, quantity), and risks, (device, round, run)."""
    local = devices.local_rows(numbers), devices.local_rows(counted)
    fixture, progress = devices.on_devices(kernel.begin, experiment, *local, shared=(0,))
    figures, risks, reached = [], [], 0
    for call in stops:
        progress, reduced, risk = devices.on_devices(
            kernel.proceed, fixture, progress, call, shared=(2,)
        )
        wanted = call[1] > 0
        figures.append(np.asarray(reduced)[:, wanted])
        risks.append(np.asarray(risk)[:, wanted] if keep_risks else np.empty((0, 0)))
        tick(int(counted.sum()) * int(call[0, -1] - reached))
        reached = call[0, -1]
    return np.concatenate(figures, axis=1), np.concatenate(risks, axis=1, dtype=float)


def _reduce_on_host(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Like `summary.reduce`, from (device, round, run) to (device, round, 2, 1)."""
    mask, count = counted[:, None], np.maximum(counted.sum(axis=1), 1)[:, None]
    mean = values.sum(axis=-1, where=mask) / count
    variance = ((values - mean[..., None]) ** 2).sum(axis=-1, where=mask) / count
    return np.stack([mean, np.sqrt(variance)], axis=-1)[..., None]
