"""The programs that each device runs for `simulate`: begin a chunk, and take it further.

A leg is a scan of fixed length, so that a GPU runs it without the host and fuses its rounds. There
are only a few lengths, and so no horizon or list of rounds needs a program of its own.

`numbers` are those of the runs, and `counted` is False for runs that only fill the chunk.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxate.core import compat
from jaxate.core.stacked import as_array
from jaxate.core.trees import Index, select
from jaxate.designs.state import with_control
from jaxate.engine import chunk, figures, lookups, trials
from jaxate.engine.cells import Cell, Packed, for_each_cell
from jaxate.engine.devices import donating
from jaxate.engine.hoisting import hoisted
from jaxate.engine.schedule import Call
from jaxate.engine.trials import Watch
from jaxate.results.summary import WITNESSES, reduce
from jaxate.simulation import Assignment, Played, SimulationState


class Runs(NamedTuple):
    """A chunk's runs, with what their figures need to know of earlier rounds."""

    state: SimulationState
    last: Played  # Of the last round, as much as a report needs.
    excess: Array  # The sum of the losses above their floor.
    alarms: figures.Alarms
    watch: Watch | None  # Under a stopping rule.
    numbers: Array | None  # A copy for each cell, unless cells are to share their random words.


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Report:
    """The figures at the end of a leg. Risks stay on the device, for paired differences."""

    figures: Array  # Of shape (2, figure): means and standard deviations over the runs.
    risks: Array | None
    witness: Array | None  # Some figures of the first few runs.
    names: tuple[str, ...] = dataclasses.field(metadata={"static": True})


def begin(cells: Packed, numbers: Array) -> tuple[lookups.Tables, Runs]:
    tables = _tabulate(cells)
    return tables, _start(cells, numbers, tables)


def complete(cells: Packed, numbers: Array, counted: Array, call: Call) -> Report | None:
    """Begin and proceed, one *tile* of the chunk at a time, to stay in a CPU's nearest cache.

    `numbers`, `counted` and the answer have a first axis of tiles. The state is not kept, so the
    `call` must reach the last round.
    """
    tables = _tabulate(cells)

    def tile(row: tuple[Array, Array]) -> Any:
        return proceed(cells, *row, call, tables, _start(cells, row[0], tables))[1]

    return lax.map(tile, (numbers, counted))


@donating(5)
@for_each_cell(shared=3)
def proceed(
    cell: Cell, numbers: Array, counted: Array, call: Call, tables: lookups.Tables, runs: Runs
) -> tuple[Runs, Report | None, Array]:
    """Return the runs after the call's legs, any reports, and a small array to wait for."""
    cell = cell.with_design(lookups.applied(cell.design, tables))
    numbers = numbers if runs.numbers is None else runs.numbers
    report = jax.jit(functools.partial(_report, cell, numbers, counted))

    def leg(runs: Runs, row: Array) -> tuple[Runs, Report | None]:
        first, end, wanted, looks = row

        def play(runs: Runs) -> Runs:
            after = _play_leg(cell, numbers, call.length, first, end, runs) if call.length else runs
            if cell.stop is None or cell.stop.looks is None:
                return after
            if cell.backend.branches or not call.length:
                after = _held_back(looks == 0, after, _ask(cell, numbers, after, end))
            return _unless_stopped(runs, after)

        if not cell.backend.branches:
            runs = play(runs)
            return runs, None if call.length else report(runs, end)
        runs = lax.cond(first < end, play, lambda same: same, runs)
        blank = jax.tree.map(jnp.zeros_like, report.eval_shape(runs, end))
        return runs, lax.cond(wanted > 0, report, lambda *_: blank, runs, end)

    runs, reports = lax.scan(leg, runs, call.legs)
    return runs, reports, runs.excess[0]


