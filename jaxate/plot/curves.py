"""Designs over the rounds of an experiment, and the Neyman loss."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxate.core import checks
from jaxate.core.neyman import neyman_allocation, neyman_loss
from jaxate.plot import style
from jaxate.problems.arms import Arms
from jaxate.research.grid import distinct, label_of
from jaxate.results.result import Result

Results = Result | Iterable[Result] | Mapping[str, Result]

LABELS = {
    "nmse": "Normalised MSE, T·MSE",
    "regret": "Neyman regret",
    "allocation": "Probability of treatment",
    "mean_outcome": "Mean outcome",
}
_OPTIMA = {
    "nmse": ("optimal_variance", "Optimal variance V*"),
    "allocation": ("optimal_allocation", "Neyman allocation p*"),
}


def nmse(results: Results, *, ax: Axes | None = None) -> Axes:
    """Return axes that show T·MSE with 95% bands, and V*. A mapping's keys label its results."""
    return _plot("nmse", results, ax)


def regret(results: Results, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the Neyman regret with 95% bands."""
    return _plot("regret", results, ax)


def allocation(results: Results, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the mean allocation ± one standard deviation over runs, and p*."""
    return _plot("allocation", results, ax)


def stopping(results: Results, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the share of runs that have stopped, as steps with 95% bands."""
    labelled, ax = _labelled(results), style.axes(ax)
    for position, (label, result) in enumerate(labelled):
        if result.settings.stop is None:
            raise ValueError(f"{label} was simulated without `stop`, so no run has stopped")
        x, y, error = (np.append(0, v) for v in (result.rounds, result.stopped, result.stopped_se))
        line, radius = style.line(position), style.BAND * error
        ax.step(x, y, where="post", label=style.literal(label), clip_on=False, **line)
        ax.fill_between(
            x, y - radius, y + radius, step="post", color=line["color"], alpha=0.15, lw=0
        )
    ax.set(xlabel="Rounds T", ylabel="Share of runs stopped", xlim=(0, None), ylim=(0, None))
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    style.count_ticks(ax)
    style.legend(ax)
    return ax


def trade_off(results: Results, *, ax: Axes | None = None) -> Axes:
    """Return axes that show each design's T·MSE against its mean outcome, at the last round.

    Further right, the units in the experiment fare better. Lower down, the estimate is better.
    """
    labelled, ax = _labelled(results), style.axes(ax)
    for position, (label, result) in enumerate(labelled):
        if result.mean_outcome is None or result.mean_outcome_se is None:
            raise ValueError(f"{label} was stored without its mean outcome; simulate it again")
        x_error, y_error = (style.BAND * se[-1] for se in (result.mean_outcome_se, result.nmse_se))
        look = {"color": style.line(position)["color"], "label": style.literal(label)}
        x, y = result.mean_outcome[-1], result.nmse[-1]
        ax.errorbar(x, y, y_error, x_error, "os^Dv"[position % 5], **look)
    ax.set(xlabel="Mean outcome of the units in the experiment", ylabel=LABELS["nmse"])
    ax.set_ylim(bottom=0)
    style.legend(ax)
    return ax


def loss(arms: Arms, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the Neyman loss of each allocation, with marks at p* and p* ± ε."""
    checks.instance("arms", arms, Arms, "Arms(Bernoulli(0.1), Bernoulli(0.5))")
    if len(arms.sds) > 2:
        raise ValueError(f"the loss can be drawn for two arms only, and there are {len(arms.sds)}")
    ax, best, least = style.axes(ax), float(neyman_allocation(*arms.sds)), arms.optimal_variance
    p = np.linspace(0.002, 0.998, 499)
    ax.plot(p, neyman_loss(p, *arms.sds), **style.line(0))
    ax.axhline(least, **style.REFERENCE)
    ax.annotate("V*", (0.995, least), (0, 3), textcoords="offset points", ha="right")
    step = 0.65 * min(best, 1 - best)
    marks = {"p* − ε": best - step, "p*": best, "p* + ε": best + step}
    for label, x in marks.items() if step else ():
        y = neyman_loss(x, *arms.sds)
        ax.plot([x, x], [0, y], color=style.COLOURS[1], linewidth=0.8, marker="o", markevery=[1])
        if step > 0.06 or x == best:  # Otherwise the three labels would overprint.
            ax.annotate(label, (x, 0), (4, 5), textcoords="offset points")
    ax.set(xlim=(0, 1), ylim=(0, 2.5 * least or 1))
    ax.set(xlabel=f"{LABELS['allocation']} p", ylabel="Neyman loss")
    return ax


def draw(ax: Axes, figure: str, frames: Iterable[tuple[int, str, pd.DataFrame]]) -> None:
    """Draw the column `figure` and its optimum for each (line style, label, table) in `frames`."""
    optima = []
    for position, label, frame in frames:
        spread = figure == "allocation"
        radius = frame["allocation_sd"] if spread else style.BAND * frame[f"{figure}_se"]
        x, y, radius = (values.to_numpy() for values in (frame["round"], frame[figure], radius))
        style.banded(ax, x, y, radius, label, position)
        if figure in _OPTIMA:
            optima.append(pd.Series(frame[_OPTIMA[figure][0]].to_numpy(), x))
    levels = {values.iloc[0] for values in optima if values.nunique() == 1}
    for level in levels:
        ax.axhline(level, **style.REFERENCE)
    for values in (values for values in optima if values.nunique() > 1):
        ax.plot(values, **style.REFERENCE)
    if optima:
        ax.plot([], [], label=_OPTIMA[figure][1], **style.REFERENCE)
    style.count_ticks(ax)


def _plot(figure: str, results: Results, ax: Axes | None) -> Axes:
    labelled, ax = _labelled(results), style.axes(ax)
    curves = [curve for pair in labelled for curve in _curves(figure, *pair, len(labelled) > 1)]
    draw(ax, figure, ((position, *curve) for position, curve in enumerate(curves)))
    by_arm = figure == "allocation" and any(r.allocation.ndim > 1 for _, r in labelled)
    ax.set(xlabel="Rounds T", ylabel="Probability of each arm" if by_arm else LABELS[figure])
    style.legend(ax)
    return ax


def _curves(figure: str, label: str, result: Result, named: bool) -> list[tuple[str, pd.DataFrame]]:
    """Return a label and a table for each curve: one, or one for each arm's allocation."""
    frame = result.to_frame()
    if figure != "allocation" or result.allocation.ndim == 1:
        return [(label, frame)]
    columns = "allocation", "allocation_sd", "optimal_allocation"
    return [
        (
            f"{label}: arm {arm}" if named else f"Arm {arm}{result.settings.timing}",
            frame.assign(**{name: frame[f"{name}_{arm}"] for name in columns}),
        )
        for arm in result.arm_names
    ]


def _labelled(results: Results) -> list[tuple[str, Result]]:
    """Return each result with its label, which is its key or else names its design."""
    items = checks.several("results", results.values() if isinstance(results, Mapping) else results)
    for item in items:
        checks.instance("results", item, Result, "the answer of simulate")
    if isinstance(results, Mapping):
        return list(results.items())
    one_problem = all(item.arms == items[0].arms for item in items)
    places = ("" if one_problem else f" on {label_of(item.arms)}" for item in items)
    names = [
        f"{r.design!r}{place}{r.settings.label}" for r, place in zip(items, places, strict=True)
    ]
    return list(zip(distinct(list(map(style.brief, names))), items, strict=True))
