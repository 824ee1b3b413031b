"""A design's choices in every state of an experiment with 0/1 outcomes.

After t rounds a state is a column of counts: each treatment's units, then each treatment's
successes, and last the control's successes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core.constants import definer
from jaxate.core.moments import Moments
from jaxate.core.setup import Setup
from jaxate.core.stats import Oracle, Stats
from jaxate.core.trees import Number, depends_on
from jaxate.designs.base import Design
from jaxate.designs.state import DesignState, broken
from jaxate.engine.devices import in_float64
from jaxate.estimators.state import EstimatorState

_BLOCK = 2**14  # States per call, fixed so that one compiled program serves every round.


class Choices(NamedTuple):
    """Each has a column for every state. Predictions and estimates are offsets."""

    shares: np.ndarray  # By arm.
    predictions: np.ndarray  # By arm.
    estimates: np.ndarray  # By comparison, and only for an estimator that ignores the scores.


def refuse_memory(design: Design, setup: Setup) -> None:
    """Counts must describe all that the design and its estimator know."""
    estimator, culprit = design.scoring, None
    if definer(design, "update") is not Design:
        culprit = f"design {design!r} keeps a memory of its own"
    else:
        setting = Stats._setting(setup)
        state = EstimatorState.empty(estimator, setting, None)

        def estimates(total: Array) -> list[Array]:
            return state._replace(totals=(total,) * len(state.totals)).estimates(estimator, setting)

        if state.memory is not None:
            culprit = f"estimator {estimator!r} keeps a memory of its own"
        elif not estimator.martingale and depends_on(estimates):
            culprit = f"estimator {estimator!r} makes its own use of the total of the scores"
    if culprit:
        raise ValueError(
            f"{culprit}, so counts of units and successes do not describe its state and it has "
            "no exact answer; use simulate"
        )


def choices(
    design: Design, setup: Setup, oracle: Oracle | None, t: int, states: np.ndarray
) -> Choices:
    count = states.shape[1]
    padded = np.pad(states.astype(float), ((0, 0), (0, -count % _BLOCK)), mode="edge")
    with in_float64():
        blocks = np.split(padded, padded.shape[1] // _BLOCK, axis=1)
        parts = [_choose(design, setup, oracle, float(t), block) for block in blocks]
        chosen = Choices(*(np.hstack(rows)[:, :count] for rows in zip(*parts, strict=True)))
    if not all(np.isfinite(values).all() for values in chosen):
        raise broken(design)
    return chosen


@jax.jit
def _choose(
    design: Design, setup: Setup, oracle: Oracle | None, t: Array, states: Array
) -> list[Array]:
    setting, estimator = Stats._setting(setup, oracle=oracle), design.scoring
    treatments = len(setup.gaps)

    def moments(count: Array, successes: Array, origin: Number) -> Moments:
        rate = successes / jnp.maximum(count, 1)
        return Moments(count, jnp.where(count > 0, rate - origin, 0), rate * (1 - rate))

    def choose(*state: Array) -> list[Array]:
        counts = t - sum(state[:treatments]), *state[:treatments]
        arms = tuple(map(moments, counts, (state[-1], *state[treatments:-1]), setup.origins))
        shares = (
            DesignState.empty(design, setting, False)._replace(arms=arms).shares(design, setting)
        )
        scored = EstimatorState.empty(estimator, setting, None)._replace(arms=arms)
        predictions = scored.predict(estimator, setting)._offsets
        estimates = [] if estimator.martingale else scored.estimates(estimator, setting)
        return [jnp.array(values, float) for values in (shares, predictions, estimates)]

    return jax.vmap(choose, out_axes=1)(*states)
