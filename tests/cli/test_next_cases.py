"""Logs of running experiments in which something happened that the design did not foresee."""

import itertools
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import jaxate as jx
from common import DATA

BLOCKS = "--design PermutedBlocks"
UNEVEN = jx.PermutedBlocks(ratio=(1, 2), sizes=(3, 6))


@pytest.fixture
def ask(run, tmp_path):
    shutil.copytree(DATA / "cases", tmp_path, dirs_exist_ok=True)
    return lambda line: json.loads(run(f"next {line} --json").out)


@pytest.mark.slow
def test_an_added_arm_joins_a_fresh_block(ask):
    answer = ask(f"arm_added.csv {BLOCKS} --control control --treatment a b")
    assert list(answer["probabilities"].values()) == pytest.approx([1 / 3] * 3)
    assert "arm 'b' got none of the 60 units" in answer["warnings"][0]


def test_removed_rows_are_not_made_up_for(ask):
    answer = ask(f"blocks_rows_removed.csv {BLOCKS}")
    assert answer["probability"] == 0.5
    assert "does not fit PermutedBlocks(): they part in row 2," in answer["warnings"][0]


@pytest.mark.slow
def test_a_dropped_arm_is_noticed(ask):
    assert "name the remaining arms in --treatment" in ask("arm_dropped.csv")["warnings"][0]
    assert ask("arm_dropped.csv --treatment a")["warnings"] == []


def test_a_batch_that_ran_over_does_not_stop_the_adapting(ask):
    answer = ask("batch_overshoot.csv --batch 100")
    assert (answer["probability"], answer["holds_for"]) == (pytest.approx(0.79, abs=0.005), 97)
    assert "did not change when a batch began" in answer["notes"][-1]


@pytest.mark.parametrize(
    ("name", "upcoming", "right"),
    [
        ("stratum_spelling.csv", "dose=2.50", 0),
        ("stratum_spelling.csv", "dose=2.51", 0.5),
        ("stratum_date.parquet", "day=2026-01-05", 0),
        ("stratum_date.parquet", "site=north dose=2.5 diabetic=1", 0),
        ("stratum_date.parquet", "site=north dose=5", 0.5),
    ],
)
def test_an_upcoming_value_is_read_as_its_column_is(ask, name, upcoming, right):
    strata = " ".join(entry.partition("=")[0] for entry in upcoming.split())
    answer = ask(f"{name} {BLOCKS} --strata {strata} --upcoming {upcoming}")
    assert (answer["probability"], answer["warnings"]) == (right, [])


def test_labels_that_are_equal_as_numbers_stay_apart(ask, tmp_path):
    (tmp_path / "v.csv").write_text("arm,outcome,v\n1,3,1.1\n0,4,1.10\n1,3,007\n0,5,7\n")
    for value, right in ("1.1", 1), ("1.10", 2), ("007", 1), ("7", 2), ("1.100", 1.5):
        answer = ask(f"v.csv {BLOCKS} --strata v --upcoming v={value}")
        assert answer["probability"] == pytest.approx(right / 3)


def test_each_combination_of_strata_is_listed(ask, run):
    line = f"stratum_date.parquet {BLOCKS} --strata site dose"
    found = [(each["stratum"], each["probabilities"]["1"]) for each in ask(line)["strata"]]
    assert found == [(["North", "2.5"], 0), (["South", "5"], 1)]
    assert "'dose' in --upcoming too" in run(f"next {line} --upcoming site=North", 2).err


def test_times_with_a_fraction_and_a_zone_are_read(ask):
    assert "in order of 'time'" in " ".join(ask("time_fraction_utc.csv --time time")["notes"])


@pytest.mark.parametrize("combine", ["sum", "last"])
def test_a_unit_is_its_rows_combined(combine):
    random = np.random.default_rng(0)
    rows = pd.DataFrame(random.integers(7, size=(200, 2)), columns=["city", "team"])
    rows["arm"] = random.integers(2, size=(7, 7))[rows.city, rows.team]
    rows["outcome"] = random.normal(0, 1 + 2 * rows.arm)
    units = rows.groupby(["city", "team"], sort=False).agg({"arm": "first", "outcome": combine})
    found = jx.next_allocation(rows, unit=["city", "team"], combine=combine)
    assert found == pytest.approx(jx.next_allocation(units.reset_index()))


@pytest.mark.slow
def test_blocks_of_random_size_come_as_if_each_size_were_drawn(ask, tmp_path):
    orders = [{*itertools.permutations([0, 1, 1] * cycles)} for cycles in (1, 2)]

    def chance(arms):
        """That of a log which starts like this, by trying every first block."""
        if not arms:
            return 1
        return sum(
            chance(arms[len(block) :]) / len(blocks) / 2
            for blocks in orders
            for block in blocks
            if block[: len(arms)] == arms[: len(block)]
        )

    arms = (0, 1, 1, 1, 0, 1, 1, 1, 1, 0, 0, 1, 1)
    right = [chance((*arms[:t], 1)) / chance(arms[:t]) for t in range(len(arms) + 1)]
    log = pd.DataFrame({"arm": arms, "outcome": 1.0, "probability": right[:-1]})
    assert [jx.next_allocation(log[:t], UNEVEN) for t in range(14)] == pytest.approx(right)
    log.to_csv(tmp_path / "b.csv", index=False)
    answer = ask("b.csv --design PermutedBlocks(ratio=(1,2),sizes=(3,6))")
    assert answer["probability"] == pytest.approx(right[-1])


def test_blocks_must_suit_the_arms():
    with pytest.raises(ValueError, match="multiples of 3"):
        jx.next_allocation(pd.DataFrame(), UNEVEN.replace(sizes=(4,)))
    with pytest.raises(ValueError, match="there are 2 arms"):
        jx.next_allocation(pd.DataFrame(), jx.PermutedBlocks(ratio=(1, 2, 2)))


@pytest.mark.slow
def test_the_end_of_a_long_log_is_checked():
    arms = np.random.default_rng(0).permuted(np.tile([0, 0, 1, 1], (2600, 1)), axis=1)
    p = ((2 - arms.cumsum(axis=1) + arms) / [4, 3, 2, 1]).ravel()
    log = pd.DataFrame({"arm": arms.ravel(), "outcome": 1.0, "probability": p.round(3)})[:-3]
    assert jx.next_allocation(log, jx.PermutedBlocks()) == pytest.approx(p[-3])
    with pytest.warns(UserWarning, match="they part in row 10301"):
        assert jx.next_allocation(log.drop(10300), jx.PermutedBlocks()) == pytest.approx(p[-3])
