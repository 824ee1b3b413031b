"""Keeping compiled code between programs."""

import contextlib
import hashlib
import importlib
import os
import platform
import re
import sys
import warnings
import zlib
from pathlib import Path

import jax
import jaxlib
import platformdirs

from jaxate.core.atomic import PathLike
from jaxate.version import __version__

MAX_BYTES = 250 * 10**6
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def use_compilation_cache(folder: PathLike | None = None) -> None:
    """Keep compiled code on disk, so that later programs start sooner. The command line does.

    It does nothing if you have given JAX a cache of your own, or turned JAX's cache off. Code is
    kept apart by processor and version, and the oldest is removed beyond 250 MB. A cache that is
    damaged, read-only or shared only costs the time to compile.

    Args:
        folder: by default "jaxate" in your cache folder, such as ~/.cache.
    """
    settings = jax.config.values
    if (
        settings["jax_compilation_cache_dir"] is not None
        or not settings["jax_enable_compilation_cache"]
    ):
        return
    try:
        root = Path(folder or platformdirs.user_cache_dir("jaxate")).expanduser()
        place = root / f"compiled-{_machine()}"
        place.mkdir(mode=0o700, parents=True, exist_ok=True)  # Whoever can write here can run code.
    except (OSError, RuntimeError):
        return
    _prune(root)
    jax.config.update("jax_compilation_cache_dir", str(place))
    if settings["jax_persistent_cache_min_compile_time_secs"] == 1 and not os.getenv(
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"
    ):
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.02)
    _discard_damaged_entries(place)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def _machine() -> str:
    """Code for another processor can crash this one, and a cluster's nodes share home folders."""
    try:
        with Path("/proc/cpuinfo").open() as file:
            first = file.read(2**14).partition("\n\n")[0]
        processor = re.findall(
            r"^(?:model name|flags|Features|CPU part)\s*:.*", first, re.MULTILINE
        )
    except OSError:
        processor = []
    parts = platform.machine(), processor or platform.node(), jax.__version__, jaxlib.__version__
    return hashlib.sha256(repr((parts, __version__)).encode()).hexdigest()[:16]


def _prune(root: Path) -> None:
    entries = []
    for path in root.glob("compiled-*/*-cache"):
        with contextlib.suppress(OSError):  # Another process may be pruning too.
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    kept = 0
    for _, size, path in sorted(entries, reverse=True):
        if (kept := kept + size) > MAX_BYTES:
            _remove(path)


def _discard_damaged_entries(place: Path) -> None:
    """Remove what a killed program left half written, since JAX would never replace it."""
    stamp = place / "checked"
    with contextlib.suppress(OSError):
        since = stamp.stat().st_mtime if stamp.exists() else 0
        stamp.touch()
        for path in place.glob("*-cache"):
            if path.stat().st_mtime >= since and not _unpacks(path.read_bytes()):
                _remove(path)


def _unpacks(entry: bytes) -> bool:
    """Tell whether an entry is whole. JAX packs it with Zstandard if it has that, or else zlib."""
    try:
        if not entry.startswith(_ZSTANDARD):
            return bool(zlib.decompress(entry))
        name = "compression.zstd" if sys.version_info >= (3, 14) else "zstandard"
        return bool(importlib.import_module(name).decompress(entry))
    except Exception:  # Each library has an error of its own, and JAX could not read it either.
        return False


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
