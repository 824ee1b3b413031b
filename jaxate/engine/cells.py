"""A cell is one design on one problem. Cells that differ only in numbers share a call."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxate.core import bits, compat
from jaxate.core.checks import is_traced
from jaxate.core.constants import has_own_code
from jaxate.core.stacked import Stacked
from jaxate.core.trees import FEW_ARMS, as_floats
from jaxate.designs.base import Design
from jaxate.engine import backends, devices, lookups
from jaxate.episodes import Episodes
from jaxate.estimators.base import is_bounded
from jaxate.estimators.intervals import ERRORS_ONLY, IntervalOptions
from jaxate.problems.base import Problem
from jaxate.problems.distributions import Support
from jaxate.problems.mdp import MDP
from jaxate.results.settings import Measure, Settings
from jaxate.simulation import Simulation
from jaxate.stopping import Stopping, prepared


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Cell:
    """All that a compiled program takes in. An option that is not in use is None, and is free."""

    simulation: Simulation
    key: bits.Key
    backend: backends.Backend
    stop: Stopping | None
    measures: tuple[tuple[str, Measure], ...] = dataclasses.field(metadata={"static": True})
    table_size: int = dataclasses.field(metadata={"static": True})  # See `lookups`.
    witnessed: bool = dataclasses.field(metadata={"static": True})  # See `Summary.witness`.

    @classmethod
    def of(
        cls, design: Design, problem: Problem, settings: Settings, weighted: bool = False
    ) -> "Cell":
        backend, stop, measures = backends.current(), settings.stop, settings.measures
        key, own_code = (
            bits.key_words(settings.seed),
            has_own_code(design, problem, stop) or bool(measures),
        )
        if isinstance(problem, MDP):
            episodes = Episodes.of_mdp(design, problem, settings, weighted)
            return cls(episodes, key, backend, None, (), table_size=0, witnessed=own_code)
        if stop is not None:
            stop = as_floats(prepared(stop, settings, len(problem.lineup.comparisons.pairs)))
        setup = (
            problem.truth_until(settings.horizon).source.setup if not is_traced(problem) else None
        )
        plain = not own_code and setup is not None and setup.columns is None
        if plain and problem.lineup.arms <= FEW_ARMS:
            backend = backend.for_plain_arithmetic()
        for_rounds = stop is not None or bool(measures)
        options = ERRORS_ONLY if for_rounds else None
        if settings.alpha is not None:
            options = _interval_options(design, problem, settings)
        simulation = Simulation.of(design, problem, settings, options, for_rounds, weighted)
        table_size = lookups.size(design, settings.horizon) if backend.tables else 0
        return cls(simulation, key, backend, stop, measures, table_size, witnessed=own_code)

    def stacked_if_wide(self) -> "Cell":
        """Return the same with its arms along an axis, if they are many and no user's code runs.

        Covariates and intervals are worked out arm by arm, so they would gain nothing.
        """
        simulation, setup = self.simulation, self.simulation.source.setup
        by_arm = setup.columns is not None or simulation.experiment.scorer.options is not None
        few = len(setup.origins) <= self.backend.tuples
        if few or by_arm or self.witnessed or isinstance(simulation, Episodes):
            return self
        return dataclasses.replace(self, simulation=simulation.stacked(), table_size=0)

    def over_runs(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return jax.vmap(function, self.run_axis, self.run_axis)

    @property
    def run_axis(self) -> int:
        """The axis of runs in a chunk's state. It comes after any axis that is `Stacked`."""
        if isinstance(self.simulation, Episodes):
            return -1 if self.simulation.narrow else 0
        return -1 if isinstance(self.simulation.source.setup.origins, Stacked) else 0

    @property
    def design(self) -> Design:
        return self.simulation.experiment.design

    def with_design(self, design: Design) -> "Cell":
        """Return the same cell with other constants for its design, which may be traced."""
        experiment = self.simulation.experiment
        scorer = experiment.scorer._replace(estimator=design.scoring)
        experiment = experiment.with_parts(design=design, scorer=scorer)
        simulation = self.simulation.with_parts(experiment=experiment)
        return dataclasses.replace(self, simulation=simulation)

    @property
    def kind(self) -> Hashable:
        """Equal for cells that can share a call."""
        leaves, structure = jax.tree.flatten(self)
        return structure, tuple(id(leaf) if leaf.ndim else None for leaf in leaves)

    @property
    def state_size(self) -> int:
        """The numbers that one run carries from round to round, without its pending units."""
        return _state_size(devices.Shapes.of(self), compat.configuration())


