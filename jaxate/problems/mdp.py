"""A finite decision process with a policy whose value is to be measured, and the truth about it."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxate.core import checks
from jaxate.core.constants import constant, described
from jaxate.core.neyman import Comparisons
from jaxate.core.setup import Setup
from jaxate.core.trees import PerArm
from jaxate.estimators.base import Estimator
from jaxate.problems.base import MAX_ARMS, Lineup, Problem
from jaxate.problems.distributions import Distribution, Empirical, Support
from jaxate.problems.source import Benchmark, Source, Truth, check_scale, unchanging
from jaxate.problems.spot_check import spot_check

MAX_STATES, MAX_STEPS = 256, 64


class Place(NamedTuple):
    """A state that the policy can reach at a step, and the truth about it."""

    step: Any
    state: Any
    reach: Any  # The chance that the policy gets there.
    policy: PerArm  # These have an entry for each action.
    rewards: tuple[Distribution, ...]
    values: PerArm  # q.
    spreads: PerArm  # The least sd of the reward plus the next step's score.


class Process(NamedTuple):
    """An `MDP` as the devices get it."""

    start: Any  # The running sum of the first state's chances,
    onward: Any  # and by pair of state and action, the possible next states and that of theirs.
    places: Place  # Each array is by step and slot. A step with few places has slots to spare.
    slots: Any  # By step and state.


class _ValueTruth(Truth):
    """Every episode is scored, whatever an estimator would leave out."""

    def shared_nmse(self, estimator: Estimator, rounds: np.ndarray) -> np.ndarray:
        return self.benchmark(rounds).floor

    def unscored_bias(self, estimator: Estimator, rounds: np.ndarray) -> PerArm:
        return tuple(0 * self.benchmark(rounds).means.T)


class MDP(Problem):
    """A Markov decision process and a policy. A round is an episode, and the effect is its value.

    At each step and state, the design chooses among the actions as it would among arms.

    Attributes:
        transitions: the chance of each next state, of shape (states, actions, states).
        rewards: a distribution whose constants have the shape (states, actions), or are numbers.
        policy: the chance of each action, of shape (states, actions).
        steps: how many actions an episode has.
        start: the first state, or each state's chance of being the first.

    Examples:
        >>> import jaxate as jx
        >>> rewards = jx.Normal([[1, 2]], [[1, 3]])
        >>> mdp = jx.MDP(transitions=[[[1], [1]]], rewards=rewards, policy=[[0.5, 0.5]], steps=1)
        >>> mdp.value, mdp.optimal_variance
        (1.5, 4.0)
    """

    transitions: Any
    rewards: Distribution
    policy: Any
    steps: int = constant(static=True)
    start: Any = 0

    def __post_init__(self) -> None:
        if checks.is_traced(self):
            raise TypeError(
                "an MDP cannot be built from traced values, so it has no prior or gradient"
            )
        if self.compare != "control" or self.labels:
            raise ValueError("an MDP has one value and no comparisons, so no `compare` or `labels`")
        policy = _chances("policy", self.policy, "(states, actions)", 2)
        states, actions = policy.shape
        checks.whole("the number of states", states, most=MAX_STATES)
        checks.whole("the number of actions", actions, 2, MAX_ARMS)
        shape = states, actions, states
        transitions = _chances("transitions", self.transitions, f"{shape}, to fit policy", shape)
        start = self.start
        if np.ndim(start):
            start = _chances("start", start, f"({states},), to fit policy", (states,))
        else:
            start = checks.whole("start", start, 0, states - 1)
        steps = checks.whole("steps", self.steps, most=MAX_STEPS)
        vars(self).update(policy=policy, transitions=transitions, start=start, steps=steps)
        checks.instance("rewards", self.rewards, Distribution, "Normal(means, sds)")
        shapes = {np.shape(leaf) for leaf in jax.tree.leaves(self.rewards)} - {(), policy.shape}
        if shapes or isinstance(self.rewards, Empirical):
            raise ValueError(
                f"rewards must have constants of shape {policy.shape}, to fit policy, or single "
                f"numbers, got {min(shapes, default='a list of values')}"
            )
        spot_check([jax.tree.map(lambda x: float(np.ravel(x)[0]), self.rewards)])
        check_scale(*(x.ravel() for x in self._moments))

    @property
    def value(self) -> float:
        """The mean sum of an episode's rewards under the policy."""
        return float(self._first @ (self.policy * self._backwards[0][0]).sum(axis=1))

    @property
    def optimal_variance(self) -> float:
        """W*, the least number of episodes × MSE that any design attains with this estimator."""
        values, roots = ((self.policy * each[0]).sum(axis=1) for each in self._backwards)
        return float(self._first @ (roots**2 + (values - self.value) ** 2))

    @property
    def lineup(self) -> Lineup:
        actions = self.policy.shape[1]
        return Lineup(Comparisons(actions), tuple(map(str, range(actions))), listed=True)

    def estimands(self, benchmark: Benchmark) -> dict[str, np.ndarray]:
        return {"value": np.full(len(benchmark.means), self.value)}

    def support(self) -> Support:
        """The range of the sums of rewards, or of their means where rewards have no limit."""
        low, high, binary = Support.joined([self.rewards])
        means = self._moments[0][self.policy > 0]
        low, high = (
            float(low if low > -np.inf else means.min()),
            float(high if high < np.inf else means.max()),
        )
        return Support(
            min(low, low * self.steps), max(high, high * self.steps), binary and self.steps == 1
        )

    def ground_truth(self, horizon: int, centred: bool = True, word: Array | None = None) -> Truth:
        (values, spreads), bound = (each[0] for each in self._backwards), self.optimal_variance
        sizes = self.policy * np.where((self.policy * spreads).any(axis=1)[:, None], spreads, 1)
        shares = tuple(self._first @ (sizes / sizes.sum(axis=1, keepdims=True)))
        benchmark = functools.partial(unchanging, tuple(self._first @ values), bound, shares, bound)
        setup = Setup.of(self.lineup.comparisons, (0.0,) * len(shares), horizon)
        source = Source(setup, Partial(_same, self._process()), Partial(_same, ()))
        return _ValueTruth(source, benchmark, True)

    def _process(self) -> Process:
        chances, actions = [self._first], range(self.policy.shape[1])
        for _ in range(self.steps - 1):
            chances.append(np.einsum("s,sa,sat->t", chances[-1], self.policy, self.transitions))
        states, reach = _possible(np.array(chances))
        steps, shape = np.indices(states.shape)[0], (self.steps, *self.policy.shape)

        def at(action: int, table: Any) -> np.ndarray:
            return np.broadcast_to(table, shape)[steps, states, action].astype(float)

        by_action = (
            tuple(jax.tree.map(functools.partial(at, a), part) for a in actions)
            for part in (self.policy, self.rewards, *self._backwards)
        )
        targets, onward = _possible(self.transitions.reshape(-1, len(self.policy)))
        places, slots = (
            Place(steps, states, reach, *by_action),
            np.cumsum(np.array(chances) > 0, 1) - 1,
        )
        return Process(_running_sums(self._first), (targets, _running_sums(onward)), places, slots)

    @property
    def _first(self) -> np.ndarray:
        return self.start if np.ndim(self.start) else np.eye(len(self.policy))[self.start]

    @property
    def _moments(self) -> tuple[np.ndarray, ...]:
        return tuple(
            np.broadcast_to(np.asarray(x, float), self.policy.shape) for x in self.rewards.moments()
        )

    @functools.cached_property
    def _backwards(self) -> tuple[np.ndarray, np.ndarray]:
        """Return q and √(Var(reward + next value) + E W*), by step, state and action."""
        (means, sds), steps = self._moments, []
        value = best = np.zeros(len(self.policy))
        for _ in range(self.steps):
            ahead = self.transitions @ value
            noise = sds**2 + (self.transitions * (value - ahead[..., None]) ** 2).sum(axis=2)
            steps.append((q := means + ahead, spread := np.sqrt(noise + self.transitions @ best)))
            value, best = (self.policy * q).sum(axis=1), (self.policy * spread).sum(axis=1) ** 2
        values, spreads = np.array(steps[::-1]).swapaxes(0, 1)
        return values, spreads

    def __repr__(self) -> str:
        states, actions = self.policy.shape
        rewards = described(self.rewards)
        return f"MDP({states} states, {actions} actions, steps={self.steps}, rewards={rewards})"


