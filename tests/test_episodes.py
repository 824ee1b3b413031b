"""Policy evaluation on an `MDP`."""

import itertools

import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import jaxate as jx
from common import assert_same, assert_within

RUNS = 2048


def tree():
    transitions = np.zeros((15, 2, 15))
    for state, action in np.ndindex(15, 2):
        transitions[state, action, 2 * state + 1 + action if state < 7 else state] = 1
    rewards = jx.Normal(np.tile([1, 2], (15, 1)), np.tile(np.sqrt([0.01, 20]), (15, 1)))
    return jx.MDP(transitions, rewards, np.tile([0.95, 0.05], (15, 1)), steps=4)


def random_process(seed, states=4, actions=3, steps=3, **changes):
    random = np.random.default_rng(seed)
    parts = {
        "transitions": random.dirichlet(np.ones(states), (states, actions)),
        "rewards": jx.Bernoulli(random.uniform(0.1, 0.9, (states, actions))),
        "policy": random.dirichlet(np.full(actions, 3), states),
        "start": random.dirichlet(np.ones(states)),
    }
    return jx.MDP(**parts | changes, steps=steps)


TREE, TINY = tree(), random_process(0, states=2, actions=2, steps=2)


def enumerated(mdp, b, f):
    """The mean and variance of the score, over every path. `b` and `f` are by step."""
    chances, scores = [], []
    for path in itertools.product(np.ndindex(2, 2, 2), repeat=2):
        chance, score = mdp.start[path[0][0]], 0
        for h, (s, a, reward) in reversed(list(enumerate(path))):
            p = mdp.rewards.p[s, a]
            chance *= b[h, s, a] * (p if reward else 1 - p)
            chance *= mdp.transitions[s, a, path[1][0]] if h == 0 else 1
            ratio = mdp.policy[s, a] / b[h, s, a]
            score = mdp.policy[s] @ f[h, s] + ratio * (reward + score - f[h, s, a])
        chances.append(chance)
        scores.append(score)
    mean = np.dot(chances, scores)
    return mean, np.dot(chances, (scores - mean) ** 2)


def test_the_value_and_the_bound_are_those_of_every_path():
    def variance(x):
        p = 1 / (1 + np.exp(-x[:4].reshape(2, 2)))
        return enumerated(TINY, np.stack([1 - p, p], axis=-1), x[4:].reshape(2, 2, 2))[1]

    assert TINY.optimal_variance == pytest.approx(minimize(variance, np.zeros(12)).fun, rel=1e-6)
    assert TREE.optimal_variance == pytest.approx(0.890945, abs=1e-6)
    value, w = enumerated(TINY, np.stack([TINY.policy] * 2), np.zeros((2, 2, 2)))
    result = jx.simulate(jx.Fixed(estimator=jx.IPW()), TINY, horizon=100, runs=RUNS, at=100)
    assert TINY.value == pytest.approx(value) == result.comparisons["value"].effect[0]
    assert_within(result.nmse, w, result.nmse_se)
    assert_within(result.mean_outcome, value, result.mean_outcome_se)
    np.testing.assert_allclose(result.allocation[0], TINY.start @ TINY.policy, atol=0.02)


def test_on_the_tree_adapting_needs_under_half_the_episodes(tmp_path):
    result = jx.simulate(jx.PooledNeyman(), TREE, horizon=1000, runs=RUNS, at=[200, 1000])
    assert result.nmse[-1] < 2
    assert_within(
        result.empirical_nmse, result.nmse, np.hypot(result.empirical_nmse_se, result.nmse_se)
    )
    assert_within(result.bias, 0, result.bias_se)
    jx.save(result, tmp_path / "tree.json")
    loaded = jx.load(tmp_path / "tree.json")
    assert loaded.arms == TREE
    assert_same(loaded, result)
    assert jx.extend(loaded, runs=2 * RUNS).nmse_se[-1] < result.nmse_se[-1]
    jx.plot.allocation(loaded)


