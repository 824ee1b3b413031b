"""jaxate beside plain JAX, NumPy, Numba and C++ on the same work, then designs, problems, commands.

Every measurement has a process of its own, and the contenders take turns, so that each ratio is
between neighbouring runs. The JAX contenders use an accelerator if there is one.
"""

import argparse
import importlib
import json
import math
import os
import platform
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import fmean, median
from typing import Any

import commands
import pages
from contenders import HORIZON

CONTENDERS = {
    "jaxate": "engine",
    "C++, hand-vectorised": "simd",
    "Plain JAX": "plain_jax",
    "Numba, parallel": "numba_loop",
    "NumPy, vectorised": "vector_numpy",
}
DESIGNS = (
    "ClipSDT ClipSMT ClipOGD Fixed NeymanOracle TwoStage MixedNeyman DBCD "
    "BayesNeyman PooledNeyman ERADE PermutedBlocks Thompson"
)
OPTRACK, REGRESSION = "OPTrack(width_scale=0.1)", "Fixed(estimator=RegressionA2IPW)"
PROBLEMS = {
    "Two arms": ("engine", OPTRACK, "2"),
    "Four arms": ("engine", OPTRACK, "4"),
    "Five covariates, `RegressionA2IPW` at 50/50": ("engine", REGRESSION, "5 covariates"),
    "The same in vectorised NumPy": ("numpy_regression",),
}
LARGE = {
    f"{k} arms, `{d.partition('(')[0]}`": ("engine", d, k)
    for k in ("8", "32")
    for d in (OPTRACK, "PooledNeyman")
} | {
    "Twenty covariates, `RegressionA2IPW`": ("engine", REGRESSION, "20 covariates"),
    "An episode of four steps on the tree, `PooledNeyman`": ("engine", "PooledNeyman", "tree"),
}

Measurement = dict[str, Any]


def measure_here(module: str, *arguments: str) -> Measurement:
    began = time.perf_counter()
    try:
        run = importlib.import_module(f"contenders.{module}").run
    except ImportError as error:
        return {"missing": error.name}
    batches = [run(0, *arguments)]
    warm = time.perf_counter()
    while time.perf_counter() - warm < 1.5:
        batches.append(run(len(batches), *arguments))
    seconds = (time.perf_counter() - warm) / (len(batches) - 1)
    means = {name: fmean(getattr(b, name) for b in batches) for name in batches[0]._fields}
    jax = sys.modules.get("jax")
    devices = jax.devices() if jax else []
    on_devices = sum((d.memory_stats() or {}).get("peak_bytes_in_use", 0) for d in devices)
    return means | {
        "runs": sum(batch.runs for batch in batches),
        "speed": batches[0].runs * HORIZON / seconds,
        "cold": max(warm - began - seconds, 0),
        "memory": peak_memory() + on_devices,
        "devices": jax and f"JAX {jax.__version__} on {len(devices)} × {devices[0].device_kind}",
    }


def peak_memory() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def measure(*arguments: str, source: Path = commands.ROOT) -> Measurement:
    env = os.environ | {"PYTHONPATH": str(source)}
    output = subprocess.check_output([sys.executable, __file__, "--one", *arguments], env=env)
    return dict(json.loads(output))


def check_agreement(name: str, theirs: Measurement, ours: Measurement) -> None:
    se = math.sqrt(sum(m["variance"] / m["runs"] for m in (theirs, ours)))
    squared_se = theirs["nmse"] * math.sqrt(2 / theirs["runs"])
    if not abs(theirs["nmse"] - ours["nmse"]) <= 5 * se:
        sys.exit(f"{name} found an nmse of {theirs['nmse']:.5f}, and jaxate {ours['nmse']:.5f}")
    if not abs(theirs["empirical_nmse"] - ours["nmse"]) <= 5 * squared_se:
        sys.exit(f"{name}'s squared errors, {theirs['empirical_nmse']:.4f}, disagree with its loss")


def runs_needed(found: Measurement) -> float:
    """For a standard error of 0.1% on nmse."""
    return float(found["variance"] / (0.001 * found["nmse"]) ** 2)


def row(measurements: list[Measurement]) -> dict[str, str]:
    mid = {k: median(m[k] for m in measurements) for k in measurements[0] if k != "devices"}
    return {
        "M rounds/s": f"{mid['speed'] / 1e6:,.{0 if mid['speed'] > 1e7 else 1}f}",
        "Cold start, s": f"{mid['cold']:.1f}",
        "Peak MB": f"{mid['memory'] / 1e6:,.0f}",
        "To 0.1% SE, ms": f"{1000 * runs_needed(mid) * HORIZON / mid['speed']:,.2f}",
        "nmse": f"{mid['nmse']:.4f}",
    }


