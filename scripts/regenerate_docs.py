"""Compute every figure and table of the docs again. The GPU report has its own script."""

import argparse
import itertools
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import covariate_tables
import examples
import jaxate as jx
import pages
from jaxate.plot import paper as paper_figures
from jaxate.plot import style
from jaxate.research import claims, paper

FIGURES = pages.DOCS / "figures"


def coins(control: float, treatment: float) -> jx.Arms:
    return jx.Arms(jx.Bernoulli(control), jx.Bernoulli(treatment))


def reproduction() -> None:
    work = 32_768, 0, None
    table = paper.with_clip_ogd(paper.main_table(*work), *work)
    for name in "figure2_nmse", "regret":
        style.save(paper_figures.figure(name, table), FIGURES / f"{name}.png")
    lines, shown = [], (row for row in claims.judge(table) if row.design != paper.NARROW)
    for claim, verdicts in itertools.groupby(shown, lambda row: row.claim):
        escaped = claim.replace("*", r"\*")
        lines += [f"**{escaped}.**", ""]
        lines += [*(f"- {v.design}: *{v.verdict}*. {v.evidence}" for v in verdicts), ""]
    pages.publish("claims", "\n".join(lines))
    pages.publish("ab_test", beside_ab_test(table))


def beside_ab_test(table: pd.DataFrame) -> str:
    """Return the A/B test's regret, and its ratios to OPTrack's, which docs/tuning.md gives."""
    return pages.table(
        {
            "T": f"{t:,}",
            "The A/B test's mean regret": f"{plain:.2f}",
            "÷ OPTrack's, printed widths": f"{plain / printed:.2f}",
            "÷ OPTrack's, author's widths": f"{plain / author:.2f}",
        }
        for t, plain, printed, author in claims.mean_regrets(table).itertuples()
    )


def tuning() -> None:
    designs: dict[str, jx.Design] = {"`ClipSDT()`": jx.ClipSDT(), "`OPTrack()`": jx.OPTrack()}
    found = []
    for name, params in (
        ("A", ["width_scale"]),
        ("B", ["lower", "upper", "prior_mean", "prior_weight"]),
    ):
        designs[f"Tuned {name}"] = jx.tune(
            jx.OPTrack(), paper.PROBLEMS, horizon=100, params=params
        ).design
        found.append(f"- Tuned {name}: `{designs[f'Tuned {name}']!r}`")
    designs |= {"`BayesNeyman()`": jx.BayesNeyman(), "`NeymanOracle()`": jx.NeymanOracle()}

    def exact(design: jx.Design, problems: tuple[jx.Arms, ...]) -> str:
        return f"{np.mean([jx.exact(design, a, horizon=100).regret[-1] for a in problems]):.2f}"

    def simulated(design: jx.Design, problems: tuple[jx.Arms, ...]) -> str:
        table = jx.sweep(design, problems, horizon=2000, runs=65_536)
        return f"{table['regret'].mean():.2f} ± {table['regret_se'].mean():.2f}"

    def row(name: str, design: jx.Design) -> dict[str, str]:
        oracle = isinstance(design, jx.NeymanOracle)
        return {
            "Design": name,
            "Six problems, T = 100": exact(design, paper.PROBLEMS),
            "Six problems, T = 2,000": simulated(design, paper.PROBLEMS),
            "0.8 vs 0.95, T = 100": exact(design, (coins(0.8, 0.95),)),
            "0.01 vs 0.02, T = 2,000": simulated(design, (coins(0.01, 0.02),)),
            "Uniform prior, T = 100": ""
            if oracle
            else f"{jx.uniform_prior_regret(design, horizon=100):.3f}",
        }

    rows = [row(name, design) for name, design in designs.items()]
    limit = {
        "Design": "Best possible",
        "Uniform prior, T = 100": f"{jx.best_possible_regret(100):.3f}",
    }
    pages.publish(
        "tuned", "\n".join([*found, "", pages.table([*rows, dict.fromkeys(rows[0], "") | limit])])
    )

    grid = {"width_scale": np.geomspace(0.02, 1, 24)}
    problems = {f"control {mean}": coins(mean, 0.5) for mean in (0.3, 0.1, 0.05)}
    table = jx.sweep(jx.OPTrack(), problems, grid=grid, horizon=100, runs=65_536)
    style.save(jx.plot.sweep(table, "width_scale").figure, FIGURES / "sweep.png")


