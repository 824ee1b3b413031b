"""How often `analyze` finds an effect where there is none, and how often it warns."""

import argparse
import functools
import sys
from typing import Any

import numpy as np
import pandas as pd

import exports
import jaxate as jx
import pages
from exports import Experiment, Scenario

ALPHA = 0.05
FOUR_ALIKE = jx.Arms(jx.Normal(1, 1), [jx.Normal(1, 1)] * 3)
_WAITING: dict[tuple[str, int], list[pd.DataFrame]] = {}


def split(random: np.random.Generator, *sizes: int) -> np.ndarray:
    return random.permutation(np.repeat(np.arange(len(sizes)), sizes))


def twenty_units(random: np.random.Generator) -> Experiment:
    """20 units, 7 of them treated with three times the spread"""
    arm = split(random, 13, 7)
    return {"arm": arm, "outcome": random.normal(50, 1 + 2 * arm)}, {}


def twenty_skewed(random: np.random.Generator) -> Experiment:
    """20 units, log-normal outcomes"""
    return {"arm": split(random, 10, 10), "outcome": random.lognormal(size=20)}, {}


def twenty_coins(random: np.random.Generator) -> Experiment:
    """20 units, 0/1 outcomes at 30%"""
    return {"arm": split(random, 10, 10), "outcome": random.random(20) < 0.3}, {}


def repeated_users(random: np.random.Generator) -> Experiment:
    """200 users with five rows on average, `--unit`"""
    user = np.repeat(np.arange(200), random.geometric(0.2, 200))
    outcome = random.normal(size=200)[user] + random.normal(size=len(user))
    return {"arm": split(random, 100, 100)[user], "outcome": outcome, "id": user}, {"unit": "id"}


def twenty_clusters(random: np.random.Generator) -> Experiment:
    """20 clusters of 5 to 200, `--unit`"""
    school = np.repeat(np.arange(20), np.geomspace(5, 200, 20).astype(int))
    outcome = random.normal(0, 0.5, 20)[school] + random.normal(size=len(school))
    return {"arm": split(random, 10, 10)[school], "outcome": outcome, "id": school}, {"unit": "id"}


def four_arms(random: np.random.Generator) -> Experiment:
    """Four arms of 10 with unequal spreads, jointly"""
    arm = split(random, 10, 10, 10, 10)
    return {"arm": arm, "outcome": random.normal(0, np.array([2, 1, 2, 4])[arm])}, {}


def covariates(random: np.random.Generator) -> Experiment:
    """40 units, three numeric covariates with gaps and a category"""
    x, kind = random.normal(size=(3, 40)), random.choice(list("abc"), 40)
    outcome = x[0] + x[1] ** 2 / 2 + (kind == "a") + random.normal(0, 1 + np.abs(x[0]))
    x[2, random.random(40) < 0.1] = np.nan
    known = {"x0": x[0], "x1": x[1], "x2": x[2], "kind": kind}
    return {"arm": split(random, 20, 20), "outcome": outcome} | known, {"covariates": list(known)}


def clusters_with_covariate(random: np.random.Generator) -> Experiment:
    """20 clusters and a covariate"""
    columns, options = twenty_clusters(random)
    x = random.normal(size=20)[columns["id"]] + random.normal(size=len(columns["id"]))
    return columns | {"outcome": columns["outcome"] + x, "x": x}, options | {"covariates": "x"}


def mixed_strata(random: np.random.Generator) -> Experiment:
    """Strata of 2 to 10 units with their own splits"""
    sizes = [(1, 1), (1, 1), (1, 3), (2, 1), (2, 2), (2, 6), (7, 3)]
    arm = np.concatenate([split(random, *pair) for pair in sizes])
    site = np.repeat(np.arange(len(sizes)), np.sum(sizes, axis=1))
    return {"arm": arm, "outcome": random.normal(3 * site), "site": site}, {"strata": "site"}


def pairs_with_covariates(random: np.random.Generator) -> Experiment:
    """15 pairs and three covariates"""
    pair, x = np.repeat(np.arange(15), 2), random.normal(size=(3, 30))
    arm = np.concatenate([split(random, 1, 1) for _ in range(15)])
    known = {f"x{j}": x[j] for j in range(3)}
    columns = {"arm": arm, "outcome": random.normal(pair + x[0]), "pair": pair} | known
    return columns, {"strata": "pair", "covariates": list(known)}


def blocks_of_four_arms(random: np.random.Generator) -> Experiment:
    """Eight blocks with one unit of each of four arms, jointly"""
    block = np.repeat(np.arange(8), 4)
    arm = np.concatenate([random.permutation(4) for _ in range(8)])
    return {"arm": arm, "outcome": random.normal(block), "block": block}, {"strata": "block"}


def at_the_margin(random: np.random.Generator) -> Experiment:
    """40 units, one-sided, worse by just the margin of 20%"""
    arm = split(random, 20, 20)
    columns = {"arm": arm, "outcome": random.normal(10 + 2 * arm, 3 - 2 * arm)}
    return columns, {"alternative": "less", "margin": "20%"}


