"""Fixed splits, simulated under the test that `analyze` gives them.

That is a t test or, where a 0/1 outcome has few events, Newcombe's. Nothing adapts, so a run is
just each arm's count, sum and sum of squares. That needs no engine, and no compiling.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxate.field.analysis.few_events import are_few, newcombe
from jaxate.field.fit import satterthwaite
from jaxate.field.planning.adjustment import Adjustment
from jaxate.field.planning.effects import without_effect
from jaxate.field.planning.forecast import Forecast, Sampling, Spread, Target
from jaxate.field.planning.sums import Sums, is_binary

_CHUNK = 4096  # Runs at a time.
_SKEWNESS = 0.015  # An estimate with less has a power within a third of a point of the formula's.
_STEADY = 0.1  # The same holds if each arm's variance has a smaller relative error than this.


def best_shares(sds: np.ndarray, control_factor: float) -> np.ndarray:
    """The round shares with which the least precise comparison is the most precise.

    They take no account of the effects, which a pilot shows too poorly to stake a split on.
    """
    count, variances = len(sds), sds[1:] ** 2
    control = abs(control_factor) * sds[0] * variances.sum() ** 0.5
    sizes = np.append(control if variances.any() else 1, variances)
    floor = 0.2 / count  # A pilot may have missed an arm's rare outcomes.
    spare = np.maximum(sizes / sizes.sum() - floor, 0)
    shares = (floor + spare / spare.sum() * (1 - count * floor)).round(2 if count <= 4 else 3)
    return np.append(1 - shares[1:].sum(), shares[1:]).round(3)


@dataclass(frozen=True)
class FixedSplit:
    shares: np.ndarray
    adjustment: Adjustment
    target: Target

    def forecast(self, rounds: np.ndarray, how: Sampling) -> Forecast:
        cost = len(rounds) * sum(arm.cost for arm in self._sums)
        runs = how.runs_for(2 * cost, least=4096)
        power, coverage = self._simulate(rounds, runs, how.seed)
        return Forecast(
            rounds,
            np.tile(self.shares, (len(rounds), 1)),
            self._spread,
            self._critical,
            None if how.by_formula else power[:, self.target.counted(self.adjustment.arms)].min(1),
            coverage,
            runs,
            lambda units: self.false_positives(units, runs, how.seed),
        )

    def false_positives(self, units: int, runs: int, seed: int) -> float:
        """Return how often the test finds an effect, in the worst case that has none."""
        misses = [0.0]
        for arms in without_effect(self.adjustment.arms, self.target):
            null = replace(self, adjustment=self.adjustment.alike(arms))
            misses.append(1 - null._simulate(np.array([units]), runs, seed)[1][0])
        return max(misses)

    def rough_units(self) -> float:
        """Return about how many units it needs, without the cost of fitting anything."""
        arms = self.adjustment.arms
        own = np.square(arms.sds) / self.shares
        tested = max(self.target.control_factor(arms), 1) ** 2 * own[0] + own[1:]
        return float((tested / self.target.variances(arms)).max())

    def has_few_events(self) -> bool:
        """Tell whether `analyze` may well give it a score interval, at about the size it needs."""
        sizes = self.rough_units() * self.shares / 1.5  # An arm may have fewer than expected.
        return self._binary and bool(are_few(sizes * self.adjustment.arms.means, sizes).any())

    def is_normal(self) -> bool:
        """Tell whether the estimate is so nearly normal that its variance gives its power."""
        sizes, sds = self.rough_units() * self.shares, np.array(self.adjustment.arms.sds)
        skewness, kurtosis = np.array([(arm.skewness, arm.kurtosis) for arm in self._sums]).T
        if self.adjustment.slopes or (np.maximum(kurtosis - 1, 2) > _STEADY**2 * sizes).any():
            return False
        second = (sds / sds.max()) ** 2 / sizes
        third = skewness * second**1.5 / sizes**0.5
        return bool(
            (abs(third[1:] - third[0]) <= _SKEWNESS * (second[1:] + second[0]) ** 1.5).all()
        )

    @cached_property
    def _sums(self) -> list[Sums]:
        return list(map(Sums.of, self.adjustment.arms.each_arm))

    @cached_property
    def _critical(self) -> Callable[[np.ndarray], np.ndarray]:
        return self.target.critical_values(np.square(self.adjustment.arms.sds) / self.shares)

    @cached_property
    def _binary(self) -> bool:
        return all(map(is_binary, self.adjustment.arms.each_arm))

    def _spread(self, units: np.ndarray) -> Spread:
        arms, sizes = self.adjustment.arms, units[:, None] * self.shares
        # The arms' sizes are random, which costs a little: this is E[1/size] to second order.
        raw = np.square(arms.sds) / sizes * (1 + (1 - self.shares) / sizes)
        of_means, degrees = self.adjustment.charged(raw, sizes)
        reported, degrees = of_means[:, :1] + of_means[:, 1:], _joint(of_means, degrees)
        usual, means = self._critical(degrees) * reported**0.5, np.array(arms.means)
        sides = [self._reach(usual, means, sizes, side) for side in (1, -1)]
        moved = (self.target.control_factor(arms) ** 2 - 1) * of_means[:, :1]
        actual = reported + self.adjustment.unevenness / units[:, None]
        return Spread(actual, reported, reported + moved, degrees, np.mean(sides, axis=0))

    def _reach(
        self,
        usual: np.ndarray,
        means: np.ndarray,
        sizes: np.ndarray,
        side: np.typing.ArrayLike,
        factor: float = 1,
    ) -> np.ndarray:
        """Return how far the interval reaches below the estimate or, where `side` is −1, above it.

        That is the `usual` radius, unless events are few. `factor` weights the control's mean.
        """
        if not self._binary or not (few := are_few(means * sizes, sizes)).any():
            return usual
        sizes = np.maximum(sizes, 1)
        events, z = means * sizes, np.multiply(side, self._critical(np.array(np.inf)))
        end = newcombe(events[:, :1], sizes[:, :1], events[:, 1:], sizes[:, 1:], z, factor)
        reach = np.abs(means[..., 1:] - factor * means[..., :1] - end)
        return np.where((few[:, :1] | few[:, 1:]) & np.isfinite(usual), reach, usual)

    def _simulate(self, rounds: np.ndarray, runs: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Return, by size, each treatment's power and the share of runs in which all hold."""
        random, adjustment = np.random.default_rng(seed), self.adjustment
        power, coverage = np.zeros((len(rounds), len(self.shares) - 1)), np.zeros(len(rounds))
        sds = np.array(adjustment.arms.sds)
        for first in range(0, runs, _CHUNK):
            chunk = min(_CHUNK, runs - first)
            sizes, sums, squares = np.zeros((3, chunk, len(sds)))
            luck = random.normal(size=(chunk, 1)) * adjustment.unevenness**0.5
            for i, step in enumerate(np.diff(rounds, prepend=0)):
                counts = random.multinomial(step, self.shares, chunk)
                each = zip(self._sums, counts.T, strict=True)
                new = np.stack([arm.draw(n, random) for arm, n in each], axis=-1)
                sizes, sums, squares = sizes + counts, sums + new[0], squares + new[1]
                errors = sums / np.maximum(sizes, 1)
                raw = np.maximum(squares - sums * errors, 0) / np.maximum(sizes**2 - sizes, 1)
                errors = sds * adjustment.errors(errors, sizes)
                found, missed = self._judge(sizes, errors, raw * sds**2, luck / rounds[i] ** 0.5)
                power[i] += found.sum(axis=0)
                coverage[i] += (~missed.any(axis=1)).sum()
        return power / runs, coverage / runs

    def _judge(
        self, sizes: np.ndarray, errors: np.ndarray, variances: np.ndarray, luck: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return which comparisons are significant, and which intervals miss, in each run.

        `errors` and `variances` are those of the arms' means, and `luck` adds to each effect.
        """
        arms, hypothesis = self.adjustment.arms, self.target.hypothesis
        truth, factor = np.array(arms.means), self.target.control_factor(arms)
        of_means, degrees = self.adjustment.charged(variances, sizes)
        multiple = self._critical(_joint(of_means, degrees))
        rounding = 1e-9 * max(arms.sds)  # Two constant arms differ by that alone.

        def beyond(distance: np.ndarray, factor: float) -> np.ndarray:
            side = hypothesis.sign or np.where(distance < 0, -1, 1)
            usual = multiple * np.sqrt(factor**2 * of_means[:, :1] + of_means[:, 1:])
            reach = self._reach(usual, truth + errors, sizes, side, factor)
            return np.asarray(side * distance > reach + rounding)

        misses = errors[:, 1:] - errors[:, :1] + luck
        distance = truth[1:] - truth[0] - hypothesis.null(truth[0]) + misses
        return beyond(distance + (1 - factor) * errors[:, :1], factor), beyond(misses, 1)


def _joint(of_means: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Return each comparison's degrees of freedom, from the arms' variances and their own."""
    return satterthwaite((of_means[:, :1], degrees[:, :1]), (of_means[:, 1:], degrees[:, 1:]))
