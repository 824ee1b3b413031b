"""What every method of analysis returns, and the sums that several of them need."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxate.logs.log import Log


class Baseline(NamedTuple):
    """For each comparison, the control's mean that a lift is relative to."""

    mean: np.ndarray
    variance: np.ndarray
    covariance: np.ndarray  # With the effect.


class Fit(NamedTuple):
    """Each treatment's effect, and how uncertain they are together.

    A variance is infinite if it cannot be estimated yet. Degrees of freedom are infinite for a
    normal interval. `history` is for two arms whose rows are in order: `units`, `estimate`,
    `standard_error` and `degrees` so far, then the ends of the sequences that the method has.
    """

    method: str  # As it reads after "by".
    effects: np.ndarray
    covariance: np.ndarray
    degrees: np.ndarray
    baseline: Baseline
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    history: pd.DataFrame | None = None
    variance_saved: float | None = None  # The share that adjusting removed.
    plain: bool = False  # Whether it compares the arms' means as they are, perhaps within strata.

    @classmethod
    def of_arms(
        cls, method: str, means: np.ndarray, variances: np.ndarray, degrees: np.ndarray
    ) -> "Fit":
        """The fit that independent estimates of each arm's mean give, control first."""
        shared = np.full(len(means) - 1, variances[0])
        return cls(
            method,
            means[1:] - means[0],
            variances[0] + np.diag(variances[1:]),
            satterthwaite((variances[0], degrees[0]), (variances[1:], degrees[1:])),
            Baseline(np.full(len(shared), means[0]), shared, -shared),
        )

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    def beside(self, plain: "Fit", what: str = "covariates") -> "Fit":
        """Return this fit with a note on how much of the `plain` fit's variance it saved."""
        known = np.isfinite(plain.errors) & np.isfinite(self.errors)
        before, after = ((fit.errors[known] ** 2).sum() for fit in (plain, self))
        saved = float(1 - after / before) if before > 0 else 0.0
        more = f", like having {saved / (1 - saved):.0%} more units" if 0.01 < saved < 0.99 else ""
        verdict = f"The {what} saved {saved:.1%} of the variance{more}."
        if saved < 0:
            verdict = f"The {what} added {-saved:.1%} to the variance: they predict too little."
        return self._replace(variance_saved=saved).noting(verdict)

    def noting(self, *notes: str | None) -> "Fit":
        return self._replace(notes=(*self.notes, *filter(None, notes)))

    def warning(self, *warnings: str | None) -> "Fit":
        return self._replace(warnings=(*self.warnings, *filter(None, warnings)))


class Groups(NamedTuple):
    """The outcomes of some groups of units. An empty group has a mean of 0."""

    size: np.ndarray
    mean: np.ndarray
    squares: np.ndarray  # About the mean.

    @classmethod
    def of(
        cls, group: np.ndarray, groups: int, values: np.ndarray, count: np.ndarray | None
    ) -> "Groups":
        step = max(2**16, 8 * groups)  # Arrays of millions cost more to allocate than to sum.

        def moment(power: int, about: np.ndarray) -> np.ndarray:
            total = np.zeros(groups)
            for block in (slice(start, start + step) for start in range(0, len(group), step)):
                terms = (values[block] - about[group[block]]) ** power
                weighted = terms if count is None else terms * count[block]
                total += np.bincount(group[block], weighted, groups)
            return total

        size, mean = np.bincount(group, count, groups).astype(float), np.zeros(groups)
        for _ in range(2):  # The second pass removes the first's rounding, so a constant is exact.
            mean += moment(1, mean) / np.maximum(size, 1)
        return cls(size, mean, moment(2, mean))

    @classmethod
    def by_arm(cls, log: Log, values: np.ndarray) -> "Groups":
        """The arms as groups, of one value for each of the log's entries."""
        return cls.of(log.arm, len(log.labels), values, log.count)

    @property
    def variance_of_mean(self) -> np.ndarray:
        return np.where(
            self.size > 1, self.squares / np.maximum(self.size**2 - self.size, 1), np.inf
        )


def cells_of(log: Log, values: np.ndarray) -> Groups:
    """The values' sizes, means and squares, each of shape (stratum, arm)."""
    arms, strata = len(log.labels), 1 if log.strata is None else log.strata.max() + 1
    cell = log.arm if log.strata is None else log.strata * arms + log.arm
    cells = Groups.of(cell, strata * arms, values, log.count)
    return Groups(*(part.reshape(strata, arms) for part in cells))


def within(log: Log, values: np.ndarray) -> np.ndarray:
    """The residuals from least squares on strata and arms, without a column for each stratum."""
    size, mean, _ = cells_of(log, values)
    shares = size / np.maximum(size.sum(axis=1, keepdims=True), 1)
    by_stratum = (shares * mean).sum(axis=1)
    normal = np.diag(size.sum(axis=0)) - size.T @ shares
    totals = (size * (mean - by_stratum[:, None])).sum(axis=0)
    by_arm = np.linalg.lstsq(normal, totals, rcond=1e-10)[0]
    return values - (by_stratum - shares @ by_arm)[log.strata] - by_arm[log.arm]


def satterthwaite(*parts: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """The degrees of freedom of a sum of variances, from each one's value and degrees."""
    total = sum(variance for variance, _ in parts)
    with np.errstate(invalid="ignore", divide="ignore"):
        degrees = 1 / sum((variance / total) ** 2 / np.maximum(own, 1) for variance, own in parts)
    return np.where(np.isnan(degrees), 1.0, degrees)  # A variance of 0 or ∞ has no use for them.
