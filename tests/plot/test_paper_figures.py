"""The axes of the figures that `reproduce` saves."""

import itertools

import pandas as pd
import pytest

from jaxate.plot import paper as figures
from jaxate.research import paper


def panels(name):
    """Return the drawn panels for made-up results, whose size differs by problem."""
    cases = itertools.product(paper.CONTROL_MEANS, [*paper.DESIGNS, "ClipOGD"], paper.ROUNDS)
    table = pd.DataFrame(cases, columns=["control", "design", "round"])
    table["allocation"] = table["optimal_allocation"] = 0.75 - table["control"] / 2
    table["regret"] = 500 + table["round"] * table["control"]
    figure = figures.figure(name, table.assign(allocation_sd=0.01, regret_se=1.0))
    figure.draw_without_rendering()
    return figure.axes


def test_the_allocation_panels_share_their_axis_and_tick_format():
    axes = panels("allocation")
    [(low, high)] = {ax.get_ylim() for ax in axes}
    [labels] = {tuple(label.get_text() for label in ax.get_yticklabels()) for ax in axes}
    assert low < 0.49 < 0.735 < high
    assert "0.50" in labels
    assert {len(label) for label in labels} == {4}


@pytest.mark.parametrize("name", ["regret", "linear_regret"])
def test_regret_is_drawn_from_zero(name):
    axes = panels(name)
    assert {ax.get_ylim()[0] for ax in axes} == {0}
    assert "1,000" in [label.get_text() for label in axes[0].get_yticklabels()]