def _interval_options(design: Design, problem: Problem, settings: Settings) -> IntervalOptions:
    assert settings.alpha is not None
    low, high, _ = Support.joined([problem])
    finite = settings.sequences and low >= 0 and high <= 1 and is_bounded(design.scoring, 0, 1)
    steady, span = problem.truth_until(settings.horizon).steady, 1.0 if finite else None
    options = IntervalOptions.of(
        problem.lineup.comparisons, settings.alpha, settings.horizon, span, steady
    )
    return options if settings.sequences else dataclasses.replace(options, kinds=("fixed",))


@functools.lru_cache(maxsize=512)
def _state_size(shapes: devices.Shapes, _configuration: str) -> int:
    def start(cell: Cell, word: Array) -> Any:
        return cell.simulation.start(bits.Seed(cell.key, word), (word, word))

    state = jax.eval_shape(start, shapes.tree, jax.ShapeDtypeStruct((), "uint32"))
    return sum(leaf.size for leaf in jax.tree.leaves(state))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Packed:
    """Cells of one kind, on the devices.

    Each transfer to a device has a fixed cost, so the scalars travel as one array. The other
    arrays, such as a population, are shared by all cells.
    """

    scalars: Any  # Of shape (cell, scalar), or else a list of its columns.
    arrays: list[Array | None]  # A cell's leaves, with None in place of each scalar.
    structure: Any = dataclasses.field(metadata={"static": True})

    @functools.cached_property
    def loose(self) -> "Packed":
        """The same with an array for each scalar, which is slower to send but free to unpack."""
        columns = list(np.moveaxis(np.asarray(self.scalars), -1, 0))
        return dataclasses.replace(self, scalars=devices.distribute(columns))

    def cell(self, scalars: Array) -> Cell:
        remaining = iter(scalars)
        return self.structure.unflatten([next(remaining) if a is None else a for a in self.arrays])


class Packer:
    """Packs cells, and copies an array to the devices only the first time that it is met."""

    def __init__(self, send: Callable[[np.ndarray], Any] | None = None) -> None:
        self._send = send or (lambda array: devices.distribute(devices.repeated(array)))
        self._sent: dict[int, tuple[np.ndarray, Array]] = {}

    def __call__(self, cells: Sequence[Cell]) -> Packed:
        leaves, structure = jax.tree.flatten(cells[0])
        scalars = [[x for x in jax.tree.leaves(cell) if not x.ndim] for cell in cells]
        arrays = [self._once(leaf) if leaf.ndim else None for leaf in leaves]
        return Packed(self._send(np.array(scalars)), arrays, structure)

    def _once(self, array: np.ndarray) -> Array:
        if id(array) not in self._sent:
            self._sent[id(array)] = array, self._send(array)  # Kept, so that its id stays its own.
        return self._sent[id(array)][1]


def for_each_cell(shared: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Turn a function of a `Cell` into one of a `Packed`.

    The next `shared` arguments are the same for all cells. With several cells, the other arguments
    and the answer have a first axis of cells.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def program(packed: Packed, *args: Any) -> Any:
            def one(scalars: Array, *own: Any) -> Any:
                return function(packed.cell(scalars), *args[:shared], *own)

            if len(jax.tree.leaves(packed.scalars)[0]) == 1:
                return one(jax.tree.map(lambda x: x[0], packed.scalars), *args[shared:])
            return jax.vmap(one)(packed.scalars, *args[shared:])

        return program

    return decorate
