"""What a design knows in one run. A round calls its methods from here only."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxate.core.constants import is_built_in, parts_of
from jaxate.core.moments import Tally
from jaxate.core.observation import Observation, Row, first_memory, next_memory, observed, row_of
from jaxate.core.stacked import each, like, prepended
from jaxate.core.stats import (
    Allocation,
    Context,
    Stats,
    TwoArmsOnly,
    as_shares,
    empty_tally,
    rekeyed,
    shown,
)
from jaxate.core.trees import (
    FEW_ARMS,
    Flag,
    Index,
    PerArm,
    are_several,
    as_state,
    computed_once,
    nan_unless,
    one_if,
    total,
)
from jaxate.designs.base import Design, inner_designs
from jaxate.estimators.base import Estimator, broken_estimator

_INIT, _ALLOCATION, _ON_ASSIGN, _UPDATE, _INNER = range(5)  # Each has its own `stats.key`.


class _Memory(NamedTuple):
    own: Any
    inner: tuple["_Memory | None", ...]  # For each design inside, unless the outer one keeps it.


class DesignState(NamedTuple):
    """What a design has seen, and its memory. It is a pytree.

    An experiment keeps one for its design. A design of your own can keep some in its memory, to
    run another design on a part of the units, as `Stratified` does. Each method takes that other
    design, and the `stats` that your own method was given.
    """

    tally: Tally
    assigned: PerArm
    memory: _Memory

    @classmethod
    def init(cls, design: Design, stats: Stats) -> "DesignState":
        """Return the state of a design that has seen nothing."""
        tally = empty_tally(stats)
        memory = _first_memory(design, shown(stats, tally))
        return as_state(cls(tally, each(lambda _: 0.0, stats.arms), memory))

    def stats(self, stats: Stats | Context) -> Stats:
        """Return what the design is shown, for the current unit of `stats`."""
        return shown(stats, self.tally, self.memory.own, self.assigned)

    def allocation(self, design: Design, stats: Stats | Context) -> Allocation:
        """Return the design's allocation for the current unit."""
        own = rekeyed(self.stats(stats), _ALLOCATION)
        return _with_memories(design, self.memory.inner).allocation(own)

    def assign(self, design: Design, stats: Stats | Context, arm: Index) -> "DesignState":
        """Return the state once the current unit has its arm."""
        own = rekeyed(self.stats(stats), _ON_ASSIGN)
        assigned = each(lambda k, n: n + one_if(arm == k), range(len(own.arms)), self.assigned)
        return DesignState(self.tally, assigned, _next(design, "on_assign", self.memory, own, arm))

    def observe(
        self, design: Design, stats: Stats | Context, observation: Observation | Row
    ) -> "DesignState":
        """Return the state once an outcome has arrived."""
        row = observation if isinstance(observation, Row) else row_of(observation)
        state = self._replace(tally=self.tally.add(row.arm, row.offset, row.explained))
        own, news = rekeyed(state.stats(stats), _UPDATE), observed(row, self.tally)
        return state._replace(memory=_next(design, "update", self.memory, own, news))


def checked_shares(design: Design, state: DesignState, context: Context) -> PerArm:
    """Return every arm's probability, or NaN if the design gave none. The host then raises."""
    arms = len(state.assigned)
    try:
        allocation = state.allocation(design, context)
    except TwoArmsOnly:
        raise _two_arms_only(design, arms) from None
    shares = each(lambda share: jnp.asarray(share, float), as_shares(allocation))
    if len(shares) == 2 < arms:
        raise _two_arms_only(design, arms)
    if len(shares) != arms or any(share.shape for share in shares):
        raise TypeError(
            f"design {type(design).__name__} must give one number for each of "
            f"{arms} arms, or with two arms the treatment's alone"
        )
    shares = like(state.assigned, shares)
    valid = _are_probabilities(shares, allocation, design.scoring.divides_by_probability)
    flaw = computed_once(nan_unless(valid)) if arms > FEW_ARMS else nan_unless(valid)
    return with_control(each(lambda p: p + flaw, shares[1:]))


