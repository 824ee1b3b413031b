"""What a regressor explains of each outcome, having been fitted on earlier units only.

Whatever it predicts is known before the unit is assigned, and is the same for every arm. So taking
it off the outcome changes no effect, and a poor regressor costs precision but adds no bias.
"""

import copy
import inspect
import math
from typing import Any

import numpy as np

from jaxate.field.fit import Groups
from jaxate.field.request import Regressor
from jaxate.logs.log import Log

_FIRST_FIT = 20  # Units.
_GROWTH = 1.3  # Of the log between two fits, so all of them cost about four times the last.
# As in `RegressionA2IPW`:
_REACH = 4.0  # How many standard deviations a guess may be from its arm's mean.
_HEAVIEST = 9.0  # The largest weight of a unit in a fit.


class LinearRegressor:
    """For estimators that take no covariates themselves. A little ridge steadies the first fits."""

    def fit(self, x: np.ndarray, y: np.ndarray, /) -> None:
        self.centre, self.level = x.mean(axis=0), y.mean()
        self.scale = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
        z, count = (x - self.centre) / self.scale, x.shape[1]
        self.slopes = np.linalg.solve(z.T @ z + (count + 2) * np.eye(count), (y - self.level) @ z)

    def predict(self, x: np.ndarray, /) -> np.ndarray:
        return self.level + (x - self.centre) / self.scale @ self.slopes


def explained(log: Log, regressor: Regressor) -> np.ndarray:
    """What to take off each outcome. The log has covariates, probabilities and every outcome."""
    assert log.received is not None
    # The estimate's variance weighs a unit's residual by 1/p², so the fit does too.
    weights = np.minimum((1 / len(log.labels) / log.received) ** 2, _HEAVIEST)
    guesses, residuals, variances = np.zeros((3, len(log.arm)))
    start = _FIRST_FIT
    while start < len(log.arm):
        later = slice(start, math.ceil(start * _GROWTH))
        arms = Groups.of(log.arm[:start], len(log.labels), log.outcome[:start], None)
        means = np.where(arms.size > 0, arms.mean, log.outcome[:start].mean())
        residuals[later] = log.outcome[later] - means[log.arm[later]]
        variances[later] = arms.squares.sum() / start
        try:
            guesses[later] = _guesses(regressor, log, means, weights[:start], later)
        except ValueError as error:  # Some need more rows than the first fits have.
            if later.stop >= len(log.arm):
                raise ValueError(f"`regressor` failed on {start:,} rows: {error}") from error
        start = later.stop
    guesses = np.clip(guesses, -_REACH * variances**0.5, _REACH * variances**0.5)

    # A guess is trusted as far as the earlier ones were borne out, so overfitting costs little.
    agreement, boldness = (_before(weights * guesses * other) for other in (residuals, guesses))
    trust = agreement / np.where(boldness > 0, boldness + variances, np.inf)
    return np.clip(trust, 0, 1) * guesses


def _guesses(
    regressor: Regressor, log: Log, means: np.ndarray, weights: np.ndarray, later: slice
) -> np.ndarray:
    """How far the `later` units are from their arms' means, by a fit on those before them."""
    assert log.covariates is not None
    earlier = slice(later.start)
    target = log.outcome[earlier] - means[log.arm[earlier]]
    target = target - target.min() + log.outcome[earlier].min()  # Some need positive outcomes.
    # A clone forgets any fit, which could have seen the later rows.
    model: Any = getattr(regressor, "__sklearn_clone__", lambda: copy.deepcopy(regressor))()
    weighs = "sample_weight" in inspect.signature(model.fit).parameters
    options = {"sample_weight": weights / weights.mean()} if weighs else {}
    model.fit(log.covariates[earlier].copy(), target, **options)
    x = log.covariates[later].copy()
    guesses = np.asarray(model.predict(x), float).reshape(len(x))
    if not np.isfinite(guesses).all():
        raise ValueError("it predicted NaN or infinity")
    return guesses - target.mean()


def _before(terms: np.ndarray) -> np.ndarray:
    """For each term, the sum of the earlier ones."""
    return np.append(0, terms.cumsum()[:-1])
