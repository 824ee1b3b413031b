"""The examples in the README and the docs run, and their links lead somewhere."""

import re
import shlex

import matplotlib.pyplot as plt
import pytest

import jaxate as jx
from common import TESTS
from jaxate.cli.parser import build

PAGES = [TESTS.parent / "README.md", *sorted((TESTS.parent / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jx, "use_cpu_cores", lambda: None)  # The tests have chosen their devices.
    exec("\n".join(blocks(page, "python")), {"__name__": "example"})
    plt.close("all")
    assert capsys.readouterr().out


def test_commands_parse():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [shlex.split(line)[1:] for line in lines if line.startswith("jaxate ")]
    assert len({build().parse_args(words).command for words in commands}) == 6


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
