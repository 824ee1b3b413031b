"""A chunk of runs, and the `lax.scan` step that takes them all through one round."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxate.engine import run as one
from jaxate.engine import words
from jaxate.engine.experiment import Experiment
from jaxate.engine.run import Assignment, Run


class Chunk(NamedTuple):
    runs: Run
    pending: Assignment | None  # A ring of the latest delay + 1 units, of shape (unit, run).


def start(experiment: Experiment, numbers: Array) -> Chunk:
    """The runs with these numbers, before their first round."""
    runs = jax.vmap(functools.partial(one.start, experiment))(words.first(experiment, numbers))
    if not experiment.delay:
        return Chunk(runs, None)
    _, first, _ = jax.vmap(functools.partial(one.score, experiment, jnp.int32(0)))(runs)
    return Chunk(runs, jax.tree.map(lambda x: jnp.tile(x, (experiment.delay + 1, 1)), first))


def step(experiment: Experiment, numbers: Array, chunk: Chunk, t: Array) -> tuple[Chunk, Array]:
    """Play unit `t`, counted from 0, in every run. The second answer is each run's loss."""
    runs, pending = chunk
    estimators, arrivals, loss = jax.vmap(functools.partial(one.score, experiment, t))(runs)
    if pending is not None:
        size = experiment.delay + 1
        write = functools.partial(jax.lax.dynamic_update_index_in_dim, index=t % size, axis=0)
        pending = jax.tree.map(write, pending, arrivals)
        arrivals = jax.tree.map(lambda ring: ring[(t + 1) % size], pending)
    adapt = jax.vmap(functools.partial(one.adapt, experiment, t))
    runs = adapt(runs, estimators, arrivals, words.after(experiment, numbers, t))
    return Chunk(runs._replace(excess=runs.excess + loss), pending), loss


def numbers_per_run(experiment: Experiment) -> int:
    """The size of one run's state, without its pending units."""
    leaves, structure = jax.tree.flatten(experiment)
    return _count(structure, tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves))


@functools.lru_cache(maxsize=512)
def _count(structure: Any, leaves: tuple[jax.ShapeDtypeStruct, ...]) -> int:
    word = jax.ShapeDtypeStruct((), jnp.uint32)
    run = jax.eval_shape(one.start, structure.unflatten(leaves), (word, word))
    return sum(leaf.size for leaf in jax.tree.leaves(run))
