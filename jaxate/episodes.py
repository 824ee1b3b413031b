"""The round of an `MDP`, which is an episode. Each step and state is an `Experiment` of its own.

Its arms are the actions, and its outcome is the reward plus the next step's score (Jiang and Li
2016). So an episode goes forwards to draw its actions, and then backwards to score them.
No episode visits a place twice, so all the rest is done for its steps side by side.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxate.core import bits
from jaxate.core.neyman import Policy
from jaxate.core.observation import Row
from jaxate.core.stacked import Stacked, each
from jaxate.core.stats import Oracle
from jaxate.core.trees import (
    Index,
    Number,
    PerArm,
    Scalar,
    as_floats,
    computed_once,
    overwritten,
    pick,
    total,
)
from jaxate.designs.base import Design
from jaxate.experiment import Experiment, ExperimentState
from jaxate.problems.distributions import sampler_of
from jaxate.problems.mdp import MDP, Place, Process
from jaxate.results.settings import Settings
from jaxate.simulation import Assignment, Played, Simulation, SimulationState

_LEAST = 1e-6  # The weight that a design is shown for an action that the policy never takes.
_FEW_SLOTS = 16  # Up to so many, it is faster to touch every slot than to gather and scatter.


class Evaluation(NamedTuple):
    """What a run carries, in the place of one experiment's state."""

    units: Index
    seed: bits.Seed
    learnt: ExperimentState  # By step and slot, each place's packed state,
    shares: Any  # and the probabilities for its next visit.
    error: Scalar  # The sum of the episodes' scores, less the policy's value each.
    returns: Scalar  # The sum of all rewards, likewise.


class _Visit(NamedTuple):
    place: Place
    known: ExperimentState  # As `Evaluation` keeps it.
    row: Row  # Its outcome is the reward alone.