def with_control(treatments: PerArm) -> PerArm:
    """Return every arm's probability. The control has what the treatments leave."""
    return prepended(1 - total(treatments), treatments)


def broken(design: Design) -> ValueError:
    """Return the error for results that are not finite."""
    own = [part for part in parts_of(design) if not is_built_in(type(part))]
    if own and all(isinstance(part, Estimator) for part in own):
        return broken_estimator(design.scoring)
    limits = "strictly " * design.scoring.divides_by_probability
    return ValueError(
        f"design {design!r} gave a probability that is not {limits}between 0 and 1, or shares that "
        "do not add up to 1, or else its estimator gave NaN or scores that overflow"
        + "".join(
            f". {d.requirement}"
            for d in parts_of(design)
            if isinstance(d, Design) and d.requirement
        )
    )


def _are_probabilities(shares: Sequence[Array], allocation: Allocation, strictly: bool) -> Flag:
    if not are_several(allocation):
        p = shares[1]
        return (p > 0) & (p < 1) if strictly else (p >= 0) & (p <= 1)
    possible = each(lambda p: jnp.where(p > 0 if strictly else p >= 0, p, jnp.inf), shares)
    return jnp.abs(total(possible) - 1) < 1e-4


def _two_arms_only(design: Design, arms: int) -> ValueError:
    return ValueError(
        f"design {type(design).__name__} is written for two arms, but there are {arms}; "
        "a design for more reads stats.arms, and gives every arm's probability"
    )


# A field of a design may be a design. The functions below keep such a one's memory, and tell it of
# every arm and outcome, so that `self.inner.allocation(stats)` is all that the outer one needs.


def _first_memory(design: Design, stats: Stats) -> _Memory:
    """Return the memories of a design and of those inside, but for any whose `init` it calls."""
    inner: list[_Memory | None] = [
        _first_memory(part, rekeyed(stats, _INNER + i))
        for i, part in enumerate(inner_designs(design))
    ]
    outer = _with_memories(design, tuple(inner))

    def noting(i: int, init: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(init)
        def noted(*args: Any, **options: Any) -> Any:
            inner[i] = None
            return init(*args, **options)

        return noted

    for i, part in enumerate(inner_designs(outer)):
        vars(part)["init"] = noting(i, part.init)
    own = first_memory(outer, rekeyed(stats, _INIT))
    return _Memory(own, tuple(inner))


def _next(design: Design, method: str, memory: _Memory, stats: Stats, news: Any) -> _Memory:
    """Return the memories of a design and of those inside, after `on_assign` or `update`."""
    inner = tuple(
        kept and _next(part, method, kept, rekeyed(stats, _INNER + i), news)
        for i, (part, kept) in enumerate(zip(inner_designs(design), memory.inner, strict=True))
    )
    # Like `stats`, inner memories include the new outcome in `update`, but not yet the new arm.
    outer = _with_memories(design, inner if method == "update" else memory.inner)
    try:
        own = next_memory(outer, method, dataclasses.replace(stats, memory=memory.own), news)
    except TwoArmsOnly:
        raise _two_arms_only(design, len(stats.arms)) from None
    return _Memory(own, inner)


def _with_memories(design: Design, memories: tuple[_Memory | None, ...]) -> Design:
    """Return a copy in which each inner design's `allocation` is shown its own memory."""
    numbered = enumerate(memories)

    def remembering(part: Any) -> Any:
        if not isinstance(part, Design):
            return part
        i, memory = next(numbered)
        if memory is None:
            return part

        def allocation(stats: Stats) -> Allocation:
            if memory.own is not None:
                stats = dataclasses.replace(stats, memory=memory.own)
            return _with_memories(part, memory.inner).allocation(rekeyed(stats, _INNER + i))

        copied = copy.copy(part)
        vars(copied)["allocation"] = allocation
        return copied

    if not any(memories):
        return design
    return jax.tree.map(
        remembering, design, is_leaf=lambda x: isinstance(x, Design) and x is not design
    )
