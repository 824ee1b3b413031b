"""The round, from the experimenter's side. Everything that runs a design goes through here.

allocate  The design gives each arm's probability.             `Experiment.shares`
draw      The caller draws an arm, and learns the outcome.     `Simulation`, or real life
assign    The design is told of the arm.                       `Experiment.advance`,
score     The estimator predicts the outcome, and scores it.   which takes these
learn     The design is told of an outcome that has arrived.   three steps in turn
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxate.core import bits, checks
from jaxate.core.constants import validated
from jaxate.core.encoding import as_numbers
from jaxate.core.observation import Row
from jaxate.core.setup import Columns, Covariates, Setup
from jaxate.core.stats import Context, Guess, Oracle, Stats, as_shares
from jaxate.core.trees import Flag, Index, Node, Number, PerArm, as_arrays, nan_unless, pick, select
from jaxate.designs.base import Design
from jaxate.designs.state import DesignState, broken, checked_shares
from jaxate.estimators.intervals import ERRORS_ONLY, IntervalOptions
from jaxate.estimators.state import EstimatorState, Scorer
from jaxate.problems.base import checked_comparisons


class ExperimentState(NamedTuple):
    """All that an experiment carries from one unit to the next."""

    units: Index  # How many have been assigned.
    seed: bits.Seed
    estimator: EstimatorState
    design: DesignState
    held: DesignState | None  # In batches: the design's state without this batch's outcomes.


class Late(NamedTuple):
    """An earlier unit, whose outcome reaches the design in this round if it has `arrived`."""

    row: Row
    oracle: Oracle | None
    t: Index
    arrived: Flag


class Experiment(Node):
    """A design and its estimator, as pure functions of a state. It knows no problem and no truth.

    It is a pytree, so it can be built inside `jit`, `vmap` and `grad`, and be passed to them.
    Outside them a bad arm, outcome or probability is an error. Inside, it makes the estimate NaN.

    Args:
        design: the rule that assigns units, with its estimator.
        horizon: the planned number of units, for the designs that need it.
        arms: how many there are. The control is arm 0.
        covariates: if units have any, a table of typical units, which tells each column's scale
            and categories. A number of columns will do for columns that are already standardised.
        batch: the design learns of outcomes only after every so many units.
        compare: "control" compares each treatment with the control, and "pairs" every two arms.

    Examples:
        >>> import jaxate as jx
        >>> experiment = jx.Experiment(jx.PooledNeyman(), horizon=1000)
        >>> state = experiment.init()
        >>> for arm, outcome in [(0, 4.0), (1, 9.0), (0, 5.0), (1, 1.0)]:
        ...     state = experiment.update(state, arm, outcome)
        >>> round(float(experiment.allocation(state)), 2)
        0.53
    """

    design: Design
    scorer: Scorer
    batch: Number | None

    def __init__(
        self,
        design: Design,
        *,
        horizon: int | None = None,
        arms: int = 2,
        covariates: Any = None,
        batch: int = 1,
        compare: str = "control",
    ) -> None:
        validated(checks.instance("design", design, Design, "OPTrack()"))
        comparisons = checked_comparisons(arms, compare)
        horizon = None if horizon is None else checks.whole("horizon", horizon)
        setup = Setup.of(comparisons, (0.0,) * comparisons.arms, horizon, _columns(covariates))
        built = self.of(design, setup, checks.whole("batch", batch), ERRORS_ONLY)
        vars(self).update(vars(as_arrays(built)))

    def init(self, key: Array | None = None) -> ExperimentState:
        """Return the state before the first unit. `stats.key` comes from `key`, or from seed 0."""
        words = jnp.zeros(2, jnp.uint32) if key is None else bits.words_of(key)
        return self.start(bits.Seed(words, jnp.uint32(0)), self.setup.average_unit)

    def allocation(
        self, state: ExperimentState, covariates: ArrayLike | None = None
    ) -> Float[Array, "*arms"]:
        """Return the next unit's probability of treatment or, with more arms, every arm's."""
        shares = jnp.stack(self.shares(state, self._unit(covariates)))
        if not checks.is_traced(shares) and jnp.isnan(shares).any():
            raise broken(self.design)
        return shares if len(shares) > 2 else shares[1]

    def update(
        self,
        state: ExperimentState,
        arm: ArrayLike,
        outcome: ArrayLike,
        covariates: ArrayLike | None = None,
        *,
        allocation: ArrayLike | None = None,
    ) -> ExperimentState:
        """Return the state after one more unit, whose outcome is known at once.

        `allocation` is the one that its arm was drawn with, if that was not the design's own.
        """
        allocation = self.allocation(state, covariates) if allocation is None else allocation
        return self.advance(state, self._row(arm, outcome, covariates, allocation))[0]

    def assign(
        self, state: ExperimentState, arm: ArrayLike, covariates: ArrayLike | None = None
    ) -> ExperimentState:
        """Return the state after a unit whose outcome comes later. Give that to `observe`."""
        position, valid = self._arm(arm)
        state = self._assign(state, position, self._context(state, self._unit(covariates)))
        totals = tuple(total + nan_unless(valid) for total in state.estimator.totals)
        return state._replace(estimator=state.estimator._replace(totals=totals))

    def observe(
        self,
        state: ExperimentState,
        arm: ArrayLike,
        outcome: ArrayLike,
        covariates: ArrayLike | None = None,
        *,
        allocation: ArrayLike,
    ) -> ExperimentState:
        """Return the state once the outcome of an assigned unit has come, with its `allocation`."""
        row, stats = self._row(arm, outcome, covariates, allocation), self.stats(state)
        waiting = pick(row.arm, [each.assigned - each.count for each in stats.arms]) > 0
        waiting = _required(waiting, "no unit of that arm awaits an outcome; call assign first")
        row = row._replace(offset=row.offset + nan_unless(waiting))
        context = self._context(state, row.covariates)._replace(t=stats.count)
        state, row, _ = self._score(state, row, context)
        return state._replace(design=state.design.observe(self.design, context, row))

    def estimate(self, state: ExperimentState) -> Float[Array, "*comparisons"]:
        """Return the estimate of the effect or, with more arms, that of each comparison."""
        return self._by_comparison(self.estimates(state.estimator))

    def standard_error(self, state: ExperimentState) -> Float[Array, "*comparisons"]:
        """Return the standard error of `estimate`. It is infinite while there are too few units."""
        return self._by_comparison(self.scorer.standard_errors(state.estimator))

    def stats(self, state: ExperimentState) -> Stats:
        """Return each arm's count, mean and spread so far, and the design's memory."""
        return state.design.stats(self._context(state, None))

    # The methods below are the round itself, on outcomes that are offsets from their origins.

    @classmethod
    def of(
        cls, design: Design, setup: Setup, batch: int = 1, options: IntervalOptions | None = None
    ) -> "Experiment":
        scorer = Scorer(design.scoring, setup, options)
        return cls.of_parts(design=design, scorer=scorer, batch=batch if batch > 1 else None)

    @property
    def setup(self) -> Setup:
        return self.scorer.setup

    def start(
        self, seed: bits.Seed, covariates: Covariates | None, oracle: Oracle | None = None
    ) -> ExperimentState:
        context = Context(self.setup, covariates, oracle, seed, jnp.int32(0))
        estimator = self.scorer.init(context)
        design = DesignState.init(self.design, estimator.stats(context))
        held = None if self.batch is None else design
        return ExperimentState(jnp.int32(0), seed, estimator, design, held)

    def shares(
        self, state: ExperimentState, covariates: Covariates | None, oracle: Oracle | None = None
    ) -> PerArm:
        """Allocate: return every arm's probability for the next unit."""
        context = self._context(state, covariates, oracle)
        return checked_shares(self.design, self.known(state), context)

    def advance(
        self,
        state: ExperimentState,
        row: Row,
        oracle: Oracle | None = None,
        late: Late | None = None,
    ) -> tuple[ExperimentState, Row, Guess]:
        """Assign, score and learn. Under a delay the design learns of the `late` unit instead.

        It also returns the row with what its covariates explain, and the unit's predictions.
        """
        context = self._context(state, row.covariates, oracle)
        state = self._assign(state, row.arm, context)
        state, row, guess = self._score(state, row, context)
        if late is None:
            design = state.design.observe(self.design, context, row)
        else:
            design = state.design.observe(self.design, self._late_context(state, late), late.row)
            design = select(late.arrived, design, state.design)
        return state._replace(design=design), row, guess

    def score_late(self, state: ExperimentState, late: Late) -> EstimatorState:
        """Score the `late` unit with an estimator that has seen only the units before it."""
        scored, _, _ = self._score(state, late.row, self._late_context(state, late))
        return select(late.arrived, scored.estimator, state.estimator)

    def starts_batch(self, state: ExperimentState) -> Flag:
        return state.units % jnp.asarray(1 if self.batch is None else self.batch, jnp.int32) == 0

    def known(self, state: ExperimentState) -> DesignState:
        """Return what the design may act on: in a batch, no outcome that came since it began."""
        if state.held is None:
            return state.design
        latest = state.design._replace(tally=state.design.tally._replace(seen=None))
        return select(self.starts_batch(state), latest, state.held)

    def estimates(self, state: EstimatorState) -> list[Array]:
        """Return each comparison's estimate, in the outcomes' own units."""
        pairs = zip(self.scorer.estimates(state), self.setup.comparisons.pairs, strict=True)
        return [offset + self.setup.gap(*pair) for offset, pair in pairs]

    def _assign(self, state: ExperimentState, arm: Index, context: Context) -> ExperimentState:
        held = state.held and self.known(state)
        if held is not None and self.design.tracks_assignments:
            held = held.assign(self.design, context, arm)
        design = state.design.assign(self.design, context, arm)
        return state._replace(units=state.units + 1, design=design, held=held)

    def _score(
        self, state: ExperimentState, row: Row, context: Context
    ) -> tuple[ExperimentState, Row, Guess]:
        guess = self.scorer.guess(state.estimator, context)
        if guess.explained is not None:
            row = row._replace(explained=jnp.asarray(pick(row.arm, guess.explained), float))
        estimator = self.scorer.add(state.estimator, context, guess, row)
        return state._replace(estimator=estimator), row, guess

    def _context(
        self, state: ExperimentState, covariates: Covariates | None, oracle: Oracle | None = None
    ) -> Context:
        return Context(self.setup, covariates, oracle, state.seed, state.units)

    def _late_context(self, state: ExperimentState, late: Late) -> Context:
        return Context(self.setup, late.row.covariates, late.oracle, state.seed, late.t)

    # The methods below check what a user gives, and convert it.

    def _unit(self, covariates: ArrayLike | None) -> Covariates | None:
        columns = self.setup.columns
        if columns is None and covariates is not None:
            raise ValueError("to use covariates, build the Experiment with `covariates`")
        if columns is None:
            return None
        values = None if covariates is None else jnp.atleast_1d(jnp.asarray(covariates, float))
        if values is None or values.shape != (len(columns.names),):
            raise ValueError(
                f"covariates must be this unit's values of {', '.join(columns.names)}, "
                f"got {covariates!r:.60}"
            )
        _required(jnp.isfinite(values).all(), "covariates must not be NaN or infinite")
        return columns.unit(values)

    def _arm(self, arm: ArrayLike) -> tuple[Index, Flag]:
        value, last = _one("arm", arm), self.setup.comparisons.arms - 1
        position = jnp.clip(jnp.round(value), 0, last)
        valid = _required(position == value, f"arm must be a whole number from 0 to {last}")
        return position.astype(jnp.int32), valid

    def _row(
        self,
        arm: ArrayLike,
        outcome: ArrayLike,
        covariates: ArrayLike | None,
        allocation: ArrayLike,
    ) -> Row:
        (position, valid), value = self._arm(arm), _one("outcome", outcome)
        shares, arms = as_shares(jnp.asarray(allocation, float)), self.setup.comparisons.arms
        if len(shares) != arms or jnp.ndim(shares[0]):
            raise ValueError(f"allocation must have one probability for each of the {arms} arms")
        every = jnp.stack(shares)
        possible = (every >= 0).all() & (jnp.abs(every.sum() - 1) < 1e-3) & (every[position] > 0)
        valid &= _required(possible, "allocation must add up to 1, and give this arm a chance")
        valid &= _required(jnp.isfinite(value), "outcome must be finite; if it is late, use assign")
        value += nan_unless(valid)
        return Row(shares, position, value, value, self._unit(covariates))

    def _by_comparison(self, values: list[Array]) -> Array:
        return jnp.stack(values) if len(values) > 1 else values[0]


def _columns(covariates: Any) -> Columns | None:
    if covariates is None:
        return None
    if not isinstance(covariates, int):
        return Columns.of(*as_numbers(covariates, ()))
    standard = Columns.of(*as_numbers(np.outer([-1, 1], np.ones(max(covariates, 0))), ()))
    return Columns(standard.centre, standard.scale, (None,) * covariates, standard.names)


def _one(name: str, value: ArrayLike) -> Array:
    if np.ndim(value):
        raise TypeError(f"{name} must be that of one unit, got shape {np.shape(value)}")
    return jnp.asarray(value, float)


def _required(condition: Flag, complaint: str) -> Flag:
    if not checks.is_traced(condition) and not condition:
        raise ValueError(complaint)
    return condition
