"""What `Units` and `Population` share: columns of potential outcomes, and of covariates."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core import bits, checks
from jaxate.core.covariates import Columns, Covariates
from jaxate.core.fields import added_later, constant
from jaxate.core.frame import Frame
from jaxate.core.stats import Oracle
from jaxate.core.trees import Number, PerArm, numpy_for
from jaxate.problems.base import GivenArms
from jaxate.problems.covariates import as_numbers
from jaxate.problems.distributions import Support, column
from jaxate.problems.source import Unit, check_scale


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
        for outcomes in self._each:
            self._check_length("treatment", outcomes)
        if self.covariates is not None:
            table, names = as_numbers(self.covariates, tuple(self.covariate_names))
            vars(self).update(covariates=self._check_length("covariates", table))
            vars(self).update(covariate_names=names)
        super().__post_init__()
        if not checks.is_traced(self):
            check_scale([y.mean() for y in self._each], [np.ptp(y) for y in self._each])

    def support(self) -> Support:
        return Support.of(numpy_for(self).concatenate(self._each))

    def _prepare(self, used: int, horizon: int, centred: bool) -> tuple[Frame, Rows, Number]:
        """From the first `used` rows: the frame, the table, and what least squares leaves over."""
        xp = numpy_for(self)
        outcomes = xp.stack(self._each, axis=1)
        means = outcomes[0] + (outcomes[:used] - outcomes[0]).mean(axis=0)
        residuals, columns, covariates, slopes = (outcomes - means)[:used], None, None, None
        if self.covariates is not None:
            columns = Columns.of(self.covariates[:used], self.covariate_names)
            covariates = Covariates(self.covariates, columns.standardise(self.covariates))
            slopes = xp.linalg.lstsq(covariates.standardised[:used], residuals, rcond=1e-6)[0]
            residuals = residuals - covariates.standardised[:used] @ slopes
        frame = Frame.of(self._comparisons, tuple(means * centred), horizon, columns)
        offsets = tuple(y - origin for y, origin in zip(self._each, frame.origins, strict=True))
        return frame, Rows(offsets, covariates, slopes, shares=()), residuals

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
        return tuple(column("treatment", values) for values in self._list_treatments(given))

    def _check_length(self, name: str, values: np.ndarray) -> np.ndarray:
        if len(values) != len(self.control):
            sizes = f"{len(self.control):,} and {len(values):,}"
            raise ValueError(f"control and {name} must be equally long, got {sizes}")
        return values
