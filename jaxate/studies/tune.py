"""Tuning a design's constants: a coarse search, then descent along unbiased gradients."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxate.designs.base import Design
from jaxate.engine import devices
from jaxate.engine.experiment import Experiment, as_floats
from jaxate.engine.objective import checked_horizon, mean_risk
from jaxate.engine.progress import progress_bar
from jaxate.engine.result import library_versions, regret_offset, show
from jaxate.engine.settings import Settings, checked_runs
from jaxate.maths import bits, checks
from jaxate.maths.constants import validated
from jaxate.maths.problems import Problem
from jaxate.studies.grid import labelled, run_grid
from jaxate.studies.space import Space

_GOALS = "mean", "worst"
_SEARCH_RADIUS = 5.0  # For a positive constant, a factor of 150 either way.
_CHECK_FACTOR = 32  # The final comparison has this many times the runs of one step.


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """What `tune` found.

    Attributes:
        design: the tuned design, as against `start`.
        before, after: the mean or worst regret of the two, on seeds that tuning never saw.
        comparison: the same for each problem, with the paired standard error of the change.
        history: the constants at each step of the descent, and their noisy regret.
    """

    design: Design
    start: Design
    before: float
    before_se: float
    after: float
    after_se: float
    comparison: pd.DataFrame
    history: pd.DataFrame
    problems: tuple[Problem, ...]
    horizon: int
    goal: str
    seed: int
    versions: dict[str, str]

    def __repr__(self) -> str:
        return (
            f"{show(self.comparison)}\n"
            f"{self.goal.capitalize()} regret at {self.horizon:,} rounds, on fresh seeds:\n"
            f"  before {self.before:.4g} ± {self.before_se:.2g}  {self.start!r}\n"
            f"  after  {self.after:.4g} ± {self.after_se:.2g}  {self.design!r}"
            + ("\nTuning did not help, so keep the start." if self.after >= self.before else "")
        )


def tune(
    design: Design,
    problems: Problem | Iterable[Problem] | Mapping[str, Problem],
    *,
    horizon: int,
    params: Iterable[str] | str,
    seed: int = 0,
    goal: str = "mean",
    steps: int = 100,
    runs: int = 2048,
    optimizer: Any = None,
    progress: bool | None = None,
) -> Tuning:
    """Choose the constants named in `params` for the least regret at `horizon`.

    A coarse search comes first, because the gradient is 0 wherever the design never leaves 1/2.

    Args:
        params: fields of the design or of its estimator, such as "width_scale" or "prior_mean".
        goal: the "mean" or the "worst" regret over the problems.
        steps, runs: steps of descent, and fresh runs per problem in each.
        optimizer: any optax optimiser that needs only gradients; by default Adam with a decaying
            rate. It sees unconstrained constants, and regret relative to that at its first step.
    """
    design = validated(checks.instance("design", design, Design, "OPTrack()"))
    by_label, settings = (
        labelled(problems),
        Settings.checked(checked_horizon(horizon), horizon, seed),
    )
    arms, steps, runs = list(by_label.values()), checks.whole("steps", steps), checked_runs(runs)
    if goal not in _GOALS:
        raise ValueError(f"goal must be 'mean' or 'worst', got {goal!r}")
    space, random = Space.of(design, params, arms), np.random.default_rng(settings.seed)

    def reseeded() -> Settings:
        return dataclasses.replace(settings, seed=int(random.integers(2**63)))

    def at(x: np.ndarray) -> Design:
        return design.replace(**space.tidy(x))

    def search(x: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """The best of `x` and of points that differ from it on `axes`, on common random numbers."""
        candidates, common = _candidates(x, space.position(design), axes), reseeded()
        scores = np.full(len(candidates), np.inf)
        with progress_bar(len(candidates), progress, " candidates") as bar:
            for i, candidate in enumerate(candidates):
                # A user's design may fail far from its start, and such a point simply loses.
                with contextlib.suppress(ValueError) if i else contextlib.nullcontext():
                    rows = run_grid([at(candidate)], arms, common, runs, progress=False)
                    regrets = np.array([cell.result.regret[0] for [cell] in rows])
                    scores[i] = _weights(goal, regrets) @ regrets
                bar.update()
        return candidates[np.argmin(scores)]

    step, history = _stepper(optimizer, steps, space.position(design)), []
    x = search(space.position(design), np.ones(len(space.axes), bool))
    slopes = _slopes(space, design, arms, settings, runs)
    with progress_bar(steps, progress, " steps") as bar:
        for number in range(steps):
            values, gradients = slopes(x, reseeded().seed)
            weights = _weights(goal, values)
            history.append({"step": number, "regret": float(weights @ values)} | space.columns(x))
            _check_finite(values, gradients, space.columns(x))
            x = step(x, weights @ gradients / (abs(history[0]["regret"]) or 1))
            # Some constants may be on a plateau that only pays to leave once others have settled.
            if number == steps // 4 and (flat := np.abs(gradients).sum(axis=0) == 0).any():
                x = search(x, flat)
            bar.set_postfix(regret=f"{weights @ values:.4g}", refresh=False)
            bar.update()

    comparison = _compare(design, at(x), by_label, reseeded, runs * _CHECK_FACTOR, progress)
    return Tuning(
        at(x),
        design,
        *_overall(goal, comparison, "before"),
        *_overall(goal, comparison, "after"),
        comparison=comparison,
        history=pd.DataFrame(history),
        problems=tuple(arms),
        horizon=settings.horizon,
        goal=goal,
        seed=settings.seed,
        versions=dict(library_versions()),
    )


def _weights(goal: str, regrets: np.ndarray) -> np.ndarray:
    """Each problem's share of the goal."""
    count = len(regrets)
    return np.full(count, 1 / count) if goal == "mean" else np.eye(count)[np.argmax(regrets)]


