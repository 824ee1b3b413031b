"""How well one run has done so far, as the named quantities that a `Summary` averages."""

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxate.core.trees import PerArm, total
from jaxate.engine.experiment import Experiment
from jaxate.estimators.state import EstimatorState

# For each sequence and comparison: has it ever missed the effect, and has it ever left out 0?
Alarms = dict[str, list[tuple[Array, Array]]]


class _Verdict(NamedTuple):
    missed: Array
    rejected: Array
    width: Array


def no_alarms(experiment: Experiment) -> Alarms:
    options, never = experiment.intervals, jnp.zeros((), bool)
    if options is None:
        return {}
    # For a steady effect the finite-sample sequence only narrows, so its last look tells all.
    kinds = ["anytime"] + ["finite"] * (options.span is not None and not options.steady)
    return {
        kind: [(never, never)] * len(experiment.source.setup.comparisons.pairs) for kind in kinds
    }


def raise_alarms(experiment: Experiment, state: EstimatorState, t: Array, alarms: Alarms) -> Alarms:
    state = state._replace(seen=jnp.asarray(t, float))
    verdicts = _verdicts(experiment, state, t, alarms) if alarms else {}
    return {kind: [verdict[:2] for verdict in verdicts[kind]] for kind in alarms}


def errors(experiment: Experiment, state: EstimatorState, t: Array) -> list[Array]:
    """Each comparison's estimate less its estimand, after `t` rounds."""
    estimates = state.estimates(experiment.design.scoring, experiment.setting())
    return list(map(jnp.subtract, estimates, _effects(experiment, t)))


def risk(experiment: Experiment, state: EstimatorState, excess: Array, t: Array) -> Array:
    """The part of T·nmse that differs between runs; `figures.shared_nmse` is the rest."""
    estimator, rounds = experiment.design.scoring, jnp.asarray(t, float)
    if estimator.martingale:
        return excess * (rounds / jnp.maximum(rounds - estimator.unscored, 1)) ** 2
    return _mean([(rounds * error) ** 2 for error in errors(experiment, state, t)]) + excess


def measure(
    experiment: Experiment, state: EstimatorState, shares: PerArm, alarms: Alarms, t: Array
) -> dict[str, Array]:
    """All but the risk. A quantity of comparison j alone is named as in "j:error"."""
    setup, misses = experiment.source.setup, errors(experiment, state, t)
    outcomes = (arm.n * (setup.gap(0, k) + arm.mean) for k, arm in enumerate(state.arms))
    values = {
        "error": _mean(misses),
        "allocation": shares[1],
        "squared_error": t * _mean([miss**2 for miss in misses]),
        "outcome": total(outcomes) / t,  # Less the control's origin.
    }
    if len(shares) > 2:
        values |= {f"allocation.{k}": share for k, share in enumerate(shares)}
    for j, miss in enumerate(misses if len(misses) > 1 else ()):
        values |= {f"{j}:error": miss, f"{j}:squared_error": t * miss**2}
    for kind, verdicts in _verdicts(experiment, state, t, alarms).items():
        missed, rejected, widths = zip(*verdicts, strict=True)
        values |= _named(kind, _Verdict(_any(missed), _any(rejected), _mean(widths)))
        for j, verdict in enumerate(verdicts if len(verdicts) > 1 else ()):
            values |= _named(f"{j}:{kind}", verdict)
    return values


def _verdicts(
    experiment: Experiment, state: EstimatorState, t: Array, alarms: Alarms
) -> dict[str, list[_Verdict]]:
    setup, effects = experiment.source.setup, _effects(experiment, t)
    intervals = state.ends(experiment.design.scoring, experiment.setting(), experiment.intervals)

    def verdict(kind: str, j: int) -> _Verdict:
        (low, high), zero = intervals[kind][j], -setup.gap(*setup.comparisons.pairs[j])
        missed, rejected = ((low > x) | (high < x) for x in (effects[j], zero))
        if kind in alarms:
            missed, rejected = missed | alarms[kind][j][0], rejected | alarms[kind][j][1]
        return _Verdict(missed, rejected, high - low)

    return {kind: [verdict(kind, j) for j in range(len(effects))] for kind in intervals}


def _named(prefix: str, verdict: _Verdict) -> dict[str, Array]:
    unbounded = jnp.isinf(verdict.width)
    width = jnp.where(unbounded, 0, jnp.maximum(verdict.width, 0))
    parts = verdict._asdict() | {"width": width, "unbounded": unbounded}
    return {f"{prefix}.{part}": value for part, value in parts.items()}


def _effects(experiment: Experiment, t: Array) -> PerArm:
    return experiment.source.setup.comparisons.differences(experiment.source.targets(t - 1))


def _mean(values: Sequence[Array]) -> Array:
    return total(values) / len(values)


def _any(flags: Iterable[Array]) -> Array:
    return functools.reduce(jnp.logical_or, flags)
