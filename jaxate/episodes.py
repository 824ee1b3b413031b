"""The round of an `MDP`, which is an episode. Each step and state is an `Experiment` of its own.

Its arms are the actions, and its outcome is the reward plus the next step's score (Jiang and Li
2016). So an episode goes forwards to draw its actions, and then backwards to score them.
"""

import itertools
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxate.core import bits
from jaxate.core.neyman import Policy
from jaxate.core.observation import Row
from jaxate.core.stats import Oracle
from jaxate.core.trees import Index, Number, PerArm, Scalar, as_floats, computed_once, pick, total
from jaxate.designs.base import Design
from jaxate.experiment import Experiment, ExperimentState
from jaxate.problems.distributions import sampler_of
from jaxate.problems.mdp import MDP, Process
from jaxate.results.settings import Settings
from jaxate.simulation import Assignment, Played, Simulation, SimulationState

_LEAST = 1e-6  # The weight that a design is shown for an action that the policy never takes.


class Evaluation(NamedTuple):
    """What a run carries, in the place of one experiment's state."""

    units: Index
    seed: bits.Seed
    places: ExperimentState  # Packed, with an entry in each array for every place.
    error: Scalar  # The sum of the episodes' scores, less the policy's value each.
    returns: Scalar  # The sum of all rewards, likewise.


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

    def start(self, seed: bits.Seed, words: bits.Words) -> SimulationState:
        def first(step: Index, state: Index) -> ExperimentState:
            experiment, oracle = self._experiment(step, state)
            return self._entry(experiment.start(_own(seed, step, state), None, oracle))

        places, zero = jax.vmap(first)(*self.source.draw().reached), jnp.zeros(())
        upcoming = Assignment((zero,) * len(self.source.setup.gaps), words[1])
        run = Evaluation(jnp.int32(0), seed, places, zero, zero)
        return SimulationState._make([run, upcoming, *[None] * 4])

    def play(self, run: SimulationState, words: bits.Words) -> tuple[SimulationState, Played]:
        """Play one episode. Its assignment is that of its first step."""
        before: Any = run.experiment
        process: Process = self.source.draw()
        steps, key = jnp.arange(len(process.places)), cast(Any, words)

        def forwards(state: Index, step: Index) -> Any:
            coin, luck = bits.threefry(key, step.astype(jnp.uint32), jnp.uint32(0))
            onward, _ = bits.threefry(key, step.astype(jnp.uint32), jnp.uint32(1))
            experiment, known, oracle, _ = self._at(before, step, state)
            row = _drawn_row(process, state, experiment.shares(known, None, oracle), coin, luck)
            pair = state * len(row.shares) + row.arm
            targets, sums = (bits.lookup(table, pair) for table in process.onward)
            return bits.lookup(targets, _drawn(sums, onward)), (state, row)

        def backwards(later: tuple[Evaluation, Scalar, Scalar], each: Any) -> Any:
            (run, score, excess), (step, (state, row)) = later, each
            experiment, known, oracle, place = self._at(run, step, state)
            row = row._replace(outcome=row.outcome + score, offset=row.outcome + score)
            known, _, guess = experiment.advance(known, row, oracle)
            policy, f = Policy(_by_action(process.policy, state)), guess.offsets
            ratio = pick(row.arm, policy.weights) / pick(row.arm, row.shares)
            score = policy.mean(f) + ratio * (row.outcome - pick(row.arm, f))
            # W − W* here is this step's excess loss, plus the next one's times the ratio squared.
            shares = tuple(jnp.maximum(share, _LEAST**2) for share in row.shares)
            errors, sds = (
                tuple(map(jnp.subtract, f, oracle.means)),
                _by_action(process.spreads[step], state),
            )
            excess = policy.excess_loss(shares, sds, errors) + ratio**2 * excess
            places = jax.tree.map(
                lambda old, new: old.at[place].set(new), run.places, self._entry(known)
            )
            return (run._replace(places=places), score, excess), None

        played: Any = lax.scan(forwards, _drawn(process.start, words[0]), steps)[1]
        last, path = (before, jnp.zeros(()), jnp.zeros(())), (steps, played)
        _, rows = played
        (after, score, excess), _ = lax.scan(backwards, last, path, reverse=True)
        after = after._replace(
            error=before.error + score - self.value,
            returns=before.returns + jnp.sum(rows.outcome) - self.value,
        )
        first = Assignment(tuple(jnp.asarray(p)[0] for p in rows.shares[1:]), words[1])
        return run._replace(experiment=after), Played(first, excess, None, None)

    def figures(self, run: SimulationState, shares: Any, excess: Scalar) -> dict[str, Number]:
        """Return what `engine.figures` does for other problems."""
        state: Any = run.experiment
        t = state.units.astype(float)
        values = {"risk": excess, "error": state.error / t, "allocation": shares[1]}
        values |= {"squared_error": state.error**2 / t, "outcome": state.returns / t + self.value}
        return values | {f"allocation.{k}": share for k, share in enumerate(shares)}

    def _at(
        self, run: Evaluation, step: Index, state: Index
    ) -> tuple[Experiment, ExperimentState, Oracle, Index]:
        """Return a place's experiment, its state, the truth about it, and its position."""
        place = bits.lookup(self.source.draw().places[step], state)
        entry = jax.tree.map(lambda each: bits.lookup(each, place), run.places)
        zeros = (0.0,) * len(self.source.setup.gaps)
        entry = entry._replace(
            seed=_own(run.seed, step, state), estimator=entry.estimator._replace(totals=zeros)
        )
        experiment, oracle = self._experiment(step, state)
        return experiment, self.unpack(SimulationState._make([entry, *[None] * 5])), oracle, place

    def _entry(self, state: Any) -> ExperimentState:
        """Return as much of a place's state as has to be kept."""
        return self.pack(state._replace(seed=None, estimator=state.estimator._replace(totals=None)))

    def _experiment(self, step: Index, state: Index) -> tuple[Experiment, Oracle]:
        """Return a place's experiment, whose even split is the policy, and the truth about it."""
        process, setup = self.source.draw(), self.source.setup
        policy = Policy(tuple(jnp.maximum(p, _LEAST) for p in _by_action(process.policy, state)))
        horizon = jnp.maximum(setup.horizon * process.reach[step, state], 1)
        scorer = self.experiment.scorer._replace(
            setup=setup._replace(comparisons=policy, horizon=horizon)
        )
        best = policy.neyman(_by_action(process.spreads[step], state))
        oracle = Oracle(best, _by_action(process.values[step], state))
        return self.experiment.with_parts(scorer=scorer), oracle


