"""Figures show the numbers that they are given."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxate as jx
from common import ARMS, DATA, RUNS, coins


@pytest.mark.parametrize(
    ("name", "level"), [("nmse", 0.64), ("regret", None), ("allocation", 0.625)]
)
def test_curves_bands_and_reference_lines(name, level):
    result = jx.simulate(jx.ClipSDT(), ARMS, horizon=60, runs=RUNS)
    _, ax = plt.subplots()
    assert getattr(jx.plot, name)({r"_$5 or \x$": result}, ax=ax) is ax
    ax.figure.canvas.draw()
    values = getattr(result, name)
    radius = result.allocation_sd if name == "allocation" else 1.96 * getattr(result, f"{name}_se")
    np.testing.assert_array_equal(ax.lines[0].get_xydata().T, [result.rounds, values])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(max(values + radius))
    assert ax.get_legend().get_texts()[0].get_text().strip() == r"_\$5 or \x\$"
    if level:
        assert ax.lines[1].get_ydata()[0] == pytest.approx(level)


def test_the_loss_curve_has_its_minimum_at_neyman():
    p, loss = jx.plot.loss(ARMS).lines[0].get_xydata().T
    assert (p[loss.argmin()], loss.min()) == pytest.approx((0.625, 0.64), abs=0.002)
    assert jx.plot.loss(coins(0, 0)).lines


def test_sweep_curves_and_heat_map():
    grid = {"p": [0.7, 0.4, 0.6], "prior_weight": [0, 2]}
    table = jx.sweep(jx.Fixed(), ARMS, grid=grid, baseline=jx.ClipSDT(), horizon=30, runs=RUNS)
    expected = table[:6].pivot(index="prior_weight", columns="p", values="regret")
    lines = jx.plot.sweep(table, "p").lines
    np.testing.assert_array_equal([line.get_ydata() for line in lines[:2]], expected)
    assert list(lines[2].get_ydata()) == [table.regret[6]] * 2
    wide = jx.plot.sweep(table.replace({"p": {0.4: 0.02, 0.6: 0.07, 0.7: 0.3}}), "p")
    wide.figure.canvas.draw()
    labels = [label.get_text() for label in wide.get_xticklabels(which="both")]
    assert list(filter(None, labels)) == ["0.02", "0.07", "0.3"]
    ax = jx.plot.heat_map(table, "p", "prior_weight")
    np.testing.assert_array_equal(ax.images[0].get_array(), expected)
    with pytest.raises(ValueError, match="x is 'q'"):
        jx.plot.sweep(table, "q")


def test_tuning_history():
    tuning = jx.load(DATA / "format1" / "tuning.json")
    line = jx.plot.tuning(tuning, value="exponent").lines[0]
    np.testing.assert_array_equal(line.get_ydata(), tuning.history.exponent)


@pytest.mark.parametrize("own_axes", [False, True])
def test_a_legend_covers_no_curve_and_names_the_batch(own_axes):
    results = [
        jx.simulate(jx.Fixed(p), ARMS, horizon=60, runs=RUNS) for p in np.linspace(0.1, 0.9, 7)
    ]
    results.append(
        dataclasses.replace(results[0], settings=dataclasses.replace(results[0].settings, batch=5))
    )
    ax = jx.plot.allocation(results, ax=plt.subplots()[1] if own_axes else None)
    ax.figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert not any(
        box.count_contains(ax.transData.transform(line.get_xydata())) for line in ax.lines[:8]
    )
    assert ax.figure.bbox.count_contains(box.get_points()) == 2
    assert ax.get_legend().get_texts()[7].get_text() == "Fixed(p=0.1), batch 5"
