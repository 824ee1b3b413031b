"""How many standard errors wide intervals must be to hold for several comparisons at once.

Dunnett's value depends on how the estimates are correlated, which differs from run to run. Solving
for it in each would cost more than the run. So the host solves it for equal correlations, and a
run looks up the one correlation under which its estimates would overlap about as much.
"""

import functools
from collections.abc import Sequence
from statistics import NormalDist

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core.neyman import Comparisons
from jaxate.core.trees import Number, ratio, total

_DEGREE = 6
_POWER = 4  # Overlap grows about as this power of the correlation.


@functools.cache
def curve(comparisons: int, alpha: float) -> tuple[float, ...]:
    """The critical value as a polynomial in sqrt(1 − correlation), highest power first."""
    single = -NormalDist().inv_cdf(alpha / 2)
    if comparisons == 1:
        return (single,)
    from jaxate.core.dunnett import equally_correlated  # It brings SciPy, which two arms spare.

    own = np.linspace(0.1, 1, 19)
    values = [single, *(equally_correlated(comparisons, alpha, 1 - s**2) for s in own)]
    return tuple(np.polyfit([0, *own], values, _DEGREE).tolist())


def critical_value(
    polynomial: Sequence[Number], comparisons: Comparisons, variances: Sequence[Array]
) -> Number:
    """For estimates that are differences of independent parts, one from each arm."""
    if len(polynomial) == 1:
        return polynomial[0]
    overlap, pairs = [], comparisons.pairs
    for k in range(comparisons.arms):  # Two comparisons are correlated through the arm they share.
        parts = [ratio(variances[k], variances[a] + variances[b]) for a, b in pairs if k in (a, b)]
        powers = [jnp.nan_to_num(part) ** (_POWER // 2) for part in parts]
        overlap.append(total(powers) ** 2 - total(power**2 for power in powers))
    mean = jnp.clip(total(overlap) / (len(pairs) * (len(pairs) - 1)), 0, 1)
    own = jnp.sqrt(1 - mean ** (1 / _POWER))
    return functools.reduce(lambda value, coefficient: value * own + coefficient, polynomial)
