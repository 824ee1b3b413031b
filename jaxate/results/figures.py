"""From the means over runs to a `Result`: its figures, and the notes that go with them."""

import functools

import numpy as np
from jax import Array

from jaxate.core.constants import is_built_in, parts_of
from jaxate.core.moments import Tally
from jaxate.core.neyman import Comparisons
from jaxate.core.setup import Setup
from jaxate.core.stats import Context, Oracle, shown
from jaxate.core.trees import PerArm, as_arrays, depends_on
from jaxate.designs.base import Design
from jaxate.designs.bayes_neyman import BayesNeyman
from jaxate.designs.clip_ogd import ClipOGD
from jaxate.designs.state import DesignState, checked_shares
from jaxate.designs.two_stage import TwoStage
from jaxate.estimators.base import Estimator, doubt_about_intervals
from jaxate.estimators.difference_in_means import DifferenceInMeans
from jaxate.estimators.regression_a2ipw import RegressionA2IPW
from jaxate.estimators.weighted_a2ipw import WeightedA2IPW
from jaxate.problems.base import Problem
from jaxate.problems.integration import DRAWS_PER_ROUND
from jaxate.problems.source import Benchmark, Truth
from jaxate.problems.table import Population, Units
from jaxate.results.result import Comparison, IntervalResult, Result
from jaxate.results.settings import Settings
from jaxate.results.summary import Summary
from jaxate.version import library_versions


def from_summary(design: Design, arms: Problem, settings: Settings, summary: Summary) -> Result:
    truth, rounds = arms.truth_until(settings.horizon), np.array(settings.rounds)
    if truth.draws is None:
        benchmark, origin = truth.benchmark(rounds), truth.origin
        by_loss = design.scoring if settings.stop is None else None
        regret = summary.mean("risk") + truth.shared_regret(by_loss, rounds)
        nmse_se = np.hypot(summary.se("risk") / rounds, benchmark.variance_se)
    else:  # Each run has already been held against its own truth.
        benchmark, origin = _mean_benchmark(summary, arms.lineup.arms), 0.0
        regret, nmse_se = summary.mean("risk"), summary.se("nmse")
    allocation, allocation_sd = _allocations(arms, summary)
    known = "outcome" in summary.names
    return Result(
        design,
        arms,
        summary.runs,
        nmse=np.maximum(benchmark.optimal_variance + regret / rounds, 0),
        nmse_se=nmse_se,
        empirical_nmse=summary.mean("squared_error"),
        empirical_nmse_se=summary.se("squared_error"),
        regret=regret,
        regret_se=summary.se("risk"),
        bias=summary.mean("error"),
        bias_se=np.hypot(summary.se("error"), benchmark.effect_se),
        allocation=allocation,
        allocation_sd=allocation_sd,
        optimal_variance=benchmark.optimal_variance,
        optimal_allocation=as_reported(arms, benchmark.optimal_shares),
        intervals=_intervals(summary, ""),
        versions=library_versions(),
        settings=settings,
        summary=summary,
        mean_outcome=summary.mean("outcome") + origin if known else None,
        mean_outcome_se=summary.se("outcome") if known else None,
        comparisons=_comparisons(arms, benchmark, summary),
        arm_names=arms.lineup.names,
        remarks=remarks(design, arms, truth, settings, summary),
    )


def _mean_benchmark(summary: Summary, arms: int) -> Benchmark:
    """Return the mean of the runs' own benchmarks, under a prior."""
    means, shares = (
        np.column_stack([summary.mean(f"{name}.{k}") for k in range(arms)])
        for name in ("true_mean", "optimal_share")
    )
    bound = summary.mean("optimal_variance")
    return Benchmark(means, bound, shares, floor=bound)


def as_reported(arms: Problem, by_arm: np.ndarray) -> np.ndarray:
    """From a last axis of arms: all of it for a list of treatments, or else the one treatment."""
    return by_arm if arms.lineup.listed else by_arm[..., 1].copy()


def _allocations(arms: Problem, summary: Summary) -> tuple[np.ndarray, np.ndarray]:
    """Their means and standard deviations. With two arms, only the treatment's are summed."""
    if arms.lineup.arms > 2:
        names = [f"allocation.{k}" for k in range(arms.lineup.arms)]
        means, sds = list(map(summary.mean, names)), list(map(summary.sd, names))
    else:
        p = summary.mean("allocation")
        means, sds = [1 - p, p], [summary.sd("allocation")] * 2
    return as_reported(arms, np.transpose(means)), as_reported(arms, np.transpose(sds))


def _comparisons(arms: Problem, benchmark: Benchmark, summary: Summary) -> dict[str, Comparison]:
    effects, found = arms.estimands(benchmark), {}
    for j, (name, effect) in enumerate(effects.items()):
        own = f"{j}:" * (len(effects) > 1)
        found[name] = Comparison(
            effect=effect,
            nmse=summary.mean(f"{own}squared_error"),
            nmse_se=summary.se(f"{own}squared_error"),
            bias=summary.mean(f"{own}error"),
            bias_se=np.hypot(summary.se(f"{own}error"), benchmark.effect_se),
            intervals=_intervals(summary, own),
        )
    return found


