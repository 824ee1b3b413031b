"""What a pilot's covariates and strata explain, and what adjusting for them saves and costs.

Each unit is predicted from the others alone, so a useless covariate makes the residuals larger.
A gain that chance could explain is not counted at all.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from scipy.special import fdtrc

from jaxate.core.encoding import MAX_COVARIATES
from jaxate.field.analysis.blocked import within
from jaxate.field.analysis.regression import Predictors
from jaxate.field.fit import Groups
from jaxate.field.planning.sums import values_of
from jaxate.logs.covariates import with_strata_as_covariates
from jaxate.logs.log import Log
from jaxate.problems.arms import Arms
from jaxate.problems.distributions import Empirical
from jaxate.problems.table import Population

_CHANCE = 0.002  # The chance that useless covariates, or strata, pass for useful.
_LEAST_GAIN = 0.002  # A smaller share of the variance is no gain.
_MOST_UNEVEN = 0.35  # E[1/size] is never much further above 1/E[size], however small a stratum.
_ROWS = 2**15  # Of a population, so that nothing in it predicts by chance.
_LEAST_STRATUM = 10  # Units on average. Smaller ones, like pairs, do not recur in a new experiment.
T = TypeVar("T")
Given = TypeVar("Given", bound=Arms | Population)


class Explanation(NamedTuple):
    log: Log
    residuals: np.ndarray  # As large as they would be in a new experiment.
    explained: np.ndarray  # Of shape (unit, arm): what is predicted beyond that arm's mean.
    slopes: int  # How many `analyze` would fit.
    useful: tuple[str, ...]  # Of "covariates" and "strata".

    @classmethod
    def of(cls, log: Log) -> "Explanation":
        """What is explained in a log of known outcomes, which has an entry for each unit."""
        plain, arms = _within_arms(log, log.outcome), len(log.labels)
        best, free = cls(log, plain, np.zeros((len(plain), arms)), 0, ()), len(plain) - arms
        if log.strata is not None:
            rest, fitted = within(log, log.outcome), len(np.unique(log.strata)) - 1
            # Strata can be pairs, where leaving a unit out overcorrects. Degrees of freedom do not.
            honest = rest * np.sqrt(len(rest) / max(free - fitted, 1))
            if _is_gain(plain, rest, honest, fitted, free):
                best = cls(log, honest, np.tile((plain - rest)[:, None], arms), 0, ("strata",))
            free -= fitted
        if log.covariates is None or not (x := Predictors.of(log).values).size:
            return best

        demean = _within_arms if log.strata is None else within
        y, centred = demean(log, log.outcome), np.column_stack([demean(log, c) for c in x.T])
        slopes, held_out = _fit(centred, y, 1 - free / len(y))
        best, honest = best._replace(slopes=x.shape[1]), held_out * np.sqrt(free / len(y))
        if not _is_gain(y, y - centred @ slopes, honest, x.shape[1], free):
            return best
        predicted = x @ slopes
        if log.strata is not None:
            predicted += (plain - y) - _within_arms(log, (x - centred) @ slopes)
        residuals, explained = honest * np.sqrt(len(y) / free), np.tile(predicted[:, None], arms)
        best = cls(log, residuals, explained, x.shape[1], (*best.useful, "covariates"))
        return best if log.strata is not None else _by_arm(log, x, best)


def _by_arm(log: Log, x: np.ndarray, common: Explanation) -> Explanation:
    """The explanation with slopes for each arm, as Lin's has, if the pilot shows them to differ."""
    residuals, explained = np.zeros(len(x)), np.zeros_like(common.explained)
    if len(log.labels) == 1 or log.sizes.min() < 2 * x.shape[1] + 10:
        return common
    for arm, size in enumerate(log.sizes):
        rows = log.arm == arm
        y = log.outcome[rows]
        slopes, residuals[rows] = _fit(x[rows] - x[rows].mean(axis=0), y - y.mean(), 1 / size)
        explained[:, arm] = x @ slopes
    if (residuals**2).sum() >= 0.98 * (common.residuals**2).sum():
        return common
    return common._replace(residuals=residuals, explained=explained)


def _fit(x: np.ndarray, y: np.ndarray, spent: float) -> tuple[np.ndarray, np.ndarray]:
    """The slopes, and each unit's residual from a fit without it.

    `spent` is the leverage that a unit has from the means that were taken out of `x` and `y`.
    """
    basis, sizes, turn = np.linalg.svd(x, full_matrices=False)
    kept = sizes > 1e-7 * np.sqrt(len(x))  # The columns were standardised.
    basis, parts = basis[:, kept], y @ basis[:, kept]
    free = (1 - spent) - (basis**2).sum(axis=1)
    # A unit alone in its category is fitted exactly, and the others say nothing about it.
    held_out = np.where(free > 0.01, (y - basis @ parts) / np.maximum(free, 0.01), y / (1 - spent))
    return (parts / sizes[kept]) @ turn[kept], held_out * np.sqrt(1 - spent)


