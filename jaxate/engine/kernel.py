"""The programs that each device runs for `simulate`: begin a chunk, and take it further.

A leg is a scan of fixed length, so that a GPU runs it without the host and fuses its rounds. The
rounds after its end do nothing, and so no horizon or list of rounds needs a program of its own.

`numbers` are those of the runs, and `counted` is False for runs that only fill the chunk.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxate.core.trees import Index, select
from jaxate.designs.state import with_control
from jaxate.engine import chunk, figures, lookups, trials
from jaxate.engine.cells import Cell, Packed, for_each_cell
from jaxate.engine.hoisting import hoisted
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


def complete(cells: Packed, numbers: Array, counted: Array, legs: Array) -> Report:
    """Begin and proceed, one *tile* of the chunk at a time, to stay in a CPU's nearest cache.

    `numbers`, `counted` and the answer have a first axis of tiles. The state is not kept, so the
    `legs` must reach the last round.
    """
    tables = _tabulate(cells)

    def tile(row: tuple[Array, Array]) -> Report:
        return proceed(cells, *row, legs, tables, _start(cells, row[0], tables))[1]

    return lax.map(tile, (numbers, counted))


@for_each_cell(shared=3)
def proceed(
    cell: Cell, numbers: Array, counted: Array, legs: Array, tables: lookups.Tables, runs: Runs
) -> tuple[Runs, Report]:
    """Play each of the `legs`, which are rows of a `timetable`."""
    cell = cell.with_design(lookups.applied(cell.design, tables))
    numbers = numbers if runs.numbers is None else runs.numbers
    report = jax.jit(functools.partial(_report, cell, numbers, counted))

    def leg(runs: Runs, row: Array) -> tuple[Runs, Report]:
        first, end, wanted, looks = row

        def play(runs: Runs) -> Runs:
            after = _play_leg(cell, numbers, first, end, runs)
            if cell.stop is None or cell.stop.looks is None:
                return after
            return _unless_stopped(
                runs, _held_back(looks == 0, after, _ask(cell, numbers, after, end))
            )

        if not cell.backend.branches:
            runs = play(runs)
            return runs, report(runs, end)
        runs = lax.cond(first < end, play, lambda same: same, runs)
        blank = jax.tree.map(jnp.zeros_like, report.eval_shape(runs, end))
        return runs, lax.cond(wanted > 0, report, lambda *_: blank, runs, end)

    return lax.scan(leg, runs, legs)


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


def _play_round(cell: Cell, numbers: Array, runs: Runs, t: Index) -> Runs:
    simulation = cell.simulation
    state, played = chunk.step(cell, numbers, runs.state, t)
    alarms, watch = runs.alarms, runs.watch
    if alarms:
        raised = functools.partial(figures.raise_alarms, simulation)
        alarms = chunk.for_each_run(raised, cell, numbers, state, t + 1, alarms)
    if watch is not None:

        def follow(before: SimulationState, after: SimulationState, watch: Watch) -> Watch:
            after = after._replace(experiment=after.experiment._replace(units=t + 1))
            return watch.follow(simulation, before, after)

        watch = chunk.for_each_run(
            follow, cell, numbers, runs.state, t, state._replace(pending=None), watch
        )
    after = Runs(state, _kept(cell, played), runs.excess + played.excess, alarms, watch, None)
    if cell.stop is None or cell.stop.looks is not None:
        return after
    return _unless_stopped(runs, _ask(cell, numbers, after, t + 1))


def _play_leg(cell: Cell, numbers: Array, first: Index, end: Index, runs: Runs) -> Runs:
    play = functools.partial(_play_round, cell, numbers)

    def skipping(runs: Runs, t: Index) -> tuple[Runs, None]:
        return lax.cond(t < end, play, lambda same, _: same, runs, t), None

    def masking(runs: Runs, t: Index) -> tuple[Runs, None]:
        # Past the end one unit is played again and again, so the ring needs no mask.
        after = play(runs, jnp.minimum(t, end) if cell.simulation.delay else t)
        return _held_back(t >= end, runs, after), None

    # The excess is summed leg by leg: adding each round to so large a sum would round it away.
    fresh = runs._replace(excess=jnp.zeros_like(runs.excess), numbers=None)
    step = skipping if cell.backend.branches else hoisted(masking, fresh, first)
    rounds = first + jnp.arange(cell.backend.leg, dtype=jnp.int32)
    after, _ = lax.scan(step, fresh, rounds, unroll=cell.backend.unroll)
    return after._replace(excess=runs.excess + after.excess, numbers=runs.numbers)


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
        names.extend(values)
        return jnp.stack([jnp.asarray(value, float) for value in values.values()])

    runs = runs._replace(state=runs.state._replace(pending=None))
    values = jax.vmap(of_one, out_axes=1)(numbers, runs)
    own = [i for i, name in enumerate(names) if i < 3 or name.startswith(("units", "measure"))]
    witness = jnp.stack([values[i, :WITNESSES] for i in own]) if cell.witnessed else None
    return Report(reduce(values, counted), values[0], witness, tuple(names))
