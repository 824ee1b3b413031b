"""nmse as a function that JAX can differentiate without bias.

Arms are drawn with the design's probability, so its constants change which paths occur. Autodiff
alone misses that. Each round's loss therefore carries the score-function term
(loss − baseline)·∇ln P(earlier arms), which adds nothing to the value.
"""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxate.core import bits, checks
from jaxate.core.constants import Constants, fields_of, has_gradient, is_static
from jaxate.core.trees import pick
from jaxate.designs.base import Design
from jaxate.designs.state import broken, with_control
from jaxate.engine import chunk, figures
from jaxate.engine.cells import Cell
from jaxate.engine.hoisting import hoisted
from jaxate.problems.base import Problem
from jaxate.results.settings import Settings, checked_runs
from jaxate.simulation import SimulationState, check_match

_MOST_STORED = 2**26  # Numbers that the backward pass holds at once, per device.
_SMALL_STATE = 32
MAX_HORIZON = 100_000

_Carry = tuple[SimulationState, Array]  # With the logarithm of the chance of the arms so far.


def objective(
    design: Design,
    arms: Problem,
    *,
    horizon: int,
    runs: int,
    key: Array,
    batch: int = 1,
    delay: int = 0,
) -> Array:
    """nmse at the horizon, as a JAX scalar whose gradient in the design's constants is unbiased.

    It works under `jit`, `grad` and `vmap`, on one device. With `key=jax.random.key(seed)` its
    runs are those of `simulate`. Constants that act through a count of rounds (`burn_in`,
    `TwoStage.share`) have no usable gradient and get exactly 0. A gradient in `arms` is refused.
    Higher derivatives are unbiased only for a smooth rule, which one that clips is not.
    The other arguments are those of `simulate`.

    Examples:
        >>> import jax, jaxate as jx
        >>> arms = jx.Arms(jx.Bernoulli(0.1), jx.Bernoulli(0.5))
        >>> design, key = jx.OPTrack(width_scale=0.05), jax.random.key(0)
        >>> gradient = jax.grad(jx.objective)(design, arms, horizon=100, runs=20_000, key=key)
        >>> round(float(gradient.width_scale))
        -1
    """
    check_match(design, arms)
    settings = Settings.checked(checked_horizon(horizon), horizon, 0, batch, delay)
    arms = jax.tree.map(_no_gradient, arms) if checks.is_traced(arms) else arms
    cell = dataclasses.replace(Cell.of(design, arms, settings), key=bits.words_of(key))
    horizon = settings.horizon
    shared = arms.truth_until(horizon).shared_nmse(design.scoring, np.array([horizon]))[0]
    risk = _mean_risk(cell, horizon, checked_runs(runs))
    value = risk / horizon + jnp.asarray(shared, float)
    if not checks.is_traced(value) and not jnp.isfinite(value):
        raise broken(design)
    return value


def checked_horizon(horizon: Any) -> int:
    advice = "; a gradient's noise grows with the horizon, so tune on a shorter one and simulate"
    checks.whole("horizon", horizon, most=MAX_HORIZON, advice=advice)
    return Settings.checked(horizon).horizon


def mean_risk(cell: Cell, horizon: int, runs: int, first: Array | int = 0) -> Array:
    """The mean of `figures.risk`, which is the regret up to a constant, from run `first` on."""
    cell = cell.with_design(_hold_counts(cell.design))
    block, most = plan_memory(cell, horizon)
    count = -(-runs // most)
    numbers = jnp.arange(count * -(-runs // count), dtype=jnp.uint32).reshape(count, -1)

    def total(numbers: Array) -> Array:
        return _total_risk(cell, horizon, block, jnp.uint32(first) + numbers, numbers < runs)

    # Each chunk is run again for the backward pass, so that only one is ever held in memory.
    totals = total(numbers[0]) if count == 1 else lax.map(jax.checkpoint(total), numbers)
    return totals.sum() / runs


_mean_risk = jax.jit(mean_risk, static_argnums=(1, 2))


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


def _total_risk(cell: Cell, horizon: int, block: int, numbers: Array, counted: Array) -> Array:
    martingale = cell.design.scoring.martingale

    def play(carry: _Carry, t: Array) -> tuple[_Carry, tuple[Array, Array]]:
        before, log_chance = carry
        after, (assignment, excess, _) = chunk.step(cell, numbers, before, t)
        chance = pick(assignment.arm, with_control(assignment.treatment_shares))
        return (after, log_chance + jnp.log(chance)), (excess, log_chance)

    zeros, count = jnp.zeros(len(numbers)), counted.sum(dtype=float)
    carry = chunk.start(cell, numbers), zeros
    step = play if cell.backend.branches else hoisted(play, carry, jnp.int32(0))

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def play_block(so_far: tuple[_Carry, Array], rounds: Array) -> tuple[Any, None]:
        carry, each = lax.scan(step, so_far[0], rounds, unroll=cell.backend.unroll)
        excess, log_chances = each
        if martingale:
            excess += _score_term(excess, log_chances, counted, count)
        return (carry, so_far[1] + excess.sum(axis=0)), None

    def at_horizon(number: Array, run: SimulationState, excess: Array) -> Array:
        run = chunk.restored(cell, number, run, jnp.int32(horizon))
        return figures.risk(cell.simulation, run, excess)

    rounds = jnp.arange(horizon, dtype=jnp.int32)
    blocks, rest = jnp.split(rounds, [horizon - horizon % block])
    so_far, _ = lax.scan(play_block, (carry, zeros), blocks.reshape(-1, block))
    (runs, log_chance), excess = play_block(so_far, rest)[0] if len(rest) else so_far
    risk = jax.vmap(at_horizon)(numbers, runs._replace(pending=None), excess)
    if not martingale:
        risk += _score_term(risk, log_chance, counted, count)
    return risk.sum(where=counted)


def _score_term(loss: Array, log_chance: Array, counted: Array, count: Array) -> Array:
    """Zero, with the derivatives of (loss − baseline) × the likelihood ratio."""
    # The baseline is the mean of the other runs: one that included this run would bias the term.
    others = (
        loss.sum(axis=-1, where=jnp.broadcast_to(counted, loss.shape), keepdims=True) - loss
    ) / jnp.maximum(count - 1, 1)
    ratio = jnp.exp(log_chance - lax.stop_gradient(log_chance))
    return (loss - lax.stop_gradient(others)) * (ratio - 1)


@jax.custom_jvp
def _no_gradient(value: Array) -> Array:
    return value


@functools.partial(_no_gradient.defjvp, symbolic_zeros=True)
def _no_gradient_jvp(primals: Any, tangents: Any) -> tuple[Array, Any]:
    if not isinstance(tangents[0], SymbolicZero):
        raise TypeError("arms cannot be differentiated: an outcome's parameters have no gradient")
    return primals[0], tangents[0]


def _hold_counts(node: Any) -> Any:
    """Stop the gradient of constants that act through a count: it would be partial, so wrong."""
    held = jax.tree.map(lambda leaf: leaf, node)
    for field in fields_of(node):
        value = getattr(node, field.name)
        if isinstance(value, Constants):
            vars(held)[field.name] = _hold_counts(value)
        elif not has_gradient(field) and not is_static(field):
            vars(held)[field.name] = lax.stop_gradient(value)
    return held