def _is_gain(
    before: np.ndarray, after: np.ndarray, honest: np.ndarray, fitted: int, free: int
) -> bool:
    """Whether the `honest` residuals are smaller, and an F test on the fit's own agrees."""
    if free - fitted < 3 or not fitted or honest @ honest >= (1 - _LEAST_GAIN) * (before @ before):
        return False
    ratio = (before @ before / max(after @ after, 1e-300) - 1) * (free - fitted) / fitted
    return bool(fdtrc(fitted, free - fitted, ratio) < _CHANCE)


def _within_arms(log: Log, values: np.ndarray) -> np.ndarray:
    return values - Groups.by_arm(log, values).mean[log.arm]


class Adjustment(NamedTuple):
    arms: Arms  # The outcomes, less what is explained.
    slopes: int = 0
    strata: int = 1
    matched: bool = False  # Whether the strata are small sets, like pairs, that have exact shares.
    # For each treatment, the variance of its effect between units that the covariates reveal.
    # The estimate has it, though Lin's standard error does not.
    unevenness: np.ndarray = np.zeros(1)
    apart: np.ndarray = np.zeros(1)  # For each arm, the variance that common slopes would miss.
    imbalance: float = 1.0  # The share of a coin's imbalance in the covariates that is left.
    # Where a straight line fits badly, units with unusual covariates have larger residuals, which
    # makes the slopes noisier, and residuals of one sign, which biases an arm's own fit. With z
    # the whitened covariates and e the standardised residual, these are for each arm:
    scatter: np.ndarray = np.ones(1)  # E[|z|² e²] over the number of slopes.
    bend: np.ndarray = np.zeros(1)  # E[|z|² e].

    @classmethod
    def of(cls, explanation: Explanation, arms: Arms) -> "Adjustment":
        fitted = cls(arms, explanation.slopes, *_strata(explanation.log))
        if not explanation.useful:
            return fitted
        residuals, explained = _rescaled(explanation, arms)
        parts = [Empirical(mean + r) for mean, r in zip(arms.means, residuals, strict=True)]
        unevenness = (explained[:, 1:] - explained[:, :1]).var(axis=0)
        fitted = fitted._replace(arms=with_outcomes(arms, parts), unevenness=unevenness)
        if not explanation.slopes:
            return fitted
        scatter, bend = _misfit(explanation)
        apart = (explained - explained.mean(axis=1, keepdims=True)).var(axis=0)
        bend = bend * (explanation.log.strata is None)
        return fitted._replace(apart=apart, scatter=scatter, bend=bend)

    def balanced(self) -> "Adjustment":
        """Return it for Atkinson's coin, which has common slopes and leaves less imbalance."""
        arms, sds = self.arms, np.array(self.arms.sds)
        growth = np.sqrt(1 + self.apart / np.maximum(sds**2, 1e-300))
        each = zip(arms.each_arm, arms.means, growth, strict=True)
        parts = [Empirical(mean + (values_of(arm) - mean) * factor) for arm, mean, factor in each]
        imbalance = 1 / (1 + 4 / (len(sds) - 1))
        return self.alike(with_outcomes(arms, parts))._replace(imbalance=imbalance)

    def alike(self, arms: Arms) -> "Adjustment":
        """Return it for other arms, whose effects do not depend on the covariates."""
        return self._replace(arms=arms, unevenness=np.zeros(1), bend=np.zeros(1))

    def errors(self, plain: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return the errors of the arms' means once adjusted, from the residuals' standardised."""
        if not self.slopes and self.strata == 1:
            return plain
        bias = -self.bend * _others(sizes) / np.maximum(sizes, 1)
        return plain * self._inflation(sizes) ** 0.5 + bias

    def charged(self, variances: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the variances of the arms' means once adjusted, and their degrees of freedom."""
        if not self.slopes and self.strata == 1:
            return np.where(sizes >= 2, variances, np.inf), sizes - 1
        least = self.slopes + 3 if self.slopes else 2  # With fewer, `analyze` has no interval.
        degrees = sizes - 1 - self.slopes - np.minimum(self.strata - 1, sizes / 2)
        # Slopes weight the units unevenly, by 1 + N(0, s), so they count as fewer.
        s = self._slopes_cost(sizes)
        degrees = degrees * (1 + s) ** 2 / (1 + 6 * s + 3 * s**2)
        return np.where(sizes >= least, variances * self._inflation(sizes), np.inf), degrees

    def _slopes_cost(self, sizes: np.ndarray) -> np.ndarray:
        free = np.maximum(sizes - self.slopes - 2, 1)
        return np.asarray(self.imbalance * self.slopes * _others(sizes) / free)

    def _inflation(self, sizes: np.ndarray) -> np.ndarray:
        """Return the factor by which fitting slopes and strata raises each mean's variance."""
        # Coin tosses leave each stratum a little off its shares.
        uneven = 0 if self.matched else (self.strata - 1) * _others(sizes) / np.maximum(sizes, 1)
        slopes = self.scatter * self._slopes_cost(sizes)
        return np.asarray((1 + slopes) * (1 + np.minimum(uneven, _MOST_UNEVEN)))


def _others(sizes: np.ndarray) -> np.ndarray:
    return 1 - sizes / sizes.sum(axis=1, keepdims=True)


def _misfit(explanation: Explanation) -> tuple[np.ndarray, np.ndarray]:
    """Return the `scatter` and the `bend` of an `Adjustment`."""
    log, slopes = explanation.log, explanation.slopes
    x = Predictors.of(log).values
    lengths = (x @ np.linalg.inv(x.T @ x / len(x)) * x).sum(axis=1)
    lengths = np.minimum(lengths, 5 * slopes + 10)  # A rare category seldom recurs.
    figures = []
    for length, r in zip(log.by_arm(lengths), log.by_arm(explanation.residuals), strict=True):
        e = (r - r.mean()) / (r.std() or 1)
        figures.append([max(np.mean(length * e**2) / slopes, 1), np.mean(length * e)])
    scatter, bend = np.array(figures).T
    return scatter, bend


def treatments_in(by_arm: Sequence[T]) -> T | Sequence[T]:
    """Return the items after the control's, as a problem takes them: one alone, or a list."""
    return by_arm[1:] if len(by_arm) > 2 else by_arm[1]


def with_outcomes(problem: Given, parts: Sequence[Any]) -> Given:
    return cast(Given, problem.replace(control=parts[0], treatment=treatments_in(parts)))


def population(explanation: Explanation, arms: Arms) -> Population | None:
    """Make units like the pilot's, for an estimator that learns the predictions as it goes."""
    log = explanation.log
    log = log if _strata(log)[1] else with_strata_as_covariates(log)
    if log.covariates is None or not log.covariate_names:
        return None
    random = np.random.default_rng(0)
    residuals, explained = _rescaled(explanation, arms)
    rows = np.resize(random.permutation(len(log.arm)), _ROWS)
    outcomes = []
    for mean, own, part in zip(arms.means, residuals, explained.T, strict=True):
        outcome = part[rows] + random.permutation(np.resize(random.permutation(own), _ROWS))
        outcomes.append(mean + outcome - outcome.mean())
    covariates = _costliest_coding(log, explained.mean(axis=1))[rows, :MAX_COVARIATES]
    return Population(control=outcomes[0], treatment=treatments_in(outcomes), covariates=covariates)


def _costliest_coding(log: Log, explained: np.ndarray) -> np.ndarray:
    """Return the covariates, with categories coded as badly as an experiment might code them.

    The commonest category gets no indicator, and a ridge learns slowly if its mean is far from the
    others'. Which is the commonest can be chance, so the farthest of the likely ones is taken.
    """
    assert log.covariates is not None
    x = log.covariates.copy()
    sources = np.array([name.rpartition(" = ")[0] for name in log.covariate_names])
    for source in set(sources) - {""}:
        columns = np.flatnonzero(sources == source)
        sizes, omitted = x[:, columns].sum(axis=0), 1 - x[:, columns].sum(axis=1)
        gaps = np.abs((explained - explained.mean()) @ x[:, columns]) / np.maximum(sizes, 1)
        gaps *= sizes > 0.7 * omitted.sum()
        if gaps.max() * omitted.sum() > abs((explained - explained.mean()) @ omitted):
            x[:, columns[gaps.argmax()]] = omitted
    return x


def _strata(log: Log) -> tuple[int, bool]:
    """The number of strata, and whether they are matched sets."""
    count = 1 if log.strata is None else len(np.unique(log.strata))
    return count, count > 1 and len(log.arm) < _LEAST_STRATUM * count


def _rescaled(explanation: Explanation, arms: Arms) -> tuple[list[np.ndarray], np.ndarray]:
    """The residuals by arm and what is explained, scaled as `effect` has scaled the outcomes."""
    log = explanation.log
    pilot = np.array([y.std() for y in log.by_arm(log.outcome)])
    scales = np.divide(arms.sds, pilot, out=np.ones(len(arms.sds)), where=pilot > 0)
    by_arm = zip(itertools.cycle(log.by_arm(explanation.residuals)), scales)  # History has one.
    return [(r - r.mean()) * scale for r, scale in by_arm], explanation.explained * scales
