"""Markdown tables, and their places in the docs."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def table(rows: Iterable[Mapping[str, object]]) -> str:
    first, *others = rows
    lines = [first, ["---"] * len(first), *(row.values() for row in (first, *others))]
    return "\n".join(f"| {' | '.join(map(str, cells))} |" for cells in lines)


def publish(name: str, text: str) -> None:
    """Put `text` between <!-- name --> and <!-- end --> in the page that has them."""
    block = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    [page] = [path for path in DOCS.glob("*.md") if block.search(path.read_text("utf-8"))]
    page.write_text(block.sub(lambda _: f"{text}\n", page.read_text("utf-8"), count=1), "utf-8")
