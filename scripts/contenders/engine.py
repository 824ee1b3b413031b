"""jaxate itself."""

import jax

import jaxate as jx
from contenders import CONTROL, HORIZON, SCALE, TREATMENT, Batch
from jaxate.cli.specs import design

jx.use_cpu_cores()
RUNS = (2**16 if jax.default_backend() == "cpu" else 2**20) * jax.device_count()
ARMS = jx.Arms(jx.Bernoulli(CONTROL), jx.Bernoulli(TREATMENT))


def run(seed: int, name: str = f"OPTrack(width_scale={SCALE})") -> Batch:
    result = jx.simulate(design(name), ARMS, horizon=HORIZON, runs=RUNS, seed=seed, at=HORIZON)
    return Batch(RUNS, result.nmse[0], result.nmse_se[0] ** 2 * RUNS, result.empirical_nmse[0])