def differences(counted: Array, risks: Array, baselines: Array) -> Array:
    """Return the like of `Report.figures` for each cell's risks less its problem's baseline's.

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
def _tabulate(cell: Cell) -> lookups.Tables:
    return lookups.tabulate(cell.design, cell.table_size)


@for_each_cell(shared=1)
def _start(cell: Cell, numbers: Array, tables: lookups.Tables) -> Runs:
    state = chunk.start(cell.with_design(lookups.applied(cell.design, tables)), numbers)
    simulation, zeros, t = cell.simulation, jnp.zeros(len(numbers)), jnp.int32(0)
    alarms = jax.vmap(lambda _: figures.no_alarms(simulation))(numbers)
    start = functools.partial(Watch.start, simulation)
    watch = None if cell.stop is None else chunk.for_each_run(start, cell, numbers, state, t)
    last = _kept(cell, Played(state.upcoming, zeros, zeros, None))
    own = None if cell.backend.sharing > 1 else numbers  # On a GPU sharing costs a kernel.
    return Runs(state, last, zeros, alarms, watch, own)


def _kept(cell: Cell, played: Played) -> Played:
    """Return as much of a round as this job needs afterwards."""
    shares, word, _ = played.assignment
    assignment = Assignment._make([shares, word if cell.stop or cell.measures else None, None])
    return Played._make([assignment, None, played.loss if cell.measures else None, None])


def _play_round(cell: Cell, numbers: Array, runs: Runs, t: Index) -> tuple[Runs, Assignment]:
    """Play unit `t` of every run, but leave it to the caller to put that in a delay's ring."""
    simulation = cell.simulation
    state, played = chunk.play(cell, numbers, runs.state, t)
    alarms, watch = runs.alarms, runs.watch
    if alarms:
        raised = functools.partial(figures.raise_alarms, simulation)
        alarms = chunk.for_each_run(raised, cell, numbers, state, t + 1, alarms)
    if watch is not None:

        def follow(before: SimulationState, after: SimulationState, watch: Watch) -> Watch:
            after = after._replace(experiment=after.experiment._replace(units=t + 1))
            return watch.follow(simulation, before, after)

        ringless = state._replace(pending=None)
        watch = chunk.for_each_run(follow, cell, numbers, runs.state, t, ringless, watch)
    after = Runs(state, _kept(cell, played), runs.excess + played.excess, alarms, watch, None)
    if cell.stop is not None and cell.stop.looks is None:
        after = _unless_stopped(runs, _ask(cell, numbers, after, t + 1))
    return after, played.assignment


def _play_leg(
    cell: Cell, numbers: Array, length: int, first: Index, end: Index, runs: Runs
) -> Runs:
    simulation, unroll = cell.simulation, min(cell.backend.unroll, length)

    def play(runs: Runs, t: Index) -> Runs:
        runs, assignment = _play_round(cell, numbers, runs, t)
        return runs._replace(state=simulation.queue(runs.state, assignment, t))

    def skipping(runs: Runs, t: Index) -> tuple[Runs, None]:
        return lax.cond(t < end, play, lambda same, _: same, runs, t), None

    def one(runs: Runs, t: Index) -> tuple[Runs, None]:
        return play(runs, t), None

    # The excess is summed leg by leg: adding each round to so large a sum would round it away.
    fresh = runs._replace(excess=jnp.zeros_like(runs.excess), numbers=None)
    rounds = first + jnp.arange(length, dtype=jnp.int32)
    if cell.backend.branches:
        loop = functools.partial(lax.scan, skipping)
        small = cell.backend.asks_one_kernel and len(numbers) <= cell.backend.tile
        after, _ = (compat.as_one_kernel(loop) if small else loop)(fresh, rounds)
    elif simulation.delay > unroll:
        after = _play_in_blocks(cell, numbers, fresh, rounds.reshape(-1, unroll))
    else:
        after, _ = lax.scan(hoisted(one, fresh, first), fresh, rounds, unroll=unroll)
    return after._replace(excess=runs.excess + after.excess, numbers=runs.numbers)


