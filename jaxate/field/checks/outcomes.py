"""Signs that the outcomes hold too little to trust or are not what they seem, and two remedies."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxate.field.checks.splits import SURPRISE, bernstein
from jaxate.field.fit import Groups
from jaxate.field.request import Amount
from jaxate.logs.log import Log
from jaxate.tables.cells import counted, listed, option

FEW = 10  # Events, or their equivalent, below which an arm's variance is largely chance.
_SMALL = 3 * FEW  # Units. Normal outcomes have a kurtosis of 3.
_HEAVY = 8.0  # A kurtosis that normal samples all but never have.


def effective_count(values: np.ndarray, count: np.ndarray | None = None) -> float:
    """How many outcomes the variance rests on: n/kurtosis, or about the number of rare events."""
    if not np.ptp(values):
        return 0.0
    squares = values - np.average(values, weights=count)
    squares /= np.ptp(values)
    squares **= 2
    weighted = squares if count is None else squares * count
    return float(weighted.sum() ** 2 / (weighted @ squares))


def thin_arms(log: Log, t_based: bool = False) -> list[str]:
    """Return a clause for each arm whose variance is in doubt, which says why.

    A `t_based` interval allows for few units, as long as their outcomes look normal.
    """
    # A ratio's units differ in weight, which lengthens both tails and does a t interval no harm.
    clauses, enough = [], 3 if t_based and "per" in log.excerpt.roles else FEW
    for arm, size in enumerate(log.sizes):
        name, rows = log.arm_name(arm), log.arm == arm
        values = log.outcome[rows]
        effective = effective_count(values, None if log.count is None else log.count[rows])
        if not effective and size > 1:
            clauses.append(f"{name} is constant (every outcome is {values[0]:g})")
        elif size >= _SMALL and effective >= enough:
            continue
        elif _is_heavy(size, effective) or (size >= _SMALL and (log.binary or not t_based)):
            cause = f"few events or outliers ({effective:.0f})"
            clauses.append(f"the variance of {name} rests on {cause}")
        elif size < 3 or log.binary or not t_based:
            clauses.append(f"{name} has few units ({size})")
    return clauses


def _is_heavy(size: int, effective: float) -> bool:
    """Whether the kurtosis is far above a normal's, or near the most that so few units allow."""
    return size >= 6 and size / effective > min(_HEAVY, 0.97 * (size - 2 + 1 / (size - 1)))


def under_coverage(log: Log, t_based: bool = False) -> list[str | None]:
    """Warnings about arms with too little in them, and about the outlier that is to blame."""
    if not (thin := thin_arms(log, t_based)):
        return []
    more = f"; and {len(thin) - 4} more like these" if len(thin) > 4 else ""
    why = "; ".join(thin[:4]) + more
    return [f"The fixed-horizon and asymptotic intervals may under-cover: {why}.", outlier(log)]


def few_units(log: Log) -> str | None:
    if log.sizes.min() >= _SMALL or log.binary:
        return None
    return "With so few units, the interval relies on outcomes that are roughly normal."


def without_stray_arms(log: Log) -> Log:
    """Return the log without treatments of under two outcomes: likely slips, or totals."""
    sizes = np.bincount(log.arm, log.seen * log.counts, len(log.labels))
    kept = (sizes > 1) | (np.arange(len(sizes)) == 0)
    if len(sizes) == 2 or kept.all() or kept.sum() < 2:
        return log
    stray, rows = [log.labels[arm] for arm in np.flatnonzero(~kept)], ~kept[log.arm]
    first = f" (first in row {log.excerpt.row(rows.argmax())})" if rows.any() else ""
    return log.only(kept).warning(
        f"Left out the arms with fewer than two outcomes: {listed(stray)}{first}. "
        "Check that no label is misspelt."
    )


def rare_arms(log: Log) -> str | None:
    """A warning if, among many arms, some have so few units that their labels may be slips."""
    rare = np.flatnonzero(log.sizes < min(_SMALL, np.median(log.sizes) / 10))
    if len(log.labels) == 2 or not len(rare):
        return None
    first = log.excerpt.row((log.arm == rare[0]).argmax())
    return (
        f"Some arms have far fewer units than the others: {listed([log.labels[k] for k in rare])} "
        f"(first in row {first}). Check that no label is misspelt."
    )


