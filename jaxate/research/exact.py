"""Figures without sampling error, by pushing probability forward over all states.

After t rounds of 0/1 outcomes a state is a column of counts: each treatment's units, then each
treatment's successes, and last the control's successes.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core import checks
from jaxate.core.constants import definer, parts_of
from jaxate.core.moments import Moments, Tally
from jaxate.core.neyman import Comparisons
from jaxate.core.observation import first_memory
from jaxate.core.setup import Setup
from jaxate.core.stats import Context, Oracle
from jaxate.core.trees import Number, PerArm, depends_on
from jaxate.designs.base import Design
from jaxate.designs.state import DesignState, broken, checked_shares
from jaxate.engine.devices import in_float64
from jaxate.engine.progress_bar import progress_bar
from jaxate.estimators.state import Scorer
from jaxate.problems.arms import Arms
from jaxate.problems.distributions import Bernoulli
from jaxate.results.figures import as_reported, from_summary
from jaxate.results.result import Result
from jaxate.results.settings import Settings
from jaxate.results.summary import Summary
from jaxate.simulation import check_match

MAX_HORIZON = 500
_MOST_STATES = 22_000_000
_NEGLIGIBLE = 1e-16  # States less likely than this are dropped.
_BLOCK = 2**14  # States per call, fixed so that one compiled program serves every round.


class Choices(NamedTuple):
    """Each has a column for every state. Predictions and estimates are offsets."""

    shares: np.ndarray  # By arm.
    predictions: np.ndarray  # By arm.
    estimates: np.ndarray  # By comparison, and only for an estimator that ignores the scores.


def exact(
    design: Design,
    arms: Arms,
    *,
    horizon: int,
    at: Iterable[int] | int | None = None,
    progress: bool | None = None,
) -> Result:
    """What `simulate` estimates, for Bernoulli arms and a design without a memory of its own.

    It runs the design's own code in float64. The horizon is at most 500 for two arms, 47 for three
    and 24 for four. The arguments are those of `simulate`.

    Examples:
        >>> import jaxate as jx
        >>> arms = jx.Arms(jx.Bernoulli(0.5), jx.Bernoulli(0.5))
        >>> round(float(jx.exact(jx.OPTrack(), arms, horizon=6).nmse[-1]), 9)
        1.474696181
    """
    check_match(design, arms)
    if not isinstance(arms, Arms) or not all(type(arm) is Bernoulli for arm in arms.each_arm):
        both = "both" if arms.lineup.arms == 2 else "all"
        raise ValueError(f"arms must {both} be Bernoulli for exact, got {arms!r}; use simulate")
    advice = f"; with {arms.lineup.arms} arms more would take too long, so use simulate"
    settings = Settings.checked(checks.whole("horizon", horizon, 1, _longest(arms), advice), at)
    truth = arms.ground_truth(settings.horizon)
    if not truth.steady:
        raise ValueError(f"exact needs arms that stay the same, got {arms!r}; use simulate")
    refuse_memory(design, truth.source.setup)
    with progress_bar(settings.rounds[-1], progress) as bar:
        rows, rounds = [], _rounds(design, arms, truth.source.setup)
        for figures in itertools.islice(rounds, settings.rounds[-1]):
            rows.append(figures)
            bar.update()
    return _as_result(design, arms, settings, [rows[t - 1] for t in settings.rounds])


def _longest(arms: Arms) -> int:
    """The last round whose states are few enough, and can be numbered in 63 bits."""
    counts = 2 * arms.lineup.arms - 1
    most = _MOST_STATES if counts == 3 else _MOST_STATES // 8  # These have to be sorted.
    fitting = (t for t in range(MAX_HORIZON + 1) if math.comb(t + counts, t) <= most)
    return max((t for t in fitting if (t + 1) ** counts < 2**63), default=0)


def _rounds(design: Design, arms: Arms, setup: Setup) -> Iterator[dict[str, float]]:
    """After each round, the means of the quantities that a simulation measures."""
    estimator, comparisons, sds = design.scoring, setup.comparisons, arms.sds
    oracle = Oracle(comparisons.neyman(sds), (0.0,) * comparisons.arms)
    states, chance = np.zeros((2 * comparisons.arms - 1, 1), int), np.ones(1)
    chosen, effects = choices(design, setup, oracle, 0, states), np.atleast_1d(arms.effect)
    excess, losses, outcomes = 0.0, np.zeros(len(effects)), 0.0
    for t in itertools.count(1):
        p, e, _ = chosen
        shares = _mean(p, chance)
        figures = {f"allocation.{k}": share for k, share in enumerate(shares)}
        spreads = _mean((p - shares[:, None]) ** 2, chance) ** 0.5
        figures |= {f"spread.{k}": spread for k, spread in enumerate(spreads)}
        outcomes += shares @ arms.means - arms.means[0]
        scored = max(t - estimator.unscored, 0)
        if estimator.martingale and scored:
            excess += float(_mean(comparisons.excess_loss(tuple(p), sds, tuple(e)), chance))
            if len(effects) > 1:
                losses += _losses(comparisons, sds, chosen, chance)
            else:  # The lone comparison's loss is the whole.
                losses[0] = excess + scored * arms.optimal_variance

        states, chance = _advance(states, chance, p, arms.means)
        chosen = choices(design, setup, oracle, t, states)
        if not estimator.martingale:
            biases, nmses = _mean(chosen.estimates, chance), t * _mean(chosen.estimates**2, chance)
            risk = t * nmses.mean()
        else:
            biases = -effects * (scored == 0)
            nmses = t * losses / max(scored, 1) ** 2 + t * biases**2
            risk = excess * (t / max(scored, 1)) ** 2
        for j, (bias, nmse) in enumerate(zip(biases, nmses, strict=True)):
            figures |= {f"{j}:error": bias, f"{j}:squared_error": nmse}
        figures |= {"risk": risk, "error": biases.mean(), "squared_error": nmses.mean()}
        yield figures | {"allocation": shares[1], "outcome": outcomes / t}


def _losses(
    comparisons: Comparisons, sds: tuple[float, ...], chosen: Choices, chance: np.ndarray
) -> np.ndarray:
    """Each comparison's expected loss in this round."""
    p, e, _ = chosen
    own = _mean((np.square(sds)[:, None] + e**2) / p, chance)
    return np.array(
        [own[a] + own[b] - _mean((e[b] - e[a]) ** 2, chance) for a, b in comparisons.pairs]
    )


