"""nmse, or the mean of a measure, as a function that JAX can differentiate without bias.

The round keeps the chance of each run's draws; see `core/gradients.py`. This adds a better baseline
than one run can have, the mean of the other runs, and a backward pass whose memory stays flat.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxate.core import bits, checks
from jaxate.core.constants import name_of
from jaxate.core.gradients import refused, score_term
from jaxate.core.trees import Number, depends_on
from jaxate.designs.base import Design
from jaxate.designs.state import broken, with_control
from jaxate.engine import chunk, figures, trials
from jaxate.engine.cells import Cell
from jaxate.engine.hoisting import hoisted
from jaxate.engine.simulate import simulate
from jaxate.problems.base import Problem
from jaxate.results.settings import Settings, checked_measures, checked_runs
from jaxate.simulation import Played, Round, SimulationState, check_match

_MOST_STORED = 2**26  # Numbers that the backward pass holds at once, per device.
_SMALL_STATE = 32
MAX_HORIZON = 100_000


def objective(
    design: Design,
    arms: Problem,
    *,
    horizon: int,
    runs: int,
    key: Array,
    batch: int = 1,
    delay: int = 0,
    measure: Callable[[Round], Any] | None = None,
    stop: None = None,
) -> Array:
    """Return nmse at the horizon, with an unbiased gradient in the design and in the problem.

    It works under `jit`, `grad` and `vmap`, on one device. With `key=jax.random.key(seed)` its
    runs are those of `simulate`, which describes the other arguments. A constant that acts through
    a count, like `burn_in`, gets a gradient of exactly 0. What else has none is refused.
    Higher derivatives are unbiased only for a smooth rule, which one that clips is not.

    Args:
        measure: a function of the last `Round`, whose mean over the runs is returned instead.
        stop: is refused, since a rule's boundary would make the gradient partial.

    Examples:
        >>> import jax, jaxate as jx
        >>> arms = jx.Arms(jx.Bernoulli(0.1), jx.Bernoulli(0.5))
        >>> design, key = jx.OPTrack(width_scale=0.05), jax.random.key(0)
        >>> gradient = jax.grad(jx.objective)(design, arms, horizon=100, runs=20_000, key=key)
        >>> round(float(gradient.width_scale))
        -1
    """
    check_match(design, arms)
    settings = checked_settings(horizon, 0, batch, delay, measure, stop)
    cell, horizon = Cell.of(design, arms, settings, weighted=True), settings.horizon
    cell, runs = dataclasses.replace(cell, key=bits.words_of(key)), checked_runs(runs)
    if measure is not None or cell.simulation.draws is not None:
        value = _mean(cell, "nmse", horizon, runs)
    else:
        value = _mean(cell, "risk", horizon, runs) / horizon + cast(Number, cell.simulation.floor)
    if not checks.is_traced(value) and not jnp.isfinite(value).all():
        # A simulation of the same runs tells what is to blame.
        seed = int(np.asarray(cell.key, object) @ [2**32, 1])
        timing = {"batch": batch, "delay": delay, "measures": dict(settings.measures)}
        simulate(design, arms, horizon=horizon, runs=runs, seed=seed, at=horizon, **timing)  # type: ignore[arg-type]
        raise broken(design)
    return value


def checked_settings(
    horizon: Any, seed: int, batch: int, delay: int, measure: Any, stop: Any
) -> Settings:
    if stop is not None:
        raise ValueError(
            "a trial with `stop` has no unbiased gradient, since constants move its estimate "
            "across the boundary; compare designs with sweep"
        )
    advice = "; a gradient's noise grows with the horizon, so tune on a shorter one and simulate"
    checks.whole("horizon", horizon, most=MAX_HORIZON, advice=advice)
    measures = checked_measures({} if measure is None else {name_of(measure): measure})
    settings = Settings.checked(horizon, horizon, seed, batch, delay)
    return dataclasses.replace(settings, measures=measures)


def mean(cell: Cell, figure: str, horizon: int, runs: int, first: Array | int = 0) -> Array:
    """Return the mean of the cell's measure, or else of one of `figures`, from run `first` on."""
    block, most = plan_memory(cell, horizon)
    count = -(-runs // most)
    numbers = jnp.arange(count * -(-runs // count), dtype=jnp.uint32).reshape(count, -1)

    def total(numbers: Array) -> Array:
        return _total(cell, figure, horizon, block, jnp.uint32(first) + numbers, numbers < runs)

    # Each chunk is run again for the backward pass, so that only one is ever held in memory.
    totals = total(numbers[0])[None] if count == 1 else lax.map(jax.checkpoint(total), numbers)
    return totals.sum(axis=0) / runs


_mean = jax.jit(mean, static_argnums=(1, 2, 3))


def plan_memory(cell: Cell, horizon: int) -> tuple[int, int]:
    """The rounds in a block, and the runs in a chunk.

    The backward pass keeps the state at the start of each block, and runs the block again.
    """
    backend = cell.backend
    state = cell.state_size
    pending = cell.simulation.delay * (cell.simulation.source.setup.comparisons.arms + 1)
    block = backend.unroll
    if state + pending > _SMALL_STATE:
        block *= math.ceil(math.sqrt(horizon * (1 + pending / state) / 4) / block)
    block = min(block, horizon)
    stored = (state + pending) * horizon // block + 4 * state * block
    return block, max(min(backend.gradient_chunk, _MOST_STORED // stored), 2)


def _total(
    cell: Cell, figure: str, horizon: int, block: int, numbers: Array, counted: Array
) -> Array:
    by_round = cell.design.scoring.martingale and not cell.measures

    def score_terms(values: Array, log_chances: Any) -> Array:
        """The baseline is the mean of the other runs. One that included this run would bias it."""
        summed = values.sum(axis=-1, where=jnp.broadcast_to(counted, values.shape), keepdims=True)
        others = (summed - values) / jnp.maximum(counted.sum(dtype=float) - 1, 1)
        return score_term(values, others, log_chances)

    def play(before: SimulationState, t: Array) -> tuple[SimulationState, tuple[Array, Any]]:
        after, played = chunk.step(cell, numbers, before, t)
        return after, (played.excess, before.log_chance)

    runs = chunk.start(cell, numbers)
    # Rounds that fuse would copy a long ring.
    unroll = 1 if cell.simulation.delay > cell.backend.unroll else cell.backend.unroll
    step: Any = play if cell.backend.branches else hoisted(play, runs, jnp.int32(0))

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def play_block(so_far: tuple[SimulationState, Array], rounds: Array) -> tuple[Any, None]:
        runs, (excess, log_chances) = lax.scan(step, so_far[0], rounds, unroll=unroll)
        if by_round:  # A round's loss depends only on the draws before it, which lowers the noise.
            excess += score_terms(excess, log_chances)
        return (runs, so_far[1] + excess.sum(axis=0)), None

    looped = horizon - bool(cell.measures)  # A measure needs the whole of the last round.
    blocks, rest = jnp.split(jnp.arange(looped, dtype=jnp.int32), [looped - looped % block])
    so_far, _ = lax.scan(play_block, (runs, jnp.zeros(len(numbers))), blocks.reshape(-1, block))
    runs, excess = play_block(so_far, rest)[0] if len(rest) else so_far
    if cell.measures:
        runs, played = chunk.step(cell, numbers, runs, jnp.int32(looped))
        read: Any = functools.partial(_measured, cell)
    else:
        read, played = functools.partial(_figure, cell, figure), None
    values = jnp.moveaxis(
        chunk.for_each_run(read, cell, numbers, runs, jnp.int32(horizon), excess, played), 0, -1
    )
    if not by_round:
        values += score_terms(values, runs.log_chance)
    return values.sum(axis=-1, where=jnp.broadcast_to(counted, values.shape))


def _figure(cell: Cell, name: str, run: SimulationState, excess: Array, _: None) -> Number:
    shares = with_control(run.upcoming.treatment_shares)
    return figures.of_run(cell.simulation, run, shares, excess, {}, None)[name]


def _measured(cell: Cell, run: SimulationState, excess: Array, played: Played) -> Array:
    """Return the measure, but refuse a gradient that would reach it only through a threshold."""
    [(name, measure)] = cell.measures
    plain = cell.simulation.describe(
        run._replace(log_chance=None), played._replace(score_term=None)
    )
    leaves, structure = jax.tree.flatten(plain)

    def moved(i: int, shift: Array) -> Array:
        changed = [*leaves[:i], leaves[i] + shift, *leaves[i + 1 :]]
        return trials.measured(name, measure, jax.tree.unflatten(structure, changed))

    def jumps(i: int) -> bool:
        if not jnp.issubdtype(jnp.result_type(leaves[i]), jnp.floating):
            return False
        value = functools.partial(moved, i)
        return depends_on(value) and not depends_on(lambda dx: jax.jvp(value, (0.0,), (dx,))[1])

    complaint = (
        f"measure {name!r} has no unbiased gradient, since it jumps where the constants move a "
        "number across a threshold; smooth it, with jax.nn.sigmoid for example"
    )
    guarded = [refused(leaf, complaint) if jumps(i) else leaf for i, leaf in enumerate(leaves)]
    value = trials.measured(name, measure, jax.tree.unflatten(structure, guarded))
    return value + lax.stop_gradient(0 * (excess + played.excess))  # NaN if the design failed.
