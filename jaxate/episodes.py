"""The round of an `MDP`, which is an episode. Each step and state is an `Experiment` of its own.

Its arms are the actions, and its outcome is the reward plus the next step's score (Jiang and Li
2016). So an episode goes forwards to draw its actions, and then backwards to score them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxate.core import bits
from jaxate.core.neyman import Policy
from jaxate.core.observation import Row
from jaxate.core.stats import Oracle
from jaxate.core.trees import Index, Number, Scalar, as_floats, pick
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
    table: Array  # By step and place: that experiment's state, as one row of numbers.
    error: Scalar  # The sum of the episodes' scores, less the policy's value each.
    returns: Scalar  # The sum of all rewards, likewise.


class _Step(NamedTuple):
    state: Index
    entry: Array  # Of the table.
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

    def start(self, seed: bits.Seed, words: bits.Words) -> SimulationState:
        process: Process = self.source.draw()

        def entry(step: Index, state: Index) -> Array:
            return ravel_pytree(self._first(seed, step, state)._replace(seed=None))[0]  # type: ignore[arg-type]

        steps = jnp.arange(len(process.states))
        table = jax.vmap(jax.vmap(entry, (None, 0)))(steps, process.states)
        zero, treatments = jnp.zeros(()), len(self.source.setup.gaps)
        run = Evaluation(jnp.int32(0), seed, table, zero, zero)
        return SimulationState._make([run, Assignment((zero,) * treatments, words[1]), *[None] * 4])

    def play(self, run: SimulationState, words: bits.Words) -> tuple[SimulationState, Played]:
        """Play one episode. Its assignment is that of its first step."""
        before: Any = run.experiment
        process: Process = self.source.draw()
        steps, key = jnp.arange(len(process.states)), jnp.stack(words)

        def forwards(state: Index, step: Index) -> tuple[Index, _Step]:
            coin, luck = bits.threefry(key, step.astype(jnp.uint32), jnp.uint32(0))
            onward, _ = bits.threefry(key, step.astype(jnp.uint32), jnp.uint32(1))
            entry = before.table[step, process.places[step, state]]
            experiment, known, oracle = self._at(before.seed, step, state, entry)
            shares = jnp.stack(experiment.shares(known, None, oracle))
            shares = jnp.where(process.policy[state] > 0, jnp.maximum(shares, _LEAST / 10), 0)
            shares /= shares.sum()
            action = jnp.minimum(
                _drawn(shares.cumsum(), coin),
                jnp.where(shares > 0, jnp.arange(len(shares)), 0).max(),
            )
            reward = sampler_of(jax.tree.map(lambda x: x[state, action], process.rewards), 0.0)(
                luck
            )
            row = Row(tuple(shares), action, reward, reward)
            return _drawn(process.onward[state, action], onward), _Step(state, entry, row)

        def backwards(later: tuple[Scalar, Scalar], each: tuple[Index, _Step]) -> tuple[Any, Array]:
            (score, excess), (step, (state, entry, row)) = later, each
            experiment, known, oracle = self._at(before.seed, step, state, entry)
            row = row._replace(outcome=row.outcome + score, offset=row.outcome + score)
            known, _, guess = experiment.advance(known, row, oracle)
            policy, f = Policy(tuple(process.policy[state])), guess.offsets
            ratio = pick(row.arm, policy.weights) / pick(row.arm, row.shares)
            score = policy.mean(f) + ratio * (row.outcome - pick(row.arm, f))
            # W − W* here is this step's excess loss, plus the next one's times the ratio squared.
            shares = tuple(jnp.maximum(share, _LEAST**2) for share in row.shares)
            errors, sds = (
                tuple(map(jnp.subtract, f, oracle.means)),
                tuple(process.spreads[step, state]),
            )
            excess = policy.excess_loss(shares, sds, errors) + ratio**2 * excess
            return (score, excess), ravel_pytree(known._replace(seed=None))[0]  # type: ignore[arg-type]

        _, path = lax.scan(forwards, _drawn(process.start, words[0]), steps)
        zeros = jnp.zeros(()), jnp.zeros(())
        (score, excess), entries = lax.scan(backwards, zeros, (steps, path), reverse=True)
        places = before.table.at[steps, process.places[steps, path.state]]
        after = before._replace(
            table=places.set(entries, unique_indices=True, mode="promise_in_bounds"),
            error=before.error + score - self.value,
            returns=before.returns + path.row.outcome.sum() - self.value,
        )
        first = Assignment(tuple(jnp.stack(path.row.shares)[1:, 0]), words[1])
        return run._replace(experiment=after), Played(first, excess, None, None)

    def figures(self, run: SimulationState, shares: Any, excess: Scalar) -> dict[str, Number]:
        """Return what `engine.figures` does for other problems."""
        state: Any = run.experiment
        t = state.units.astype(float)
        values = {"risk": excess, "error": state.error / t, "allocation": shares[1]}
        values |= {"squared_error": state.error**2 / t, "outcome": state.returns / t + self.value}
        return values | {f"allocation.{k}": share for k, share in enumerate(shares)}

    def _experiment(self, step: Index, state: Index) -> tuple[Experiment, Oracle]:
        """Return a place's experiment, whose even split is the policy, and the truth about it."""
        process, setup = self.source.draw(), self.source.setup
        policy = Policy(tuple(jnp.maximum(process.policy[state], _LEAST)))
        horizon = jnp.maximum(setup.horizon * process.reach[step, state], 1)
        scorer = self.experiment.scorer._replace(
            setup=setup._replace(comparisons=policy, horizon=horizon)
        )
        oracle = Oracle(
            policy.neyman(tuple(process.spreads[step, state])), tuple(process.values[step, state])
        )
        return self.experiment.with_parts(scorer=scorer), oracle

    def _first(self, seed: bits.Seed, step: Index, state: Index) -> ExperimentState:
        experiment, oracle = self._experiment(step, state)
        place = jnp.stack([step + 1, state]).astype(jnp.uint32)
        return experiment.start(seed._replace(key=seed.key + place), None, oracle)

    def _at(
        self, seed: bits.Seed, step: Index, state: Index, entry: Array
    ) -> tuple[Experiment, ExperimentState, Oracle]:
        (experiment, oracle), first = self._experiment(step, state), self._first(seed, step, state)
        known = ravel_pytree(first._replace(seed=None))[1](entry)  # type: ignore[arg-type]
        return experiment, known._replace(seed=first.seed), oracle


def _drawn(running_sums: Array, word: Array) -> Index:
    return (running_sums <= bits.uniform(word)).sum(dtype=jnp.int32)
