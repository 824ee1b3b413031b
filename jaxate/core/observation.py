"""One unit after its outcome is known, and the memory that a design or an estimator keeps of it."""

import inspect
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxate.core.moments import ArmMoments
from jaxate.core.setup import Covariates, Setup
from jaxate.core.stats import Allocation, Stats, as_allocation
from jaxate.core.trees import Number, PerArm, pick


class Row(NamedTuple):
    """A row of a log, simulated or real."""

    shares: PerArm  # Every arm's probability.
    arm: Array
    offset: Array  # The outcome less its arm's origin.
    covariates: Covariates | None = None
    explained: Number | None = None  # The part of the outcome that they were taken to explain.

    @property
    def unexplained(self) -> Array:
        return self.offset if self.explained is None else self.offset - self.explained


class _Unpacked(NamedTuple):
    allocation: Allocation
    treated: Array
    outcome: Array
    deviation: Array


class Observation(_Unpacked):
    """One unit, as `update` receives it. As a tuple it holds the first four attributes.

    Attributes:
        allocation: the probability of treatment that it had or, with more arms, every arm's.
        treated: whether its arm was other than the control.
        outcome: in its own units.
        deviation: the outcome less its arm's earlier mean, or 0 for the arm's first.
            For a design, it leaves out what covariates have explained.
        arm: the position of its arm, where the control is 0.
        probability: that of the arm that it got.
        residual: for an estimator, the outcome less its prediction.
        scores: for an estimator, each arm's prediction plus, if played, residual/probability.
    """

    arm: Array
    probability: Array
    residual: Array
    scores: PerArm
    _row: Row

    @classmethod
    def _of(cls, setup: Setup, before: ArmMoments, row: Row) -> "Observation":
        outcome = row.offset + pick(row.arm, setup.origins)
        deviation = pick(row.arm, before).deviation(row.unexplained)
        self = cls(as_allocation(row.shares), row.arm > 0, outcome, deviation)
        self.arm, self.probability, self._row = row.arm, pick(row.arm, row.shares), row
        return self


def first_memory(owner: Any, stats: Stats) -> Any:
    """What `init` returns. It need not take `stats`."""
    arguments = inspect.signature(owner.init).parameters.values()
    wanted = any(
        a.name == "stats" or (a.default is a.empty and a.kind is a.POSITIONAL_OR_KEYWORD)
        for a in arguments
    )
    return owner.init(stats) if wanted else owner.init()


def next_memory(owner: Any, stats: Stats, observation: Observation) -> Any:
    """What `update` returns, which must be of the same form as before."""
    old, new = stats.memory, owner.update(stats, observation)
    name = f"{type(owner).__name__}.update"
    if _shapes(new) != _shapes(old):
        raise TypeError(
            f"{name} must return a memory of the form that init gave, {_form(old)}, "
            f"but it returned {_form(new)}"
        )

    def as_before(before: Array, after: Array) -> Array:
        kind = jnp.result_type(before)
        if jnp.result_type(after) == kind:
            return after
        if not jnp.issubdtype(kind, jnp.floating) and jnp.result_type(before, after) != kind:
            raise TypeError(
                f"{name} turns a memory of {kind} into {jnp.result_type(after)}; "
                "start it as floats in init, such as jnp.zeros(2)"
            )
        return jnp.asarray(after, kind)

    return jax.tree.map(as_before, old, new)


def _shapes(memory: Any) -> tuple[object, ...]:
    leaves, structure = jax.tree.flatten(memory)
    return structure, *map(jnp.shape, leaves)


def _form(memory: Any) -> str:
    described = jax.tree.map(
        lambda x: f"shape {jnp.shape(x)}" if jnp.ndim(x) else "a number", memory
    )
    return str(described).replace("'", "")
