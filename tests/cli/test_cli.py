"""The commands, and the verdicts of `reproduce`."""

import json
import shlex
import sys

import pandas as pd
import pytest

import jaxate as jx
from common import ARMS, DATA, RUNS, THREE, assert_within
from jaxate.cli import build_parser, specs
from jaxate.research import claims, paper

PROBLEM = "--control 0.1 --treatment 0.5"


@pytest.mark.slow
def test_reproduce_writes_everything_and_judges_from_the_numbers(run, tmp_path):
    answer = json.loads(run("reproduce --runs 1024 --out paper --json").out)
    verdicts = [claim["verdict"] for claim in answer["claims"]]
    assert verdicts[:2] == [claims.FAILS, claims.HOLDS]
    assert answer["claims"][2]["design"] == paper.AUTHOR
    assert verdicts[-4:] == [claims.FAILS, claims.FAILS, claims.HOLDS, claims.HOLDS]
    assert len([*(tmp_path / "paper").glob("*.png"), *(tmp_path / "paper").glob("*.pdf")]) == 10
    assert "different settings (seed)" in run("reproduce --runs 1024 --out paper --seed 1", 2).err

    table = pd.read_csv(tmp_path / "paper" / "results.csv")
    assert table.design.nunique() == 10
    ab_test = table[table.design == paper.AB_TEST]
    assert ab_test[ab_test["round"] == 100].regret.mean() == pytest.approx(3.05, abs=0.005)
    assert_within(ab_test.empirical_nmse, ab_test.nmse, ab_test.empirical_nmse_se)
    as_claimed = table.assign(nmse=0.88, versus_clipsdt=-0.12, versus_oracle=-0.01, regret=1.0)
    as_claimed = as_claimed.assign(versus_clipsdt_se=1e-4, versus_oracle_se=1e-4, regret_se=0.0)
    found = [v.verdict for v in claims.judge(as_claimed) if v.design in (paper.PRINTED, "ClipSMT")]
    assert found == [
        claims.HOLDS,
        claims.HOLDS,
        claims.FAILS,
        claims.HOLDS,
        claims.HOLDS,
        claims.FAILS,
    ]
    assert claims.judge(as_claimed.assign(versus_clipsdt_se=1.0))[0].verdict == claims.UNDECIDED


def test_simulate_gives_pythons_answer(run, tmp_path):
    line = f"simulate {PROBLEM} --horizon 50 --runs {RUNS} --at 50 --design ClipSDT(exponent=1/4)"
    answer = json.loads(run(f"{line} --json --save r.json --csv r.csv --plot r.svg").out)
    result = jx.simulate(jx.ClipSDT(exponent=0.25), ARMS, horizon=50, runs=RUNS, at=50)
    assert answer["results"][0]["nmse"] == result.nmse.tolist() == jx.load("r.json").nmse.tolist()
    assert pd.read_csv("r.csv").nmse[0] == pytest.approx(result.nmse[0])
    assert (tmp_path / "r.svg").stat().st_size > 1000
    assert run(line).out == f"{result}\n"


def test_a_tuning_is_saved_and_serves_as_a_design(run, log):
    options = "--horizon 10 --runs 32 --save t.json --plot t.png"
    run(f"tune --design Fixed(estimator=IPW) --params p {PROBLEM} {options}")
    assert float(run("next log.csv --design t.json").out) == pytest.approx(0.691, abs=0.002)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate --control 1.2 --treatment 0.5", "--control must be a rate"),
        ("simulate --control nan --treatment 0.5", "--control must be a rate"),
        (f"simulate {PROBLEM} --horizon 2.5", "--horizon: must be a whole number"),
        (f"simulate {PROBLEM} --design Best", "choose among Atkinson, BayesNeyman"),
        (f"simulate {PROBLEM} --design OPTrack(width=1)", "no constant 'width'"),
        (f"simulate {PROBLEM} --design OPTrack(delta=open('x'))", "choose among"),
        (f"simulate {PROBLEM} --design OPTrack(", "not of the form"),
        (f"simulate {PROBLEM} --design gone.json", "gone.json: No such file"),
        (f"simulate {PROBLEM} --plot figure.docx", "end its name in"),
        (f"simulate {PROBLEM} --processes 2", "go together"),
        (f"simulate {PROBLEM} --design t.json --save t.json", "would overwrite the input"),
    ],
)
def test_an_error_is_one_line_and_exit_2(run, log, line, message):
    out, err = run(line, 2)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


@pytest.mark.parametrize("command", ["reproduce", "simulate", "tune", "plan", "analyze", "next"])
def test_help_has_an_example_that_parses(run, command):
    examples = run(f"{command} --help").out.partition("example:\n")[2].splitlines()
    assert examples
    for example in examples:
        assert build_parser().parse_args(shlex.split(example)[1:]).command == command


def test_a_printed_design_can_be_pasted_back():
    design = jx.OPTrack(bounds=(-1, 2), estimator=jx.A2IPW(prior_mean=0.4, prior_weight=3))
    assert specs.design(repr(design)) == design
    assert specs.design(str(DATA / "format1" / "design.json")) == jx.PooledNeyman(shrinkage=3)


def test_simulate_takes_several_treatments(run):
    line = f"simulate --design BayesNeyman --control 0.5 --horizon 20 --runs {RUNS} --json"
    expected = jx.simulate(jx.BayesNeyman(), THREE, horizon=20, runs=RUNS)
    for treatments in "0.1 0.3 --plot three.png", "[0.1,0.3]":
        [answer] = json.loads(run(f"{line} --treatment {treatments}").out)["results"]
        assert answer["allocation_2"] == expected.allocation[:, 2].tolist()
        assert answer["comparisons"][1]["bias"] == expected.comparisons["2 - control"].bias.tolist()
    nested = jx.Stratified(jx.Fixed([0.2, 0.8]), by="site", estimator=jx.KernelA2IPW(waves=8))
    assert specs.design(repr(nested)) == nested


OWN = """
import jaxate as jx

class Tilted(jx.Design):
    tilt: float = 0.1
    def allocation(self, stats):
        return 0.5 + self.tilt

class AtOnce(jx.Stopping):
    looks = 2
    def stops(self, round):
        return round.stats.count > 0
"""


def test_a_users_classes_are_named_by_module(run, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own_rules.py").write_text(OWN)
    line = "simulate --control 0.1 --treatment 0.5 --horizon 20 --at 20 --runs 32 --json --design"
    printed = run(f"{line} own_rules:Tilted(tilt=0.2) --stop own_rules:AtOnce --plot stop.png")
    [result] = json.loads(printed.out)["results"]
    assert (result["stopped"], result["units"]) == ([1], [10])
    assert result["allocation"] == pytest.approx([0.7])
    assert "no subclass of Design" in run(f"{line} own_rules:AtOnce", 2).err
    assert "cannot import absent" in run(f"{line} absent:Tilted", 2).err
