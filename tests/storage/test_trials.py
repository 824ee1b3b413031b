"""Priors, stopping rules and measures in saved, extended and resumed work."""

import functools
import json

import jax
import numpy as np
import pandas as pd
import pytest

import jaxate as jx
from common import UNIFORM, assert_same, coins
from jaxate.core.constants import REGISTRY
from jaxate.storage import own_code

DESIGN = jx.BayesNeyman()


class Late(jx.Stopping):
    looks = 4

    def stops(self, round):
        return round.estimate > 0.2


def gap(round):
    return abs(round.error)


def trial(runs, measure=gap, **options):
    return {"horizon": 40, "runs": runs, "stop": Late(), "measures": {"gap": measure}} | options


def reloaded(result, tmp_path, monkeypatch):
    """As another process would find it."""
    jx.save(result, tmp_path / "result.json")
    monkeypatch.setattr(own_code, "_SAVED", {})
    return jx.load(tmp_path / "result.json")


@pytest.mark.slow
def test_functions_at_the_top_of_a_module_are_found_again(tmp_path, monkeypatch):
    result = jx.simulate(DESIGN, UNIFORM, **trial(64))
    loaded = reloaded(result, tmp_path, monkeypatch)
    pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame(), check_exact=True)
    assert_same(jx.extend(loaded, runs=128), jx.simulate(DESIGN, UNIFORM, **trial(128)), 1e-4)
    with pytest.raises(ValueError, match="or a measure, no longer gives the stored runs"):
        jx.extend(loaded, runs=128, measures={"gap": lambda round: round.error})


@pytest.mark.slow
def test_what_is_not_found_opens_and_can_be_given_again(tmp_path, monkeypatch):
    result = jx.simulate(DESIGN, UNIFORM, **trial(64))
    with monkeypatch.context() as patch:
        patch.delitem(globals(), "gap")
        patch.setattr(own_code, "find_function", lambda name, code: None)
        loaded = reloaded(result, tmp_path, patch)
        patch.delitem(REGISTRY, f"{__name__}.Late")
        bare = reloaded(loaded, tmp_path, patch)
    assert bare.to_frame().equals(result.to_frame())
    with pytest.raises(ValueError, match=r"needs the function common.uniform_rates"):
        jx.extend(loaded, runs=128)
    with pytest.raises(ValueError, match=r"measure 'gap'.*needs the function .*gap"):
        jx.extend(loaded, runs=128, arms=UNIFORM)
    with pytest.raises(ValueError, match=r"needs the class .*Late"):
        jx.extend(bare, runs=128, arms=UNIFORM, measures={"gap": gap})
    extended = jx.extend(loaded, runs=128, arms=UNIFORM, measures={"gap": gap})
    assert_same(extended, jx.simulate(DESIGN, UNIFORM, **trial(128)), 1e-4)


def test_a_file_cannot_name_a_librarys_function(monkeypatch):
    stored = own_code.reference(json.dumps)
    assert own_code.find_function(*stored.values()) is json.dumps
    monkeypatch.setattr(own_code, "_SAVED", {})
    assert own_code.find_function(*stored.values()) is None


@pytest.mark.slow
def test_a_sweep_resumes_and_refuses_another_rule(tmp_path):
    jx.sweep(DESIGN, UNIFORM, **trial(64, folder=tmp_path))
    table = jx.sweep(DESIGN, UNIFORM, **trial(128, folder=tmp_path))
    whole = jx.simulate(DESIGN, UNIFORM, **trial(128)).to_frame().tail(1).reset_index(drop=True)
    pd.testing.assert_frame_equal(table[whole.columns], whole, rtol=1e-4, atol=1e-6)
    with pytest.raises(ValueError, match=r"different settings \(stop\)"):
        jx.sweep(DESIGN, UNIFORM, **trial(128, folder=tmp_path, stop=jx.AnytimeTest()))


def test_a_built_in_rule_is_stored_whole(tmp_path, monkeypatch):
    rule = jx.GroupSequential(looks=[10, 40], boundary="pocock", alpha=0.1)
    result = jx.simulate(DESIGN, coins(0.3), horizon=40, runs=64, stop=rule)
    assert reloaded(result, tmp_path, monkeypatch).settings == result.settings


def test_functions_that_differ_in_what_is_bound_are_told_apart():
    def closed(limits):
        return lambda round: round.outcome > limits[0]

    functions = [
        gap,
        *(functools.partial(gap, round=x) for x in (1, 2)),
        closed((1,)),
        closed((2,)),
    ]
    assert len({own_code.reference(function)["code"] for function in functions}) == 5
    with pytest.raises(TypeError, match="cannot store the arrays"):
        own_code.reference(jax.tree_util.Partial(gap, np.ones(2)))
