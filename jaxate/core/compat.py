"""All that differs between the versions of JAX that jaxate supports, from 0.7.2 on."""

import functools
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.experimental
import jax.extend.core
import numpy as np

# On a CPU. Before, each array of each round is a call, which is too dear for a short array.
LOOPS_ARE_ONE_KERNEL = jax.__version_info__ >= (0, 12, 1)


def enable_x64(enabled: bool = True) -> AbstractContextManager[Any]:
    """A context in which JAX computes in float64."""
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
    return home.enable_x64(enabled)


def configuration() -> str:
    """Return all of JAX's settings in this thread. What was traced under others cannot be used."""
    return str(list(jax.config.values.values()))


def compile_with(lowered: jax.stages.Lowered, options: dict[str, Any]) -> jax.stages.Compiled:
    """Compile with those of the options that this version of XLA knows. They only add speed."""
    try:
        return lowered.compile(options or None)
    except jax.errors.JaxRuntimeError as error:
        known = {name: value for name, value in options.items() if name not in str(error)}
        if known == options:
            raise
        return compile_with(lowered, known)


def put_rows(rows: np.ndarray | list[np.ndarray], axis: str) -> Any:
    """One row of each array on each local device, laid out as `pmap` wants it."""
    return jax.device_put(rows, _by_row(axis))


@functools.cache
def _by_row(axis: str) -> jax.NamedSharding:
    mesh = jax.sharding.Mesh(jax.local_devices(), axis)
    return jax.NamedSharding(mesh, jax.sharding.PartitionSpec(axis))


def evaluate(
    program: Any, steps: list[Any], values: dict[Any, Any], wanted: list[Any]
) -> list[Any]:
    """Run some of the equations of a jaxpr, given the `values` of the variables that they read."""
    anonymous = program.debug_info.with_unknown_names()
    part = jax.extend.core.Jaxpr((), list(values), wanted, steps, debug_info=anonymous)
    return list(jax.core.eval_jaxpr(part, (), *values.values()))
