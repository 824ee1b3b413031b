"""How well one run has done so far, as the named figures that a `Summary` averages."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxate.core.stacked import each
from jaxate.core.trees import Flag, Index, Number, PerArm, Scalar, total
from jaxate.episodes import Episodes
from jaxate.estimators.base import Estimator
from jaxate.experiment import ExperimentState
from jaxate.problems.source import Truth
from jaxate.simulation import Simulation, SimulationState

# For each sequence and comparison: has it ever missed the effect, and has it ever left out 0?
Alarms = dict[str, list[tuple[Flag, Flag]]]


class _Verdict(NamedTuple):
    missed: Flag
    rejected: Flag
    width: Scalar


def no_alarms(simulation: Simulation) -> Alarms:
    options, never = simulation.experiment.scorer.options, jnp.zeros((), bool)
    if options is None or "anytime" not in options.kinds:
        return {}
    # For a steady effect the finite-sample sequence only narrows, so its last look tells all.
    kinds = ["anytime"] + ["finite"] * (options.span is not None and not options.steady)
    pairs = simulation.source.setup.comparisons.pairs
    return {kind: [(never, never)] * len(pairs) for kind in kinds}


def raise_alarms(simulation: Simulation, run: SimulationState, alarms: Alarms) -> Alarms:
    verdicts = _verdicts(simulation.for_run(run), simulation.unpack(run), alarms)
    return {kind: [verdict[:2] for verdict in verdicts[kind]] for kind in alarms}


def risk(simulation: Simulation, run: SimulationState, excess: Scalar) -> Scalar:
    """Return the part of T·nmse that differs between runs. `Truth.shared_nmse` is the rest."""
    estimator, state = simulation.experiment.scorer.estimator, simulation.unpack(run)
    if not estimator.martingale:
        return simulation.squared_error(state.estimator, state.units) + excess
    t = state.units.astype(float)
    return excess * (t / jnp.maximum(t - estimator.unscored, 1)) ** 2


def of_run(
    simulation: Simulation,
    run: SimulationState,
    shares: PerArm,
    excess: Scalar,
    alarms: Alarms,
    now: Index | None,
) -> dict[str, Any]:
    """Return every figure. One that belongs to comparison j alone is named as in "j:error".

    A sequence is one figure for each entry, whose position takes the place of {} in its name.
    Under a stopping rule the round is `now`, which the run may not have reached.
    """
    if isinstance(simulation, Episodes):
        return simulation.figures(run, shares, excess)
    draws, simulation = simulation.draws, simulation.for_run(run)
    setup, state = simulation.source.setup, simulation.unpack(run)
    units, errors = state.units.astype(float), simulation.errors(state.estimator, state.units)
    t, square = units if now is None else now.astype(float), _mean(each(lambda e: e**2, errors))
    arms = state.estimator.tally.outcomes
    levels = setup.levels(each(lambda arm: arm.mean, arms))
    values = {
        # The Neyman loss describes only runs of a fixed length. The excess still shows any NaN.
        "risk": risk(simulation, run, excess) if now is None else t**2 * square + 0 * excess,
        "error": _mean(errors),
        "allocation": shares[1],
        "squared_error": t * square,
        # Less the control's origin.
        "outcome": total(each(lambda arm, level: arm.n * level, arms, levels)) / units,
    }
    if len(shares) > 2:
        values |= {"allocation.{}": shares}
    if len(errors) > 1:
        values |= {"{}:error": errors, "{}:squared_error": each(lambda e: t * e**2, errors)}
    if draws is not None:
        by_loss = simulation.experiment.scorer.estimator if now is None else None
        values |= _against(draws.truth(run.drawn), by_loss, t, values)
    options = simulation.experiment.scorer.options
    for kind, verdicts in _verdicts(simulation, state, alarms).items() if options else ():
        missed, rejected, widths = zip(*verdicts, strict=True)
        values |= _named(kind, _Verdict(_any(missed), _any(rejected), _mean(widths)))
        for j, verdict in enumerate(verdicts if len(verdicts) > 1 else ()):
            values |= _named(f"{j}:{kind}", verdict)
    return values


def _against(
    truth: Truth, estimator: Estimator | None, t: Any, values: dict[str, Number]
) -> dict[str, Any]:
    """Return what a run under a prior takes from its own truth, as the host does for one truth."""
    benchmark = truth.benchmark(t[None])
    regret = values["risk"] + truth.shared_regret(estimator, t[None])[0]
    bound, origin = benchmark.optimal_variance[0], truth.source.setup.origins[0]
    own = {"risk": regret, "nmse": bound + regret / t, "optimal_variance": bound}
    own |= {"true_mean.{}": tuple(benchmark.means[0])}
    own |= {"optimal_share.{}": tuple(benchmark.optimal_shares[0])}
    return own | {"outcome": values["outcome"] + origin}


def _verdicts(
    simulation: Simulation, state: ExperimentState, alarms: Alarms
) -> dict[str, list[_Verdict]]:
    setup, effects = simulation.source.setup, simulation.effects(state.units)
    intervals = simulation.experiment.scorer.intervals(state.estimator)

    def verdict(kind: str, j: int) -> _Verdict:
        (low, high), zero = intervals[kind][j], -setup.gap(*setup.comparisons.pairs[j])
        missed, rejected = ((low > x) | (high < x) for x in (effects[j], zero))
        if kind in alarms:
            missed, rejected = missed | alarms[kind][j][0], rejected | alarms[kind][j][1]
        return _Verdict(missed, rejected, high - low)

    return {kind: [verdict(kind, j) for j in range(len(effects))] for kind in intervals}


def _named(prefix: str, verdict: _Verdict) -> dict[str, Number]:
    unbounded = jnp.isinf(verdict.width)
    width = jnp.where(unbounded, 0, jnp.maximum(verdict.width, 0))
    parts = verdict._asdict() | {"width": width, "unbounded": unbounded}
    return {f"{prefix}.{part}": value for part, value in parts.items()}


def _mean(values: Sequence[Scalar]) -> Scalar:
    return total(values) / len(values)


def _any(flags: Iterable[Flag]) -> Flag:
    return functools.reduce(jnp.logical_or, flags)
