"""All that differs between the versions of JAX that jaxate supports, from 0.7.2 on."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, cast

import jax
import jax.experimental

# On a CPU. Before, each array of each round is a call, which is too dear for a short array.
LOOPS_ARE_ONE_KERNEL = jax.__version_info__ >= (0, 12, 1)
CAN_ASK_FOR_ONE_KERNEL = jax.__version_info__[:2] == (0, 10)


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


def as_one_kernel(loop: Callable[..., Any]) -> Callable[..., Any]:
    """Return a loop that XLA compiles as it does small ones. Only plain arithmetic may be in it."""
    from jax.experimental.scheduling_groups import xla_metadata_call

    return cast(Any, xla_metadata_call)(loop, xla_cpu_small_call="true", inlineable="false")
