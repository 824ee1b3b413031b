"""The commands for real experiments."""

import json

import pandas as pd
import pytest

import jaxate as jx
from common import DATA, python


def test_analyze_and_next_give_pythons_answers(run, log, tmp_path):
    before = (tmp_path / "log.csv").read_bytes()
    out, err = run("analyze log.csv --json --plot a.png")
    answer, result = json.loads(out), jx.analyze(log)
    for name in "estimate", "lower", "upper", "units":
        assert answer[name] == getattr(result, name)
    assert "Control is 'control'" in err
    assert float(run("next log.csv").out) == pytest.approx(jx.next_allocation(log))
    assert json.loads(run("next log.csv --batch 30 --json").out)["holds_for"] == 20
    assert "would overwrite the input" in run("analyze log.csv --csv log.csv", 2).err
    assert (tmp_path / "log.csv").read_bytes() == before


def test_a_fixed_split_imports_no_jax(tmp_path):
    code = """
import sys, warnings
from jaxate.cli import main
cases, out = sys.argv[1:]
for line in (
    f"early8.csv --probability 1/2 --json --csv {out}",
    "three_arms_small.csv --covariates probability --probability 1/3",
    "pairs.csv --strata pair",
):
    name, *flags = line.split()
    assert main(["analyze", f"{cases}/{name}", *flags]) == 0
light = {"jax", "scipy.stats", "matplotlib"} & set(sys.modules)
warnings.filterwarnings("ignore", module="matplotlib|pyparsing")  # As in pytest's settings.
assert main(["analyze", f"{cases}/pairs.csv", "--plot", f"{out}.png"]) == 0
print(light, {"jax", "sklearn"} & set(sys.modules))
"""
    assert python(code, DATA / "cases", tmp_path / "a.csv").endswith("\nset() set()\n")


def test_many_arms_are_listed_in_json_and_csv(run):
    pd.read_csv(DATA / "cases" / "three_arms_small.csv").to_csv("a.csv", index=False)
    answer = json.loads(run("analyze a.csv --json --csv b.csv").out)
    assert [row["treatment"] for row in answer["comparisons"]] == ["other", "treatment"]
    for name in "treatment", "estimate", "standard_error", "lower", "upper", "p_value":
        assert answer[name] == answer["comparisons"][0][name]
        assert pd.read_csv("b.csv")[name][1] == pytest.approx(answer["comparisons"][1][name])


def test_the_file_may_follow_a_flag_that_takes_several_words(run, log):
    assert (
        run("analyze --probability 0.5 log.csv").out == run("analyze log.csv --probability 1/2").out
    )
    assert run(r"analyze --treatment $\new$ log.csv") == run("analyze log.csv")
    assert run("next --probability probability log.csv --batch 7") == run("next log.csv --batch 7")


@pytest.mark.parametrize("content", ["", "\n", "arm,outcome\n", "arm;outcome\r\n1;\r\n"])
def test_next_starts_at_a_half(run, tmp_path, content):
    (tmp_path / "new.csv").write_text(content)
    assert run("next new.csv").out == "0.5\n"


def test_next_lists_arms_and_strata(run, log, tmp_path):
    keys = "probability holds_for design units pending control treatment notes warnings"
    assert json.loads(run("next log.csv --json").out).keys() == set(keys.split())
    (tmp_path / "new.csv").write_text("arm,outcome,site\ncontrol,,b\nx,1,a\n")
    line = "next new.csv --treatment x y --design PermutedBlocks(repeats=1) --batch 5"
    assert run(line).out == "control\t0\nx\t0\ny\t1\n"
    line += " --strata site"
    assert run(line).out == "site\tcontrol\tx\ty\na\t0.5\t0\t0.5\nb\t0\t0.5\t0.5\n"
    shares = {"control": 0, "x": 0.5, "y": 0.5}
    expected = {"stratum": "b", "probabilities": shares, "units": 1, "pending": 1, "holds_for": 1}
    assert json.loads(run(f"{line} --json").out)["strata"][1] == expected
    assert json.loads(run(f"{line} --upcoming site=B --json").out)["probabilities"] == shares


def test_plan_takes_more_than_two_means(run):
    answer = json.loads(run("plan --means 5 6 5 --sds 2 2 2 --runs 512 --json --csv a.csv").out)
    assert answer["table"][1]["allocation"] == [0.42, 0.29, 0.29]  # The square-root rule.
    assert "No power is asked of '2'" in answer["notes"][-1]


def test_plan_from_stated_outcomes(run):
    line = "plan --means 10 3 --sds 1 3 --effect 6% --runs 8192 --json --plot p.pdf"
    answer = json.loads(run(line).out)
    assert answer["effect"] == pytest.approx(0.6)
    assert answer["verdict"].startswith("Use a fixed split that treats 75%")
    assert answer["units"] == answer["table"][1]["units"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("analyze gone.csv", "gone.csv: No such file"),
        ("analyze log.csv --probability 50", "probability must be in (0, 1)"),
        ("analyze log.csv --control A", "--control is 'a', which no row has"),
        ("analyze log.csv --csv out.xlsx", "--csv writes text"),
        ("plan --means 1 2 --sds 0 0", "both arms are constant"),
        ("analyze --probability 0.5", "give the LOG file"),
        ("analyze --probability 0.5 log.csv --csv log.csv", "would overwrite the input"),
        ("analyze log.csv --margin 5%", "give --alternative greater if"),
        ("plan --means 0.1 0.2 --unit id", "--unit is for a pilot's rows"),
        ("plan --means 1 2 3 --sds 1 2", "as many in --sds"),
        ("next log.csv --upcoming north", "takes COL=VALUE"),
        ("plan", "give either a FILE"),
        ("plan --means 10 12", "without --sds"),
    ],
)
def test_an_error_is_one_line_and_exit_2(run, log, line, message):
    out, err = run(line, 2)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


@pytest.mark.parametrize("role", ["--covariates", "--strata"])
@pytest.mark.parametrize(("met", "new"), [("north", "south"), ("20260105", "20260106")])
def test_next_starts_afresh_in_a_new_stratum(run, tmp_path, role, met, new):
    (tmp_path / "a.csv").write_text(f"arm,outcome,site\n1,2.5,{met}\n")
    line = f"next a.csv --design Stratified(PermutedBlocks()) {role} site --upcoming site="
    assert float(run(line + new).out) == 0.5
    assert float(run(line + met).out) == pytest.approx(1 / 3)
