"""The power that `analyze` has on fresh experiments, at the sizes that `plan` gives for 80%."""

import argparse
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxate as jx
import pages

POWER = 0.8
PILOT = 20_000  # Units: enough that the pilot's own noise hardly counts.
POPULATION = 1_000_000  # The same for the units that adaptive designs draw from.
World = tuple[pd.DataFrame, np.ndarray]  # Covariates, and outcomes of shape (unit, arm).


class Scenario(NamedTuple):
    name: str
    draw: Callable[[np.random.Generator, int], World]
    effect: float  # That `draw` gives every treatment.
    options: dict[str, Any]  # Of `plan` and `analyze` alike.


def normal(effect: float, *sds: float) -> Callable[[np.random.Generator, int], World]:
    means = 10 + effect * (np.arange(len(sds)) > 0)
    return lambda random, n: (
        pd.DataFrame(index=range(n)),
        random.normal(means, sds, (n, len(sds))),
    )


def rates(*p: float) -> Callable[[np.random.Generator, int], World]:
    return lambda random, n: (pd.DataFrame(index=range(n)), 1.0 * (random.random((n, len(p))) < p))


def spend(random: np.random.Generator, n: int) -> World:
    x, kind = random.normal(size=(3, n)), random.choice(list("abc"), n)
    usual = 2 * x[0] + x[1] ** 2 / 2 + (kind == "a")
    outcomes = usual[:, None] + random.normal([0, 0.6, 0.6], [1, 1, 2], (n, 3))
    return pd.DataFrame({"x": x[0], "z": x[1], "noise": x[2], "kind": kind}), outcomes


def unequal_slopes(random: np.random.Generator, n: int) -> World:
    x = random.normal(size=(n, 1))
    return pd.DataFrame({"x": x[:, 0]}), x * [1, 3] + random.normal([0, 1], 1, (n, 2))


def sites(random: np.random.Generator, n: int) -> World:
    site, x = random.integers(8, size=n), random.normal(size=n)
    outcomes = (site + x)[:, None] + random.normal([0, 0.5], [1, 2], (n, 2))
    return pd.DataFrame({"site": site, "x": x}), outcomes


SCENARIOS = [
    Scenario("Two arms, a large effect", normal(2, 1, 2), 2, {}),
    Scenario("Four arms with unequal spreads", normal(1, 2, 1, 2, 4), 1, {}),
    Scenario(
        "Three arms, four covariates", spend, 0.6, {"covariates": ["x", "z", "noise", "kind"]}
    ),
    Scenario("A covariate whose slope differs by arm", unequal_slopes, 1, {"covariates": "x"}),
    Scenario("Eight strata and a covariate", sites, 0.5, {"strata": "site", "covariates": "x"}),
    Scenario("Three rates, one-sided", rates(0.1, 0.2, 0.2), 0.1, {"alternative": "greater"}),
    Scenario("Not worse by 10%", normal(0, 2, 4), 0, {"alternative": "greater", "margin": "10%"}),
]


def experiment(
    scenario: Scenario, random: np.random.Generator, n: int, shares: Any
) -> pd.DataFrame:
    known, outcomes = scenario.draw(random, n)
    arm = random.choice(outcomes.shape[1], n, p=shares)
    return known.assign(arm=arm, outcome=outcomes[np.arange(n), arm])


def planned(scenario: Scenario, **options: Any) -> jx.Plan:
    pilot = experiment(scenario, np.random.default_rng(0), PILOT, None)
    return jx.plan(pilot, effect=scenario.effect, power=POWER, **scenario.options, **options)


def power(scenario: Scenario, row: Any, runs: int) -> float:
    """That of the treatment that fares worst, for one row of a plan's table."""
    random, options = np.random.default_rng(1), scenario.options
    if row.design in ("PooledNeyman", "TrackedNeyman", "Atkinson"):
        known, outcomes = scenario.draw(random, POPULATION)
        strata = {name: str for name in [options.get("strata")] if name}
        people = jx.Population(
            control=outcomes[:, 0],
            treatment=outcomes[:, 1:],
            covariates=known.astype(strata) if known.size else None,
        )
        estimator = jx.RegressionA2IPW() if known.size else jx.PooledA2IPW()
        design = jx.PooledNeyman(estimator=estimator)
        if row.design != "PooledNeyman":
            design = getattr(jx, row.design)()
            options = options | {"estimator": design.estimator}
        played = jx.trajectories(design, people, horizon=row.units, runs=runs, seed=1)
        logs = map(played.to_frame, range(runs))
        options = options | {"strata": None, "covariates": people.covariate_names or None}
    else:
        shares = row.allocation if np.ndim(row.allocation) else [1 - row.allocation, row.allocation]
        logs = (experiment(scenario, random, row.units, shares) for _ in range(runs))
    found = [jx.analyze(log, **options).comparisons["p_value"] < 0.05 for log in logs]
    return float(np.mean(found, axis=0).min())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--publish", action="store_true", help="write the table into the docs")
    args = parser.parse_args()
    rows, least = [], 1.0
    for scenario in SCENARIOS:
        rows.append({"Experiment": scenario.name})
        table = {row.design: row for row in planned(scenario).table.itertuples()}
        even = list(table)[list(table).index("fixed split") - 1]
        columns = {
            "Equal shares": even,
            "Fixed split": "fixed split",
            "`PooledNeyman`": "PooledNeyman",
        }
        columns["`TrackedNeyman` or `Atkinson`"] = (
            "Atkinson" if "Atkinson" in table else "TrackedNeyman"
        )
        for name, design in columns.items():
            if (row := table.get(design)) is None:  # With strata, neither is listed.
                rows[-1][name] = ""
                continue
            found = power(scenario, row, args.runs)
            rows[-1][name], least = f"{found:.1%} at {row.units:,}", min(least, found)
        print(*rows[-1].values(), sep=" | ", file=sys.stderr)
    print(text := pages.table(rows))
    if args.publish:
        pages.publish("promised power", text)
    if least < POWER - 0.01 - 3 * np.sqrt(POWER * (1 - POWER) / args.runs):
        sys.exit("A design has clearly less power than was promised.")


if __name__ == "__main__":
    main()