class Episodes(Simulation):
    """What the engine runs for an `MDP`."""

    value: Number

    @classmethod
    def of_mdp(cls, design: Design, mdp: MDP, settings: Settings, weighted: bool) -> "Episodes":
        asked = {"batch": settings.batch > 1, "delay": settings.delay, "stop": settings.stop}
        asked |= {
            "intervals": settings.alpha,
            "measures": settings.measures,
            "a gradient": weighted,
        }
        if refused := [name for name, given in asked.items() if given]:
            raise ValueError(f"an MDP does not take {refused[0]}")
        if not design.scoring.martingale:
            raise ValueError(
                f"an MDP is scored from predictions, which {design.scoring!r} does not use; give "
                f"{type(design).__name__} an estimator such as PooledA2IPW()"
            )
        source = mdp.truth_until(settings.horizon).source
        parts = {"experiment": Experiment.of(design, source.setup), "source": source}
        flags = {"delay": 0, "listed": True, "binary": False, "steady": True}
        return as_floats(cls.of_parts(**parts, **flags, draws=None, value=mdp.value))

    @property
    def narrow(self) -> bool:
        """Whether no step has more than a few places. The runs are then the last axis."""
        return bool(self._process.places.state.shape[1] <= _FEW_SLOTS)

    def start(self, seed: bits.Seed, words: bits.Words) -> SimulationState:
        def first(place: Place) -> tuple[ExperimentState, PerArm]:
            experiment, oracle = self._experiment(place)
            return self._kept(place, experiment.start(_own(seed, place), None, oracle))

        kept, zero = jax.vmap(jax.vmap(first))(self._process.places), jnp.zeros(())
        upcoming = Assignment((zero,) * len(self.source.setup.gaps), words[1])
        run = Evaluation(jnp.int32(0), seed, *kept, zero, zero)
        return SimulationState._make([run, upcoming, *[None] * 4])

    def play(self, run: SimulationState, words: bits.Words) -> tuple[SimulationState, Played]:
        """Play one episode. Its assignment is that of its first step."""
        before: Any = run.experiment

        def visit(slot: Index, action: Index, luck: Array, tables: Any) -> _Visit:
            place, known, shares = _read(tables, slot)
            reward = computed_once(sampler_of(pick(action, place.rewards), 0.0)(luck))
            return _Visit(place, known, Row(shares, action, reward, reward))

        def learn(visit: _Visit, later: Scalar, table: Any, slot: Index) -> Any:
            known, _ = self._advance(before.seed, visit, later)
            return _written(table, slot, self._kept(visit.place, known))

        (slots, *drawn), table = self._forwards(before, words), (before.learnt, before.shares)
        visits = self._by_step(visit, slots, *drawn, (self._process.places, *table))
        (score, excess), later = self._backwards(before.seed, visits)
        learnt, shares = self._by_step(learn, visits, later, table, slots)
        error = before.error + score - self.value
        returns = before.returns + total(Stacked(visits.row.outcome)) - self.value
        after: Any = Evaluation(before.units, before.seed, learnt, shares, error, returns)
        first = Assignment(Stacked(visits.row.shares[1:])[0], words[1])
        return run._replace(experiment=after), Played(first, excess, None, None)

    def figures(self, run: SimulationState, shares: Any, excess: Scalar) -> dict[str, Number]:
        """Return what `engine.figures` does for other problems."""
        state: Any = run.experiment
        t = state.units.astype(float)
        values = {"risk": excess, "error": state.error / t, "allocation": shares[1]}
        values |= {"squared_error": state.error**2 / t, "outcome": state.returns / t + self.value}
        return values | {f"allocation.{k}": share for k, share in enumerate(shares)}

    def _forwards(self, run: Evaluation, key: Any) -> tuple[Index, Index, Array]:
        """Return each step's slot and action, and the random word for its reward."""
        process, steps = self._process, jnp.arange(len(self._process.slots), dtype=jnp.uint32)

        def prepare(step: Array, shares: PerArm) -> tuple[Any, ...]:
            words = (bits.threefry(key, step, jnp.uint32(stream)) for stream in range(2))
            return *words, list(Stacked(shares)) if self.narrow else None

        def move(state: Index, given: Any) -> tuple[Index, tuple[Index, Index]]:
            step, slots, coin, onward, by_slot = given
            slot = bits.lookup(slots, state)
            shares = pick(slot, by_slot) if self.narrow else [p[step, slot] for p in run.shares]
            *edges, whole = itertools.accumulate(shares)
            action = total((edge <= bits.uniform(coin) * whole).astype(jnp.int32) for edge in edges)
            targets, sums = (bits.lookup(x, state * len(shares) + action) for x in process.onward)
            return bits.lookup(targets, _drawn(sums, onward)), (slot, action)

        (coins, lucks), (onward, _), by_slot = self._by_step(prepare, steps, run.shares)
        given = steps, process.slots, coins, onward, by_slot
        return *lax.scan(move, _drawn(process.start, key[0]), given)[1], lucks

    def _backwards(self, seed: bits.Seed, visits: _Visit) -> tuple[tuple[Scalar, Scalar], Array]:
        """Return the episode's score and its excess loss, and each step's next score."""

        def terms(visit: _Visit) -> tuple[Number, ...]:
            (place, _, row), (_, f) = visit, self._advance(seed, visit, 0.0)
            policy, shares = Policy(place.policy), [jnp.maximum(p, _LEAST**2) for p in row.shares]
            loss = policy.excess_loss(shares, place.spreads, each(jnp.subtract, f, place.values))
            ratio = pick(row.arm, place.policy) / pick(row.arm, row.shares)
            return policy.mean(f), ratio, row.outcome - pick(row.arm, f), loss

        def add(later: tuple[Scalar, Scalar], terms: Any) -> tuple[tuple[Scalar, Scalar], Scalar]:
            (score, excess), (mean, ratio, residual, loss) = later, terms
            # W − W* here is this step's excess loss, plus the next one's times the ratio squared.
            return (mean + ratio * (residual + score), loss + ratio**2 * excess), score

        return lax.scan(
            add, (jnp.zeros(()), jnp.zeros(())), self._by_step(terms, visits), reverse=True
        )

    def _advance(
        self, seed: bits.Seed, visit: _Visit, later: Number
    ) -> tuple[ExperimentState, PerArm]:
        """Return a place's state after a visit with this next score, and its predictions before."""
        (place, kept, row), (experiment, oracle) = visit, self._experiment(visit.place)
        estimator = kept.estimator._replace(totals=(0.0,) * (len(row.shares) - 1))
        units = total(arm.n for arm in estimator.tally.outcomes).astype(jnp.int32)
        state = kept._replace(units=units, seed=_own(seed, place), estimator=estimator)
        state = self.unpack(SimulationState._make([state, *[None] * 5]))
        row = row._replace(outcome=row.outcome + later, offset=row.outcome + later)
        state, _, guess = experiment.advance(state, row, oracle)
        return state, guess.offsets

    def _kept(self, place: Place, state: Any) -> tuple[ExperimentState, PerArm]:
        """Return a place's packed state and its next shares, which are 0 where the policy's are."""
        experiment, oracle = self._experiment(place)
        pairs = zip(place.policy, experiment.shares(state, None, oracle), strict=True)
        sizes = [jnp.where(chance > 0, jnp.maximum(p, _LEAST / 10), 0) for chance, p in pairs]
        state = state._replace(
            units=None, seed=None, estimator=state.estimator._replace(totals=None)
        )
        return self.pack(state), tuple(size / total(sizes) for size in sizes)

    def _experiment(self, place: Place) -> tuple[Experiment, Oracle]:
        """Return a place's experiment, whose even split is the policy, and the truth about it."""
        policy, setup = (
            Policy(tuple(jnp.maximum(p, _LEAST) for p in place.policy)),
            self.source.setup,
        )
        horizon = jnp.maximum(cast(Number, setup.horizon) * place.reach, 1)
        scorer = self.experiment.scorer._replace(
            setup=setup._replace(comparisons=policy, horizon=horizon)
        )
        oracle = Oracle(policy.neyman(place.spreads), place.values)
        return self.experiment.with_parts(scorer=scorer), oracle

    def _by_step(self, function: Callable[..., Any], *arrays: Any) -> Any:
        if self.narrow:
            return cast(Stacked, each(function, *map(Stacked, arrays))).arrays
        return jax.vmap(function)(*arrays)

    @property
    def _process(self) -> Process:
        return cast(Process, self.source.draw())


def _read(table: Any, slot: Index) -> Any:
    if len(slots := Stacked(table)) <= _FEW_SLOTS:
        return pick(slot, slots)
    return jax.tree.map(lambda array: bits.lookup(array, slot), table)


def _written(table: Any, slot: Index, new: Any) -> Any:
    if len(slots := Stacked(table)) <= _FEW_SLOTS:
        written = each(lambda k, old: overwritten(k == slot, new, old), range(len(slots)), slots)
        return cast(Stacked, written).arrays
    return jax.tree.map(lambda array, value: array.at[slot].set(value), table, new)


def _drawn(running_sums: Array, word: Array) -> Index:
    return (running_sums[:-1] <= bits.uniform(word)).sum(dtype=jnp.int32)


def _own(seed: bits.Seed, place: Place) -> bits.Seed:
    """Return a seed that no other place has, for `stats.key`."""
    return seed._replace(key=seed.key + jnp.stack([place.step + 1, place.state]).astype(jnp.uint32))