def _mean(values: np.ndarray, chance: np.ndarray) -> np.ndarray:
    return np.einsum("...i,i", values, chance)  # A matrix product would wake idle threads.


def _advance(
    states: np.ndarray, chance: np.ndarray, shares: np.ndarray, rates: PerArm
) -> tuple[np.ndarray, np.ndarray]:
    """The states one round later, numbered within the smallest box that holds them."""
    corner = states.min(axis=1, keepdims=True)
    shape = tuple(np.ptp(states, axis=1) + 2)
    strides = np.cumprod((1, *shape[:0:-1]))[::-1]
    place, treatments = strides @ (states - corner), len(rates) - 1
    units, successes = (0, *strides[:treatments]), (strides[-1], *strides[treatments:-1])
    moves = [
        (place + unit + success * y, chance * share * (rate if y else 1 - rate))
        for unit, success, share, rate in zip(units, successes, shares, rates, strict=True)
        for y in (0, 1)
    ]
    if treatments == 1:
        box = np.zeros(np.prod(shape))
        for places, chances in moves:
            box[places] += chances
        kept = np.flatnonzero(box > _NEGLIGIBLE)
        return corner + np.unravel_index(kept, shape), box[kept]
    # With more arms the box is nearly empty.
    places, chances = map(np.concatenate, zip(*moves, strict=True))
    kept, which = np.unique(places[chances > _NEGLIGIBLE], return_inverse=True)
    summed = np.bincount(which, chances[chances > _NEGLIGIBLE])
    return corner + kept // strides[:, None] % np.array(shape)[:, None], summed


def _as_result(
    design: Design, arms: Arms, settings: Settings, rows: list[dict[str, float]]
) -> Result:
    means = np.array([list(row.values()) for row in rows])
    summary = Summary(tuple(rows[0]), 2, means, np.zeros_like(means))
    result = from_summary(design, arms, settings, summary)
    spreads = np.transpose([summary.mean(f"spread.{k}") for k in range(arms.lineup.arms)])
    return dataclasses.replace(
        result,
        runs=None,
        empirical_nmse=result.nmse,
        allocation_sd=as_reported(arms, spreads),
        summary=None,
        remarks=(),
    )


def refuse_memory(design: Design, setup: Setup) -> None:
    """Counts must describe all that the design and its estimator know."""
    estimator, culprit = design.scoring, None
    scorer = Scorer(estimator, setup)
    context = Context(setup, oracle=Oracle(setup.comparisons.even, setup.origins))
    state = scorer.init(context)
    if any(
        definer(part, step) is not Design and first_memory(part, state.stats(context)) is not None
        for part in parts_of(design)
        if isinstance(part, Design)
        for step in ("on_assign", "update")
    ):
        culprit = f"design {design!r} keeps a memory of its own"
    else:

        def estimates(total: Array) -> list[Array]:
            return list(scorer.estimates(state._replace(totals=(total,) * len(state.totals))))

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
