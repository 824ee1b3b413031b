"""The choices that differ by kind of device. None of them changes a result beyond rounding."""

from dataclasses import dataclass, replace

import jax

from jaxate.core import compat


@jax.tree_util.register_static
@dataclass(frozen=True)
class Backend:
    chunk: int  # Runs on a device at once.
    cached: int  # Numbers of their state that should fit, or else the chunk is made smaller.
    tile: int  # Runs of all cells that go through a call together. 0 is the whole chunk.
    gradient_chunk: int
    forward: int  # Up to so many constants are tuned in forward mode, which stores no rounds.
    lengths: tuple[int, ...]  # The rounds that one scan may have, from the most down.
    legs: int  # Scans in one call, if they can branch.
    unroll: int  # Rounds that may fuse into one kernel.
    branches: bool  # Whether a condition is cheap. On a GPU it makes the host wait.
    tables: bool  # Whether to look up `by_count` methods. A gather stops rounds from fusing.
    pauses: bool  # Whether random words are made in loops of their own; see `chunk`.
    fills: bool  # Whether small cells of a sweep share a call, to fill the device.
    sharing: int  # In tiles, so many problems share a call, and so their random words.
    tuples: int  # Up to so many arms are separate scalars, and more have an axis; see `stacked`.
    options: tuple[tuple[str, object], ...] = ()  # For XLA.
    asks_one_kernel: bool = False  # Whether to ask XLA to compile a tile's loop as one.

    def for_plain_arithmetic(self) -> "Backend":
        """Return the choices for built-in code on a few arms without covariates."""
        if not (self.tile and compat.CAN_ASK_FOR_ONE_KERNEL):
            return self
        return replace(self, tile=2**9, asks_one_kernel=True)


# A CPU's chunk should stay in its cache, and an accelerator's should fill the device.
CPU = Backend(
    chunk=2**13,
    cached=2**18,
    tile=2**8 if compat.LOOPS_ARE_ONE_KERNEL else 2**13,
    gradient_chunk=2**11,
    forward=1,
    lengths=(128,),
    legs=32,
    unroll=1,
    branches=True,
    tables=True,
    pauses=True,
    fills=False,
    sharing=8,
    tuples=7,
    options=(
        ("xla_cpu_prefer_vector_width", 512),
        ("xla_cpu_copy_insertion_use_region_analysis", True),  # Updates more state in place.
        # Every core has a device already. Splitting a loop among threads only adds waiting.
        ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),
        ("xla_cpu_experimental_ynn_fusion_type", ""),  # That library is slow at short sums.
    ),
)
ACCELERATOR = Backend(
    chunk=2**18,
    cached=2**27,
    tile=0,
    gradient_chunk=2**17,
    forward=4,
    lengths=(48, 5, 1),
    legs=1,
    unroll=6,  # XLA cuts a kernel of eight rounds into three.
    branches=False,
    tables=False,
    pauses=False,
    fills=True,
    sharing=1,
    tuples=32,
)


def current() -> Backend:
    return CPU if jax.default_backend() == "cpu" else ACCELERATOR
