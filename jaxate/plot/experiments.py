"""Plans and analyses of real experiments."""

import numpy as np
from matplotlib.axes import Axes

from jaxate.maths import checks
from jaxate.plot import style
from jaxate.studies.analyze import Analysis
from jaxate.studies.plan import Plan
from jaxate.studies.sample_size import Target

_BANDS = {"finite_": "anytime, finite-sample", "anytime_": "anytime", "": "fixed horizon"}


def plan(result: Plan, ax: Axes | None = None) -> Axes:
    """The units that each design needs, with the advised one in colour."""
    table = checks.instance("result", result, Plan, "the answer of plan").table
    ax, advised = style.axes(ax), np.argmax(table["units"] == result.units)
    colours = [style.COLOURS[0] if row == advised else "0.72" for row in range(len(table))]
    bars = ax.barh(range(len(table)), table["units"], height=0.6, color=colours)
    changes = (f" ({-saving:+.0%})" if abs(saving) >= 0.005 else "" for saving in table["saving"])
    ax.bar_label(bars, [f" {n:,}{c}" for n, c in zip(table["units"], changes, strict=True)])
    ax.set_yticks(range(len(table)), map(style.literal, table["design"]))
    ax.invert_yaxis()
    ax.grid(False, axis="y")
    target = Target(result.alpha, result.power, result.precision)
    ax.set(xlim=(0, 1.3 * table["units"].max()), xlabel=f"Units needed for {target}")
    style.count_ticks(ax)
    return ax


def analysis(result: Analysis, ax: Axes | None = None) -> Axes:
    """The estimate and its intervals as the units came in."""
    history = checks.instance("result", result, Analysis, "the answer of analyze").history
    ax, units = style.axes(ax), history["units"]
    history = history.where(np.isfinite(history))
    for (prefix, name), position in zip(_BANDS.items(), (2, 1, 0), strict=True):
        if f"{prefix}lower" in history and history[f"{prefix}lower"].notna().any():
            line = style.line(position, width=1)
            lower, upper = history[f"{prefix}lower"], history[f"{prefix}upper"]
            ax.plot(units, lower, label=f"{100 * (1 - result.alpha):g}% {name}", **line)
            ax.plot(units, upper, **line)
            ax.fill_between(units, lower, upper, color=line["color"], alpha=0.08, linewidth=0)
    ax.plot(units, history["estimate"], color="black", linewidth=1.4, label="Estimate")
    ax.axhline(0, **style.REFERENCE)

    # The first intervals are so wide that they would flatten the rest.
    settled = history.drop(columns="units").iloc[len(history) // 8 :].to_numpy()
    low, high = np.nanmin(settled, initial=0), np.nanmax(settled, initial=0)
    if high > low:
        ax.set_ylim(low - 0.1 * (high - low), high + 0.3 * (high - low))
    ax.set(xlabel="Units", ylabel=style.literal(f"Effect: {result.treatment} − {result.control}"))
    style.count_ticks(ax)
    ax.legend(frameon=True, edgecolor="none", fontsize="small", loc="upper right", handlelength=3)
    return ax
