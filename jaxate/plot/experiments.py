"""Plans and analyses of real experiments."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxate.core import checks
from jaxate.field.analysis.result import Analyses, Analysis, level
from jaxate.plot import style

if TYPE_CHECKING:
    from jaxate.field.planning.plan import Plan

_BANDS = {"finite_": "anytime, finite-sample", "anytime_": "anytime", "": "fixed horizon"}


def plan(result: "Plan", *, ax: Axes | None = None) -> Axes:
    """Return axes with a bar for the units that each design needs, the advised one in colour."""
    # Imported here because they need JAX, which the plot of an analysis does not.
    from jaxate.field.planning.candidates import SPLIT
    from jaxate.field.planning.plan import Plan
    from jaxate.field.planning.verdict import goal

    table = checks.instance("result", result, Plan, "the answer of plan").table
    ax, advised = style.axes(ax), np.argmax(table.get("most_units", table["units"]) == result.units)
    colours = [style.COLOURS[0] if row == advised else "0.72" for row in range(len(table))]
    bars = ax.barh(range(len(table)), table["units"], height=0.6, color=colours)
    names, figures = [], []
    for row in table.itertuples():
        single = row.design == SPLIT and not np.ndim(row.allocation)
        split = f" at {row.allocation:.0%}" if single else ""
        adjusted = ",\nadjusted" * (bool(result.variance_saved) and row.Index > 1)
        names.append(textwrap.fill(style.literal(style.brief(row.design)) + split, 28) + adjusted)
        change = f"\n {abs(row.saving):.0%} {'fewer' if row.saving > 0 else 'more'}"
        about = "" if row.simulated else "≲ "
        figures.append(f" {about}{row.units:,}{change if abs(row.saving) >= 0.005 else ''}")
    ax.bar_label(bars, figures)
    ax.set_yticks(range(len(table)), names)
    ax.invert_yaxis()
    ax.grid(False, axis="y")
    widest = 1.35 * table["units"].max()
    ax.set(xlim=(0, widest), xlabel=f"Units needed for {goal(result.power, result.precision)}")
    # Matplotlib makes room for labels of about four characters, and a count can have fifteen.
    ax.xaxis.set_major_locator(MaxNLocator(max(24 // len(f"{widest:,.0f} "), 2), integer=True))
    style.count_ticks(ax)
    return ax


def analysis(result: Analysis | Analyses, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the estimate and its intervals as units came in, or a forest plot."""
    if isinstance(result, Analyses):
        return _forest_of_several(result, style.axes(ax))
    checks.instance("result", result, Analysis, "the answer of analyze")
    if len(result.history) > len(result.comparisons):
        return _history(result, style.axes(ax))
    table = result.comparisons.set_index("treatment")
    kind = "joint intervals" if len(table) > 1 else "interval"
    label = f"Effect over “{result.control}”, with {level(result)} {kind}"
    return _forest(table, _null(result), label, style.axes(ax))


def _forest_of_several(several: Analyses, ax: Axes) -> Axes:
    """Draw every outcome and segment. Outcomes have their own units, so several share a scale."""
    results, mixed = several.results, several.comparisons["outcome"].nunique() > 1
    ends, lifts = ["estimate", "lower", "upper"], ["lift", "lift_lower", "lift_upper"]
    as_lift = mixed and (several.comparisons[lifts].abs() < 5).sum(axis=1).min() >= 2
    tables = []
    for result in results:
        table, names = result.comparisons, several.name(result)
        if several.comparisons["treatment"].nunique() > 1:
            names += ": " + table["treatment"]
        spread = np.sqrt((result.arms["sd"] ** 2).mean()) if mixed else 1
        values = table[lifts] if as_lift else table[ends] / (spread if spread > 0 else 1)
        tables.append(pd.DataFrame(values.to_numpy(), np.broadcast_to(names, len(table)), ends))
    what = "Lift" if as_lift else "Effect in standard deviations," if mixed else "Effect"
    label = f"{what} over “{results[0].control}”, with {level(several)} intervals"
    nulls = {_null(result) for result in results}
    _forest(pd.concat(tables), 0 if mixed or len(nulls) > 1 else nulls.pop(), label, ax)
    if as_lift:
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    return ax


