"""The examples in the README and the docs run, and their links lead somewhere."""

import re

import pytest

import examples
import jaxate as jx
from jaxate.cli import build_parser

WITH_EXAMPLES = [
    page for page in examples.PAGES if examples.EXAMPLE.search(page.read_text("utf-8"))
]


def without_digits(text):
    """Rounding differs between machines, and moves the columns of a table with it."""
    return re.sub(r"[-+]?\d[\d,.]*(e[-+]\d+)?", "#", text).split()


@pytest.mark.examples
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path):
    blocks = examples.EXAMPLE.findall(page.read_text("utf-8"))
    for (_, _, shown), printed in zip(blocks, examples.outputs(page, tmp_path), strict=True):
        assert not shown or without_digits(printed) == without_digits(shown)


def test_commands_parse():
    blocks = (
        block
        for page in WITH_EXAMPLES
        for block in examples.EXAMPLE.findall(page.read_text("utf-8"))
    )
    commands = [
        words for kind, code, _ in blocks if kind == "sh" for words in examples.commands(code)
    ]
    assert len({build_parser().parse_args(words).command for words in commands}) == 6


def test_links_lead_somewhere():
    for page in examples.PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_reference_has_every_public_name():
    listed = re.findall(
        r"^::: jaxate\.(\S+)", (examples.pages.DOCS / "reference.md").read_text("utf-8"), re.M
    )
    assert {*listed, "plot"} == {*jx.__all__, *(f"plot.{name}" for name in jx.plot.__all__)}
