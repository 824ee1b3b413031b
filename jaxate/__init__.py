"""Adaptive experiments that estimate an average treatment effect, in JAX.

The names in `__all__` are the whole public surface. Each is imported on first use, so that the
command line starts quickly and importing jaxate leaves JAX untouched.
"""

import lazy_loader

from jaxate.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
