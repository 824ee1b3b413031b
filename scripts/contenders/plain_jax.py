"""OPTrack as it is usually first written in JAX."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxate as jx
from contenders import CONTROL, HORIZON, SCALE, TREATMENT, Batch

jx.use_cpu_cores()
SHAPE = jax.device_count(), 2**13 if jax.default_backend() == "cpu" else 2**16


def sd_interval(count: Array, squares: Array) -> tuple[Array, Array]:
    n = jnp.maximum(count, 2.0)
    width = SCALE * jnp.sqrt((jnp.log(jnp.log(2 * n)) + 0.72 * jnp.log(5.2 / 0.05)) / n)
    width = jnp.where(count < 2, 1e9, width)
    sd = jnp.sqrt(squares / n)
    return jnp.maximum(sd - 1.7 * width, 0), jnp.minimum(sd + 4.2 * width, 0.5)


def observe(stats: Any, y: Array, played: Array) -> Any:
    count, mean, squares = stats
    moved = mean + (y - mean) / (count + 1)
    new = (count + 1, moved, squares + (y - mean) * (y - moved))
    return tuple(jnp.where(played, a, b) for a, b in zip(new, stats, strict=True))


def step(state: Any, key: Array) -> tuple[Any, None]:
    arm0, arm1, loss, error = state
    (l0, u0), (l1, u1) = sd_interval(arm0[0], arm0[2]), sd_interval(arm1[0], arm1[2])
    p = jnp.clip(0.5, l1 / (u0 + l1), u1 / (l0 + u1))
    miss = (1 - p) * (arm1[1] - TREATMENT) + p * (arm0[1] - CONTROL)
    noise = TREATMENT * (1 - TREATMENT) * (1 - p) + CONTROL * (1 - CONTROL) * p
    loss += (noise + miss**2) / (p * (1 - p))
    coin, draw = jax.random.split(key)
    treated = jax.random.bernoulli(coin, p)
    y = jax.random.bernoulli(draw, jnp.where(treated, TREATMENT, CONTROL)).astype(float)
    residual = jnp.where(treated, (y - arm1[1]) / p, (arm0[1] - y) / (1 - p))
    error += residual + arm1[1] - arm0[1] - (TREATMENT - CONTROL)
    return (observe(arm0, y, ~treated), observe(arm1, y, treated), loss, error), None


def experiment(key: Array) -> tuple[Array, Array]:
    start = ((0.0,) * 3, (0.0,) * 3, 0.0, 0.0)
    *_, loss, error = jax.lax.scan(step, start, jax.random.split(key, HORIZON))[0]
    return loss, error


experiments = jax.pmap(jax.vmap(experiment))


def run(seed: int) -> Batch:
    return Batch.of(*map(np.asarray, experiments(jax.random.split(jax.random.key(seed), SHAPE))))
