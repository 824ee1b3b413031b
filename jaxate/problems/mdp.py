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


class Process(NamedTuple):
    """An `MDP` as the devices get it. A *place* is a state that the policy can reach at a step."""

    start: Any  # The running sum of the first state's chances,
    onward: Any  # and by pair of state and action, the possible next states and that of theirs.
    rewards: Distribution  # Its constants are by state and action.
    policy: Any
    values: Any  # q, by step, state and action.
    spreads: Any  # Likewise the least sd of the reward plus the next step's score.
    reach: Any  # By step and state: the chance that the policy gets there.
    places: Any  # Likewise: its position among the places.
    reached: Any  # The step and the state of each place.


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
        (values, spreads), reach = self._backwards, [self._first]
        for _ in range(self.steps - 1):
            reach.append(np.einsum("s,sa,sat->t", reach[-1], self.policy, self.transitions))
        reached = np.array(reach) > 0
        places = reached.cumsum().reshape(reached.shape) - 1
        rewards = jax.tree.map(
            lambda x: np.broadcast_to(x, self.policy.shape).astype(float), self.rewards
        )
        by_pair = self.transitions.reshape(-1, len(self.policy))
        targets = np.argsort(by_pair == 0, axis=1, kind="stable")[
            :, : (by_pair > 0).sum(axis=1).max()
        ]
        onward = targets, _running_sums(np.take_along_axis(by_pair, targets, axis=1))
        tables = self.policy, values, spreads, np.array(reach), places, np.argwhere(reached).T
        process = Process._make([_running_sums(self._first), onward, rewards, *tables])

        sizes = (
            np.where((self.policy * spreads[0]).any(axis=1, keepdims=True), spreads[0], 1)
            * self.policy
        )
        shares, bound = (
            self._first @ (sizes / sizes.sum(axis=1, keepdims=True)),
            self.optimal_variance,
        )
        benchmark = functools.partial(
            unchanging, tuple(self._first @ values[0]), bound, tuple(shares), bound
        )
        setup = Setup.of(self.lineup.comparisons, (0.0,) * len(shares), horizon)
        return _ValueTruth(
            Source(setup, Partial(_same, process), Partial(_same, ())), benchmark, True
        )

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


def _running_sums(chances: np.ndarray) -> np.ndarray:
    """From the last possible entry on they are above 1, so that rounding reaches no other."""
    later = chances[..., ::-1].cumsum(axis=-1)[..., ::-1] - chances
    return np.where(later > 0, chances.cumsum(axis=-1), 2.0)