def safety() -> None:
    def spend(seed: int, buyers: int) -> jx.Empirical:
        amounts = np.random.default_rng(seed).lognormal(4, 1, buyers)
        return jx.Empirical(np.pad(amounts, (0, 20_000 - buyers)))

    pooled = jx.PooledA2IPW()
    problems = {
        "Rates 0.5 and 0.5": coins(0.5, 0.5),
        "Rates 0.05 and 0.5": coins(0.05, 0.5),
        "Rates 0.6% and 1.3%": coins(0.006, 0.013),
        "Log-normal spend, 99% zeros": jx.Arms(spend(0, 180), spend(1, 220)),
        "Normal, σ 1 and 3": jx.Arms(jx.Normal(0, 1), jx.Normal(0, 3)),
    }
    designs = {
        "`PooledNeyman()`": jx.PooledNeyman(),
        "`shrinkage=2`": jx.PooledNeyman(shrinkage=2),
        "`ClipSDT`": jx.ClipSDT(estimator=pooled),
        "Oracle": jx.NeymanOracle(estimator=pooled),
    }
    rows = []
    for label, arms in problems.items():
        even = jx.Fixed(estimator=pooled)
        nmse = jx.sweep([*designs.values(), even], arms, horizon=2000, runs=65_536)[
            "nmse"
        ].to_numpy()
        ratios = (f"{ratio:.3f}" for ratio in nmse[:-1] / nmse[-1])
        rows.append({"Outcomes": label} | dict(zip(designs, ratios, strict=True)))
    pages.publish("safety", pages.table(rows))


class Clinic(jx.Problem):
    rise: float = 0.0

    def draw_covariates(self, key: jax.Array) -> jax.Array:
        return jax.random.bernoulli(key, shape=(2,))

    def distributions(self, x: jax.Array, t: jax.Array) -> list[jx.Bernoulli]:
        usual = 0.05 + 0.1 * x.sum() + self.rise * jax.numpy.minimum(t, 200) / 200
        return [jx.Bernoulli(usual), jx.Bernoulli(usual + 0.3)]


def costs() -> None:
    plain = jx.DifferenceInMeans()
    cases = {
        "The arms are about equally variable, or you know which varies more": jx.Fixed(
            estimator=plain
        ),
        "A small trial must have equal arms": jx.PermutedBlocks(),
        "A small experiment, in which one arm may vary more": jx.TrackedNeyman(),
        "A large one, or one that must be free of bias": jx.PooledNeyman(),
        "The same, with outcomes of 0 or 1": jx.BayesNeyman(),
        "You need a proven bound on regret, for two arms": jx.OPTrack(),
        "A small experiment, with numbers that predict the outcome": jx.Atkinson(),
        "The same, with categories": jx.Minimisation(),
        "[Which arm varies more depends on the unit](covariates.md)": jx.LocalNeyman(),
        "[The units' own outcomes matter most](many-arms.md#what-a-bandit-gains-and-loses); "
        "unless they are 0 or 1, use `Thompson`": jx.BetaThompson(),
    }
    measures = {"guessed": lambda round: jax.numpy.maximum(round.allocation, 1 - round.allocation)}
    rows, problems = [], [Clinic(), Clinic(rise=0.3)]
    for case, design in cases.items():
        size = {"horizon": 200, "runs": 16_384, "intervals": True, "at": [*range(5, 200, 7), 200]}
        steady, rising = (jx.simulate(design, p, measures=measures, **size) for p in problems)
        biases = [round(r.bias[-1] / (r.nmse[-1] / 200) ** 0.5, 2) + 0 for r in (steady, rising)]
        covered = [r.intervals["fixed"].coverage[-1] for r in (steady, rising)]
        rows.append(
            {
                "Your case": case,
                "Use": f"`{type(design).__name__}`",
                "nmse": f"{steady.nmse[-1]:.2f}",
            }
            | {"Bias": f"{biases[0]:.2f}", "Coverage": f"{covered[0]:.1%}"}
            | {"Guessed": f"{steady.measures['guessed'].mean():.0%}"}
            | {"Bias and coverage under a trend": f"{biases[1]:.2f}, {covered[1]:.1%}"}
        )
    pages.publish("costs", pages.table(rows))


def coverage() -> None:
    rows = []
    for batch, delay in (1, 0), (100, 50):
        results = [
            jx.simulate(
                jx.PooledNeyman(),
                arms,
                horizon=2000,
                runs=32_768,
                at=2000,
                batch=batch,
                delay=delay,
                intervals=True,
            )
            for arms in paper.PROBLEMS
        ]
        shares = {k: [r.intervals[k].coverage[0] for r in results] for k in results[0].intervals}
        spans = {f"`{kind}`": f"{min(v):.1%} to {max(v):.1%}" for kind, v in shares.items()}
        rows.append({"Batch": batch, "Delay": delay} | spans)
    pages.publish("coverage", pages.table(rows))


def outputs() -> None:
    for page in examples.PAGES:
        if "```text" in page.read_text("utf-8"):
            with tempfile.TemporaryDirectory() as folder:
                examples.refresh(page, Path(folder))
                for drawn in Path(folder).glob("*.png"):
                    if f"(figures/{drawn.name})" in page.read_text("utf-8"):
                        shutil.copy(drawn, FIGURES)


def timings() -> None:
    for script in "benchmark.py", "scaling.py":
        subprocess.run([sys.executable, Path(__file__).with_name(script), "--publish"], check=True)


if __name__ == "__main__":
    # The timings come first, while this process holds no accelerator.
    steps = timings, reproduction, tuning, safety, costs, coverage, outputs
    parts = {
        step.__name__: step
        for step in (*steps, covariate_tables.predictors, covariate_tables.strata)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="which parts")
    chosen = parser.parse_args().only
    jx.use_cpu_cores()
    for name in chosen:
        parts[name]()
