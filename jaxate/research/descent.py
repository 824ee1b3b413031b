"""The moves that `tune` makes: points to try, gradients on all devices, and optimiser steps."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core import bits
from jaxate.core.trees import as_floats
from jaxate.designs.base import Design
from jaxate.engine import devices
from jaxate.engine.cells import Cell, Packer, for_each_cell
from jaxate.engine.driver import Grid
from jaxate.engine.objective import mean_risk, plan_memory
from jaxate.engine.schedule import groups
from jaxate.problems.base import Problem
from jaxate.research.space import Space
from jaxate.results.figures import shared_regret
from jaxate.results.settings import Settings

_SEARCH_RADIUS = 5.0  # For a positive constant, a factor of 150 either way.


def check_finite(values: np.ndarray, gradients: np.ndarray, place: dict[str, float]) -> None:
    if not np.isfinite(values).all():
        raise ValueError(
            f"the design gives no valid probability at {place}; declare its constants' ranges "
            "with jaxate.constant, or give the optimizer a smaller rate"
        )
    if not np.isfinite(gradients).all():
        raise ValueError(
            f"the design's gradient is not finite at {place}; look for a square root, logarithm "
            "or division at 0, even in the unused branch of a where"
        )


def candidates(
    x: np.ndarray, start: np.ndarray, owners: np.ndarray, axes: np.ndarray
) -> np.ndarray:
    """`x`, and copies of it whose `axes` are spread evenly around `start`.

    The entries of an array have one owner, and move together.
    """
    from scipy.stats import qmc

    constants, which = np.unique(owners[axes], return_inverse=True)
    count = len(constants)
    spread = 2 * qmc.Sobol(count, scramble=False).random_base2(min(3 + 2 * count, 7)) - 1
    points = np.tile(x, (len(spread) + 1, 1))
    points[1:, axes] = start[axes] + _SEARCH_RADIUS * spread[:, which]
    return points


def stepper(optimizer: Any, steps: int, x: np.ndarray) -> Callable[..., np.ndarray]:
    """A function from a point and its gradient to the next point."""
    import optax

    optimizer = optimizer or optax.adam(optax.cosine_decay_schedule(0.15, steps), b2=0.95)
    try:
        # optax mixes counts with floats, whatever promotion the caller has asked of JAX.
        lenient = jax.numpy_dtype_promotion("standard")
        state, update = optimizer.init(as_floats(x)), lenient(jax.jit(optimizer.update))
        update(as_floats(x), state, as_floats(x))
    except (AttributeError, TypeError) as error:
        raise TypeError(
            "optimizer must be one that needs only gradients, like optax.adam(0.1)"
        ) from error

    def step(x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        nonlocal state
        change, state = update(as_floats(gradient), state, as_floats(x))
        return x + np.asarray(change)

    return step


def slopes(
    space: Space, design: Design, problems: list[Problem], settings: Settings, runs: int
) -> Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]:
    """A function from a point and a seed to each problem's regret and gradient."""
    grid, horizon = Grid([design], problems, settings), settings.horizon
    offsets = [
        shared_regret(design.scoring, problem.truth_until(horizon), np.array([horizon]))[0]
        for problem in problems
    ]
    each = -(-runs // jax.device_count())
    firsts = devices.local_rows(np.arange(jax.device_count(), dtype=np.uint32) * np.uint32(each))
    cells, pack = [cell for [cell] in grid.cells], Packer()
    room = min(plan_memory(cell, horizon)[1] // each for cell in cells) if grid.backend.fills else 1
    together = groups([cell.kind for cell in cells], room)
    packed = [pack([cells[i] for i in group]) for group in together]

    def at(x: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
        point, key = devices.repeated(as_floats(x)), devices.repeated(bits.key_words(seed))
        parts = [
            devices.on_devices(program(horizon, each), group, space, point, key, firsts)
            for group in packed
        ]
        found = np.hstack(
            [np.reshape(part, (len(firsts), -1, len(x) + 1)) for part in jax.device_get(parts)],
            dtype=float,
        )
        means = devices.gather(found).mean(axis=0)[np.argsort(np.concatenate(together))]
        return means[:, 0] + offsets, means[:, 1:]

    return at


@functools.cache
def program(horizon: int, runs: int) -> Callable[..., Array]:
    """What a device runs for each step: the mean risk, followed by its gradient."""

    @for_each_cell(shared=4)
    def value_and_gradient(cell: Cell, space: Space, x: Array, key: Array, first: Array) -> Array:
        def risk(x: Array) -> Array:
            moved = cell.with_design(cell.design.replace(**space.constants(x)))
            return mean_risk(dataclasses.replace(moved, key=key), horizon, runs, first)

        if len(x) > cell.backend.forward:
            return jnp.append(*jax.value_and_grad(risk)(x))
        gradient, value = jax.jacfwd(lambda x: (risk(x),) * 2, has_aux=True)(x)
        return jnp.append(value, gradient)

    return value_and_gradient
