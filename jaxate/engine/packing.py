"""Experiments on their way to the devices, one at a time or several cells of a sweep together."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxate.engine import devices
from jaxate.engine.experiment import Experiment


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Packed:
    """Experiments that differ in their scalars alone.

    Each transfer to a device has a fixed cost, so the scalars travel as one array. The other
    arrays, such as a population, are shared by all cells.
    """

    scalars: Any  # Of shape (cell, scalar), or else a list of its columns.
    arrays: list[Array | None]  # The experiment's leaves, with None in place of each scalar.
    structure: Any = dataclasses.field(metadata={"static": True})

    @functools.cached_property
    def loose(self) -> "Packed":
        """With an array for each scalar. They take longer to send, but no code to unpack."""
        columns = list(np.moveaxis(np.asarray(self.scalars), -1, 0))
        return dataclasses.replace(self, scalars=devices.distribute(columns))

    def experiment(self, scalars: Array) -> Experiment:
        """That of the cell with these scalars."""
        remaining = iter(scalars)
        return self.structure.unflatten([next(remaining) if a is None else a for a in self.arrays])


class Packer:
    """Packs experiments, and copies an array to the devices only the first time that it is met."""

    def __init__(self, send: Callable[[np.ndarray], Any] = devices.replicate) -> None:
        self._send = send
        self._sent: dict[int, tuple[np.ndarray, Array]] = {}

    def __call__(self, experiments: Sequence[Experiment]) -> Packed:
        leaves, structure = jax.tree.flatten(experiments[0])
        scalars = [[x for x in jax.tree.leaves(each) if not x.ndim] for each in experiments]
        arrays = [self._once(leaf) if leaf.ndim else None for leaf in leaves]
        return Packed(self._send(np.array(scalars)), arrays, structure)

    def _once(self, array: np.ndarray) -> Array:
        if id(array) not in self._sent:
            self._sent[id(array)] = array, self._send(array)  # Kept, so that its id stays its own.
        return self._sent[id(array)][1]


def kind_of(experiment: Experiment) -> Hashable:
    """Equal for experiments that can be packed together."""
    leaves, structure = jax.tree.flatten(experiment)
    return structure, tuple(id(leaf) if leaf.ndim else None for leaf in leaves)


def for_each_cell(shared: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Turn a function of an experiment into one of a `Packed`.

    The next `shared` arguments are the same for all cells. With several cells, the other arguments
    and the answer have a first axis of cells.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def program(packed: Packed, *args: Any) -> Any:
            def cell(scalars: Array, *own: Any) -> Any:
                return function(packed.experiment(scalars), *args[:shared], *own)

            if len(jax.tree.leaves(packed.scalars)[0]) == 1:
                return cell(jax.tree.map(lambda x: x[0], packed.scalars), *args[shared:])
            return jax.vmap(cell)(packed.scalars, *args[shared:])

        return program

    return decorate
