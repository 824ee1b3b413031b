"""Sharing runs among devices and hosts. This is the only place that calls `pmap`."""

import contextlib
import functools
import json
import logging
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxate.core import checks, compat
from jaxate.core.atomic import is_writer
from jaxate.engine import backends

_AXIS = "device"

Function = TypeVar("Function", bound=Callable[..., Any])


def use_cpu_cores(count: int | None = None) -> None:
    """Make one JAX device of each CPU core. An accelerator, if there is one, is still preferred.

    JAX fixes its devices when it makes its first array, so call this before. A later call changes
    nothing, and logs a warning if that leaves cores idle.

    Args:
        count: the number of devices, if not one for each core.
    """
    if count is None:
        usable = getattr(os, "sched_getaffinity", None)
        count = len(usable(0)) if usable else os.cpu_count() or 1
    try:
        jax.config.update("jax_num_cpu_devices", checks.whole("count", count))
    except RuntimeError:
        if jax.default_backend() == "cpu" and jax.local_device_count() < count:
            logging.getLogger("jaxate").warning(
                f"JAX has already started with {jax.local_device_count()} of the {count} CPU "
                "devices asked for. To use them all, restart and call use_cpu_cores first."
            )


class Shapes(NamedTuple):
    """The form of a tree of arrays, which is all of it that a compiled program depends on."""

    structure: Any
    leaves: tuple[tuple[tuple[int, ...], Any], ...]

    @classmethod
    def of(cls, tree: Any) -> "Shapes":
        leaves, structure = jax.tree.flatten(tree)
        return cls(structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves))

    @property
    def tree(self) -> Any:
        return self.structure.unflatten([jax.ShapeDtypeStruct(*leaf) for leaf in self.leaves])


def donating(position: int) -> Callable[[Function], Function]:
    """Mark the argument that a function's answer replaces, so that its buffers are used again."""

    def mark(function: Function) -> Function:
        vars(function)["donated"] = (position,)
        return function

    return mark


def on_devices(function: Callable[..., Any], *args: Any) -> Any:
    """Call `function` on each local device, with one row of every array in `args`."""
    if _debugging():
        rows = range(jax.local_device_count())
        answers = [
            _plainly(function, jax.tree.map(lambda x, i=i: np.asarray(x)[i], args)) for i in rows
        ]
        return jax.tree.map(lambda *each: np.stack(each), *answers)
    program = _program(function, Shapes.of(args), compat.configuration())[0].result()
    if jax.process_count() == 1:
        return program(*args)
    from jax.experimental import multihost_utils

    layout: Any = _by_row(jax.devices())
    whole = multihost_utils.host_local_array_to_global_array(args, layout.mesh, layout.spec)
    return multihost_utils.global_array_to_host_local_array(
        program(*whole), layout.mesh, layout.spec
    )


def prepare(function: Callable[..., Any], *args: Any) -> Any:
    """Start to compile what `on_devices` will run, and return the shapes of its answer."""
    return None if _debugging() else _program(function, Shapes.of(args), compat.configuration())[1]


@functools.lru_cache(maxsize=512)
def _program(
    function: Callable[..., Any], shapes: Shapes, _configuration: str
) -> tuple[Future[Callable[..., Any]], Any]:
    """Compile ahead of time, since `pmap` itself takes no options for the compiler.

    Tracing stays in the caller's thread, because JAX's settings can differ from thread to thread.
    """
    donated, rows, answers = getattr(function, "donated", ()), jax.local_device_count(), []

    def noted(*args: Any) -> Any:
        answer = function(*args)
        answers.append(
            jax.tree.map(lambda x: jax.ShapeDtypeStruct((rows, *x.shape), x.dtype), answer)
        )
        return answer

    if jax.process_count() == 1:
        lowered = jax.pmap(noted, _AXIS, donate_argnums=donated).lower(*shapes.tree)
    else:
        lowered = _across_hosts(noted, shapes, donated)
    options = dict(backends.current().options)
    return _compilers().submit(compat.compile_with, lowered, options), answers[0]


