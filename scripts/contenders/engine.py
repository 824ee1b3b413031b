"""jaxate itself, also with more arms or with covariates."""

import functools

import jax
import numpy as np

import jaxate as jx
from contenders import CONTROL, HORIZON, SCALE, TREATMENT, Batch, population
from jaxate.cli.specs import design

jx.use_cpu_cores()
RUNS = (2**16 if jax.default_backend() == "cpu" else 2**20) * jax.device_count()


@functools.cache
def problem(kind: str) -> "tuple[jx.Problem, int]":
    """Return the problem and a batch's runs, for a number of arms, "5 covariates" or "tree"."""
    if kind == "tree":
        return tree(), RUNS // 32
    if "covariates" in kind:
        x, y = population(int(kind.split()[0]))
        return jx.Population(covariates=x, control=y, treatment=y), RUNS // (
            8 if x.shape[1] <= 8 else 32
        )
    count = int(kind)
    treatments = [jx.Bernoulli(rate) for rate in np.linspace(TREATMENT, 0.05, count - 1)]
    arms = jx.Arms(jx.Bernoulli(CONTROL), treatments if count > 2 else treatments[0])
    return arms, RUNS >> 2 * (count.bit_length() - 2)


def tree() -> "jx.MDP":
    """Return the example of docs/policies.md."""
    transitions = np.zeros((15, 2, 15))
    for state, action in np.ndindex(15, 2):
        transitions[state, action, 2 * state + 1 + action if state < 7 else state] = 1
    rewards = jx.Normal(np.tile([1, 2], (15, 1)), np.tile(np.sqrt([0.01, 20]), (15, 1)))
    return jx.MDP(transitions, rewards, np.tile([0.95, 0.05], (15, 1)), steps=4)


def run(seed: int, name: str = f"OPTrack(width_scale={SCALE})", kind: str = "2") -> Batch:
    arms, runs = problem(kind)
    result = jx.simulate(design(name), arms, horizon=HORIZON, runs=runs, seed=seed, at=HORIZON)
    return Batch(runs, result.nmse[0], result.nmse_se[0] ** 2 * runs, result.empirical_nmse[0])