def _drawn_row(process: Process, state: Index, shares: PerArm, coin: Array, luck: Array) -> Row:
    """Draw an action and its reward. One that the policy never takes gets no chance."""
    pairs = zip(_by_action(process.policy, state), shares, strict=True)
    sizes = [jnp.where(chance > 0, jnp.maximum(share, _LEAST / 10), 0) for chance, share in pairs]
    edges = list(itertools.accumulate(sizes))
    action = total(
        (edge <= bits.uniform(coin) * edges[-1]).astype(jnp.int32) for edge in edges[:-1]
    )
    pair = state * len(sizes) + action
    rewards = jax.tree.map(lambda table: bits.lookup(table.ravel(), pair), process.rewards)
    reward = computed_once(sampler_of(rewards, 0.0)(luck))
    return Row(tuple(size / edges[-1] for size in sizes), action, reward, reward)


def _drawn(running_sums: Array, word: Array) -> Index:
    return (running_sums <= bits.uniform(word)).sum(dtype=jnp.int32)


def _by_action(table: Array, state: Index) -> PerArm:
    return tuple(bits.lookup(column, state) for column in table.T)


def _own(seed: bits.Seed, step: Index, state: Index) -> bits.Seed:
    """Return a seed that no other place has, for `stats.key`."""
    return seed._replace(key=seed.key + jnp.stack([step + 1, state]).astype(jnp.uint32))
