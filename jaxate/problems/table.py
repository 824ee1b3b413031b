"""Tables of potential outcomes and covariates, whose rows are met in order or drawn at random."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxate.core import bits, checks
from jaxate.core.constants import added_later, constant
from jaxate.core.encoding import as_numbers
from jaxate.core.gradients import refused
from jaxate.core.setup import Columns, Covariates, Setup
from jaxate.core.stats import Oracle
from jaxate.core.trees import PerArm, numpy_for
from jaxate.problems.base import GivenArms
from jaxate.problems.distributions import Support, column
from jaxate.problems.source import (
    Benchmark,
    Source,
    Truth,
    Unit,
    check_scale,
    constant_targets,
    running_targets,
    so_far,
    unchanging,
)


class Rows(NamedTuple):
    """The table on a device."""

    offsets: tuple[Array, ...]  # One column for each arm.
    covariates: Covariates | None
    slopes: Array | None  # Of the least-squares fit, of shape (column, arm).
    shares: PerArm  # The best fixed ones.

    def unit(self, row: Array) -> Unit:
        """Given its row, nothing about a unit is random: its outcomes are their own means."""
        outcomes = tuple(bits.lookup(offsets, row) for offsets in self.offsets)
        zeros: PerArm = (0.0,) * len(outcomes)
        means = zeros
        covariates = self.covariates and Covariates(*(bits.lookup(x, row) for x in self.covariates))
        if covariates is not None and self.slopes is not None:
            means = tuple(jnp.dot(covariates.standardised, self.slopes, precision="highest"))
        return Unit(outcomes, outcomes, zeros, covariates, Oracle(self.shares, means))


class Table(GivenArms):
    """A problem with one row for each unit."""

    covariates: Any = added_later(constant(None))
    covariate_names: tuple[str, ...] = added_later(constant((), static=True))

    def __post_init__(self) -> None:
        vars(self).update(control=column("control", self.control), treatment=self._treatments())
        for outcomes in self.each_arm:
            self._check_length("treatment", outcomes)
        if self.covariates is not None:
            table, names = as_numbers(self.covariates, tuple(self.covariate_names))
            vars(self).update(covariates=self._check_length("covariates", table))
            vars(self).update(covariate_names=names)
        super().__post_init__()
        if not checks.is_traced(self):
            check_scale([y.mean() for y in self.each_arm], [np.ptp(y) for y in self.each_arm])

    def support(self) -> Support:
        return Support.of(numpy_for(self).concatenate(self.each_arm))

    def _prepare(self, used: int, horizon: int, centred: bool) -> tuple[Setup, Rows, np.ndarray]:
        """From the first `used` rows: the setup, the table, and what least squares leaves over."""
        xp, self = numpy_for(self), refused(self, "a table of units has no gradient in its entries")
        outcomes = xp.stack(self.each_arm, axis=1)
        means = outcomes[0] + (outcomes[:used] - outcomes[0]).mean(axis=0)
        residuals, columns, covariates, slopes = (outcomes - means)[:used], None, None, None
        if self.covariates is not None:
            columns = Columns.of(self.covariates[:used], self.covariate_names)
            covariates = columns.unit(self.covariates)
            slopes = xp.linalg.lstsq(covariates.standardised[:used], residuals, rcond=1e-6)[0]
            residuals = residuals - covariates.standardised[:used] @ slopes
        setup = Setup.of(self.lineup.comparisons, tuple(means * centred), horizon, columns)
        offsets = tuple(y - origin for y, origin in zip(self.each_arm, setup.origins, strict=True))
        return setup, Rows(offsets, covariates, slopes, shares=()), residuals

    def _treatments(self) -> Any:
        """One column, or a tuple of them."""
        given = self.treatment
        if hasattr(given, "columns"):
            given = {name: given[name] for name in given.columns}
        elif getattr(given, "ndim", None) == 2:
            given = list(given.T)
        nested = isinstance(given, list | tuple) and len(given) and np.ndim(given[0])
        if not (nested or isinstance(given, Mapping)):
            return column("treatment", given)
        return tuple(column("treatment", values) for values in self.list_treatments(given))

    def _check_length(self, name: str, values: np.ndarray) -> np.ndarray:
        if len(values) != len(self.control):
            sizes = f"{len(self.control):,} and {len(values):,}"
            raise ValueError(f"control and {name} must be equally long, got {sizes}")
        return values


class Units(Table):
    """Columns of potential outcomes, met in order. Only the assignment is random.

    The estimand is the mean effect of the units so far. Regret is measured against IPW at the best
    fixed allocation in hindsight (Dai, Gradu and Harshaw 2023), so A2IPW's can be negative. With
    covariates, that rival also has the least-squares predictions in hindsight.

    Attributes:
        control: each unit's outcome under control.
        treatment: one such column, a list of them, or a mapping from labels to them.
        covariates: optionally, a DataFrame or an array of shape (units, columns).
        covariate_names: for an array's columns.
    """

    def ground_truth(self, horizon: int, centred: bool = True, word: Array | None = None) -> Truth:
        checks.whole("horizon", horizon, most=len(self.control), advice="; there are no more units")
        setup, rows, residuals = self._prepare(horizon, horizon, centred)
        xp = numpy_for(self)
        outcomes = xp.stack(self.each_arm, axis=1)[:horizon]
        misses = outcomes if self.covariates is None else residuals
        benchmark = functools.partial(self._benchmark, outcomes, misses)
        rows = rows._replace(shares=tuple(benchmark(np.array([horizon])).optimal_shares[0]))
        targets = running_targets(xp.stack(rows.offsets, axis=1))
        return Truth(Source(setup, Partial(_next_row, rows), targets), benchmark, steady=False)

    def _benchmark(self, outcomes: np.ndarray, misses: np.ndarray, rounds: np.ndarray) -> Benchmark:
        comparisons, rows = self.lineup.comparisons, rounds - 1
        sizes = tuple(so_far(misses**2)[rows].T ** 0.5)
        shared = so_far(comparisons.mean_square(tuple(misses.T)))[rows]
        bound = comparisons.optimal_variance(sizes) - shared
        shares = numpy_for(self).stack(comparisons.neyman(sizes), axis=1)
        return Benchmark(so_far(outcomes)[rows], bound, shares, floor=0 * bound)


def _next_row(rows: Rows, word: Array, t: Array) -> Unit:
    # The engine looks one unit ahead, and a delay makes it look behind the first.
    return rows.unit(t.clip(0, len(rows.offsets[0]) - 1))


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

    def ground_truth(self, horizon: int, centred: bool = True, word: Array | None = None) -> Truth:
        setup, rows, residuals = self._prepare(len(self.control), horizon, centred)
        comparisons, sds = setup.comparisons, tuple(residuals.std(axis=0))
        shares = comparisons.neyman(sds)
        # Two variances of the effect: across the rows, and of its part that the fit leaves over.
        floor = comparisons.mean_square([y - y.mean() for y in self.each_arm]).mean()
        unexplained = comparisons.mean_square(tuple(residuals.T)).mean()
        bound = comparisons.optimal_variance(sds) + floor - unexplained
        means = tuple(y.mean() for y in self.each_arm)
        draw = Partial(_random_row, rows._replace(shares=shares))
        benchmark = functools.partial(unchanging, means, bound, shares, floor)
        return Truth(Source(setup, draw, constant_targets(setup)), benchmark, steady=True)


def _random_row(rows: Rows, word: Array, t: Array) -> Unit:
    return rows.unit(bits.index(word, len(rows.offsets[0])))