def played(random: np.random.Generator, design: jx.Design, problem: jx.Problem, units: int) -> Any:
    """The next of that design's logs. They are simulated 256 at a time."""
    waiting = _WAITING.setdefault((repr(design), units), [])
    if not waiting:
        seed = random.integers(2**32)
        runs = jx.trajectories(design, problem, horizon=units, runs=256, seed=seed)
        waiting += map(runs.to_frame, range(256))
    return waiting.pop()


def adaptive_with_covariates(random: np.random.Generator) -> Experiment:
    """`PooledNeyman`, four arms, 400 units and two covariates, jointly"""
    design = jx.PooledNeyman(estimator=jx.RegressionA2IPW())
    return played(random, design, people(), 400), {"covariates": ["x0", "x1"]}


@functools.cache
def people() -> jx.Population:
    x, noise = np.split(np.random.default_rng(1).normal(size=(20_000, 6)), [2], axis=1)
    outcomes = 2 * x[:, :1] + noise * [2, 1, 2, 4]
    outcomes -= outcomes.mean(axis=0)
    return jx.Population(covariates=x, control=outcomes[:, 0], treatment=outcomes[:, 1:])


def bandit(random: np.random.Generator) -> Experiment:
    """`Thompson`, four arms and 1,000 units, jointly"""
    return played(random, jx.Thompson(), FOUR_ALIKE, 1000), {}


def weighted_bandit(random: np.random.Generator) -> Experiment:
    """The same with `WeightedA2IPW`"""
    return bandit(random)[0], {"estimator": jx.WeightedA2IPW()}


@functools.cache
def patients() -> jx.Population:
    random = np.random.default_rng(2)
    x = random.integers(3, size=(20_000, 3))
    y = (x == 1).sum(axis=1) + x[:, 0] + random.normal(size=len(x))
    return jx.Population(covariates=pd.DataFrame(x).astype(str), control=y, treatment=y)


def newer(design: jx.Design, units: int, what: str, outcome: Any) -> Scenario:
    def scenario(random: np.random.Generator) -> Experiment:
        problem = patients() if outcome is None else jx.Arms(outcome, outcome)
        log = played(random, design, problem, units)
        names = list(patients().covariate_names) if outcome is None else None
        return log, {"estimator": design.estimator, "covariates": names}

    scenario.__doc__ = f"`{type(design).__name__}` with its estimator, {units} units, {what}"
    return scenario


ADAPTIVE = [adaptive_with_covariates, bandit, weighted_bandit] + [
    newer(design, units, what, outcome)
    for design, what, outcome in [
        (jx.TrackedNeyman(), "log-normal outcomes", jx.LogNormal(0, 1)),
        (jx.Atkinson(), "three factors", None),
        (jx.Minimisation(), "three factors", None),
        (jx.BetaThompson(), "rates of 30%", jx.Bernoulli(0.3)),
    ]
    for units in (50, 500)
]
SCENARIOS = [
    twenty_units,
    twenty_skewed,
    twenty_coins,
    repeated_users,
    twenty_clusters,
    four_arms,
    covariates,
    clusters_with_covariate,
    mixed_strata,
    pairs_with_covariates,
    blocks_of_four_arms,
    at_the_margin,
]


TABLES = {
    "fixed": ("null rates", SCENARIOS + exports.SOUND),
    "misread": ("misread rates", list(exports.MISREAD)),
    "adaptive": ("adaptive null rates", ADAPTIVE),
}


def outcomes(scenario: Scenario, runs: int) -> tuple[np.ndarray, np.ndarray]:
    """For each of so many experiments, the least p-value and whether there was a warning."""
    random, words, found = np.random.default_rng(0), exports.MISREAD.get(scenario, ""), []
    _WAITING.clear()
    for _ in range(runs):
        columns, options = scenario(random)
        result = jx.analyze(pd.DataFrame(columns), **options)
        warnings = [text for one in getattr(result, "results", [result]) for text in one.warnings]
        p = result.comparisons.filter(like="p_value").iloc[:, -1]  # The adjusted, if there is one.
        found.append((p.min(), any(words in text for text in warnings)))
    p_values, warned = np.transpose(found)
    return p_values, warned > 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--publish", action="store_true", help="write the table into the docs")
    parser.add_argument("--only", default="", metavar="TEXT", help="the rows that hold this text")
    args = parser.parse_args()
    (name, scenarios), rows, failed = TABLES[args.table], [], False
    error = np.sqrt(ALPHA * (1 - ALPHA) / args.runs)
    for scenario in (s for s in scenarios if args.only in str(s.__doc__)):
        p, warned = outcomes(scenario, args.runs)
        rate, heading = (p < ALPHA).mean(), f"False positives (± {error:.1%}, {args.runs:,} runs)"
        shares = {
            heading: rate,
            "Warned": warned.mean(),
            "Unwarned false positives": ((p < ALPHA) & ~warned).mean(),
        }
        rows.append({"Experiment": scenario.__doc__} | {k: f"{v:.1%}" for k, v in shares.items()})
        print(*rows[-1].values(), sep="\t", flush=True)
        failed |= shares["Unwarned false positives"] > ALPHA + 3 * error
    if args.publish and not args.only:
        pages.publish(name, pages.table(rows))
    if failed:
        sys.exit("A rate without a warning is more than three standard errors above the level.")


if __name__ == "__main__":
    main()
