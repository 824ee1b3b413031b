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
def problem(kind: str) -> "tuple[jx.Arms | jx.Population, int]":
    """For a number of arms or for "5 covariates": the problem, and the runs in a batch."""
    if "covariates" in kind:
        x, y = population(int(kind.split()[0]))
        return jx.Population(covariates=x, control=y, treatment=y), RUNS // (
            8 if x.shape[1] <= 8 else 32
        )
    count = int(kind)
    treatments = [jx.Bernoulli(rate) for rate in np.linspace(TREATMENT, 0.05, count - 1)]
    arms = jx.Arms(jx.Bernoulli(CONTROL), treatments if count > 2 else treatments[0])
    return arms, RUNS >> 2 * (count.bit_length() - 2)


def run(seed: int, name: str = f"OPTrack(width_scale={SCALE})", kind: str = "2") -> Batch:
    arms, runs = problem(kind)
    result = jx.simulate(design(name), arms, horizon=HORIZON, runs=runs, seed=seed, at=HORIZON)
    return Batch(runs, result.nmse[0], result.nmse_se[0] ** 2 * runs, result.empirical_nmse[0])
