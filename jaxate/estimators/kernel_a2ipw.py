"""A2IPW that predicts curved functions of the covariates."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core import checks
from jaxate.core.constants import constant
from jaxate.core.encoding import MAX_COVARIATES
from jaxate.core.stats import Stats
from jaxate.estimators.regression_a2ipw import RegressionA2IPW


class KernelA2IPW(RegressionA2IPW):
    """`RegressionA2IPW` on the covariates and on fixed random waves of them.

    The waves are the random features of Rahimi and Recht (2007), which make ridge regression act
    like kernel regression. Each runs along one covariate or two, as most effects do.

    Attributes:
        waves: how many there are. More fit more shapes, but learn and run more slowly.
        bandwidth: in standard deviations of a covariate, about the width of the finest detail.
    """

    ridge: float = constant(0.1, above=0)
    waves: int = constant(32, static=True)
    bandwidth: float = constant(1.0, above=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("waves", self.waves, least=2, most=2 * MAX_COVARIATES)

    def features(self, stats: Stats) -> Array:
        x = stats.standardised
        angles = (_frequencies(len(x), -(-self.waves // 2)) * x[None]).sum(axis=1) / self.bandwidth
        return jnp.concatenate([x, jnp.cos(angles), jnp.sin(angles)[: self.waves // 2]])


@functools.cache
def _frequencies(columns: int, count: int) -> np.ndarray:
    """Of shape (wave, column). Turns alternate: each covariate alone, in a sum, in a difference.

    Stored results are extended with them, so they must never change, as a library's random numbers
    might. Multiples of the golden ratio spread them evenly instead.
    """
    frequencies = np.zeros((count, columns))
    for wave in range(count):
        turn, column = divmod(wave, columns)
        cycle, kind = divmod(turn, 3 if columns > 1 else 1)
        pitch = cycle * 0.6180339887 % 1
        if kind == 0:
            frequencies[wave, column] = 0.8 + 2.2 * pitch
        else:
            partner = (column + 1 + cycle % (columns - 1)) % columns
            frequencies[wave, [column, partner]] = np.array([1, (-1) ** kind]) * (0.6 + pitch)
    return frequencies