def _same(value: Any) -> Any:
    return value


def _chances(name: str, given: Any, form: str, shape: int | tuple[int, ...]) -> np.ndarray:
    """Return an array of this shape, or of so many axes, that sums to 1 along its last axis."""
    try:
        array = np.array(given)
    except ValueError:
        raise ValueError(
            f"{name} must have the shape {form}, but its rows differ in length"
        ) from None
    array = checks.numbers(name, array, checks.Range(0, 1 + 1e-6, True, True))
    if shape not in (np.ndim(array), np.shape(array)):
        raise ValueError(f"{name} must have the shape {form}, got {np.shape(array)}")
    sums = array.sum(axis=-1, keepdims=True)
    if (wrong := np.abs(sums - 1) > 1e-5).any():
        place = list(map(int, np.argwhere(wrong)[0][:-1])) or ""
        raise ValueError(f"the chances in {name}{place} must add up to 1, not {sums[wrong][0]:.6g}")
    return array / sums if (np.abs(sums - 1) > 1e-12).any() else array


def _possible(chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions in each row whose chance is not 0, and those chances, both padded."""
    positions = np.argsort(chances == 0, axis=1, kind="stable")[:, : (chances > 0).sum(1).max()]
    return positions, np.take_along_axis(chances, positions, axis=1)


def _running_sums(chances: np.ndarray) -> np.ndarray:
    """From the last possible entry on they are above 1, so that rounding reaches no other."""
    later = chances[..., ::-1].cumsum(axis=-1)[..., ::-1] - chances
    return np.where(later > 0, chances.cumsum(axis=-1), 2.0)
