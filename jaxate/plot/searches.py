"""Sweeps and tunings."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from jaxate.core import checks
from jaxate.plot import style
from jaxate.plot.curves import LABELS
from jaxate.results.result import Tuning
from jaxate.results.settings import timing


def sweep(table: pd.DataFrame, x: str, *, value: str = "regret", ax: Axes | None = None) -> Axes:
    """Return axes that show the last round's `value` against `x`. A design without `x` is flat."""
    rows, ax = _last_round(table, value, x=x), style.axes(ax)
    grid = np.unique(rows[x].dropna())
    keys = [name for name in _settings(rows) if name != x and rows[name].nunique() > 1]
    groups = rows.groupby(keys or "design", sort=False, dropna=False)
    for position, (_, group) in enumerate(groups):
        first = group.iloc[0]
        parts = (
            first[name] if name in ("problem", "design") else f"{name}={first[name]}"
            for name in keys or ["design"]
            if pd.notna(first[name])
        )
        if pd.isna(first[x]):
            group = group.iloc[[0, 0]].assign(**{x: grid[[0, -1]]})
        group = group.sort_values(x)
        radius = style.BAND * group.get(f"{value}_se", 0)
        style.banded(ax, group[x], group[value], radius, style.brief(", ".join(parts)), position)
    if grid.dtype.kind not in "if":
        for line in ax.lines:  # Nothing lies between two estimators, say.
            line.set(linestyle="none", marker="o")
        for band in ax.collections:
            band.remove()
    else:
        _mark_values(ax, grid)
    ax.set(xlabel=style.literal(x), ylabel=_title(rows, value))
    style.legend(ax)
    return ax


def _mark_values(ax: Axes, grid: np.ndarray) -> None:
    """Choose the x axis's scale, and put its ticks at the swept values if they are well apart."""
    logarithmic = grid[0] > 0 and grid[-1] >= 10 * grid[0]
    if logarithmic:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:,g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
    places = np.log(grid) if logarithmic else grid
    if len(grid) > 1 and np.diff(places).min() >= np.ptp(places) / 10:
        ax.set_xticks(grid, [f"{value:,g}" if value >= 1000 else f"{value:.3g}" for value in grid])
    elif logarithmic and grid[-1] < 1000 * grid[0]:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))


def heat_map(
    table: pd.DataFrame, x: str, y: str, *, value: str = "regret", ax: Axes | None = None
) -> Axes:
    """Return axes that show the last round's `value` over two constants, with the least starred.

    With several problems, it is their mean.
    """
    rows = _last_round(table, value, x=x, y=y).dropna(subset=[x, y])
    if rows.empty or rows.duplicated(["problem", x, y]).any():
        raise ValueError(f"table must have one row per problem, {x} and {y}; select those first")
    cells, ax = rows.pivot_table(value, index=y, columns=x), style.axes(ax)
    ax.grid(False)
    image = ax.imshow(cells, origin="lower", aspect="auto", cmap="viridis_r")
    row, column = np.unravel_index(np.nanargmin(cells), cells.shape)
    ax.plot(column, row, marker="*", color="black", markersize=11)
    for axis, name, values in (ax.xaxis, x, cells.columns), (ax.yaxis, y, cells.index):
        shown = range(0, len(values), -(-len(values) // 8))
        texts = [f"{v:.3g}" if isinstance(v, float) else style.literal(v) for v in values[shown]]
        axis.set_ticks(shown, texts)
        axis.set_label_text(style.literal(name))
    mean = ", mean over problems" if rows["problem"].nunique() > 1 else ""
    ax.figure.colorbar(image, ax=ax, label=_title(rows, value) + mean)
    return ax


def tuning(result: Tuning, *, value: str = "regret", ax: Axes | None = None) -> Axes:
    """Return axes that show the noisy regret, or the constant `value`, at each step of `tune`."""
    history = checks.instance("result", result, Tuning, "the answer of tune").history
    value = history.columns[1] if value == "regret" else value  # Or else "measure".
    _require(history, value=value)
    ax = style.axes(ax)
    ax.plot(history["step"], history[value], label="During the descent", **style.line(0))
    ax.set(xlabel="Step", ylabel=style.literal(value))
    if value == history.columns[1]:
        ax.axhline(result.before, label="Before, on fresh seeds", **style.line(1))
        ax.axhline(result.after, label="After, on fresh seeds", **style.line(2))
        when = timing(result.batch, result.delay)
        what = LABELS.get(value, value)
        ax.set_ylabel(f"{result.goal.capitalize()} {what} at T = {result.horizon:,}{when}")
        style.legend(ax)
    return ax


def _require(table: pd.DataFrame, **columns: str) -> None:
    for argument, name in columns.items():
        if name not in table:
            raise ValueError(f"{argument} is {name!r}, not one of: {', '.join(table.columns)}")


def _last_round(table: pd.DataFrame, value: str, **constants: str) -> pd.DataFrame:
    checks.instance("table", table, pd.DataFrame, "the answer of sweep")
    _require(table, value=value, **constants)
    if "horizon" in _settings(table):
        return table[table["round"] == table.groupby("horizon")["round"].transform("max")]
    return table[table["round"] == table["round"].max()]


def _settings(table: pd.DataFrame) -> list[str]:
    """Return the names of the columns that identify a row, which `sweep` puts before the round."""
    return list(table.columns[: table.columns.get_loc("round")])


def _title(rows: pd.DataFrame, value: str) -> str:
    name = LABELS.get(value, value.replace("_", " "))
    when = "the horizon" if rows["round"].nunique() > 1 else f"T = {rows['round'].iloc[0]:,}"
    columns = rows.reindex(columns=["batch", "delay"])
    fixed = [values.iloc[0] if values.nunique() == 1 else 0 for _, values in columns.items()]
    return f"{name} at {when}{timing(*fixed)}"
