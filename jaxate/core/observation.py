"""One unit after its outcome is known, and the memory that a design or an estimator keeps of it."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxate.core.moments import Tally
from jaxate.core.setup import Covariates
from jaxate.core.stats import Allocation, Stats, as_allocation
from jaxate.core.trees import Flag, Index, Number, PerArm, Scalar, pick


class Row(NamedTuple):
    """A row of a log, simulated or real."""

    shares: PerArm  # Every arm's probability.
    arm: Index
    outcome: Scalar
    offset: Scalar  # The outcome less its arm's origin, which has more of its digits.
    covariates: Covariates | None = None
    explained: Scalar | None = None  # The part of the outcome that they were taken to explain.


class _Unpacked(NamedTuple):
    allocation: Allocation
    treated: Flag
    outcome: Scalar
    deviation: Scalar


class Observation(_Unpacked):
    """One unit, as `update` receives it. As a tuple it holds the first four attributes.

    Attributes:
        allocation: the probability of treatment that it had or, with more arms, every arm's.
        treated: whether its arm was other than the control.
        outcome: in its own units.
        deviation: the outcome less its arm's earlier mean, or 0 for the arm's first.
        unexplained_deviation: the same, with what covariates explain taken out of both.
        arm: the position of its arm, where the control is 0.
        probability: that of the arm that it got.
        residual: for an estimator, the outcome less its prediction.
        scores: for an estimator, each arm's prediction plus, if played, residual/probability.
    """

    unexplained_deviation: Scalar
    arm: Index
    probability: Number
    residual: Scalar
    scores: PerArm
    _row: Row


def observed(row: Row, before: Tally) -> Observation:
    """Return a row as an `Observation`, whose deviation is from the means in `before`."""
    deviation = pick(row.arm, before.outcomes).deviation(row.offset)
    seen = Observation(as_allocation(row.shares), row.arm > 0, row.outcome, deviation)
    if before.unexplained is not None and row.explained is not None:
        deviation = pick(row.arm, before.unexplained).deviation(row.offset - row.explained)
    seen.unexplained_deviation, seen._row = deviation, row
    seen.arm, seen.probability = row.arm, pick(row.arm, row.shares)
    return seen


def row_of(observation: Observation) -> Row:
    return observation._row


def first_memory(owner: Any, stats: Stats) -> Any:
    """Return what `init` returns. It need not take `stats`."""
    arguments = inspect.signature(owner.init).parameters.values()
    wanted = any(
        a.name == "stats" or (a.default is a.empty and a.kind is a.POSITIONAL_OR_KEYWORD)
        for a in arguments
    )
    return owner.init(stats) if wanted else owner.init()


def next_memory(owner: Any, method: str, stats: Stats, news: Observation | Index) -> Any:
    """Return what `update` or `on_assign` returns, which must be of the same form as before."""
    step: Callable[..., Any] = getattr(owner, method)
    old, new, name = stats.memory, step(stats, news), f"{type(owner).__name__}.{method}"
    if jax.tree.flatten(jax.tree.map(jnp.shape, new)) != jax.tree.flatten(
        jax.tree.map(jnp.shape, old)
    ):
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


def _form(memory: Any) -> str:
    described = jax.tree.map(
        lambda x: f"shape {jnp.shape(x)}" if jnp.ndim(x) else "a number", memory
    )
    return str(described).replace("'", "")
