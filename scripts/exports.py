"""Made-up exports without an effect, for `null_rates.py`: as they should be read, and misread."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

Experiment = tuple[Any, dict[str, Any]]  # Columns, and arguments of `analyze`.
Scenario = Callable[[np.random.Generator], Experiment]


def site_in_one_arm(random: np.random.Generator) -> Experiment:
    """200 units at four sites, one of them only treated, `--covariates`"""
    site = random.choice(4, 200, p=[0.3, 0.3, 0.28, 0.12])
    arm = np.where(site == 3, 1, random.integers(2, size=200))
    outcome = random.normal(random.normal(50, 15, 4)[site], 6)
    columns = {"arm": arm, "outcome": outcome, "site": np.array(list("abcd"))[site]}
    return columns, {"covariates": "site"}


def canary(random: np.random.Generator) -> Experiment:
    """A rollout from 0.2% to 50% with rare events, `--trials --strata`"""
    treated = np.array([100, 500, 5000, 25_000])
    users = np.column_stack([50_000 - treated, treated]).ravel()
    period = np.arange(8) // 2
    events = random.binomial(users, random.uniform(0.0015, 0.003, 4)[period])
    columns = {"period": period, "arm": np.arange(8) % 2, "users": users, "outcome": events}
    return columns, {"trials": "users", "strata": "period"}


def small_holdout(random: np.random.Generator) -> Experiment:
    """A holdout of 2% among 6,000 units, 0/1 outcomes at 1.3%"""
    return {"arm": 1 * (random.random(6000) > 0.02), "outcome": random.random(6000) < 0.013}, {}


def no_events(random: np.random.Generator) -> Experiment:
    """30 and 30 units at 1% and 6%, one-sided, with just that margin"""
    arm = random.permutation(60) % 2
    columns = {"arm": arm, "outcome": random.random(60) < 0.01 + 0.05 * arm}
    return columns, {"alternative": "less", "margin": 0.05}


def clicks(random: np.random.Generator) -> Experiment:
    """400 users' clicks per view, `--per`"""
    views = 1 + random.negative_binomial(2, 0.05, 400)
    outcome = random.binomial(views, random.beta(1, 6, 400))
    return {"arm": random.integers(2, size=400), "outcome": outcome, "views": views}, {
        "per": "views"
    }


def clicks_in_strata(random: np.random.Generator) -> Experiment:
    """The same in two strata with their own splits and rates, and a covariate"""
    kind, habit = random.integers(2, size=400), random.beta(2, 10, 400)
    views = 1 + random.negative_binomial(2, 0.1 - 0.07 * kind)
    arm = 1 * (random.random(400) < 0.3 + 0.4 * kind)
    columns = {"arm": arm, "outcome": random.binomial(views, habit * (0.5 + 0.5 * kind))}
    columns |= {"views": views, "kind": kind, "habit": habit}
    return columns, {"per": "views", "strata": "kind", "covariates": "habit"}


def daily_means(random: np.random.Generator) -> Experiment:
    """A week of daily means, `--count --sd`"""
    day, arm = random.integers(7, size=7000), random.integers(2, size=7000)
    units = pd.DataFrame({"day": day, "arm": arm, "spend": random.gamma(2, 10, 7000)})
    days = units.groupby(["day", "arm"]).spend.agg(users="size", outcome="mean", spread="std")
    return days.reset_index(), {"count": "users", "sd": "spread"}


def tally(random: np.random.Generator) -> Experiment:
    """How many units gave each rating on each day, `--count`"""
    day, arm = random.integers(7, size=2000), random.integers(2, size=2000)
    units = pd.DataFrame({"day": day, "arm": arm, "outcome": random.integers(1, 6, 2000)})
    return units.value_counts().reset_index(), {"count": "count"}


def daily_totals(random: np.random.Generator) -> Experiment:
    """Two weeks of daily totals with growing traffic, `--trials`"""
    day = np.arange(28) // 2
    visitors = random.poisson(1000 * (1 + day))
    outcome = random.binomial(visitors, random.uniform(0.045, 0.055, 14)[day])
    columns = {"day": day, "arm": np.arange(28) % 2, "visitors": visitors, "outcome": outcome}
    return columns, {"trials": "visitors"}


def running_totals(random: np.random.Generator) -> Experiment:
    columns, options = daily_totals(random)
    days = pd.DataFrame(columns)
    return days.assign(**days.groupby("arm")[["visitors", "outcome"]].cumsum()), options


def orders(random: np.random.Generator) -> Experiment:
    """The orders of 600 users, `--unit --combine sum`"""
    placed = random.poisson(2, 600)
    user = np.repeat(np.arange(600), np.maximum(placed, 1))
    outcome = np.where(placed[user] > 0, random.gamma(3, 12, len(user)), np.nan)
    columns = {"user_id": user, "arm": random.integers(2, size=600)[user], "outcome": outcome}
    return columns, {"unit": "user_id", "combine": "sum", "missing": "zero"}


def before_and_after(random: np.random.Generator) -> Experiment:
    """60 patients before and after, `--unit --time --combine last`"""
    patient, visit = np.divmod(random.permutation(120), 2)
    outcome = random.normal(random.normal(140, 8, 60)[patient], 5)
    columns = {"patient": patient, "visit": visit, "arm": patient % 2, "outcome": outcome}
    return columns, {"unit": "patient", "time": "visit", "combine": "last"}


def switchback(random: np.random.Generator) -> Experiment:
    """Two cities that switch by the hour, `--unit city hour`"""
    slot = np.repeat(np.arange(48), random.poisson(20, 48))
    outcome = random.normal(random.normal(30, 3, 48)[slot], 5)
    columns = {"city": slot // 24, "hour": slot % 24, "arm": random.integers(2, size=48)[slot]}
    return columns | {"outcome": outcome}, {"unit": ["city", "hour"]}


def segments(random: np.random.Generator) -> Experiment:
    """Two outcomes in three segments, jointly"""
    columns = {"arm": random.integers(2, size=900), "device": random.integers(3, size=900)}
    columns |= {"spend": random.normal(50, 12, 900), "returned": random.random(900) < 0.3}
    return columns, {"outcome": ["spend", "returned"], "by": "device"}


def slopes_differ(random: np.random.Generator) -> Experiment:
    x, arm = random.normal(0, 2.5, 200), random.integers(2, size=200)
    return {"arm": arm, "outcome": random.normal((2 + 3 * arm) * x, 3.5), "x": x}, {
        "covariates": "x"
    }


def misread(scenario: Scenario, name: str, options: dict[str, Any]) -> Scenario:
    def wrongly(random: np.random.Generator) -> Experiment:
        return scenario(random)[0], options

    wrongly.__doc__ = name
    return wrongly


SOUND = [
    site_in_one_arm,
    canary,
    small_holdout,
    no_events,
    clicks,
    clicks_in_strata,
    daily_means,
    tally,
    daily_totals,
    orders,
    before_and_after,
    switchback,
    segments,
]
MISREAD = {  # With the words that a warning must have to count.
    misread(clicks, "Clicks per view, taken for `--trials`", {"trials": "views"}): "per='views'",
    misread(daily_means, "Daily means without `--sd`", {"count": "users"}): "`sd",
    misread(running_totals, "Running totals", {"trials": "visitors"}): "last row",
    misread(switchback, "A switchback without `--unit`", {}): "unit=['city', 'hour']",
    misread(
        slopes_differ, "Slopes that differ, for the population", {"covariates": "x"}
    ): "population",
}
