"""The figures of the paper's experiment.

Their margins are fixed and their labels are plain text, because laying a figure out and typesetting
mathematics would take most of the time.
"""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxate.plot import curves, style
from jaxate.problems.arms import Arms
from jaxate.problems.distributions import Bernoulli
from jaxate.research import paper
from jaxate.research.paper import AB_TEST, AUTHOR, BAYES, NARROW, ORACLE, PRINTED, TRUE_ORACLE

# A design keeps its style from figure to figure. Two share one only if no figure has both.
_STYLES = {PRINTED: 0, AUTHOR: 1, "ClipSDT": 2, ORACLE: 3, BAYES: 4, TRUE_ORACLE: 5, NARROW: 6}
_STYLES |= {AB_TEST: 7, "ClipSMT": 3, "ClipOGD": 4}
_FIGURES = {
    "figure2_nmse": ("nmse", [PRINTED, AUTHOR, "ClipSDT", ORACLE, AB_TEST, TRUE_ORACLE]),
    "allocation": ("allocation", [PRINTED, AUTHOR, NARROW, "ClipSDT", BAYES]),
    "regret": ("regret", [PRINTED, AUTHOR, NARROW, "ClipSDT", ORACLE, BAYES, AB_TEST]),
    "linear_regret": ("regret", [PRINTED, AUTHOR, "ClipSDT", "ClipSMT", "ClipOGD"]),
}
WITH_CLIP_OGD = "linear_regret"
WITHOUT_CLIP_OGD = "figure1_loss", "figure2_nmse", "allocation", "regret"


def figure(name: str, table: pd.DataFrame) -> Figure:
    """Return the figure that `reproduce` saves as `name`, drawn from the table of results."""
    if name in _FIGURES:
        return _panels(table, *_FIGURES[name])
    figure = Figure(figsize=(5.2, 3.5))
    figure.subplots_adjust(left=0.12, right=0.97, bottom=0.14, top=0.97)
    curves.loss(Arms(Bernoulli(0.5), Bernoulli(0.03)), ax=figure.subplots())
    return figure


def _panels(table: pd.DataFrame, column: str, designs: list[str]) -> Figure:
    frames, shared = dict(iter(table.groupby(["control", "design"]))), column == "allocation"
    figure = Figure(figsize=(9.6, 6.2))
    figure.subplots_adjust(left=0.085, right=0.975, bottom=0.23, top=0.955, hspace=0.18)
    panels = figure.subplots(2, 3, sharex=True, sharey=shared, gridspec_kw={"wspace": 0.24})
    for ax, mean, arms in zip(panels.flat, paper.CONTROL_MEANS, paper.PROBLEMS, strict=True):
        curves.draw(style.axes(ax), column, ((_STYLES[d], d, frames[mean, d]) for d in designs))
        title = f"Control rate {mean:g},  p* = {arms.optimal_allocation:.3f}"
        ax.set_title(title, size="medium", y=1)
        ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=3))
        ax.yaxis.set_major_formatter("{x:,g}" if column == "regret" else "{x:.2f}")
        ax.tick_params(labelleft=True)
        if column == "regret":
            ax.set_ylim(bottom=0)
    for ax in panels[-1]:
        ax.set(xlabel="Rounds T", xticks=[0, 1000, 2000])
    for ax in panels[:, 0]:
        ax.set_ylabel(curves.LABELS[column])
    bands = "± one standard deviation over runs" if shared else "95% confidence intervals"
    handles, labels = panels[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="lower center", ncols=3, frameon=False, handlelength=3)
    figure.text(0.53, 0.13, f"Bands are {bands}.", ha="center", color="0.35", size="small")
    return figure
