"""The programs that each device runs for `simulate`: begin a chunk, and take it further.

The round loop is a scan of fixed length, so that a GPU runs it without the host and fuses its
rounds. A *leg* is one such scan. It ends at a *stop*, after which its remaining rounds do nothing,
and so no horizon or list of rounds needs a compilation of its own.

`numbers` are those of the runs, and `counted` is False for runs that only fill the chunk.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxate.core.trees import select
from jaxate.designs.state import with_control
from jaxate.engine import chunk as chunks
from jaxate.engine import lookups, measures
from jaxate.engine.chunk import Chunk
from jaxate.engine.experiment import Experiment
from jaxate.engine.hoisting import hoisted
from jaxate.engine.packing import Packed, for_each_cell
from jaxate.engine.run import Run
from jaxate.results.summary import WITNESSES, reduce


class ChunkState(NamedTuple):
    chunk: Chunk
    excess: Array  # Summed leg by leg: adding each round to so large a sum would round it away.
    numbers: Array | None  # A copy for each cell, unless cells are to share their random words.


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Report:
    """At one stop. The risks stay on the device, for differences from a baseline."""

    figures: Array  # Of shape (2, quantity): means and standard deviations over the runs.
    risks: Array | None
    witness: Array | None  # The first three quantities of the first few runs.
    names: tuple[str, ...] = dataclasses.field(metadata={"static": True})


def begin(cells: Packed, numbers: Array) -> tuple[lookups.Tables, ChunkState]:
    tables = _tabulate(cells)
    return tables, _start(cells, numbers, tables)


def complete(cells: Packed, numbers: Array, counted: Array, stops: Array) -> Report:
    """Begin and proceed, one *tile* of the chunk at a time, to stay in a CPU's nearest cache.

    `numbers`, `counted` and the answer have a first axis of tiles. The state is not kept, so
    `stops` must reach the last round.
    """
    tables = _tabulate(cells)

    def tile(row: tuple[Array, Array]) -> Report:
        return proceed(cells, *row, stops, tables, _start(cells, row[0], tables))[1]

    return lax.map(tile, (numbers, counted))


@for_each_cell(shared=3)
def proceed(
    experiment: Experiment,
    numbers: Array,
    counted: Array,
    stops: Array,
    tables: lookups.Tables,
    state: ChunkState,
) -> tuple[ChunkState, Report]:
    """Run one leg for each row of `stops`: its first round, its stop, and whether to report."""
    experiment = experiment.using(tables)
    numbers = numbers if state.numbers is None else state.numbers
    report = jax.jit(functools.partial(_report, experiment, counted))

    def leg(state: ChunkState, stop: Array) -> tuple[ChunkState, Report]:
        first, end, wanted = stop
        play = functools.partial(_leg, experiment, numbers, first, end)
        if not experiment.backend.branches:
            state = play(state)
            return state, report(state, end)
        state = lax.cond(first < end, play, lambda same: same, state)
        blank = jax.tree.map(jnp.zeros_like, report.eval_shape(state, end))
        return state, lax.cond(wanted > 0, report, lambda *_: blank, state, end)

    return lax.scan(leg, state, stops)


def differences(counted: Array, risks: Array, baselines: Array) -> Array:
    """Like `Report.figures`, for each cell's risks less those of its problem's baseline.

    `counted` has a row for each tile, even if there is only one.
    """

    def of_tile(counted: Array, risks: Array, baselines: Array) -> Array:
        gaps = risks.reshape(len(baselines), -1, *shape) - baselines[:, None]
        return reduce(gaps.reshape(-1, len(counted)), counted).T.reshape(-1, shape[0], 2, 1)

    shape = risks.shape[-2:]  # Leg and run.
    return jax.vmap(of_tile)(
        counted, *(x.reshape(len(counted), -1, *shape) for x in (risks, baselines))
    )


@for_each_cell(shared=0)
def _tabulate(experiment: Experiment) -> lookups.Tables:
    return lookups.tabulate(experiment.design, experiment.table_size)


@for_each_cell(shared=1)
def _start(experiment: Experiment, numbers: Array, tables: lookups.Tables) -> ChunkState:
    own = None if experiment.backend.sharing > 1 else numbers  # On a GPU sharing costs a kernel.
    return ChunkState(chunks.start(experiment.using(tables), numbers), jnp.zeros(len(numbers)), own)


def _leg(
    experiment: Experiment, numbers: Array, first: Array, end: Array, state: ChunkState
) -> ChunkState:
    backend = experiment.backend

    def play(chunk: Chunk, t: Array) -> Chunk:
        return chunks.step(experiment, numbers, chunk, t)[0]

    def skipping(chunk: Chunk, t: Array) -> tuple[Chunk, None]:
        return lax.cond(t < end, play, lambda same, _: same, chunk, t), None

    def masking(chunk: Chunk, t: Array) -> tuple[Chunk, None]:
        # Past the stop one unit is played again and again, so the pending ones need no mask.
        runs, pending = play(chunk, jnp.minimum(t, end) if experiment.delay else t)
        return Chunk(select(t < end, runs, chunk.runs), pending), None

    step = skipping if backend.branches else hoisted(masking, state.chunk, first)
    rounds = first + jnp.arange(backend.leg, dtype=jnp.int32)
    (runs, pending), _ = lax.scan(step, state.chunk, rounds, unroll=backend.unroll)
    settled = Chunk(runs._replace(excess=jnp.zeros_like(runs.excess)), pending)
    return state._replace(chunk=settled, excess=state.excess + runs.excess)


def _report(experiment: Experiment, counted: Array, state: ChunkState, t: Array) -> Report:
    names: list[str] = []

    def quantities(run: Run, excess: Array) -> Array:
        values = {"risk": measures.risk(experiment, run.estimator, excess, t)}
        values |= measures.measure(
            experiment, run.estimator, with_control(run.played), run.alarms, t
        )
        names.extend(values)
        return jnp.stack(list(values.values()), dtype=float)

    values = jax.vmap(quantities, out_axes=1)(state.chunk.runs, state.excess)
    witness = values[:3, :WITNESSES] if experiment.witnessed else None
    return Report(reduce(values, counted), values[0], witness, tuple(names))
