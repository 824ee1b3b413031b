"""What a result's reader should know about its design and its problem."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core.comparisons import Comparisons
from jaxate.core.constants import is_built_in, parts_of
from jaxate.core.frame import Frame
from jaxate.core.stats import Oracle, Stats
from jaxate.core.trees import PerArm, depends_on
from jaxate.designs import ClipOGD, Design, TwoStage
from jaxate.designs.state import DesignState
from jaxate.estimators import DifferenceInMeans, WeightedA2IPW
from jaxate.problems import Population, Problem, Units
from jaxate.problems.source import Truth
from jaxate.results.settings import Settings
from jaxate.results.summary import Summary


def remarks(
    design: Design, arms: Problem, truth: Truth, settings: Settings, summary: Summary
) -> tuple[str, ...]:
    estimator, found = design.scoring, []
    if not estimator.martingale:
        name = (
            "The difference in means" if type(estimator) is DifferenceInMeans else repr(estimator)
        )
        found.append(f"{name} has only the empirical nmse.")
    if settings.alpha is not None and (doubt := estimator._doubt_about_intervals()):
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
    if np.any(truth.benchmark(np.array(settings.rounds)).effect_se > 1e-3 * summary.sd("error")):
        found.append(
            "The true effect and V* come from millions of drawn units. The standard errors of nmse "
            "and bias include the error of that."
        )
    if outdated := correction(design, settings, summary):
        found.append(f"These figures are wrong: {outdated}. Simulate them again.")
    return tuple(found)


def correction(design: Design, settings: Settings, summary: Summary) -> str | None:
    """Why runs that were stored in format 1 differ from today's, if they do."""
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
    frame = jax.tree.map(jnp.asarray, Frame.of(Comparisons(), (0.0, 0.0), 2))
    setting = Stats._setting(frame, oracle=Oracle((0.5, 0.5), (0.0, 0.0)))
    state = DesignState.empty(design, setting, counts_assigned=True)
    return state._replace(assigned=(assigned, assigned)).shares(design, setting)
