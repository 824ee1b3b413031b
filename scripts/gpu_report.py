"""Compile the engine's loop for an A100, with no GPU present, and count what it would do.

It needs JAX's CUDA plug-in, at the version of JAX itself:

    pip install jax==0.10.2 jax-cuda12-plugin==0.10.2 nvidia-cuda-nvcc-cu12

The figures are counts from compiling. They are no speeds.
"""

import argparse
import json
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

# Before JAX is imported. The plug-in only compiles, so it must not look for a driver or a device.
os.environ.update(
    JAX_PLATFORMS="cpu", JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1", TF_CPP_MIN_LOG_LEVEL="3"
)
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"

import jax
import numpy as np
from jax.experimental import topologies

import hlo_counts
import jaxate as jx
import pages
from jaxate.engine import backends, kernel, schedule
from jaxate.engine.cells import Cell, Packed, Packer
from jaxate.engine.driver import Grid
from jaxate.research import paper, tune
from jaxate.research.space import Space
from jaxate.results.settings import Settings

A100 = """
platform_name: "CUDA"
device_description_str: "NVIDIA A100-SXM4-40GB"
dnn_version_info { major: 9 minor: 10 }
gpu_device_info {
  cuda_compute_capability { major: 8 }
  core_count: 108  fpus_per_core: 64  clock_rate_ghz: 1.41
  device_memory_size: 42298834944  memory_bandwidth: 1555200000000  l2_cache_size: 41943040
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  registers_per_block_limit: 65536  registers_per_core_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
}
"""
BACKEND, HORIZON = backends.ACCELERATOR, 2048
COINS = paper.PROBLEMS[4]
FOUR = jx.Arms(jx.Bernoulli(0.5), [jx.Bernoulli(rate) for rate in (0.05, 0.1, 0.05)])
TABLE = np.random.default_rng(0).normal(size=(10_000, 7))
PEOPLE = jx.Population(covariates=TABLE[:, :5], control=TABLE[:, 5], treatment=TABLE[:, 6])
GROUPS = PEOPLE.replace(covariates=TABLE[:, :3] > 0)

Figures = dict[str, float]


def counted(program: Callable[..., Any], *args: Any, donated: tuple[int, ...] = ()) -> Counter[str]:
    jax.devices()  # Loads the plug-in.
    try:
        gpu = topologies.get_topology_desc(platform="cuda", target_config=A100, topology="1x1x1")
    except (RuntimeError, NotImplementedError):
        sys.exit("JAX's CUDA plug-in is missing; --help says how to install it.")
    there = jax.sharding.SingleDeviceSharding(gpu.devices[0])
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=there), args)
    return hlo_counts.count(
        jax.jit(program, donate_argnums=donated).lower(*shapes).compile().as_text() or ""
    )


def per_round(cost: Counter[str], rounds: int, runs: int) -> Figures:
    return {
        "waits_per_round": cost["waits"] / rounds,
        "kernels_per_round": cost["kernels"] / rounds,
        "bytes_per_run_round": cost["bytes"] / rounds / runs,
        "runs_per_kernel": runs,
    }


def packed(grid: Grid) -> Packed:
    return Packer(np.asarray)([cell for row in grid.cells for cell in row])


def simulation(
    designs: Sequence[jx.Design],
    problems: Sequence[jx.Problem],
    runs: int = 0,
    paired: bool = False,
    delay: int = 0,
) -> Figures:
    """The longest leg, and a report in a hundred rounds, on a full chunk or so many runs a cell."""
    grid = Grid(designs, problems, Settings.checked(HORIZON, delay=delay))
    cells, numbers = packed(grid), np.arange(runs or grid.capacities[0], dtype=np.uint32)
    begun = jax.eval_shape(kernel.begin, cells, numbers)
    longest, *_, reporting = (
        (cells, numbers, numbers > 0, call, *begun) for call in schedule.kinds_of_call(BACKEND)
    )
    leg, at_end = (counted(kernel.proceed, *args, donated=(5,)) for args in (longest, reporting))
    cost = Counter(
        {name: leg[name] / BACKEND.lengths[0] + at_end[name] / 100 for name in leg | at_end}
    )
    report = jax.eval_shape(kernel.proceed, *reporting)[1]
    fetched = [report.figures]
    if paired:
        baselines = jax.ShapeDtypeStruct((len(problems), *report.risks.shape[1:]), np.float32)
        fetched.append(
            jax.eval_shape(kernel.differences, numbers[None] > 0, report.risks, baselines)
        )
    figures = per_round(cost, 1, len(numbers) * len(cells.scalars))
    return figures | {"host_bytes_per_call": sum(4 * array.size for array in fetched)}


