"""Whole commands from start to exit, cold and again, for `benchmark.py`."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import median

import numpy as np

import pages

ROOT = Path(__file__).parents[1]
ANALYZE = "analyze log.csv --probability 0.5"
COMMANDS = "plan --means 50 52 --sds 6 15", "reproduce", ANALYZE
T_TEST = """
import pandas, scipy.stats
log = pandas.read_csv("log.csv")
print(scipy.stats.ttest_ind(log.outcome[log.arm == 1], log.outcome[log.arm == 0], equal_var=False))
"""


def seconds(arguments: Sequence[str], source: Path, folder: Path, cache: str) -> float:
    env = {name: value for name, value in os.environ.items() if not name.startswith("JAX_COMPIL")}
    env |= {"PYTHONPATH": str(source), "XDG_CACHE_HOME": cache}
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=env, check=True, capture_output=True
    )
    return time.perf_counter() - began


def turn(command: str, folder: Path, earlier: Path | None) -> dict[str, float]:
    arguments = ["-m", "jaxate", *command.split()]
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as theirs:
        times = {}
        for name in "cold", "again":
            if earlier:
                times[f"earlier {name}"] = seconds(arguments, earlier, folder, theirs)
            times[name] = seconds(arguments, ROOT, folder, cache)
        if command == ANALYZE:
            times["script"] = seconds(["-c", T_TEST], ROOT, folder, cache)
    return times


def table(repeats: int, against: str | None) -> str:
    with tempfile.TemporaryDirectory() as name:
        folder, random = Path(name), np.random.default_rng(0)
        units = zip(random.integers(2, size=200), random.normal(size=200), strict=True)
        (folder / "log.csv").write_text("arm,outcome\n" + "".join(f"{a},{y}\n" for a, y in units))
        earlier = checkout(against, folder / "earlier") if against else None
        turns = {c: [turn(c, folder, earlier) for _ in range(repeats)] for c in COMMANDS}

    def row(command: str) -> dict[str, str]:
        cells = {"Command": f"`jaxate {command}`"}
        for name, title in ("cold", "Empty cache"), ("again", "Again"):
            cells[f"{title}, s"] = f"{median(t[name] for t in turns[command]):.1f}"
            if against:
                cells[f"{title} ÷ {against}"] = (
                    f"{median(t[name] / t[f'earlier {name}'] for t in turns[command]):.2f}"
                )
        return cells

    ratio = median(t["cold"] / t["script"] for t in turns[ANALYZE])
    return (
        f"{pages.table(map(row, COMMANDS))}\n\nMedians of {repeats} turns. `analyze` takes "
        f"{ratio:.2f} of the time of a script that reads the file with pandas and calls "
        "SciPy's t test."
    )


def checkout(commit: str, folder: Path) -> Path:
    """That commit's package, with its bytecode ready as the working copy's is."""
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", commit, "jaxate"], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder, ROOT / "jaxate"], check=True)
    return folder
