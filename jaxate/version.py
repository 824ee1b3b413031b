"""The version, apart so that reading it imports nothing."""

import importlib

__version__ = "0.2.0"


def library_versions() -> dict[str, str]:
    """Those that a stored file records."""
    ours = {"jaxate": __version__}
    return ours | {n: importlib.import_module(n).__version__ for n in ("jax", "jaxlib", "numpy")}