def _play_in_blocks(cell: Cell, numbers: Array, runs: Runs, blocks: Array) -> Runs:
    """Play rounds that fuse, and touch a delay's ring only between them. Or XLA would copy it."""
    simulation, ring = cell.simulation, runs.state.pending

    def one(runs: Runs, given: tuple[Index, Assignment]) -> tuple[Runs, Assignment]:
        runs, assignment = _play_round(cell, numbers, runs, given[0])
        return runs._replace(state=runs.state._replace(arriving=given[1])), assignment

    def block(both: tuple[Runs, Any], rounds: Array) -> tuple[tuple[Runs, Any], None]:
        runs, ring = both
        ahead = [simulation.take(ring, t + 1) for t in rounds]
        ahead, ring = lax.optimization_barrier((ahead, ring))  # So they are read before it changes.
        stacked = jax.tree.map(lambda *slots: jnp.stack(slots), *ahead)
        runs, played = lax.scan(step, runs, (rounds, stacked), unroll=True)
        for i, t in enumerate(rounds):
            ring = simulation.put(ring, jax.tree.map(lambda x, i=i: x[i], played), t)
        return (runs, ring), None

    runs = runs._replace(state=runs.state._replace(pending=None))
    step = hoisted(one, runs, (blocks[0, 0], runs.state.arriving))
    (runs, ring), _ = lax.scan(block, (runs, ring), blocks)
    return runs._replace(state=runs.state._replace(pending=ring))


def _ask(cell: Cell, numbers: Array, runs: Runs, t: Index) -> Runs:
    def ask(run: SimulationState, last: Played, watch: Watch) -> Watch:
        assert cell.stop is not None
        return watch.ask(cell.stop, cell.simulation, run, last)

    watch = chunk.for_each_run(ask, cell, numbers, runs.state, t, runs.last, runs.watch)
    return runs._replace(watch=watch)


def _unless_stopped(before: Runs, after: Runs) -> Runs:
    """Return `after`, but for the runs that had stopped. They are played on, to no effect."""
    assert before.watch is not None
    return _held_back(before.watch.stopped_at > 0, before, after)


def _held_back(held: Array, before: Runs, after: Runs) -> Runs:
    old, new = (
        runs._replace(state=runs.state._replace(pending=None, drawn=None))
        for runs in (before, after)
    )
    kept = jax.vmap(select, in_axes=(0 if held.ndim else None, 0, 0))(held, old, new)
    state = kept.state._replace(pending=after.state.pending, drawn=before.state.drawn)
    return kept._replace(state=state)


def _report(cell: Cell, numbers: Array, counted: Array, runs: Runs, t: Index) -> Report:
    names: list[str] = []

    def of_one(number: Array, run: Runs) -> Array:
        stopped_at, now = (0, None) if run.watch is None else (run.watch.stopped_at, t)
        units = t if run.watch is None else jnp.where(stopped_at > 0, stopped_at, t)
        state = chunk.restored(cell, number, run.state, units)
        shares = with_control(run.last.assignment.treatment_shares)
        values = figures.of_run(cell.simulation, state, shares, run.excess, run.alarms, now)
        if run.watch is not None:
            values |= {"stopped": stopped_at > 0, "units": units}
        if cell.measures:
            values |= trials.figures_of(cell.measures, cell.simulation.describe(state, run.last))
        parts = []
        for name, value in values.items():
            if isinstance(value, Sequence):
                names.extend(map(name.format, range(len(value))))
                parts.append(as_array(value))
            else:
                names.append(name)
                parts.append(jnp.asarray(value, float)[None])
        return jnp.concatenate(parts)

    runs = runs._replace(state=runs.state._replace(pending=None))
    values = jax.vmap(of_one, cell.run_axis, 1)(numbers, runs)
    own = [i for i, name in enumerate(names) if i < 3 or name.startswith(("units", "measure"))]
    witness = jnp.stack([values[i, :WITNESSES] for i in own]) if cell.witnessed else None
    return Report(reduce(values, counted), values[0], witness, tuple(names))
