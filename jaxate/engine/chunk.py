"""A chunk of runs: `Simulation`'s round under `vmap`, on the random words that a seed gives.

`numbers` are those of the runs. What all runs share, or what follows from a run's number, is kept
out of their state, and put in for the length of a round.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxate.core import bits
from jaxate.core.trees import Index
from jaxate.engine.cells import Cell
from jaxate.simulation import Played, SimulationState

# Traced once, and not again for each design.
_threefry = jax.jit(bits.threefry, static_argnames="pause", inline=True)


def start(cell: Cell, numbers: Array) -> SimulationState:
    """Return the runs before their first round."""

    def one(number: Array, words: bits.Words) -> SimulationState:
        return _stripped(cell.simulation.start(bits.Seed(cell.key, number), words))

    words = _threefry(cell.key, jnp.uint32(0), numbers)
    return cell.simulation.with_ring(cell.over_runs(one)(numbers, words))


def step(
    cell: Cell, numbers: Array, runs: SimulationState, t: Index
) -> tuple[SimulationState, Played]:
    """Play unit `t`, counted from 0, in every run."""
    after, played = play(cell, numbers, runs, t)
    return cell.simulation.queue(after, played.assignment, t), played


def play(
    cell: Cell, numbers: Array, runs: SimulationState, t: Index
) -> tuple[SimulationState, Played]:
    """Do the same, but leave a delay's ring as it was."""

    def one(
        number: Array, run: SimulationState, words: bits.Words
    ) -> tuple[SimulationState, Played]:
        run, played = cell.simulation.play(restored(cell, number, run, t), words)
        return _stripped(run), played

    pause = {"pause": _stored} if cell.backend.pauses else {}
    words = _threefry(cell.key, (t + 1).astype(jnp.uint32), numbers, **pause)
    after, played = cell.over_runs(one)(numbers, runs._replace(pending=None), words)
    return after._replace(pending=runs.pending), played


def restored(cell: Cell, number: Array, run: SimulationState, t: Index) -> SimulationState:
    """Return one run's whole state, after `t` rounds."""
    seed = bits.Seed(cell.key, number)
    return run._replace(experiment=run.experiment._replace(units=t, seed=seed))


def for_each_run(
    function: Callable[..., Any],
    cell: Cell,
    numbers: Array,
    runs: SimulationState,
    t: Index,
    *more: Any,
) -> Any:
    """Return `function` of each run's whole state after `t` rounds, and of its part of `more`."""

    def one(number: Array, run: SimulationState, *own: Any) -> Any:
        return function(restored(cell, number, run, t), *own)

    return cell.over_runs(one)(numbers, runs._replace(pending=None), *more)


def _stripped(run: SimulationState) -> SimulationState:
    return run._replace(experiment=run.experiment._replace(units=None, seed=None))  # type: ignore[arg-type]


def _stored(words: bits.Words) -> bits.Words:
    """Return the same words, written to memory by one loop.

    Threefry is a long chain of steps that each wait for the last. In short loops a CPU overlaps the
    chains of several runs, and the cells of a call read the words instead of each making them.
    XLA's CPU back end gives a loop two outputs only in a reduction, so each word is or-ed with a
    0. With a single entry it would be simplified away.
    """
    zero = np.uint32(0)
    padded = tuple(lax.pad(word[None], zero, [(1, 0, 0), (0, 0, 0)]) for word in words)
    return lax.reduce(padded, (zero, zero), lambda a, b: (a[0] | b[0], a[1] | b[1]), (0,))
