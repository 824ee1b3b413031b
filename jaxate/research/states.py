"""A design's choices in every state of an experiment with 0/1 outcomes.

After t rounds a state is a column of counts: each treatment's units, then each treatment's
successes, and last the control's successes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core.constants import definer, parts_of
from jaxate.core.moments import Moments, Tally
from jaxate.core.setup import Setup
from jaxate.core.stats import Context, Oracle
from jaxate.core.trees import Number, depends_on
from jaxate.designs.base import Design
from jaxate.designs.state import DesignState, broken, checked_shares
from jaxate.engine.devices import in_float64
from jaxate.estimators.state import Scorer

_BLOCK = 2**14  # States per call, fixed so that one compiled program serves every round.


class Choices(NamedTuple):
    """Each has a column for every state. Predictions and estimates are offsets."""

    shares: np.ndarray  # By arm.
    predictions: np.ndarray  # By arm.
    estimates: np.ndarray  # By comparison, and only for an estimator that ignores the scores.


def refuse_memory(design: Design, setup: Setup) -> None:
    """Counts must describe all that the design and its estimator know."""
    estimator, culprit = design.scoring, None
    parts = [part for part in parts_of(design) if isinstance(part, Design)]
    if any(definer(part, step) is not Design for part in parts for step in ("on_assign", "update")):
        culprit = f"design {design!r} keeps a memory of its own"
    else:
        scorer = Scorer(estimator, setup)
        state = scorer.init(Context(setup, oracle=Oracle(setup.comparisons.even, setup.origins)))

        def estimates(total: Array) -> list[Array]:
            return scorer.estimates(state._replace(totals=(total,) * len(state.totals)))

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
    context, scorer = Context(setup, oracle=oracle), Scorer(design.scoring, setup)
    treatments = len(setup.gaps)

    def moments(count: Array, successes: Array, origin: Number) -> Moments:
        rate = successes / jnp.maximum(count, 1)
        return Moments(count, jnp.where(count > 0, rate - origin, 0), rate * (1 - rate))

    def choose(*state: Array) -> list[Array]:
        counts = t - sum(state[:treatments]), *state[:treatments]
        tally = Tally(
            tuple(map(moments, counts, (state[-1], *state[treatments:-1]), setup.origins))
        )
        scored = scorer.init(context)
        known = DesignState.init(design, scored.stats(context))
        shares = checked_shares(design, known._replace(tally=tally, assigned=counts), context)
        scored = scored._replace(tally=tally)
        predictions = scorer.guess(scored, context).offsets
        estimates = [] if scorer.estimator.martingale else scorer.estimates(scored)
        return [jnp.array(values, float) for values in (shares, predictions, estimates)]

    return jax.vmap(choose, out_axes=1)(*states)
