"""Designs × grids of constants × problems, as one tidy table."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxate.core import checks
from jaxate.core.atomic import PathLike
from jaxate.core.constants import described, full_name, resolve
from jaxate.designs.base import Design
from jaxate.problems.base import Problem
from jaxate.research.grid import Entry, distinct, labelled, run_grid
from jaxate.results.result import COLUMNS, columns
from jaxate.results.settings import Settings, checked_runs
from jaxate.simulation import Round
from jaxate.stopping import Stopping


class _Variant(NamedTuple):
    label: str
    constants: dict[str, Any]
    design: Design


def sweep(
    designs: Design | Iterable[Design],
    problems: Problem | Iterable[Problem] | Mapping[str, Problem],
    *,
    horizon: int | Iterable[int] | None = None,
    runs: int,
    grid: Mapping[str, Iterable[Any]] | None = None,
    baseline: Design | None = None,
    seed: int = 0,
    at: Iterable[int] | int | None = None,
    batch: int | Iterable[int] = 1,
    delay: int | Iterable[int] = 0,
    intervals: bool = False,
    alpha: float = 0.05,
    stop: Stopping | None = None,
    measures: Mapping[str, Callable[[Round], Any]] | None = None,
    folder: PathLike | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """One row per problem, design, point of the grid and round, each as `simulate` gives it.

    Every row uses the same random numbers, and a class of design is compiled once. Arguments
    that are not described here are those of `simulate`.

    Args:
        designs: one design, or several.
        horizon: one or several. Likewise `batch` and `delay`. Each can also be given in `grid`.
        intervals: adds each interval's coverage, power and width.
        problems: one, several, or a mapping whose keys label them.
        grid: values by constant. Each design takes every combination of the constants it has.
        baseline: adds `nmse_difference` and `regret_difference` from this design, with paired
            standard errors.
        at: the rounds to report; by default the horizon alone.
        folder: where work is kept as it goes. The same call resumes it, and more `runs` extend it.

    Examples:
        >>> import jaxate as jx
        >>> arms = jx.Arms(jx.Bernoulli(0.1), jx.Bernoulli(0.5))
        >>> grid = {"width_scale": [0.03, 0.07]}
        >>> size = {"horizon": 99, "runs": 4000}
        >>> table = jx.sweep(jx.OPTrack(), arms, grid=grid, baseline=jx.Fixed(), **size)
        >>> table[["design", "width_scale", "nmse_difference"]].round(2)
              design  width_scale  nmse_difference
        0  OPTrack()         0.03             0.06
        1  OPTrack()         0.07            -0.01
        2    Fixed()          NaN             0.00
    """
    runs, by_label = checked_runs(runs), labelled(problems)
    if not isinstance(grid := {} if grid is None else grid, Mapping):
        raise TypeError(f"grid must be something like {{'delta': [0.1, 0.2]}}, got {grid!r:.60}")
    listed = [
        checks.instance("designs", d, Design, "OPTrack()")
        for d in checks.several("designs", designs)
    ]
    given = {"horizon": horizon, "batch": batch, "delay": delay}
    moved = {name for name in given if name in grid and not any(full_name(d, name) for d in listed)}
    given |= {name: checks.several(f"grid[{name!r}]", grid[name]) for name in moved}
    constants = {name: values for name, values in grid.items() if name not in moved}
    variants, baselines = _with_baseline(_variants(listed, constants), baseline)

    records = []
    for point, settings in _schedules(given, at, seed):
        place = "_".join(f"{name}-{value}" for name, value in point.items())
        rows = run_grid(
            [variant.design for variant in variants],
            list(by_label.values()),
            settings.reporting(intervals, alpha, stop, measures),
            runs,
            baselines=baselines,
            folder=folder and Path(folder, place),
            chunk_size=chunk_size,
            progress=progress,
        )
        for problem, row in zip(by_label, rows, strict=True):
            for variant, cell in zip(variants, row, strict=True):
                names = {"problem": problem, "design": variant.label}
                names |= {name: _cell(variant.constants.get(name, np.nan)) for name in constants}
                figures = _figures(cell, row[baselines[0]] if baselines else None)
                for values in zip(*figures.values(), strict=True):
                    records.append(names | point | dict(zip(figures, values, strict=True)))
    return pd.DataFrame(records)


def _schedules(given: dict[str, Any], at: Any, seed: int) -> list[tuple[dict[str, int], Settings]]:
    """The settings for each combination of horizon, batch and delay, with those that are axes."""
    if given["horizon"] is None:
        raise TypeError("sweep needs horizon, as an argument or in grid")
    axes = {name: checks.several(name, values) for name, values in given.items()}
    swept = [name for name in axes if axes[name][0] is not given[name]]
    longest = max(checks.whole("horizon", horizon) for horizon in axes["horizon"])
    rounds = () if at is None else Settings.checked(longest, at).rounds
    found = {}
    for horizon, batch, delay in itertools.product(*axes.values()):
        within = [t for t in rounds if t <= horizon] or horizon
        settings = Settings.checked(horizon, within, seed, batch, delay)
        found[settings] = {name: getattr(settings, name) for name in swept}
    return [(point, settings) for settings, point in found.items()]


def _figures(cell: Entry, baseline: Entry | None) -> dict[str, np.ndarray]:
    result, figures = cell.result, columns(cell.result)
    if baseline is not None:
        difference = result.regret - baseline.result.regret
        for name, scale in ("nmse", result.rounds), ("regret", 1):
            figures[f"{name}_difference"] = difference / scale
            figures[f"{name}_difference_se"] = cell.paired_se[0] / scale
    return figures


def _variants(designs: list[Design], grid: Mapping[str, Iterable[Any]]) -> list[_Variant]:
    if clash := set(grid) & {"problem", "design", "round", *COLUMNS}:
        raise ValueError(f"grid has the constant {min(clash)!r}, which is also a column; rename it")
    values = {name: checks.several(f"grid[{name!r}]", grid[name]) for name in grid}
    swept = [{name: full for name in grid if (full := full_name(d, name))} for d in designs]
    # A label leaves out the constants that the grid replaces, which have columns of their own.
    labels = distinct(
        [described(d, names.values()) for d, names in zip(designs, swept, strict=True)]
    )
    variants = []
    for design, label, names in zip(designs, labels, swept, strict=True):
        if len(set(names.values())) < len(names):
            raise ValueError(f"grid names one constant twice among {list(names)}")
        for point in itertools.product(*(values[name] for name in names)):
            constants = dict(zip(names, point, strict=True))
            variants.append(_Variant(label, constants, design.replace(**constants)))
    for name in grid:
        if not any(name in names for names in swept):
            resolve(designs[0], name)  # Raises, with the names that would do.
    return variants


def _with_baseline(
    variants: list[_Variant], baseline: Design | None
) -> tuple[list[_Variant], list[int]]:
    if baseline is None:
        return variants, []
    checks.instance("baseline", baseline, Design, "ClipSDT()")
    if baseline not in (variant.design for variant in variants):
        label = repr(baseline)
        label += ", baseline" * any(variant.label == label for variant in variants)
        variants = [*variants, _Variant(label, {}, baseline)]
    return variants, [[variant.design for variant in variants].index(baseline)]


def _cell(value: Any) -> Any:
    """A number as a plain one, and anything else as text, so that pandas can group by it."""
    if isinstance(value, np.generic | np.ndarray | jax.Array):
        value = value.tolist()
    return value if isinstance(value, int | float | str) else repr(value)
