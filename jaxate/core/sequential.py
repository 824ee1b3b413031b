"""Group-sequential boundaries, by the numerical integration of Armitage, McPherson and Rowe (1969).

At a look that has the share t of the information, Z·√t is a Brownian motion at time t. Its density
among the runs that go on is carried from each look to the next on a grid.
"""

import functools
import math

import numpy as np

MAX_LOOKS = 100
SHAPES = {"pocock": 0.0, "obrien-fleming": 0.5}  # The boundary for |Z| is c / t to this power.


def critical_value(boundary: str, times: np.ndarray, alpha: float) -> float:
    """Return the c for which looks at these `times` stop a share `alpha` of runs with no effect."""
    return _critical_value(boundary, tuple(np.unique(times[times > 0]).tolist()) or (1.0,), alpha)


@functools.lru_cache(maxsize=128)
def _critical_value(boundary: str, times: tuple[float, ...], alpha: float) -> float:
    from jaxate.core.dunnett import solve  # It brings SciPy, which most jobs spare.

    shape = np.array(times) ** -SHAPES[boundary]

    def excess(last: float) -> float:
        return _chance_of_stopping(last * shape / shape[-1], np.array(times)) - alpha

    return solve(excess, 1e-6, 12) / float(shape[-1])


def _chance_of_stopping(limits: np.ndarray, times: np.ndarray) -> float:
    """Return the chance that |Z| passes its limit at some look."""
    from scipy.special import ndtr

    steps, edges = np.diff(times, prepend=0), np.minimum(limits, 12) * np.sqrt(times)
    points, weights, chance = np.zeros(1), np.ones(1), 0.0
    for k, (step, edge) in enumerate(zip(steps, edges, strict=True)):
        sd = math.sqrt(step)
        chance += 2 * weights @ ndtr((points - edge) / sd)
        # Enough nodes to follow both this step's density and the next one's.
        count = np.clip(4 * edge / math.sqrt(steps[k : k + 2].min()), 24, 1024)
        nodes, widths = _legendre(2 ** math.ceil(math.log2(count)))
        density = np.exp(-(((edge * nodes[:, None] - points) / sd) ** 2) / 2) @ weights
        points, weights = edge * nodes, edge * widths * density / (sd * math.sqrt(2 * math.pi))
    return chance


_legendre = functools.cache(np.polynomial.legendre.leggauss)
