"""Files that the release of format 1 wrote, and what format 2 adds."""

import json
import shutil

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxate as jx
from common import ARMS, DATA, DESIGNS, PEOPLE, RUNS, THREE, Kato, Smoothed, assert_same, coins
from jaxate.core.constants import REGISTRY
from jaxate.research.grid import run_grid
from jaxate.results.settings import Settings

OLD = DATA / "format1"


@pytest.mark.parametrize("design", DESIGNS, ids=repr)
def test_a_seed_gives_the_runs_that_it_gave(design):
    paths, old = (
        jx.trajectories(design, ARMS, horizon=120, runs=32, seed=5),
        json.loads((OLD / "runs.json").read_text()),
    )
    assert {
        "treated": paths.arm.sum(1).tolist(),
        "successes": paths.outcome.sum(1).tolist(),
    } == old[repr(design)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["own_design", "intervals", "units", "delay_unchanged", "difference"]
)
def test_a_result_of_format_1_extends_as_if_run_today(name, tmp_path):
    old = jx.load(OLD / f"{name}.json")
    options = {
        "batch": old.batch,
        "delay": old.delay,
        "intervals": bool(old.intervals),
        "at": old.rounds,
    }
    whole = jx.simulate(
        old.design, old.arms, horizon=60, runs=2000, seed=3, chunk_size=512, **options
    )
    jx.save(jx.extend(old, runs=2000, chunk_size=512), tmp_path / "again.json")
    assert_same(jx.load(tmp_path / "again.json"), whole, rtol=1e-3)
    assert old.mean_outcome is None
    np.testing.assert_array_equal(old.comparisons["treatment - control"].bias, old.bias)


def test_an_exact_result_of_format_1_opens():
    assert_same(jx.load(OLD / "exact.json"), jx.exact(jx.BayesNeyman(), ARMS, horizon=8, at=[1, 8]))


def test_a_result_that_has_been_corrected_opens_but_is_not_extended():
    old = jx.load(OLD / "delay_corrected.json")
    assert (old.runs, old.delay) == (1000, 9)
    assert "These figures are wrong" in repr(old)
    with pytest.raises(ValueError, match="a delay also hid"):
        jx.extend(old, runs=2000)


@pytest.mark.slow
def test_a_folder_of_format_1_with_a_users_design_extends(tmp_path):
    def run(folder):
        designs, grid = [Smoothed(), jx.ClipSDT()], {"pad": [0.1, 0.3]}
        return jx.sweep(
            designs,
            [ARMS, coins(0.3)],
            grid=grid,
            baseline=jx.ClipSDT(),
            horizon=20,
            runs=1000 + RUNS,
            folder=folder,
        )

    extended = run(shutil.copytree(OLD / "own_sweep", tmp_path / "sweep"))
    pd.testing.assert_frame_equal(extended, run(None)[extended.columns], atol=1e-6)


def test_a_folder_may_lack_designs_that_are_newer_than_it(tmp_path):
    folder, designs = (
        shutil.copytree(OLD / "sweep", tmp_path / "sweep"),
        [jx.Fixed(0.6), jx.Fixed(), jx.Fixed(0.3)],
    )
    arguments = designs, [ARMS], Settings.checked(20, 20), RUNS
    [fresh] = run_grid(*arguments, baselines=[1])
    for _ in "begun", "resumed":
        [cells] = run_grid(*arguments, baselines=[1], folder=folder, added=1)
        for cell, expected in zip(cells, fresh, strict=True):
            assert_same(cell.result, expected.result)


def test_many_arms_covariates_and_drift_come_back_whole(tmp_path):
    labelled = THREE.replace(labels=["b", "a"])
    result = jx.simulate(jx.BayesNeyman(), labelled, horizon=20, runs=RUNS)
    jx.save(result, tmp_path / "result.json")
    loaded = jx.load(tmp_path / "result.json")
    assert (repr(loaded), loaded.arms) == (repr(result), labelled)
    assert_same(
        jx.extend(loaded, runs=2 * RUNS),
        jx.simulate(jx.BayesNeyman(), labelled, horizon=20, runs=2 * RUNS),
    )

    design = jx.Stratified(
        jx.ERADE(target=[0.5, 0.5]), by="x1", cuts=[0], estimator=jx.KernelA2IPW(waves=8)
    )
    for arms in PEOPLE, jx.Drift(ARMS, coins(0.3), start=5), Kato():
        jx.save(
            type(result)(**vars(result) | {"arms": arms, "design": design}), tmp_path / "other.json"
        )
        assert (jx.load(tmp_path / "other.json").arms, jx.load(tmp_path / "other.json").design) == (
            arms,
            design,
        )


def test_a_result_opens_without_its_problems_class(tmp_path, monkeypatch):
    result = jx.simulate(jx.Fixed(), ARMS, horizon=3, runs=RUNS)
    jx.save(type(result)(**vars(result) | {"arms": Kato()}), tmp_path / "result.json")
    monkeypatch.delitem(REGISTRY, "common.Kato")
    opened = jx.load(tmp_path / "result.json")
    assert "on <common.Kato>" in repr(opened)
    with pytest.raises(ValueError, match=r"problem <common\.Kato>.*import or define it"):
        jx.extend(opened, runs=2 * RUNS)


def test_an_edit_that_the_probe_misses_is_caught_by_running_stored_runs_again(tmp_path):
    def sweep(tilt):
        class Edited(jx.Design):
            def allocation(self, stats):
                return jnp.where(stats.control.mean > 5, tilt, 0.5)  # Never so with 0/1 outcomes.

        return jx.sweep(
            Edited(),
            jx.Arms(jx.Normal(9, 1), jx.Normal(9, 2)),
            horizon=20,
            runs=128,
            folder=tmp_path,
        )

    pd.testing.assert_frame_equal(sweep(0.6), sweep(0.6))
    with pytest.raises(ValueError, match="no longer gives the stored runs"):
        sweep(0.61)
