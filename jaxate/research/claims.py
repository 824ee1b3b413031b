"""The paper's claims, each judged from a run of its experiment."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxate.research.paper import AB_TEST, AUTHOR, NARROW, PRINTED, ROUNDS

SURE = 3.0  # Standard errors.
_ROUNDING = 1e-4  # In per cent. Designs that play alike differ by this much in float32.
_RIVALS = {"clipsdt": "ClipSDT", "oracle": "the oracle"}

HOLDS, IN_PART, FAILS, UNDECIDED = "holds", "holds in part", "does not hold", "undecided"
Judgement = tuple[str, str]


class Verdict(NamedTuple):
    claim: str
    design: str
    verdict: str
    evidence: str


def judge(table: pd.DataFrame) -> list[Verdict]:
    """Return a verdict for each claim and each design that it concerns."""
    single = UNDECIDED, "A single run has no standard error."
    return [
        Verdict(claim, design, *(test(rows) if rows["nmse_se"].notna().all() else single))
        for claim, test in (*OF_OPTRACK.values(), (LINEAR, _linear))
        for design in (("ClipSMT", "ClipOGD") if test is _linear else (PRINTED, NARROW, AUTHOR))
        for rows in [table[table["design"] == design]]
    ]


def mean_regrets(table: pd.DataFrame) -> pd.DataFrame:
    """Return the A/B test's and OPTrack's regret over all problems, at the first and last T."""
    regrets = table.pivot_table("regret", "round", "design")
    return regrets.loc[[ROUNDS[0], ROUNDS[-1]], [AB_TEST, PRINTED, AUTHOR]]


def _gains(rows: pd.DataFrame, rival: str) -> pd.DataFrame:
    """Return `rows`, worst first, with the lead over `rival` in per cent and its error bounds."""
    scale = 100 / (rows["nmse"] - rows[f"versus_{rival}"])
    gain, se = -rows[f"versus_{rival}"] * scale, rows[f"versus_{rival}_se"] * scale
    margin = SURE * se + _ROUNDING
    gains = rows.assign(gain=gain, low=gain - margin, high=gain + margin, rival=_RIVALS[rival])
    return gains.sort_values("gain")


def _standing(which: str, row: pd.Series) -> str:
    place = f"Where it does {which} (control rate {row.control:g}, T = {row['round']:,})"
    if abs(row.gain) < 0.005:
        return f"{place}, it is level with {row.rival}."
    verb = "leads" if row.gain > 0 else "trails"
    return f"{place}, it {verb} {row.rival} by {abs(row.gain):.2f}%."


def _share(count: int, whole: int, noun: str) -> str:
    return f"all {whole} {noun}" if count == whole else f"{count or 'none'} of the {whole} {noun}"


def _within(cases: str, rival: str, low: float, high: float, rows: pd.DataFrame) -> Judgement:
    """Return whether the lead over `rival` is `low` to `high` per cent in the queried `cases`."""
    gains = _gains(rows.query(cases), rival)
    inside = (gains["low"] >= low) & (gains["high"] <= high)
    outside = (gains["high"] < low) | (gains["low"] > high)
    verdict = HOLDS if inside.all() else UNDECIDED
    if outside.any():
        verdict = IN_PART if inside.any() else FAILS
    noun = "problems" if gains["round"].nunique() == 1 else "cases"
    counts = f"This is true for {_share(inside.sum(), len(gains), noun)}"
    if unclear := (~inside & ~outside).sum():
        counts += f", and too close to call for {unclear}"
    worst, best = _standing("worst", gains.iloc[0]), _standing("best", gains.iloc[-1])
    return verdict, f"{counts}. {worst} {best}"


def _always_ahead(rows: pd.DataFrame) -> Judgement:
    gains = _gains(rows, "clipsdt")
    ahead, behind = (gains["low"] > 0).sum(), (gains["high"] < 0).sum()
    verdict = FAILS if behind else HOLDS if ahead == len(gains) else UNDECIDED
    counts = f"It leads in {_share(ahead, len(gains), 'cases')}"
    counts += f", and trails in {behind}" if behind else ""
    return verdict, f"{counts}. {_standing('worst', gains.iloc[0])}"


def _sometimes_ahead(rows: pd.DataFrame) -> Judgement:
    gains = _gains(rows, "oracle")
    ahead = (gains["low"] > 0).sum()
    counts = f"It leads in {_share(ahead, len(gains), 'cases')}"
    return HOLDS if ahead else FAILS, f"{counts}. {_standing('best', gains.iloc[-1])}"


def _linear(rows: pd.DataFrame) -> Judgement:
    half, whole = (rows[rows["round"] == t].set_index("control") for t in (1000, 2000))
    ratio = whole["regret"] / half["regret"]
    # The sum bounds the error of the ratio, however the two are correlated.
    se = ratio * (whole["regret_se"] / whole["regret"] + half["regret_se"] / half["regret"])
    verdict = HOLDS if (ratio - SURE * se >= 1.5).all() else UNDECIDED
    evidence = (
        f"Its regret grows by a factor between {ratio.min():.2f} and {ratio.max():.2f}, "
        "depending on the problem."
    )
    return FAILS if (ratio + SURE * se < 1.5).any() else verdict, evidence


# For each claim in a few words: its full text and its test. Where the paper gives no number, the
# brackets give the threshold that is used.
OF_OPTRACK: dict[str, tuple[str, Callable[[pd.DataFrame], Judgement]]] = {
    "always has less error than its rival ClipSDT": (
        "OPTrack beats ClipSDT on every problem and at every T",
        _always_ahead,
    ),
    "has 10-15% less than ClipSDT at 100 units": (
        "It does so by 10–15% at small T (here T = 100)",
        partial(_within, "round == 100", "clipsdt", 10, 15),
    ),
    "is about level with ClipSDT at 2,000 units": (
        "The gap is negligible at large T (here within 2% at T = 2,000)",
        partial(_within, "round == 2000", "clipsdt", -2, 2),
    ),
    "is near an oracle on the 4 mildest problems": (
        "It is competitive with the reward-estimating oracle for moderate p* "
        "(here within 5%, for control means from 0.2 up)",
        partial(_within, "control >= 0.2", "oracle", -5, np.inf),
    ),
    "sometimes beats that oracle": ("It sometimes beats that oracle", _sometimes_ahead),
}
LINEAR = (
    "ClipSMT and ClipOGD have linear regret "
    "(here it grows at least 1.5-fold from T = 1,000 to 2,000)"
)
