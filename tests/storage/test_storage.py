"""`save` and `load`."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import jaxate as jx
from common import ARMS, DATA, DESIGNS, RUNS, Smoothed, assert_same, python
from jaxate.core.constants import REGISTRY
from jaxate.engine import devices

FORMAT_1 = DATA / "format1"


def round_trip(value, folder):
    jx.save(value, folder / "value.json")
    return jx.load(folder / "value.json")


def test_every_design_comes_back_equal(tmp_path):
    custom = jx.OPTrack(bounds=(-1, 0.1 + 0.2), estimator=jx.A2IPW(prior_mean=1 / 3))
    for design in *DESIGNS, custom:
        assert round_trip(design, tmp_path) == design


def test_results_come_back_whole(tmp_path):
    arms = jx.Arms(jx.Empirical([0.1, 0.7]), jx.Beta(2, 3))
    one_run = jx.simulate(jx.Fixed(), arms, horizon=5, runs=1, seed=2**60 + 1, intervals=True)
    for result in one_run, jx.exact(jx.ClipSDT(), ARMS, horizon=4):
        loaded = round_trip(result, tmp_path)
        pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame(), check_exact=True)
        for name in "design", "arms", "runs", "seed", "settings", "versions":
            assert getattr(loaded, name) == getattr(result, name)


def test_format_1_still_opens():
    result = jx.load(FORMAT_1 / "result.json")
    assert (result.design, result.arms, result.runs) == (jx.OPTrack(width_scale=0.07), ARMS, 1000)
    whole = jx.simulate(result.design, ARMS, horizon=50, runs=RUNS + 1000, at=[10, 50], seed=7)
    assert_same(jx.extend(result, runs=RUNS + 1000), whole)
    assert jx.load(FORMAT_1 / "design.json") == jx.PooledNeyman(shrinkage=3)
    tuning = jx.load(FORMAT_1 / "tuning.json")
    assert (tuning.start, tuning.problems, len(tuning.history)) == (jx.ClipSDT(), (ARMS,), 3)
    assert tuning.after == tuning.comparison.after[0] < tuning.before


def test_a_format_1_folder_still_resumes(tmp_path, monkeypatch):
    def run(folder):
        return jx.sweep(
            jx.Fixed(0.6), ARMS, baseline=jx.Fixed(), horizon=20, runs=RUNS, folder=folder
        )

    fresh = run(None)
    monkeypatch.setattr(devices, "on_devices", None)
    resumed = run(shutil.copytree(FORMAT_1 / "sweep", tmp_path / "sweep"))
    pd.testing.assert_frame_equal(resumed, fresh[resumed.columns], atol=1e-6)


def test_loading_needs_no_other_import_first():
    assert "PooledNeyman" in python(
        "import jaxate, sys; print(jaxate.load(sys.argv[1]))", FORMAT_1 / "design.json"
    )


def test_a_result_opens_without_its_users_class(tmp_path, monkeypatch):
    result = jx.exact(Smoothed(pad=0.3), ARMS, horizon=4)
    jx.save(result, tmp_path / "result.json")
    jx.save(result.design, tmp_path / "design.json")
    with monkeypatch.context() as patch:
        patch.delitem(REGISTRY, "common.Smoothed")
        opened = jx.load(tmp_path / "result.json")
        np.testing.assert_array_equal(opened.nmse, result.nmse)
        jx.save(opened, tmp_path / "again.json")
        with pytest.raises(ValueError, match=r"common\.Smoothed.*import or define it"):
            jx.load(tmp_path / "design.json")
    assert jx.load(tmp_path / "again.json").design == result.design


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:100], "truncated"),
        (lambda text: "", "truncated"),
        (lambda text: "a,b\n", "not a jaxate file"),
        (lambda text: "[1]", "not a jaxate file"),
        (lambda text: json.dumps(json.loads(text) | {"jaxate_format": 4}), "format 4.*upgrade"),
        (lambda text: text.replace('"nmse_se"', '"other"'), "damaged"),
    ],
)
def test_a_file_that_cannot_be_opened_says_why(tmp_path, damage, message):
    path = tmp_path / "result.json"
    path.write_text(damage((FORMAT_1 / "result.json").read_text()))
    with pytest.raises(ValueError, match=rf"result\.json.*{message}"):
        jx.load(path)


def test_the_missing_class_is_named_even_inside_a_built_in_design(tmp_path, monkeypatch):
    jx.save(jx.Stratified(Smoothed()), tmp_path / "design.json")
    monkeypatch.delitem(REGISTRY, "common.Smoothed")
    with pytest.raises(ValueError, match=r"<Stratified> needs the class common\.Smoothed, which"):
        jx.load(tmp_path / "design.json")
