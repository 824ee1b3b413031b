"""Files that commit 1f89c40 wrote open whole, and a seed still gives the runs that they hold."""

import shutil

import pandas as pd
import pytest

import jaxate as jx
import released
from common import DATA, RUNS, THREE, assert_same

OLD = DATA / "format2"
QUICK = "steered", "strata", "forwarding"


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n not in QUICK)) for n in released.JOBS]
)
def test_a_result_holds_todays_runs_and_extends(name):
    old = jx.load(OLD / f"{name}.json")
    assert (old.design, old.arms) == released.JOBS[name][:2]
    assert_same(old, released.run(name, 32), rtol=1e-3)
    assert jx.extend(old, runs=64).runs == 64


def test_a_folder_extends(tmp_path):
    extended = released.sweep(1000 + RUNS, shutil.copytree(OLD / "sweep", tmp_path / "sweep"))
    pd.testing.assert_frame_equal(extended, released.sweep(1000 + RUNS, None), atol=1e-6)


def test_the_other_kinds_open():
    assert_same(jx.load(OLD / "exact.json"), jx.exact(jx.BayesNeyman(), THREE, horizon=5))
    assert jx.load(OLD / "design.json") == jx.Stratified(
        jx.ERADE(target=[0.5, 0.5]), by="x1", cuts=[0], estimator=jx.KernelA2IPW(waves=8)
    )
    tuning = jx.load(OLD / "tuning.json")
    assert (tuning.start, len(tuning.history)) == (jx.ClipSDT(), 3)


def test_a_result_that_has_been_corrected_opens_but_is_not_extended():
    old = jx.load(OLD / "corrected.json")
    assert old.runs == 32
    with pytest.raises(ValueError, match="BayesNeyman took residuals"):
        jx.extend(old, runs=64)
