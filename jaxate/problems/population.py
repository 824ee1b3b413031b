"""A table of potential outcomes and covariates, from which units are drawn."""

import functools

from jax import Array
from jax.tree_util import Partial

from jaxate.core import bits
from jaxate.problems.source import Source, Truth, Unit, constant_targets, unchanging
from jaxate.problems.table import Rows, Table


class Population(Table):
    """Units that are drawn with replacement from the rows of a table.

    The estimand is the mean effect over all rows. A table does not tell the true bound V*, so the
    variance of the best linear predictions at the best fixed allocation stands in for it. Regret is
    negative where other predictions, or an allocation that follows the covariates, do better.

    Attributes:
        control: each row's outcome under control.
        treatment: one such column, a list of them, or a mapping from labels to them.
        covariates: a DataFrame, or an array of shape (rows, columns). A column of text or
            categories becomes indicator columns.
        covariate_names: for an array's columns.

    Examples:
        >>> import numpy as np, jaxate as jx
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 1000))
        >>> people = jx.Population(covariates=x, control=3 * x + noise, treatment=3 * x + noise)
        >>> for estimator in jx.PooledA2IPW(), jx.RegressionA2IPW():
        ...     result = jx.simulate(jx.Fixed(estimator=estimator), people, horizon=2000, runs=32)
        ...     print(estimator, "has an nmse under 5:", result.nmse[-1] < 5)
        PooledA2IPW() has an nmse under 5: False
        RegressionA2IPW() has an nmse under 5: True
    """

    def _truth(self, horizon: int, centred: bool = True) -> Truth:
        frame, rows, residuals = self._prepare(len(self.control), horizon, centred)
        comparisons, sds = frame.comparisons, tuple(residuals.std(axis=0))
        shares = comparisons.neyman(sds)
        # Two variances of the effect: across the rows, and of its part that the fit leaves over.
        floor = comparisons.mean_square([y - y.mean() for y in self._each]).mean()
        unexplained = comparisons.mean_square(tuple(residuals.T)).mean()
        bound = comparisons.optimal_variance(sds) + floor - unexplained
        means = tuple(y.mean() for y in self._each)
        draw = Partial(_random_row, rows._replace(shares=shares))
        benchmark = functools.partial(unchanging, means, bound, shares, floor)
        return Truth.of(Source(frame, draw, constant_targets(frame)), benchmark, steady=True)


def _random_row(rows: Rows, word: Array, t: Array) -> Unit:
    return rows.unit(bits.index(word, len(rows.offsets[0])))