def outlier(log: Log) -> str | None:
    """A warning that names the row, if one outcome has a large part of all the variance."""
    arms = Groups.by_arm(log, log.outcome)
    distance = log.outcome - arms.mean[log.arm]
    at = np.abs(distance).argmax()
    size, squares = arms.size[log.arm[at]], arms.squares[log.arm[at]]
    own = distance[at] ** 2 * size / max(size - 1, 1)  # What the arm would lose without it.
    # Beyond 6 standard deviations of the others or, in a small arm, beyond 20.
    far = own * (size - 2) > (36 if size >= FEW else 400) * (squares - own)
    if log.binary or size < 4 or not far or own < squares / 4 or len(np.unique(log.outcome)) < 3:
        return None
    place = f"row {log.excerpt.row(at)}"
    if "unit" in log.excerpt.roles:
        place = f"the unit that starts in {place}"
    part = f"in {place} makes up {own / squares:.0%} of its arm's variance. Check it."
    if log.excerpt.roles.keys() & {"per", "sd"}:  # The number is not one that the file has.
        return f"The outcome {part}"
    remedy = f" If it is real, `cap` limits its pull, as in {option('cap', '99%')}."
    return f"The outcome {log.outcome[at]:g} {part}{remedy if distance[at] > 0 else ''}"


def uneven_gaps(log: Log) -> str | None:
    """A warning if outcomes are missing more often in one arm."""
    if log.seen.all():
        return None
    size, rate, _ = Groups.by_arm(log, 1.0 * ~log.seen)
    for arm in range(1, len(size)):
        pair = [0, arm]
        n, overall = size[pair], np.average(rate[pair], weights=np.maximum(size[pair], 1e-9))
        weights = np.array([-n[1], n[0]]) / max(n.sum(), 1)
        total, variance = (n * rate[pair]) @ weights, overall * (1 - overall) * n @ weights**2
        if bernstein(total, variance, np.abs(weights).max()) > SURPRISE + math.log(len(size) - 1):
            return (
                f"Outcomes are missing for {rate[0]:.1%} of {log.arm_name(0)} and {rate[arm]:.1%} "
                f"of {log.arm_name(arm)}. Leaving them out may bias the effect."
            )
    return None


def drift(history: pd.DataFrame, span: float) -> str | None:
    """A warning if an analysis's early estimates are at odds with its last one."""
    last = history.iloc[-1]
    early = history[history["units"].between(100, last["units"] / 2)]
    # An early estimate differs from the last with a variance of its own less the last one's.
    # Its own can be too small for lack of events so far, so the last one's, scaled up, is a floor.
    variance = last["standard_error"] ** 2
    own = np.maximum(early["standard_error"] ** 2, variance * last["units"] / early["units"])
    moved = ((early["estimate"] - last["estimate"]) ** 2 > 16 * (own - variance)).any()
    inside = last["finite_lower"] <= np.clip(last["estimate"], -span, span) <= last["finite_upper"]
    if inside and not moved:
        return None
    return (
        "The effect seems to change over time. The finite-sample interval assumes that it does "
        "not, so use the others, which are for the average effect so far."
    )


def capped(log: Log, cap: Any) -> Log:
    """The log with outcomes above `cap` lowered to it. "99%" is that percentile of all arms."""
    if cap is None or not log.seen.any():
        return log
    if hidden := log.excerpt.roles.keys() & {"per", "sd"}:
        raise ValueError(
            f"with `{hidden.pop()}` no unit has an outcome of its own for `cap` to lower"
        )
    amount, known = Amount.of("cap", cap), log.known()
    limit, source = amount.value, ""
    if amount.relative:
        if not 0.5 <= amount.value <= 1:
            raise ValueError(f"`cap` is the percentile to cut at, such as 99%, got {amount}")
        limit = np.quantile(known.outcome, amount.value, weights=known.count, method="inverted_cdf")
        source = f", which {amount} of them do not exceed"
    above = known.outcome > limit
    if above.any() and limit <= known.outcome.min():
        raise ValueError(f"a `cap` at {limit:g} would make every outcome the same; raise it")
    units = known.counts[above].sum()
    whole = log.whole and replace(log.whole, outcome=np.minimum(log.whole.outcome, limit))
    log = replace(log, outcome=np.minimum(log.outcome, limit), whole=whole)
    return log.noting(
        f"Outcomes are capped at {limit:g}{source}. That lowered {counted(units, 'outcome')}, and "
        "the effect is the one on capped outcomes."
    )
