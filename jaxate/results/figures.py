"""From the means over runs to the figures of a `Result`."""

import numpy as np

from jaxate.core.trees import Number, numpy_for
from jaxate.designs.base import Design
from jaxate.estimators.base import Estimator
from jaxate.problems.base import Problem
from jaxate.problems.source import Benchmark, Truth
from jaxate.results.remarks import remarks
from jaxate.results.result import Comparison, IntervalResult, Result
from jaxate.results.settings import Settings
from jaxate.results.summary import Summary
from jaxate.version import library_versions


def from_summary(
    design: Design, arms: Problem, truth: Truth, settings: Settings, summary: Summary
) -> Result:
    rounds = np.array(settings.rounds)
    benchmark = truth.benchmark(rounds)
    regret = summary.mean("risk") + shared_regret(design.scoring, truth, rounds)
    allocation, allocation_sd = _allocations(arms, summary)
    known = "outcome" in summary.names
    return Result(
        design,
        arms,
        summary.runs,
        nmse=np.maximum(benchmark.optimal_variance + regret / rounds, 0),
        nmse_se=np.hypot(summary.se("risk") / rounds, benchmark.variance_se),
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
        _settings=settings,
        _summary=summary,
        mean_outcome=summary.mean("outcome") + truth.origin if known else None,
        mean_outcome_se=summary.se("outcome") if known else None,
        comparisons=_comparisons(arms, benchmark, summary),
        _arm_names=arms._names,
        _remarks=remarks(design, arms, truth, settings, summary),
    )


def shared_regret(estimator: Estimator, truth: Truth, rounds: np.ndarray) -> np.ndarray:
    """The part of the regret that all runs share. The rest is the mean of `measures.risk`."""
    bound = truth.benchmark(rounds).optimal_variance
    return rounds * (shared_nmse(estimator, truth, rounds) - bound)


def shared_nmse(estimator: Estimator, truth: Truth, rounds: np.ndarray) -> Number:
    """The risk leaves out the floor of each scored round's loss, and any bias from the others."""
    if not estimator.martingale:
        return np.zeros(len(rounds))
    skipped, comparisons = estimator.unscored, truth.source.frame.comparisons
    now, then = (truth.benchmark(t) for t in (rounds, np.clip(skipped, 1, rounds)))
    scored = np.maximum(rounds - skipped, 0)
    lean = skipped / np.maximum(scored, 1)
    floor = (now.floor + lean * (now.floor - then.floor)) * (1 + lean) * (scored > 0)
    bias = numpy_for(now).where(scored > 0, lean * (now.means - then.means).T, -now.means.T)
    return floor + rounds * comparisons.mean_square(tuple(bias))


def as_reported(arms: Problem, by_arm: np.ndarray) -> np.ndarray:
    """From a last axis of arms: all of it for a list of treatments, or else the one treatment."""
    return by_arm if arms._listed else by_arm[..., 1].copy()


def _allocations(arms: Problem, summary: Summary) -> tuple[np.ndarray, np.ndarray]:
    """Their means and standard deviations. With two arms, only the treatment's are summed."""
    if arms._arm_count > 2:
        names = [f"allocation.{k}" for k in range(arms._arm_count)]
        means, sds = list(map(summary.mean, names)), list(map(summary.sd, names))
    else:
        p = summary.mean("allocation")
        means, sds = [1 - p, p], [summary.sd("allocation")] * 2
    return as_reported(arms, np.transpose(means)), as_reported(arms, np.transpose(sds))


def _comparisons(arms: Problem, benchmark: Benchmark, summary: Summary) -> dict[str, Comparison]:
    names, pairs, found = arms._names, arms._comparisons.pairs, {}
    for j, (a, b) in enumerate(pairs):
        own = f"{j}:" * (len(pairs) > 1)
        found[f"{names[b]} - {names[a]}"] = Comparison(
            effect=benchmark.means[:, b] - benchmark.means[:, a],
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