def _check_finite(values: np.ndarray, gradients: np.ndarray, place: dict[str, float]) -> None:
    if not np.isfinite(values).all():
        raise ValueError(
            f"the design gives no valid probability at {place}; declare its constants' ranges "
            "with jaxate.constant, or give the optimizer a smaller rate"
        )
    if not np.isfinite(gradients).all():
        raise ValueError(
            f"the design's gradient is not finite at {place}; look for a square root, logarithm "
            "or division at 0, even in the unused branch of a where"
        )


def _candidates(x: np.ndarray, start: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """`x`, and copies of it whose `axes` are spread evenly around `start`."""
    from scipy.stats import qmc

    count = int(axes.sum())
    spread = 2 * qmc.Sobol(count, scramble=False).random_base2(min(3 + 2 * count, 7)) - 1
    points = np.tile(x, (len(spread) + 1, 1))
    points[1:, axes] = start[axes] + _SEARCH_RADIUS * spread
    return points


def _stepper(optimizer: Any, steps: int, x: np.ndarray) -> Callable[..., np.ndarray]:
    """A function from a point and its gradient to the next point."""
    import optax

    optimizer = optimizer or optax.adam(optax.cosine_decay_schedule(0.15, steps), b2=0.95)
    try:
        state, update = optimizer.init(as_floats(x)), jax.jit(optimizer.update)
        update(as_floats(x), state, as_floats(x))
    except (AttributeError, TypeError) as error:
        raise TypeError(
            "optimizer must be one that needs only gradients, like optax.adam(0.1)"
        ) from error

    def step(x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        nonlocal state
        change, state = update(as_floats(gradient), state, as_floats(x))
        return x + np.asarray(change)

    return step


def _slopes(
    space: Space, design: Design, problems: list[Problem], settings: Settings, runs: int
) -> Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]:
    """A function from a point and a seed to each problem's regret and gradient."""
    experiments = [Experiment.of(design, arms, settings) for arms in problems]
    offsets = [regret_offset(design, arms, np.array([settings.horizon]))[0] for arms in problems]
    each = -(-runs // jax.device_count())
    firsts = devices.local_rows(np.arange(jax.device_count(), dtype=np.uint32) * np.uint32(each))
    program = _program(settings.horizon, each)

    def slopes(x: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
        keyed = (dataclasses.replace(e, key=bits.key_words(seed)) for e in experiments)
        parts = [
            devices.on_devices(program, space, as_floats(x), experiment, firsts, shared=(0, 1, 2))
            for experiment in keyed
        ]
        means = devices.gather(np.stack(parts, axis=1, dtype=float)).mean(axis=0)
        return means[:, 0] + offsets, means[:, 1:]

    return slopes


@functools.cache
def _program(horizon: int, runs: int) -> Callable[..., Array]:
    def value_and_gradient(space: Space, x: Array, experiment: Experiment, first: Array) -> Array:
        def risk(x: Array) -> Array:
            design = experiment.design.replace(**space.constants(x))
            return mean_risk(dataclasses.replace(experiment, design=design), horizon, runs, first)

        return jax.numpy.append(*jax.value_and_grad(risk)(x))

    return value_and_gradient


def _compare(
    start: Design,
    tuned: Design,
    problems: dict[str, Problem],
    reseeded: Callable[[], Settings],
    runs: int,
    progress: bool | None,
) -> pd.DataFrame:
    rows = []
    for label, arms in problems.items():  # A seed each, so that their errors are independent.
        [cells] = run_grid(
            [start, tuned], [arms], reseeded(), runs, baselines=[0], progress=progress
        )
        row: dict[str, Any] = {"problem": label}
        for name, (result, _) in zip(("before", "after"), cells, strict=True):
            row |= {name: result.regret[0], f"{name}_se": result.regret_se[0]}
        rows.append(row | {"change_se": cells[1].paired_se[0][0]})
    return pd.DataFrame(rows)


def _overall(goal: str, comparison: pd.DataFrame, name: str) -> tuple[float, float]:
    regrets, errors = comparison[name].to_numpy(), comparison[f"{name}_se"].to_numpy()
    weights = _weights(goal, regrets)
    return float(weights @ regrets), float(np.linalg.norm(weights * errors))
