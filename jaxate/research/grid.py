"""Every design on every problem, on common random numbers, resumable from a folder."""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxate.core import checks
from jaxate.core.atomic import PathLike
from jaxate.designs.base import Design
from jaxate.engine.driver import Grid, Summaries
from jaxate.engine.progress_bar import progress_bar
from jaxate.engine.simulate import objection
from jaxate.problems.arms import Arms
from jaxate.problems.base import Problem
from jaxate.results.result import Result
from jaxate.results.settings import Settings
from jaxate.storage.checkpoint import Checkpoint

SAVE_EVERY = 2.0  # Seconds.


class Entry(NamedTuple):
    result: Result
    paired_se: list[np.ndarray]  # Of the difference in regret from each baseline.


def labelled(problems: Any) -> dict[str, Problem]:
    """Problems by label, from one, a list or a mapping."""
    if isinstance(problems, Mapping):
        labels, items = [str(label) for label in problems], list(problems.values())
    else:
        items = checks.several("problems", problems)
        labels = [label_of(item) for item in items]
    for item in checks.several("problems", items):
        checks.instance("problems", item, Problem, "[Arms(Bernoulli(0.1), Bernoulli(0.5))]")
    return dict(zip(distinct(labels), items, strict=True))


def distinct(labels: list[str]) -> list[str]:
    """Numbered if some are alike, as for problems or designs that differ only inside an array."""
    alike = len(set(labels)) < len(labels)
    return [f"{position}: {label}" for position, label in enumerate(labels)] if alike else labels


def label_of(arms: Any) -> str:
    if type(arms) is not Arms:
        return repr(arms)
    return " vs ".join(map(repr, arms.each_arm)) + ", all pairs" * arms.lineup.comparisons.all_pairs


def run_grid(
    designs: Sequence[Design],
    problems: Sequence[Problem],
    settings: Settings,
    runs: int,
    *,
    baselines: Sequence[int] = (),
    folder: PathLike | None = None,
    added: int = 0,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> list[list[Entry]]:
    """One row of cells per problem. `baselines` are positions in `designs`.

    The last `added` designs may be missing from a `folder` that an earlier version began.
    """
    grid = Grid(designs, problems, settings, baselines)
    rows: list[Summaries] = [[None] * len(designs) for _ in problems]
    checkpoint = None
    if folder is not None:
        checkpoint = Checkpoint(folder, designs, problems, settings, baselines, added)
        rows = checkpoint.open(runs)
        if reason := objection(grid, rows, runs):
            raise ValueError(f"folder {folder} cannot be resumed: {reason}; choose another folder")

    missing = sum(runs - (summary.runs if summary else 0) for row in rows for summary in row)
    with progress_bar(missing * settings.rounds[-1], progress) as bar:
        _finish(grid.accumulate(rows, runs, chunk_size, bar.update), rows, checkpoint)

    def cell(problem: int, design: int) -> Entry:
        summary = rows[problem][design]
        assert summary is not None
        paired = [summary.se(f"versus {b}") for b in baselines]
        return Entry(grid.result(problem, design, summary), paired)

    return [[cell(p, i) for i in range(len(designs))] for p in range(len(problems))]


def _finish(work: Iterator[int], rows: list[Summaries], checkpoint: Checkpoint | None) -> None:
    """Do the work, saving now and then, at its end, and on Ctrl-C."""
    saved, unsaved = time.monotonic(), set[int]()

    def save() -> None:
        while checkpoint and unsaved:
            problem = unsaved.pop()
            checkpoint.save(problem, rows[problem])

    try:
        for problem in work:
            unsaved.add(problem)
            if time.monotonic() - saved >= SAVE_EVERY:
                save()
                saved = time.monotonic()
    finally:
        save()
