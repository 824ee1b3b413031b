"""Tuning a design's constants: a coarse search, then descent along unbiased gradients."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxate.core import bits, checks
from jaxate.core.constants import name_of, validated
from jaxate.core.trees import as_floats
from jaxate.designs.base import Design
from jaxate.engine import devices
from jaxate.engine.cells import Cell, Packer, for_each_cell
from jaxate.engine.objective import checked_settings, mean, plan_memory
from jaxate.engine.progress_bar import progress_bar
from jaxate.engine.schedule import groups
from jaxate.problems.base import Problem
from jaxate.research.grid import Entry, labelled, run_grid
from jaxate.research.space import Space
from jaxate.results.result import Tuning
from jaxate.results.settings import Settings, checked_runs
from jaxate.simulation import Round, check_match
from jaxate.version import library_versions

_GOALS = "mean", "worst"
_SEARCH_RADIUS = 5.0  # For a positive constant, a factor of 150 either way.
_CHECK_FACTOR = 32  # The final comparison has this many times the runs of one step.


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
    batch: int = 1,
    delay: int = 0,
    measure: Callable[[Round], Any] | None = None,
    stop: None = None,
    progress: bool | None = None,
) -> Tuning:
    """Choose the constants named in `params` for the least regret at `horizon`.

    A coarse search comes first, because the gradient is 0 wherever the design never leaves 1/2.
    Arguments that are not described here are those of `sweep` and `simulate`.

    Args:
        params: fields of the design or of its estimator, such as "width_scale" or "prior_mean".
            One may hold any pytree of arrays, such as a schedule or a network's weights. Unless it
            declares a range, the coarse search leaves such a one alone.
        goal: the "mean" or the "worst" regret over the problems.
        steps: of descent.
        runs: fresh ones for each problem in each step.
        optimizer: any optax optimiser that needs only gradients; by default Adam with a decaying
            rate. It sees unconstrained constants, and regret relative to that at its first step.
        measure: a function of the last `Round`, whose mean is minimised in place of the regret.
        stop: is refused, as in `objective`.
    """
    design = validated(checks.instance("design", design, Design, "OPTrack()"))
    by_label = labelled(problems)
    settings = checked_settings(horizon, seed, batch, delay, measure, stop)
    arms, steps, runs = list(by_label.values()), checks.whole("steps", steps), checked_runs(runs)
    if goal not in _GOALS:
        raise ValueError(f"goal must be 'mean' or 'worst', got {goal!r}")
    space = Space.of(design, params, arms, settings.horizon)
    random = np.random.default_rng(settings.seed)

    def reseeded() -> Settings:
        return dataclasses.replace(settings, seed=int(random.integers(2**63)))

    def at(x: np.ndarray) -> Design:
        return design.replace(**space.tidy(x))

    def search(x: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """The best of `x` and of points that differ from it on `axes`, on common random numbers."""
        if not (axes := axes & space.searched).any():
            return x
        points = _candidates(x, space.position(design), space.owners, axes)
        common = reseeded()

        def scores(points: np.ndarray) -> list[float]:
            rows = run_grid([at(point) for point in points], arms, common, runs, progress=progress)
            regrets = np.array([[_value(cell)[0] for cell in row] for row in rows]).T
            return [_weights(goal, each) @ each for each in regrets]

        with contextlib.suppress(ValueError):
            return points[np.argmin(scores(points))]
        # A user's design may fail far from its start, and such a point simply loses.
        found = [*scores(points[:1]), *[np.inf] * (len(points) - 1)]
        for i in range(1, len(points)):
            with contextlib.suppress(ValueError):
                [found[i]] = scores(points[i : i + 1])
        return points[np.argmin(found)]

    x, history, name = space.position(design), [], "regret" if measure is None else "measure"
    _stepper(optimizer, steps, x)  # A bad optimiser is refused before any work.
    x = search(x, np.ones(len(x), bool))
    step, slopes = _stepper(optimizer, steps, x), _slopes(space, at(x), arms, settings, runs)
    with progress_bar(steps, progress, " steps") as bar:
        for number in range(steps):
            values, gradients = slopes(x, reseeded().seed)
            weights = _weights(goal, values)
            history.append({"step": number, name: float(weights @ values)} | space.columns(x))
            if not np.isfinite(values).all():  # A bad prior fails at the start too, and is named.
                run_grid([design], arms, reseeded(), runs * _CHECK_FACTOR, progress=progress)
            _check_finite(values, gradients, space.columns(x) or f"step {number}", measure)
            x = step(x, weights @ gradients / (abs(history[0][name]) or 1))
            # Some constants may be on a plateau that only pays to leave once others have settled.
            if number == steps // 4 and (flat := np.abs(gradients).sum(axis=0) == 0).any():
                before, x = x, search(x, flat)
                if (x != before).any():  # Some optimisers would pull back to where they began.
                    step = _stepper(optimizer, steps - number, x)
            bar.set_postfix({name: f"{weights @ values:.4g}"}, refresh=False)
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
        versions=library_versions(),
        batch=settings.batch,
        delay=settings.delay,
    )


def _value(cell: Entry) -> tuple[float, float]:
    """Return what is minimised, with its standard error."""
    result = cell.result
    for name, means in result.measures.items():
        if means.ndim > 1:
            raise TypeError(f"measure {name!r} must return one number, for tune to minimise")
        return means[0], result.measures_se[name][0]
    return result.regret[0], result.regret_se[0]


def _weights(goal: str, regrets: np.ndarray) -> np.ndarray:
    """Each problem's share of the goal."""
    count = len(regrets)
    return np.full(count, 1 / count) if goal == "mean" else np.eye(count)[np.argmax(regrets)]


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
        for name, cell in zip(("before", "after"), cells, strict=True):
            row[name], row[f"{name}_se"] = _value(cell)
        # Only regrets are paired. The sum bounds the error of any other change.
        paired = (
            row["before_se"] + row["after_se"]
            if cells[1].result.measures
            else cells[1].paired_se[0][0]
        )
        rows.append(row | {"change_se": paired})
    return pd.DataFrame(rows)


