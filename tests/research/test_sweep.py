"""`sweep`, and resuming it from a folder."""

import errno
import itertools
import os

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxate as jx
from common import ARMS, RUNS, THREE, coins
from jaxate.engine import devices, driver


def small(folder=None, **changes):
    arguments = {"horizon": 20, "runs": RUNS, "grid": {"p": [0.4, 0.6]}, "baseline": jx.Fixed()}
    return jx.sweep(jx.Fixed(), [ARMS, coins(0.3)], folder=folder, **arguments | changes)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_cell_equals_simulate_and_a_class_compiles_once():
    grid = {"width_scale": [0.03, 0.1], "prior_weight": [0, 2]}
    problems = {"easy": coins(0.4), "hard": ARMS}
    # Both sum their runs in the same groups, and so round alike.
    options = {"horizon": 60, "runs": RUNS, "seed": 2, "chunk_size": 512}
    before = devices._program.cache_info().misses
    table = jx.sweep([jx.OPTrack(), jx.Fixed()], problems, grid=grid, **options)
    assert devices._program.cache_info().misses - before <= 4  # Two programs for each class.
    assert len(table) == 2 * (4 + 2)
    cell = table.query("problem == 'hard' and width_scale == 0.03 and prior_weight == 2")
    design = jx.OPTrack(width_scale=0.03, estimator=jx.A2IPW(prior_weight=2))
    frame = jx.simulate(design, ARMS, at=60, **options).to_frame()
    np.testing.assert_allclose(cell[frame.columns], frame, rtol=1e-6)


def test_the_standard_error_of_a_difference_is_paired():
    designs = [jx.Fixed(p, estimator=jx.DifferenceInMeans()) for p in (0.5, 0.55)]
    table = jx.sweep(designs, ARMS, baseline=designs[0], horizon=40, runs=999)
    errors = [jx.trajectories(d, ARMS, horizon=40, runs=999).estimate[:, -1] - 0.4 for d in designs]
    differences = 40 * (errors[1] ** 2 - errors[0] ** 2)
    expected = [[0, 0], [differences.mean(), differences.std(ddof=1) / 999**0.5]]
    np.testing.assert_allclose(
        table[["nmse_difference", "nmse_difference_se"]], expected, rtol=1e-3
    )
    assert table.regret_difference_se[1] == pytest.approx(40 * table.nmse_difference_se[1])


@pytest.mark.parametrize(
    ("grid", "message"),
    [({"q": [1]}, "no constant 'q'"), ({"p": []}, "must not be empty"), ({"p": [2]}, "p must")],
)
def test_a_bad_grid_is_named(grid, message):
    with pytest.raises(ValueError, match=message):
        small(grid=grid)


def test_a_finished_folder_is_read_not_run_and_can_be_extended(tmp_path, monkeypatch):
    first = small(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(devices, "on_devices", None)
        pd.testing.assert_frame_equal(small(tmp_path), first)
    pd.testing.assert_frame_equal(small(tmp_path, runs=2 * RUNS), small(runs=2 * RUNS))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 1}, r"different settings \(seed\)"),
        ({"horizon": 21}, r"different settings \(horizon"),
        ({"grid": {"p": [0.4, 0.7]}}, r"different settings \(designs\)"),
        ({"runs": 10}, "more than the 10 asked for"),
    ],
)
def test_a_folder_from_other_settings_is_refused_and_left_alone(tmp_path, changes, message):
    small(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=message):
        small(tmp_path, **changes)
    assert contents(tmp_path) == before


def test_a_grid_of_jax_arrays_gives_plain_columns():
    assert small(grid={"p": jnp.array([0.25, 0.75])}).p.dtype == float


def test_a_truncated_part_is_named_and_nothing_else_is_lost(tmp_path):
    expected, part = small(tmp_path), tmp_path / "checkpoint-1.json"
    part.write_bytes(part.read_bytes()[:200])
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=r"checkpoint-1\.json is truncated"):
        small(tmp_path)
    assert contents(tmp_path) == before
    part.unlink()
    pd.testing.assert_frame_equal(small(tmp_path), expected, check_exact=True)


@pytest.mark.parametrize("collected", [2, 7])
def test_an_interrupted_sweep_resumes_to_the_same_bits(tmp_path, monkeypatch, collected):
    runs, count, summaries = 40_000, itertools.count(), driver._summaries  # Three uneven chunks.

    def interrupted(*args):
        if next(count) == collected:
            raise KeyboardInterrupt
        return summaries(*args)

    with monkeypatch.context() as patch:
        patch.setattr(driver, "_summaries", interrupted)
        with pytest.raises(KeyboardInterrupt):
            small(tmp_path, runs=runs)
    pd.testing.assert_frame_equal(small(tmp_path, runs=runs), small(runs=runs), check_exact=True)


def test_a_full_disk_is_reported_and_damages_nothing(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    small(tmp_path)
    before = contents(tmp_path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"cannot write .*checkpoint-0\.json: No space left"):
        small(tmp_path, runs=2 * RUNS)
    assert contents(tmp_path) == before


def test_horizon_batch_and_delay_are_axes_and_intervals_are_columns(tmp_path):
    grid, options = {"batch": [2, 10]}, {"runs": 64, "delay": 3, "intervals": True}
    table = jx.sweep(jx.ClipSDT(), ARMS, horizon=[20, 40], grid=grid, folder=tmp_path, **options)
    assert table[["horizon", "batch", "delay", "round"]].to_numpy().tolist() == [
        [20, 2, 3, 20],
        [20, 10, 3, 20],
        [40, 2, 3, 40],
        [40, 10, 3, 40],
    ]
    result = jx.simulate(jx.ClipSDT(), ARMS, horizon=40, at=40, batch=10, **options)
    np.testing.assert_allclose(table.tail(1)[result.to_frame().columns], result.to_frame())
    assert "seed 0, batch 10, delay 3" in repr(result)
    lines = jx.plot.sweep(table, "horizon", value="fixed_power").lines
    np.testing.assert_array_equal(lines[1].get_ydata(), table.fixed_power[1::2])


def test_a_label_leaves_out_the_constants_that_the_grid_replaces():
    design = jx.Fixed(0.9, estimator=jx.A2IPW(prior_mean=0.3, prior_weight=5))
    table = jx.sweep(design, ARMS, grid={"p": [0.4], "prior_weight": [1]}, horizon=20, runs=RUNS)
    assert table.design[0] == "Fixed(estimator=A2IPW(prior_mean=0.3))"


def test_a_sweep_that_fails_before_any_work_does_not_claim_its_folder(tmp_path):
    with pytest.raises(ValueError, match="written for two arms"):
        jx.sweep([jx.Fixed(), jx.ClipOGD()], THREE, horizon=20, runs=RUNS, folder=tmp_path)
    assert contents(tmp_path) == {}


def test_a_design_that_cannot_run_stops_a_long_sweep_at_once():
    class Unfinished(jx.Design):
        pass

    # Simulating the first design to its end would take days.
    with pytest.raises(TypeError, match="must define allocation"):
        jx.sweep([jx.Fixed(), Unfinished()], ARMS, horizon=10_000_000, runs=10**8)