def gradient(params: list[str], problems: Sequence[jx.Problem], runs: int = 2048) -> Figures:
    """One step of `tune`."""
    design, horizon = jx.OPTrack(width_scale=0.07), 300
    space = Space.of(design, params, problems, horizon)
    settings = Settings.checked(horizon)
    cells = Packer(np.asarray)(
        [Cell.of(design, problem, settings, weighted=True) for problem in problems]
    )
    args = cells, space, np.zeros(len(params), np.float32), np.zeros(2, np.uint32), np.uint32(0)
    figures = per_round(counted(tune.program(horizon, runs), *args), horizon, runs * len(problems))
    return figures | {"host_bytes_per_call": 8 * len(problems)}


def rounds_computed() -> Figures:
    """For each round that is wanted, by the engine's own timetable."""
    jobs = {f"T = {t:,}": Settings.checked(t) for t in (100, 500, 1000)}
    jobs["A report in every round"] = Settings.checked(100, range(1, 101))
    timetables = {name: Grid([jx.OPTrack()], [COINS], job).timetable for name, job in jobs.items()}
    return {
        name: sum(call.length * len(call.legs) for call in calls) / jobs[name].horizon
        for name, calls in timetables.items()
    }


def designs() -> Iterator[tuple[str, Figures]]:
    with_covariates = {
        jx.Stratified: jx.Stratified(jx.PooledNeyman(), cuts=[0]),
        jx.LocalNeyman: jx.LocalNeyman(),
        jx.Atkinson: jx.Atkinson(),
        jx.Minimisation: jx.Minimisation(),
        jx.MGATE: jx.MGATE(),
    }
    for kind in (getattr(jx, name) for name in jx.__all__):
        if isinstance(kind, type) and issubclass(kind, jx.Design) and kind is not jx.Design:
            design = with_covariates.get(kind) or kind()
            problem = (
                GROUPS
                if kind in (jx.Minimisation, jx.MGATE)
                else PEOPLE
                if kind in with_covariates
                else COINS
            )
            yield kind.__name__, simulation([design], [problem])
    yield "OPTrack, delay 1000", simulation([jx.OPTrack()], [COINS], delay=1000)


def others() -> Iterator[tuple[str, Figures]]:
    yield "OPTrack, four arms", simulation([jx.OPTrack()], [FOUR])
    adjusted = jx.PooledNeyman(estimator=jx.RegressionA2IPW())
    yield "PooledNeyman, five covariates", simulation([adjusted], [PEOPLE])
    widths = [jx.OPTrack(width_scale=k / 100) for k in range(1, 21)]
    for runs in 512, 2048:
        yield (
            f"A 20 × 6 sweep of {runs:,} runs",
            simulation(widths, paper.PROBLEMS, runs, paired=True),
        )
    constants = ["width_scale", "lower", "upper", "delta", "prior_mean", "prior_weight"]
    yield "A gradient in one constant", gradient(constants[:1], paper.PROBLEMS)
    yield "A gradient in six constants", gradient(constants, paper.PROBLEMS)


def row(name: str, figures: Figures) -> dict[str, str]:
    return {
        "": name,
        "Waits per round": f"{figures['waits_per_round']:g}",
        "Kernels per round": f"{figures['kernels_per_round']:.2f}",
        "Bytes per run and round": f"{figures['bytes_per_run_round']:.1f}",
        "Runs per kernel": f"{figures['runs_per_kernel']:,}",
        "Bytes to the host per call": f"{figures['host_bytes_per_call']:,}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--json", action="store_true", help="print each design's counts as JSON")
    parser.add_argument("--publish", action="store_true", help="write the table into the docs")
    args = parser.parse_args()
    backends.current = lambda: BACKEND
    if args.json:
        found: dict[str, dict[str, Any]] = dict(designs())
        found["OPTrack"]["rounds_computed_per_round"] = rounds_computed()
        print(json.dumps(found, indent=2))
        sys.exit()
    text = pages.table(row(*case) for cases in (designs(), others()) for case in cases)
    most = max(rounds_computed().values())
    text += (
        f"\n\nCompiled by JAX {jax.__version__} for an A100. At T = 100, 500 and 1,000, and with a "
    )
    print(
        text := f"{text}report in every round, it computes {most:.2f} rounds for each one wanted."
    )
    if args.publish:
        pages.publish("gpu", text)
