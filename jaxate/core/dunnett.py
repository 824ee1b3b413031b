"""Critical values and p-values that hold jointly for several comparisons with one control.

Dunnett (1955). Comparisons that share a control have correlations of the form λ_j·λ_k, so they are
independent given one common normal factor, and the chance that any exceeds x is an integral over
that factor. SciPy's `dunnett` assumes equal variances, and integrates by random sampling.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, stdtr, stdtrit

_FACTOR = np.linspace(-14, 14, 701)
_LOG_SCALE = np.linspace(-40, 8, 401)  # In standard deviations of the log of an estimated sd.
_LEAST, _MOST = -6.0, 11.0  # Beyond these the multiplicity is 1, or taken as Bonferroni's.


class Dunnett:
    """The largest of several t statistics, given the covariance of their estimates.

    Each comparison is judged with its own degrees of freedom (Hasler and Hothorn's plug-in), which
    may be infinite. With one comparison this is the t test.

    Examples:
        >>> round(Dunnett([[2, 1], [1, 2]]).critical_value(0.05), 4)
        2.2121
    """

    def __init__(self, covariance: np.typing.ArrayLike, sides: int = 2) -> None:
        matrix = np.atleast_2d(covariance)
        self.sides, self.comparisons = sides, len(matrix)
        self._normal = _multiplicity(_loadings(matrix), sides) if len(matrix) > 1 else None

    def p_value(self, statistic: float, degrees: float = math.inf) -> float:
        """The chance that the largest statistic, or with two sides the largest size, is as high."""
        x = abs(statistic) if self.sides == 2 else statistic
        alone = self.sides * float(ndtr(-x) if math.isinf(degrees) else stdtr(degrees, -x))
        if self._normal is None or not math.isfinite(x):
            return alone
        if math.isinf(degrees):
            return min(1.0, alone * float(self._normal(np.array(x))))
        # Average over the estimated sd, near the values of it that make so large a t likeliest.
        u = _LOG_SCALE / math.sqrt(2 * degrees) - math.log1p(max(x, 0) ** 2 / degrees) / 2
        log_weights = degrees * (u - np.expm1(2 * u) / 2) + log_ndtr(-x * np.exp(u))
        weights = np.exp(log_weights - log_weights.max())
        return min(1.0, alone * float(np.average(self._normal(x * np.exp(u)), weights=weights)))

    def critical_value(self, alpha: float, degrees: float = math.inf) -> float:
        """The statistic whose p-value is `alpha`."""
        alone = t_quantile(alpha / self.sides, degrees)
        if self._normal is None:
            return alone
        bonferroni = t_quantile(alpha / self.sides / self.comparisons, degrees)
        ends = alone - 1e-3 * abs(alone), bonferroni + 1e-3 * abs(bonferroni)
        return solve(lambda x: self.p_value(x, degrees) - alpha, *ends)


def equally_correlated(comparisons: int, alpha: float, correlation: float) -> float:
    """The two-sided critical value of normal statistics that all have this correlation.

    It needs the integral at only a few points, so it spares `Dunnett`'s curve.
    """
    any_exceeds = _any_exceeds(np.sqrt([correlation]), 2, comparisons)
    return solve(lambda z: any_exceeds(z) - alpha, 0, 1 - ndtri(alpha / 2 / comparisons))


def solve(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import brentq  # Slow to import, and two arms do not need it.

    return float(brentq(function, low, high))


def t_quantile(tail: float, degrees: float) -> float:
    """The value that Student's t exceeds with this chance."""
    return -float(ndtri(tail) if math.isinf(degrees) else stdtrit(degrees, tail))


def _loadings(covariance: np.ndarray) -> np.ndarray:
    """The λ whose products are the correlations: exactly so, if the arms are independent."""
    errors = np.sqrt(np.diag(covariance))
    scale = np.where(errors > 0, errors, np.inf)
    rho = np.clip(np.where(np.isfinite(covariance), covariance, 0) / scale / scale[:, None], 0, 1)
    np.fill_diagonal(rho, 0)
    # λ_j² is r_jk·r_jl/r_kl for any two others. Where no two are correlated, share r_jk evenly.
    sums = rho.sum(axis=1)
    products, others = sums**2 - (rho**2).sum(axis=1), sums.sum() - 2 * sums
    squares = np.divide(products, others, out=rho.max(axis=1), where=others > 1e-9)
    return np.sqrt(np.clip(squares, 0, 0.999))  # At 1 the integrand would be a step.


def _any_exceeds(loadings: np.ndarray, sides: int, repeats: int = 1) -> Callable[[float], float]:
    """The chance that any normal statistic exceeds x, if `repeats` of them have each loading."""
    common, own = np.outer(loadings, _FACTOR), np.sqrt(1 - loadings**2)[:, None]
    density = np.exp(-(_FACTOR**2) / 2)

    def chance(x: float) -> float:
        tails = ndtr((common - x) / own) + (ndtr((-common - x) / own) if sides == 2 else 0)
        log_none = repeats * np.log1p(-np.minimum(tails, 1 - 1e-16)).sum(axis=0)
        return float(np.average(-np.expm1(log_none), weights=density))

    return chance


def _multiplicity(loadings: np.ndarray, sides: int) -> Callable[[np.ndarray], np.ndarray]:
    """How many times as likely any normal statistic is to exceed x, as one alone is."""
    any_exceeds = _any_exceeds(loadings, sides)

    def log_ratio(x: float) -> float:
        return math.log(any_exceeds(x) / (sides * ndtr(-x)))

    least = 0 if sides == 2 else _LEAST
    curve = np.polynomial.Chebyshev.interpolate(np.vectorize(log_ratio), 80, (least, _MOST))
    most = len(loadings)
    return lambda x: np.where(x > _MOST, most, np.exp(curve(np.clip(x, least, _MOST))))
