"""A pilot as outcomes to simulate, and how far it can be trusted."""

import math
from typing import NamedTuple

import numpy as np

from jaxate.core.neyman import neyman_loss
from jaxate.field import diagnostics, hints, order, rows
from jaxate.field.blocked import blocked
from jaxate.field.planning.adjustment import treatments_in
from jaxate.field.planning.prediction import Prediction
from jaxate.field.predictors import Predictors
from jaxate.field.welch import welch
from jaxate.logs.log import Log
from jaxate.problems.arms import Arms
from jaxate.problems.base import MAX_ARMS
from jaxate.problems.distributions import Bernoulli, Empirical, Support


class Pilot(NamedTuple):
    arms: Arms
    labels: list[str]  # The control's first.
    weakness: str | None  # Why the difference in spread may be chance, if it may.
    notes: list[str]
    warnings: list[str]
    units: Log | None = None  # The pilot's own, if it has covariates or strata.
    prediction: Prediction | None = None  # What those explain.

    @classmethod
    def stated(cls, arms: Arms) -> "Pilot":
        if arms._comparisons.all_pairs:
            raise ValueError("a plan compares each treatment with the control, as analyze does")
        labels = list(arms._names)
        if arms._listed and len(labels) == 2:
            arms = Arms(*arms._each)
        return cls(arms, labels, weakness=None, notes=[], warnings=[])

    @classmethod
    def of(cls, log: Log, uses_effect: bool) -> "Pilot":
        if len(log.labels) > MAX_ARMS:
            raise ValueError(
                f"the pilot has {len(log.labels)} arms, and a plan takes at most {MAX_ARMS}; check "
                "`arm`, or name some with `treatment`"
            )
        units = log.known().expanded()
        units.require_units(2)
        binary, labels = Support.of(units.outcome).binary, list(map(str, log.labels))
        sample = units.by_arm(units.outcome)
        parts = [Bernoulli(y.mean()) if binary else Empirical(y) for y in sample]
        named = () if "control" in labels[1:] or len(labels) == 2 else tuple(labels[1:])
        arms = Arms(parts[0], treatments_in(parts), labels=named)
        notes, warnings = list(log.notes), _doubts(log, uses_effect)
        if not log.adjusters:
            return cls(arms, labels, _weakness(sample), notes, list(filter(None, warnings)))

        if units.strata is not None:
            blocked(units)  # It refuses strata within which arms cannot be compared.
        if units.covariate_names:
            predictors = Predictors.of(units)
            notes += predictors.notes
            warnings.append(predictors.imbalance(units) if units.strata is None else None)
        prediction = Prediction.of(units)
        warnings.append(_moved_effect(units, prediction) if uses_effect else None)
        weakness = _weakness(units.by_arm(prediction.residuals) if prediction.useful else sample)
        return cls(arms, labels, weakness, notes, list(filter(None, warnings)), units, prediction)


def _doubts(log: Log, uses_effect: bool) -> list[str | None]:
    repeated, known = rows.not_units(log), log.known()
    doubts = [*log.warnings, repeated, hints.blanks(log), diagnostics.uneven_gaps(log)]
    doubts.append(diagnostics.rare_arms(known))
    if thin := diagnostics.thin_arms(known):
        doubts.append(f"These sizes are rough: in the pilot, {'; '.join(thin)}.")
        doubts.append(diagnostics.outlier(known))
    fit = welch(known)
    if uses_effect and (unsure := np.abs(fit.effects) < 2 * fit.errors).any():
        j = unsure.argmax()
        of = f" of {log.labels[j + 1]!r}" if len(unsure) > 1 else ""
        doubts.append(
            f"The pilot's effect{of} is within two standard errors ({fit.errors[j]:.3g} each) of "
            "0, so sizes based on it may be far off. Give the smallest `effect` that matters."
        )
    if uses_effect and not repeated and order.split_change(log, order.is_grouped(log)):
        doubts.append(
            "The split varies within the pilot. If it changed over time or between places, their "
            "differences would pass for an effect: take the `effect` from analyze, and state it."
        )
    return doubts


def _moved_effect(units: Log, prediction: Prediction) -> str | None:
    """A warning if the arms differ by so much in what is predicted that their effect misleads."""
    parts = units.by_arm(prediction.explained.mean(axis=1))
    plain, predicted = welch(units).effects, np.array([part.mean() for part in parts])
    if (np.abs(predicted[1:] - predicted[0]) <= 0.2 * np.abs(plain)).all():
        return None
    return (
        "The sizes are for the difference in the pilot's plain means, but a good part of that "
        f"goes with the {' and '.join(prediction.useful)}. Give the smallest `effect` that matters."
    )


def _weakness(sample: list[np.ndarray]) -> str | None:
    by_spread = sorted(sample, key=np.std)
    quiet, noisy = by_spread[0], by_spread[-1]
    if min(map(len, sample)) < diagnostics.FEW:
        return "rests on an arm with too few units to show its spread"
    if not np.ptp(quiet):
        return "rests on an arm that has shown no events, or no variation, so far"
    ratio = noisy.std() / quiet.std()

    def saving(true_ratio: float) -> float:
        split, even = neyman_loss([min(ratio / (1 + ratio), 0.9), 0.5], 1, true_ratio)
        return float(1 - split / even)

    tame = noisy[np.argsort(np.abs(noisy - noisy.mean()))[:-3]]
    if saving(tame.std() / quiet.std()) < saving(ratio) / 2:
        return "rests on a few outliers or events: without the three most extreme, most of it goes"
    # Each log variance's own variance, by the delta method, and no less than for normal outcomes.
    noise = (
        max(1 / diagnostics.effective_count(y) - 1 / len(y), 2 / len(y)) for y in (quiet, noisy)
    )
    if saving(ratio * math.exp(-1.645 * math.sqrt(sum(noise)) / 2)) <= 0:
        return "rests on too few events or outliers to rule out chance"
    return None