def _forest(table: pd.DataFrame, null: float, label: str, ax: Axes) -> Axes:
    """Return `ax` with each row's estimate and interval. An open end has an arrow."""
    rows, dense = np.arange(len(table)), len(table) > 20
    shown = np.append(table[["estimate", "lower", "upper"]].to_numpy(), [0, null])
    low, high = shown[np.isfinite(shown)].min(), shown[np.isfinite(shown)].max()
    pad = (0.06 if np.isfinite(shown).all() else 0.2) * (high - low) or 1
    low, high, colour = low - pad, high + pad, style.COLOURS[0]
    lower, upper = table["lower"].clip(lower=low), table["upper"].clip(upper=high)
    ax.hlines(rows, lower, upper, color=colour, linewidth=1 if dense else 2)
    ax.plot(table["estimate"], rows, "o", color="black", markersize=2 if dense else 5)
    for end, edge, arrow in ("lower", low, "<"), ("upper", high, ">"):
        if len(open_rows := rows[np.isinf(table[end])]):
            ax.plot([edge] * len(open_rows), open_rows, arrow, color=colour, clip_on=False)
    ax.axvline(0, **style.REFERENCE)
    if null:
        ax.axvline(null, label="Margin", **style.line(1, width=1))
        style.legend(ax)

    names = [n if len(n) <= 30 else f"{n[:14]}…{n[-15:]}" for n in table.index]
    ax.set_yticks(rows, [style.literal(name) for name in names])
    ax.grid(False, axis="y")
    if dense:  # Every name stays legible only if the figure grows with them.
        ax.tick_params(axis="y", labelsize=7)
        if isinstance(ax.figure, Figure) and len(ax.figure.axes) == 1:
            ax.figure.set_figheight(max(ax.figure.get_figheight(), 0.8 + 0.12 * len(table)))
    ax.set(xlim=(low, high), ylim=(len(table) - 0.4, -0.6), xlabel=style.literal(label))
    return ax


def _null(result: Analysis) -> float:
    """Return the effect under the null hypothesis, which is 0 unless there is a margin."""
    return -result.margin if result.alternative == "greater" else result.margin


def _history(result: Analysis, ax: Axes) -> Axes:
    history, units = result.history.where(np.isfinite(result.history)), result.history["units"]
    for (prefix, name), position in zip(_BANDS.items(), (2, 1, 0), strict=True):
        lower, upper = history.get(f"{prefix}lower"), history.get(f"{prefix}upper")
        if lower is not None and (lower.notna() | upper.notna()).any():
            line = style.line(position, width=1)
            ax.plot(units, lower, label=f"{level(result)} {name}", **line)
            ax.plot(units, upper, **line)
            ax.fill_between(units, lower, upper, color=line["color"], alpha=0.08, linewidth=0)
    last: dict[str, Any] = {"marker": "o", "markersize": 4, "markevery": [-1]}
    ax.plot(units, history["estimate"], color="black", linewidth=1.4, label="Estimate", **last)
    ax.axhline(0, **style.REFERENCE)
    if result.margin:
        ax.axhline(_null(result), label="Margin", **style.line(3, width=1))

    # The first intervals are so wide that they would flatten the rest.
    settled = history.drop(columns="units").iloc[len(history) // 8 :].to_numpy()
    settled = np.append(settled, [_null(result)] if result.margin else [])
    low, high = np.nanmin(settled), np.nanmax(settled)
    if high > low:
        ax.set_ylim(low - 0.1 * (high - low), high + 0.3 * (high - low))
    label = f"Effect of “{result.treatment}” over “{result.control}”"
    ax.set(xlabel="Units", ylabel=style.literal(label))
    style.count_ticks(ax)
    style.legend(ax)
    return ax