def rivals(repeats: int) -> str:
    turns = [{name: measure(m) for name, m in CONTENDERS.items()} for _ in range(repeats)]
    rows, notes = [], []
    for name, first in turns[0].items():
        if "missing" in first:
            notes.append(f"Skipped {name}: {first['missing']} is not installed.")
            continue
        for turn in turns:
            check_agreement(name, turn[name], turn["jaxate"])
        ratios = [turn["jaxate"]["speed"] / turn[name]["speed"] for turn in turns]
        rows.append(
            {"": name, "jaxate ÷ this (range)": spread(ratios)} | row([t[name] for t in turns])
        )
    machine = f"{os.cpu_count()} cores of {processor()}, {turns[0]['jaxate']['devices']}"
    return "\n".join([pages.table(rows), "", f"Medians of {repeats} turns; {machine}.", *notes])


def speeds_here(repeats: int) -> dict[str, float]:
    """Each design's speed over OPTrack's. They share a process, so that their turns are close."""
    run = importlib.import_module("contenders.engine").run

    def seconds(design: str) -> float:
        began = time.perf_counter()
        run(0, design)
        return time.perf_counter() - began

    for design in OPTRACK, *DESIGNS.split():
        seconds(design)
    return {
        d: median(seconds(OPTRACK) / seconds(d) for _ in range(repeats)) for d in DESIGNS.split()
    }


def designs(repeats: int) -> str:
    speeds = json.loads(
        subprocess.check_output([sys.executable, __file__, "--speeds", str(repeats)])
    )
    rows = []
    for design, speed in speeds.items():
        found = measure("engine", design)
        rows.append(
            {"Design": f"`{design}`", "Speed ÷ OPTrack's": f"{speed:.2f}"}
            | {name: row([found])[name] for name in ("Cold start, s", "Peak MB", "nmse")}
            | {"Runs for 0.1% SE": f"{math.ceil(runs_needed(found)):,}"}
        )
    return pages.table(rows)


def problems(repeats: int) -> str:
    turns = [{name: measure(*case) for name, case in PROBLEMS.items()} for _ in range(repeats)]
    for _, _, ours, theirs in (turn.values() for turn in turns):
        check_agreement("NumPy", theirs, ours)
    turns[-1] |= {name: measure(*case) for name, case in LARGE.items()}  # Slow, so once.
    rows = []
    for name in list(turns[-1])[1:]:
        mine = [turn for turn in turns if name in turn]
        slower = median(turn["Two arms"]["speed"] / turn[name]["speed"] for turn in mine)
        figures = list(row([turn[name] for turn in mine]).items())[:3]
        rows.append({"": name, "Time per round ×": f"{slower:,.1f}"} | dict(figures))
    return pages.table(rows)


def against(commit: str, repeats: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        earlier = commands.checkout(commit, Path(folder, "earlier"))
        ratios = [
            measure("engine")["speed"] / measure("engine", source=earlier)["speed"]
            for _ in range(repeats)
        ]
    return f"The loop's speed over that at {commit}: {spread(ratios)}."


def spread(ratios: list[float]) -> str:
    return f"{median(ratios):.2f} ({min(ratios):.2f}–{max(ratios):.2f})"


def processor() -> str:
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    if not (found := re.search(r"cpu family\s*: (\d+).*?model name\s*: ([^\n]*)", info, re.DOTALL)):
        return platform.machine()
    vectors = "AVX-512" if "avx512f" in info else "AVX2" if "avx2" in info else "no AVX2"
    return f"{found[2]} (family {found[1]}, {vectors})"


if __name__ == "__main__":
    tables = {
        "rivals": lambda: rivals(args.repeats),
        "designs": lambda: designs(args.repeats),
        "problems": lambda: problems(args.repeats),
        "commands": lambda: commands.table(args.repeats, args.against),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=tables, default=tables, help="which tables")
    parser.add_argument("--repeats", type=int, default=7, help="turns of each contender")
    parser.add_argument("--against", metavar="COMMIT", help="also time this earlier version")
    parser.add_argument("--publish", action="store_true", help="write the tables into the docs")
    parser.add_argument("--one", nargs="+", help=argparse.SUPPRESS)
    parser.add_argument("--speeds", type=int, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.one or args.speeds:
        print(json.dumps(measure_here(*args.one) if args.one else speeds_here(args.speeds)))
        sys.exit()
    for title in args.only:
        print(text := tables[title](), end="\n\n", flush=True)
        if args.publish and not args.against:
            pages.publish(title, text)
    if args.against and "rivals" in args.only:
        print(against(args.against, args.repeats))
