"""What `reproduce` prints, and the report that it writes."""

import contextlib
import io
import json
from pathlib import Path

import pandas as pd
import pytest

from jaxate.cli import main
from jaxate.cli.reproduce import summary
from jaxate.research import claims, paper

COMMAND = ["reproduce", "--runs", "1024", "--out", "paper"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Return the output folder, and all that the command printed on either stream."""
    home, screen = tmp_path_factory.mktemp("reproduce"), io.StringIO()
    with (
        contextlib.chdir(home),
        contextlib.redirect_stdout(screen),
        contextlib.redirect_stderr(screen),
    ):
        assert main(COMMAND) == 0
    return home / "paper", screen.getvalue()


@pytest.fixture
def table(finished):
    return pd.read_csv(finished[0] / "results.csv")


def assert_fits(text):
    assert len(text.splitlines()) <= 24
    assert max(map(len, text.splitlines())) <= 80
    assert text.isascii()  # A terminal that lacks a character would get a longer escape for it.


def test_the_verdict_fits_one_screen_and_names_the_report(finished):
    assert_fits(finished[1])
    assert str(Path("paper", "report.txt")) in finished[1]


def test_the_report_has_the_evidence_for_every_verdict(finished):
    report = "".join((finished[0] / "report.txt").read_text("utf-8").split())
    for row in pd.read_csv(finished[0] / "claims.csv").itertuples():
        for text in row.claim, f"{row.design}: {row.verdict.upper()} {row.evidence}":
            assert "".join(text.split()) in report


def test_each_verdict_stands_in_its_own_row_and_column(table):
    verdicts = [v._replace(verdict=f"<{i}>") for i, v in enumerate(claims.judge(table))]
    text = summary(verdicts, table, 1024, Path("paper"))
    rows = [line.split()[-2:] for line in text.splitlines() if line.endswith(">")]
    printed, author = (
        [v.verdict for v in verdicts if v.design == name] for name in (paper.PRINTED, paper.AUTHOR)
    )
    assert rows == [list(pair) for pair in zip(printed, author, strict=True)]
    assert all(f"{v.design}: {v.verdict}" in text for v in verdicts[-2:])
    assert "--runs" not in text


@pytest.mark.parametrize("verdict", [claims.FAILS, claims.IN_PART, claims.UNDECIDED])
@pytest.mark.parametrize("runs", [1, 2_000_000_000])
@pytest.mark.parametrize("length", [49, 50, 200])
def test_it_fits_whatever_the_verdicts_the_runs_and_the_folder(table, verdict, runs, length):
    verdicts = [v._replace(verdict=verdict) for v in claims.judge(table)]
    text = summary(verdicts, table, runs, Path("x" * length))
    assert_fits(text)
    assert "report.txt" in text
    assert ("--runs" in text) == (verdict == claims.UNDECIDED)


def test_it_says_that_optrack_kept_an_even_split_only_if_it_did(finished, table):
    assert "never left" in finished[1]
    moved = table.assign(allocation=0.51)
    assert "never left" not in summary(claims.judge(moved), moved, 1024, Path("paper"))


def test_json_keeps_its_keys_and_the_report_is_written_too(finished, monkeypatch, capsys):
    monkeypatch.chdir(finished[0].parent)
    report = finished[0] / "report.txt"
    before = report.read_bytes()
    report.unlink()
    assert main([*COMMAND, "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert list(answer) == ["runs", "seed", "out", "widest_relative_se", "claims"]
    assert list(answer["claims"][0]) == ["claim", "design", "verdict", "evidence"]
    assert report.read_bytes() == before
