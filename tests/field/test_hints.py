"""Warnings about a table's rows and columns: raised for the whole kind, and not on clean files."""

import numpy as np
import pandas as pd
import pytest

import jaxate as jx
from jaxate.field.planning.pilot import Pilot
from jaxate.logs.reading import read_log
from jaxate.logs.schema import Schema


def export(units=600, shares=(0.5, 0.5), seed=0):
    """A clean file, with columns that could be mistaken for trouble."""
    random = np.random.default_rng(seed)
    arm = random.choice(len(shares), units, p=shares)
    columns = {
        "user_id": random.permutation(units),
        "timestamp": pd.date_range("2026-01-01", periods=units, freq="h").astype(str),
        "arm": arm,
        "variant_name": np.array(list("abcd"))[arm],
        "outcome": random.poisson(3 + arm),
        "country": random.choice(["US", "DE", "FR"], units),
        "campaign_id": random.integers(20, size=units),
        "sessions": random.poisson(30 + 5 * arm),
        "count": random.poisson(3, units),
        "time": random.integers(100, size=units) + 30 * arm,
        "churn_prob": random.random(units),
        "signup_date": random.choice(["2020-01-01", "2021-03-03"], units),
    }
    return pd.DataFrame(columns)


def warned(log, **options):
    return " ".join(jx.analyze(log, **options).warnings)


@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.8, 0.2), (0.4, 0.2, 0.2, 0.2)])
def test_clean_files_raise_no_alarm(shares):
    for seed, units in enumerate([300, 1000, 3000]):
        log = export(units, shares, seed)
        anonymous = log.drop(columns=["user_id", "timestamp"])
        gaps = log.assign(outcome=(log.outcome + 1).mask(log.index % 10 == 0))
        for table in log, anonymous, anonymous.assign(outcome=log.outcome > 3), gaps:
            assert warned(table, probability=shares) == ""
        for column in "arm", "user_id", "country":
            assert warned(log.sort_values(column)) == ""


@pytest.mark.parametrize("name", ["probs", "site", "date", "user_id"])
@pytest.mark.parametrize("cell", [[0.5, 0.5], np.ones(2), {"a": 1}])
def test_a_spare_column_of_lists_is_passed_over(name, cell):
    log = export()[["arm", "outcome"]]
    nested = log.assign(**{name: [cell] * len(log)})
    assert repr(jx.analyze(nested)) == repr(jx.analyze(log))
    assert jx.next_allocation(nested) == jx.next_allocation(log)


@pytest.mark.parametrize("name", ["userId", "Customer ID", "email", "id", "Kunde", "school"])
def test_repeats_are_noticed_under_any_name(name):
    log = export(60).assign(user_id=lambda t: "u" + t.user_id.astype(str))
    log = log.loc[log.index.repeat(4)].rename(columns={"user_id": name}).drop(columns="timestamp")
    assert f"unit={name!r}" in warned(log)
    assert warned(log, unit=name) == ""
    assert f"unit={name!r}" in Pilot.of(read_log(log, Schema()), True).warnings[0]


def test_repeats_are_noticed_in_a_sample_of_a_long_table():
    user = np.random.default_rng(0).permutation(300_000) // 2
    log = pd.DataFrame({"uid": user, "arm": user % 2, "outcome": user % 7})
    assert "300,000 rows have only 150,000 values of 'uid'" in warned(log)


def test_tallies_and_totals_are_noticed():
    log = export(4000).assign(day=lambda t: t.index // 400)
    tally = log.groupby(["country", "arm", "outcome"]).size().reset_index(name="Users")
    assert "count='Users'" in warned(tally)
    log["outcome"] = log.outcome > 3
    assert "count='Anzahl'" in warned(
        log.groupby(["arm", "outcome"]).size().reset_index(name="Anzahl")
    )
    for keys, name in (["arm"], "n"), (["day", "arm"], "Besucher"), (["country", "arm"], "sent"):
        totals = log.groupby(keys).outcome.agg(outcome="sum", **{name: "size"}).reset_index()
        assert f"trials={name!r}" in warned(totals)
        assert jx.analyze(totals, trials=name).upper == pytest.approx(jx.analyze(log).upper)


def test_a_split_that_differs_by_time_or_place_is_noticed():
    log = pd.concat([export(shares=(0.8, 0.2)), export(seed=1)], ignore_index=True)
    log = log[["arm", "outcome"]].assign(part=log.index // 600).sample(frac=1, random_state=0)
    for name in "week", "enrol_date", "site":
        assert f"strata={name!r}" in warned(log.rename(columns={"part": name}))
    assert warned(log.rename(columns={"part": "site"}), strata="site") == ""
    logged = log.assign(prob=np.where(log.part, 0.5, 0.2))
    assert "probability='prob'" in warned(logged)
    assert "blocked" in jx.analyze(logged, probability="prob", strata="part").method


def test_time_that_runs_backwards_is_noticed_and_undone():
    log = export()
    assert "time='timestamp'" in warned(log[::-1])
    pd.testing.assert_frame_equal(
        jx.analyze(log[::-1], time="timestamp").history, jx.analyze(log).history
    )
    with pytest.warns(UserWarning, match="out of order"):
        jx.next_allocation(log.sort_values("user_id"))


def test_blanks_that_are_pending_or_declared_raise_no_alarm():
    log = export().assign(outcome=lambda t: t.outcome + 1.0)
    scattered = log.assign(outcome=log.outcome.mask(log.index % 3 == 0))
    assert "missing='zero'" in warned(scattered)
    assert warned(scattered, missing="drop") == ""
    assert warned(log.assign(outcome=log.outcome[:400])) == ""


def test_a_misspelt_arm_is_noticed():
    log = export().assign(arm=lambda t: t.arm.map({0: "control", 1: "new"}))
    once = jx.analyze(log.assign(arm=log.arm.mask(log.index == 7, "nwe")))
    assert "'nwe' (first in row 7)" in once.warnings[0]
    assert once.upper == jx.analyze(log.drop(7)).upper
    assert "'nwe' (first in row 7)" in warned(
        log.assign(arm=log.arm.mask(log.index % 200 == 7, "nwe"))
    )


def test_a_wrong_split_among_many_arms_is_noticed():
    log = export(shares=(0.5, 0.25, 0.25))
    assert "arm '0' has" in warned(log, probability="1/3")
    assert "too large" in warned(log, probability=0.5)
    assert warned(log, probability=0.25) == ""