def _across_hosts(function: Callable[..., Any], shapes: Shapes, donated: tuple[int, ...]) -> Any:
    """Lower one program for all hosts' devices, so that all find it in the compilation cache.

    It is what `pmap` does, but there a `pmap` that was compiled ahead cannot be called.
    """
    layout = _by_row(jax.devices())

    def whole(x: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((jax.device_count(), *x.shape[1:]), x.dtype, sharding=layout)

    def on_one(*rows: Any) -> Any:
        return jax.tree.map(lambda x: x[None], function(*jax.tree.map(lambda x: x[0], rows)))

    specs = {"in_specs": layout.spec, "out_specs": layout.spec}
    mapped = jax.shard_map(on_one, mesh=layout.mesh, check_vma=False, **specs)  # type: ignore[call-overload]
    return jax.jit(mapped, donate_argnums=donated).lower(*jax.tree.map(whole, shapes.tree))


def _by_row(devices: list[Any]) -> jax.NamedSharding:
    return jax.NamedSharding(jax.sharding.Mesh(devices, _AXIS), jax.sharding.PartitionSpec(_AXIS))


@functools.cache
def _compilers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(os.cpu_count() or 1, 8))


def _debugging() -> bool:
    return any(jax.config.values[f"jax_{name}"] for name in ("disable_jit", "debug_nans"))


def _plainly(function: Callable[..., Any], args: Any) -> Any:
    """Call it under a plain `jit`, which heeds JAX's switches for debugging."""
    args = jax.tree.map(jnp.asarray, args)
    try:
        return jax.jit(function)(*args)
    except FloatingPointError:
        pass  # JAX can only name the loop. One operation at a time, it names the line.
    with jax.disable_jit():
        return function(*args)


def distribute(rows: np.ndarray | list[np.ndarray]) -> Any:
    """One row of each array on each local device, to stay there over many calls."""
    return jax.device_put(rows, _by_row(jax.local_devices()))


def repeated(array: np.ndarray) -> np.ndarray:
    """With a row for each local device, for one call."""
    return np.broadcast_to(array, (jax.local_device_count(), *array.shape))


@contextlib.contextmanager
def in_float64() -> Iterator[None]:
    """Compute in float64, on the CPU if JAX may use it, and then restore the settings."""
    try:
        device = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        device = jax.local_devices()[0]
        if device.platform == "tpu":
            raise ValueError(
                "this needs float64, which a TPU lacks; set JAX_PLATFORMS=tpu,cpu to allow the CPU"
            ) from None
    with compat.enable_x64(), jax.default_device(device):
        yield


def float_type() -> np.dtype[Any]:
    """float32, or float64 if the caller turned that on."""
    return np.dtype(jax.dtypes.canonicalize_dtype(float))


def gather(local: np.ndarray) -> np.ndarray:
    """Every process's rows, in order of process, on every process."""
    if jax.process_count() == 1:
        return local
    from jax.experimental import multihost_utils

    # As bytes, so that float64 arrives whole when JAX is in 32-bit mode.
    raw = np.ascontiguousarray(local).reshape(len(local), -1).view(np.uint8)
    everyone = np.asarray(multihost_utils.process_allgather(raw, tiled=True))
    return everyone.view(local.dtype).reshape(-1, *local.shape[1:])


def from_writer(make: Callable[[], Any]) -> Any:
    """What `make` returns on the writer, as JSON on every process. Its errors reach them all."""
    if jax.process_count() == 1:
        return make()
    try:
        message = {"value": make() if is_writer() else None}
    except (ValueError, OSError) as error:
        message = {"error": str(error)}
    text = json.dumps(message).encode()
    length = int(gather(np.array([[len(text)]]))[0, 0])
    padded = np.frombuffer(text.ljust(length), np.uint8)[None, :length]
    message = json.loads(gather(padded)[0].tobytes())
    if "error" in message:
        raise ValueError(message["error"])
    return message["value"]


def local_rows(rows: np.ndarray) -> np.ndarray:
    """This process's share of an array with one row per device."""
    count = jax.local_device_count()
    return rows[jax.process_index() * count :][:count]