@pytest.mark.slow
def test_on_the_tree_the_policy_and_the_oracle_have_their_exact_variances():
    designs = jx.Fixed(estimator=jx.IPW()), jx.NeymanOracle(true_rewards=True, floor=1e-4)
    table = jx.sweep(designs, TREE, horizon=200, runs=RUNS)
    assert_within(table.nmse, [4.228, 0.890945], table.nmse_se, rounding=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [jx.PooledNeyman(), jx.OPTrack(bounds=(0, 3), widths="author"), jx.DBCD(), jx.ClipSDT()],
    ids=repr,
)
def test_on_random_processes_there_is_no_bias_and_both_nmses_agree(design):
    policy = [[0, 0.3, 0.7], [0.5, 0.5, 0], [0, 1, 0], [0.2, 0.3, 0.5]]
    for mdp in random_process(1), random_process(2, policy=policy, start=0):
        result = jx.simulate(design, mdp, horizon=100, runs=4 * RUNS, at=[5, 100])
        assert_within(result.bias, 0, result.bias_se)
        error = np.hypot(result.empirical_nmse_se, result.nmse_se)
        assert_within(result.empirical_nmse, result.nmse, error)
    np.testing.assert_allclose(result.allocation[:, 0], 0, atol=1e-7)


@pytest.mark.slow
def test_states_that_are_never_met_change_nothing_but_the_layout():
    class Remembers(jx.Design):
        def init(self, stats):
            return np.ones(2, np.float32), np.array(False)

        def update(self, stats, observation):
            return stats.memory[0].at[observation.arm].add(observation.outcome), observation.treated

        def allocation(self, stats):
            sums, treated = stats.memory
            return 0.8 * sums[1] / sums.sum() + 0.1 * treated + 0.1 * jax.random.uniform(stats.key)

    def padded(array, value, more=20):
        return np.pad(array, [(0, more)] + [(0, 0)] * (array.ndim - 1), constant_values=value)

    transitions = np.pad(padded(TINY.transitions, 0.5), [(0, 0), (0, 0), (0, 20)])
    rewards, policy = jx.Bernoulli(padded(TINY.rewards.p, 0.5)), padded(TINY.policy, 0.5)
    wide = jx.MDP(transitions, rewards, policy, steps=2, start=padded(TINY.start, 1e-12))
    few, many = (jx.simulate(Remembers(), mdp, horizon=50, runs=64) for mdp in (TINY, wide))
    np.testing.assert_allclose(few.nmse, many.nmse, rtol=1e-4)
    np.testing.assert_allclose(few.bias, many.bias, atol=1e-5)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"policy": np.full((4, 3), 0.3)}, r"policy\[0\] must add up to 1, not 0.9"),
        ({"transitions": np.full((4, 3, 4), 0.2)}, r"transitions\[0, 0\] must add up"),
        ({"transitions": np.full((4, 2, 4), 0.25)}, r"transitions must have the shape \(4, 3, 4\)"),
        ({"rewards": jx.Normal(np.zeros((3, 4)), 1)}, r"rewards must have .* shape \(4, 3\)"),
        ({"start": [0.5, 0.5]}, r"start must have the shape \(4,\)"),
        ({"start": 4}, "start must be at most 3"),
    ],
)
def test_a_bad_array_is_named(changes, complaint):
    with pytest.raises(ValueError, match=complaint):
        random_process(0, **changes)


def test_what_cannot_apply_is_refused():
    size = {"horizon": 5, "runs": 4}
    with pytest.raises(ValueError, match="an MDP does not take delay"):
        jx.simulate(jx.Fixed(), TINY, delay=2, **size)
    with pytest.raises(ValueError, match="scored from predictions"):
        jx.simulate(jx.ERADE(), TINY, **size)
    with pytest.raises(ValueError, match=r"pass bounds=\(0.0, 2.0\)"):
        jx.simulate(jx.OPTrack(), TINY, **size)
    with pytest.raises(TypeError, match="only simulate and sweep"):
        jx.trajectories(jx.Fixed(), TINY, **size)
    with pytest.raises(TypeError, match="single numbers"):
        jx.Arms(TINY.rewards, TINY.rewards)
