"""How time and memory grow with cores, runs and horizon, and what sweeps and gradients cost.

Each case is timed warm in a process of its own, right after its base. It needs Linux, to pin cores.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from statistics import median
from typing import Any

import pages
from benchmark import peak_memory

COMPARISONS = {
    "Two cores → one core": ("base", "one core"),
    "10 × the runs": ("base", "more runs"),
    "10 × the horizon": ("base", "longer"),
    "`simulate` → a 20 × 6 `sweep` of as many rounds": ("as sweep", "sweep"),
    "One problem → a `Prior`": ("base", "prior"),
    "No rule → `GroupSequential(looks=5)`": ("base", "stop"),
    "Both and a measure → 10 × the runs": ("trial", "more trials"),
    "`simulate` → a `vmap` of your own `scan`, on one core, given its keys": ("alone", "own scan"),
    "`objective` → its gradient (T = 2,000, 10,000 runs)": ("objective", "gradient"),
}
ON_ONE_CORE = "one core", "alone", "own scan"


def case(name: str) -> Callable[[], Any]:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: 1 if name in ON_ONE_CORE else 2])
    import jax

    import jaxate as jx
    from jaxate.research.paper import PROBLEMS

    jx.use_cpu_cores()
    design, arms = jx.OPTrack(width_scale=0.07), PROBLEMS[4]
    if name == "sweep":
        grid = {"width_scale": [k / 100 for k in range(1, 21)]}
        return lambda: jx.sweep(
            design, PROBLEMS, grid=grid, baseline=design, horizon=500, runs=2**14
        )
    if name in ("objective", "gradient"):
        function = jx.objective if name == "objective" else jax.grad(jx.objective)
        program = jax.jit(lambda d, key: function(d, arms, horizon=2000, runs=10_000, key=key))
        return lambda: jax.block_until_ready(program(design, jax.random.key(0)))
    if name == "own scan":
        simulation = jx.Simulation(design, arms, horizon=500)

        def loss(first: jax.Array, keys: jax.Array) -> jax.Array:
            def step(carry: Any, key: jax.Array) -> Any:
                state, round = simulation.step(carry[0], key)
                return (state, carry[1] + round.loss), None

            return jax.lax.scan(step, (simulation.init(first), 0.0), keys)[0][1]

        program = jax.jit(jax.vmap(loss, in_axes=(0, 1)))
        keys = jax.random.split(jax.random.key(0), (501, 2**14))
        first, others = keys[0], keys[1:]
        return lambda: jax.block_until_ready(program(first, others))
    sizes = {
        "alone": (500, 1),
        "more runs": (2000, 40),
        "longer": (20_000, 4),
        "as sweep": (500, 120),
    }
    horizon, chunks = (sizes | {"more trials": (2000, 40)}).get(name, (2000, 4))
    options: dict[str, Any] = {"horizon": horizon, "runs": chunks * 2**14, "at": horizon}
    if name == "prior" or "trial" in name:
        arms = jx.Prior(lambda key: jx.Arms(*map(jx.Bernoulli, jax.random.uniform(key, (2,)))))
    if name == "stop" or "trial" in name:
        options["stop"] = jx.GroupSequential(looks=5)
    if "trial" in name:
        options["measures"] = {"gap": lambda round: abs(round.error)}
    return lambda: jx.simulate(design, arms, **options)


def measure_here(name: str) -> tuple[float, int]:
    work = case(name)
    work()
    began, calls = time.perf_counter(), 0
    while time.perf_counter() - began < 2:
        work()
        calls += 1
    return (time.perf_counter() - began) / calls, peak_memory()


def compare(title: str, repeats: int) -> dict[str, str]:
    def measure(name: str) -> Any:
        return json.loads(subprocess.check_output([sys.executable, __file__, "--one", name]))

    turns = [[measure(name) for name in COMPARISONS[title]] for _ in range(repeats)]
    ratios = [other[0] / base[0] for base, other in turns]
    return {
        "Change": title,
        "Time × (range)": f"{median(ratios):.2f} ({min(ratios):.2f}–{max(ratios):.2f})",
        "Peak MB": " → ".join(f"{memory / 1e6:,.0f}" for _, memory in turns[0]),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="turns of each comparison")
    parser.add_argument("--only", default="", metavar="TEXT", help="the rows that hold this text")
    parser.add_argument("--publish", action="store_true", help="write the table into the docs")
    parser.add_argument("--one", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.one:
        print(json.dumps(measure_here(args.one)))
        sys.exit()
    titles = [title for title in COMPARISONS if args.only in title]
    print(text := pages.table([compare(title, args.repeats) for title in titles]))
    if args.publish and not args.only:
        pages.publish("scaling", text)