def _overall(goal: str, comparison: pd.DataFrame, name: str) -> tuple[float, float]:
    regrets, errors = comparison[name].to_numpy(), comparison[f"{name}_se"].to_numpy()
    weights = _weights(goal, regrets)
    return float(weights @ regrets), float(np.linalg.norm(weights * errors))


def _check_finite(values: np.ndarray, gradients: np.ndarray, place: Any, measure: Any) -> None:
    if not np.isfinite(values).all():
        also = "" if measure is None else f", or measure {name_of(measure)!r} is not finite,"
        raise ValueError(
            f"the design gives no valid probability{also} at {place}; declare its constants' "
            "ranges with jaxate.constant, or give the optimizer a smaller rate"
        )
    if not np.isfinite(gradients).all():
        raise ValueError(
            f"the design's gradient is not finite at {place}; look for a square root, logarithm "
            "or division at 0, even in the unused branch of a where"
        )


def _candidates(
    x: np.ndarray, start: np.ndarray, owners: np.ndarray, axes: np.ndarray
) -> np.ndarray:
    """`x`, and copies of it whose `axes` are spread evenly around `start`.

    The entries of an array have one owner, and move together.
    """
    from scipy.stats import qmc

    constants, which = np.unique(owners[axes], return_inverse=True)
    count = len(constants)
    spread = 2 * qmc.Sobol(count, scramble=False).random_base2(min(3 + 2 * count, 7)) - 1
    points = np.tile(x, (len(spread) + 1, 1))
    points[1:, axes] = start[axes] + _SEARCH_RADIUS * spread[:, which]
    return points


def _stepper(optimizer: Any, steps: int, x: np.ndarray) -> Callable[..., np.ndarray]:
    """A function from a point and its gradient to the next point."""
    import optax

    optimizer = optimizer or optax.adam(optax.cosine_decay_schedule(0.15, steps), b2=0.95)
    try:
        # optax mixes counts with floats, whatever promotion the caller has asked of JAX.
        lenient = jax.numpy_dtype_promotion("standard")
        state, update = optimizer.init(as_floats(x)), lenient(jax.jit(optimizer.update))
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
    design, horizon = as_floats(design), settings.horizon
    for problem in problems:
        check_match(design, problem)
    cells, pack = (
        [Cell.of(design, problem, settings, weighted=True) for problem in problems],
        Packer(),
    )
    offsets = [
        0
        if truth.draws or settings.measures
        else truth.shared_regret(design.scoring, np.array([horizon]))[0]
        for truth in (problem.truth_until(horizon) for problem in problems)
    ]
    each = -(-runs // jax.device_count())
    firsts = devices.local_rows(np.arange(jax.device_count(), dtype=np.uint32) * np.uint32(each))
    room = (
        min(plan_memory(cell, horizon)[1] // each for cell in cells)
        if cells[0].backend.fills
        else 1
    )
    together = groups([cell.kind for cell in cells], room)
    packed = [pack([cells[i] for i in group]) for group in together]

    def at(x: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
        point, key = devices.repeated(as_floats(x)), devices.repeated(bits.key_words(seed))
        parts = [
            devices.on_devices(program(horizon, each), group, space, point, key, firsts)
            for group in packed
        ]
        found = np.hstack(
            [np.reshape(part, (len(firsts), -1, len(x) + 1)) for part in jax.device_get(parts)],
            dtype=float,
        )
        means = devices.gather(found).mean(axis=0)[np.argsort(np.concatenate(together))]
        return means[:, 0] + offsets, means[:, 1:]

    return at


@functools.cache
def program(horizon: int, runs: int) -> Callable[..., Array]:
    """What a device runs for each step: the mean risk, followed by its gradient."""

    @for_each_cell(shared=4)
    def value_and_gradient(cell: Cell, space: Space, x: Array, key: Array, first: Array) -> Array:
        def risk(x: Array) -> Array:
            moved = cell.with_design(cell.design.replace(**space.constants(x)))
            value = mean(dataclasses.replace(moved, key=key), "risk", horizon, runs, first)
            if value.ndim:
                raise TypeError("measure must return one number, for tune to minimise")
            return value

        if len(x) > cell.backend.forward:
            return jnp.append(*jax.value_and_grad(risk)(x))
        gradient, value = jax.jacfwd(lambda x: (risk(x),) * 2, has_aux=True)(x)
        return jnp.append(value, gradient)

    return value_and_gradient
