"""A compiled loop over the rows of a log, however long."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array, lax

_BLOCK = 2**16  # Rows per call. Shapes are fixed, so a growing log never recompiles.

Fixed = TypeVar("Fixed")
State = TypeVar("State")
Entry = TypeVar("Entry")
Reading = TypeVar("Reading")


def fold(
    step: Callable[[Fixed, State, Entry], State],
    read: Callable[[Fixed, State], Reading],
    fixed: Fixed,
    state: State,
    columns: Any,
    stops: np.ndarray,
) -> Reading:
    """Take a `step` for each row of a tree of `columns`, and stack what is `read` at the stops."""
    parts = []
    for first in range(0, max(stops[-1], 1), _BLOCK):
        block = jax.tree.map(functools.partial(_block, first), columns)
        state, readings = _fold_block(
            step, read, fixed, state, block, np.clip(stops - first, 0, _BLOCK)
        )
        here = np.maximum(stops - 1, 0) // _BLOCK == first // _BLOCK
        parts.append(jax.tree.map(lambda column, here=here: np.asarray(column)[here], readings))
    return jax.tree.map(lambda *pieces: np.concatenate(pieces), *parts)


def _block(first: int, column: np.ndarray) -> np.ndarray:
    part = column[first : first + _BLOCK]
    block = np.zeros((_BLOCK, *part.shape[1:]), part.dtype)
    block[: len(part)] = part
    return block


@functools.partial(jax.jit, static_argnums=(0, 1))
def _fold_block(
    step: Callable[[Fixed, State, Entry], State],
    read: Callable[[Fixed, State], Reading],
    fixed: Fixed,
    state: State,
    columns: Any,
    stops: Array,
) -> tuple[State, Reading]:
    def one(position: Array, state: State) -> State:
        return step(fixed, state, jax.tree.map(lambda column: column[position], columns))

    def leg(carry: tuple[Array, State], stop: Array) -> tuple[tuple[Array, State], Reading]:
        state = lax.fori_loop(carry[0], stop, one, carry[1])
        return (stop, state), read(fixed, state)

    (_, state), readings = lax.scan(leg, (stops[0] * 0, state), stops)
    return state, readings
