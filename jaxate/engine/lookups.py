"""Tables of a design's `by_count` methods, which spare each round their logarithms."""

import copy
import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxate.core import bits
from jaxate.core.constants import definer
from jaxate.core.observation import Observation
from jaxate.core.stats import Allocation, Stats
from jaxate.core.trees import PerArm, overwritten, pick
from jaxate.designs.base import Design, inner_designs
from jaxate.estimators.base import Estimator

Tables = dict[str, Array]  # By method.
_Entries = dict[str, PerArm]  # Their entries at each arm's present count.


def size(design: Design, horizon: int) -> int:
    """Return the length of a design's tables, or 0 if it has none.

    It is rounded up, so that most horizons share one program and a leg may run past the last round.
    """
    plain = definer(design, "init") is Design and not inner_designs(design)
    return max(4096, 1 << (horizon + 256).bit_length()) if plain and _marked(design) else 0


def tabulate(design: Design, size: int) -> Tables:
    counts, names = jnp.arange(size, dtype=float), _marked(design) if size else ()
    return {name: jax.vmap(getattr(design, name))(counts) for name in names}


def applied(design: Design, tables: Tables) -> Design:
    """Return a design that makes the same choices, and looks its methods up."""
    return _Tabulated(design=design, tables=tables) if tables else design


class _Tabulated(Design):
    design: Design
    tables: Tables
    estimator: Estimator = None  # type: ignore[assignment]

    @property
    def scoring(self) -> Estimator:
        return self.design.scoring

    def init(self, stats: Stats) -> _Entries:  # type: ignore[override]
        return {name: (table[0],) * len(stats.arms) for name, table in self.tables.items()}

    def update(self, stats: Stats, observation: Observation) -> _Entries:
        """A round changes the count of one arm, so one look-up will do however many there are."""
        arm = observation.arm
        count = pick(arm, [each.count for each in stats.unexplained.arms])
        found = {name: _look_up(table, count) for name, table in self.tables.items()}
        return {
            name: tuple(overwritten(arm == k, found[name], old) for k, old in enumerate(entries))
            for name, entries in stats.memory.items()
        }

    def allocation(self, stats: Stats) -> Allocation:
        def answer(name: str, count: Array) -> Array:
            for arms in stats.arms, stats.unexplained.arms:
                for arm, entry in zip(arms, stats.memory[name], strict=True):
                    if count is arm.count:
                        return entry
            return getattr(self.design, name)(count)

        design = copy.copy(self.design)
        vars(design).update({name: functools.partial(answer, name) for name in self.tables})
        return type(design).allocation(design, dataclasses.replace(stats, memory=None))


def _marked(design: Design) -> list[str]:
    kind = type(design)
    return [name for name in dir(kind) if hasattr(getattr(kind, name, None), "by_count")]


def _look_up(table: Array, count: Array) -> Array:
    if count.dtype == jnp.float32 and len(table) <= 2**23:
        # Adding 2²³ moves a count into the low bits, without the range checks of a conversion.
        position = lax.bitcast_convert_type(count + 2.0**23, jnp.int32)
    else:
        position = count.astype(jnp.int32)
    return bits.lookup(table, position & (len(table) - 1))