def _intervals(summary: Summary, prefix: str) -> dict[str, IntervalResult]:
    def interval(name: str) -> IntervalResult:
        missed, rejected, unbounded = (
            np.clip(summary.mean(f"{name}.{part}"), 0, 1)
            for part in ("missed", "rejected", "unbounded")
        )
        return IntervalResult(
            coverage=1 - missed,
            coverage_se=summary.se(f"{name}.missed"),
            power=rejected,
            power_se=summary.se(f"{name}.rejected"),
            width=np.where(unbounded > 0, np.inf, summary.mean(f"{name}.width")),
        )

    kinds = (kind for kind in ("fixed", "anytime", "finite") if f"{kind}.width" in summary.names)
    return {kind: interval(prefix + kind) for kind in kinds}


def remarks(
    design: Design, arms: Problem, truth: Truth, settings: Settings, summary: Summary
) -> tuple[str, ...]:
    estimator, found = design.scoring, []
    if settings.stop is not None:
        found.append(
            "A stopped run keeps its last estimate. nmse is the empirical one, and is still the "
            "round times the mean squared error, however few units the runs used."
        )
    elif not estimator.martingale:
        name = (
            "The difference in means" if type(estimator) is DifferenceInMeans else repr(estimator)
        )
        found.append(f"{name} has only the empirical nmse.")
    if settings.alpha is not None and (doubt := doubt_about_intervals(estimator)):
        found.append(doubt)
    planners = [type(part).__name__ for part in parts_of((design, estimator)) if _plans_ahead(part)]
    if planners and settings.rounds[0] < settings.horizon:
        found.append(
            f"{planners[0]} depends on the horizon, so its figures at earlier rounds are not those "
            "of a shorter experiment."
        )
    if getattr(arms, "covariates", None) is not None and isinstance(arms, Population | Units):
        found.append(
            "A table does not tell the true bound V*. The variance of the best linear predictions "
            "at the best fixed allocation stands in for it, so regret can be negative."
        )
    sampled = truth.benchmark(np.array(settings.rounds)).effect_se > 1e-3 * summary.sd("error")
    if np.any(sampled) and truth.draws is not None:
        found.append(
            f"Each run's true effect comes from {DRAWS_PER_ROUND} drawn units for each round. The "
            "error of that adds a little to the squared errors, and takes from the coverage."
        )
    elif np.any(sampled):
        found.append(
            "The true effect and V* come from millions of drawn units. The standard errors of nmse "
            "and bias include the error of that."
        )
    if note := _unscored_note(estimator, truth, settings, summary):
        found.append(note)
    if outdated := correction(design, settings, summary):
        found.append(f"These figures are wrong: {outdated}. Simulate them again.")
    return tuple(found)


def _unscored_note(
    estimator: Estimator, truth: Truth, settings: Settings, summary: Summary
) -> str | None:
    """Return a note if the units that an estimator leaves out make a bias that one can see."""
    rounds, skipped = np.array(settings.rounds), estimator.unscored
    if not skipped or truth.draws is not None:
        return None
    by_arm = truth.unscored_bias(estimator, rounds)
    biases = np.array(truth.source.setup.comparisons.differences(by_arm))[:, -1]
    if abs(bias := max(biases, key=abs)) <= np.nan_to_num(summary.se("error")[-1]) / 2:
        return None
    units = "unit" if skipped == 1 else f"{skipped:,} units"
    return (
        f"{type(estimator).__name__} leaves the first {units} unscored, but the true effect is "
        f"that on all units. That alone makes a bias of {bias:.2g} at round {rounds[-1]:,}, "
        "which bias and nmse include."
    )


def correction(design: Design, settings: Settings, summary: Summary) -> str | None:
    """Return why runs that were stored in an earlier format differ from today's, if they do."""
    adjusted = isinstance(design.scoring, RegressionA2IPW)
    if (
        summary.format < 3
        and adjusted
        and any(isinstance(p, BayesNeyman) for p in parts_of(design))
    ):
        return "when they were run, BayesNeyman took residuals for its rates of success"
    if "outcome" in summary.names:
        return None
    if not is_built_in(type(design.scoring)):
        return "when they were run, a user's estimator was shown outcomes less their true means"
    if settings.delay and depends_on(functools.partial(_first_shares, design)):
        return "when they were run, a delay also hid the design's own assignments from it"
    return None


def _plans_ahead(part: object) -> bool:
    weighted = isinstance(part, WeightedA2IPW) and part.weights == "two_point"
    return weighted or isinstance(part, ClipOGD | TwoStage)


def _first_shares(design: Design, assigned: Array) -> PerArm:
    setup = as_arrays(Setup.of(Comparisons(), (0.0, 0.0), 2))
    context = Context(setup, oracle=Oracle((0.5, 0.5), (0.0, 0.0)))
    state = DesignState.init(design, shown(context, Tally.empty(setup.origins)))
    return checked_shares(design, state._replace(assigned=(assigned, assigned)), context)
