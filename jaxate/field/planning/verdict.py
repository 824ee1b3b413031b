"""Which design to advise, in sentences."""

import numpy as np
import pandas as pd

from jaxate.field.planning.candidates import ADAPTIVE, SPLIT, Candidates
from jaxate.field.planning.pilot import Pilot
from jaxate.tables.remarks import counted

WORTHWHILE = 0.05  # A smaller saving in units does not pay for leaving equal shares.


def choose(
    table: pd.DataFrame, saving: pd.Series, base: str, pilot: Pilot, trusted: bool
) -> tuple[str, str]:
    """A design's name and the advice. `saving` is each one's firm saving against `base`."""
    units, even = table["units"], table.index[0]
    adjusted = base != even
    analysis = f"adjust for the {_given(pilot)}" if adjusted else "the difference in means"

    def against_even(name: str) -> str:
        rival = f"{even} without adjusting" if adjusted else even
        return f"{units[name]:,} units, {table['saving'][name]:.0%} fewer than {rival}"

    if trusted and saving[SPLIT] >= max(WORTHWHILE, saving[ADAPTIVE] - WORTHWHILE):
        split = _split(table["allocation"][SPLIT], pilot.labels)
        return (
            SPLIT,
            f"Use a fixed split that {split}, and {analysis}: it needs {against_even(SPLIT)}.",
        )
    if saving[ADAPTIVE] >= WORTHWHILE:
        also = f", and {analysis}" if adjusted else ""
        return ADAPTIVE, (
            f"Adapt with PooledNeyman{also}: it needs {against_even(ADAPTIVE)}, and it learns the "
            "split as it goes, in case the pilot misleads."
        )
    best = max(saving[[SPLIT, ADAPTIVE]])
    reason = "no other design here clearly needs fewer"
    if best >= WORTHWHILE:
        reason = f"the {best:.0%} that a fixed split might save is too uncertain to count on"
    elif best >= 0.0005:
        little = f"only {best:.1%}" if pilot.units is None else "too little"  # `savings` tells.
        reason = f"leaving {even if adjusted else 'it'} would save {little}"
    return base, f"Stay with {even} and {analysis}: it needs {units[base]:,} units, and {reason}."


def savings(units: pd.Series, firm: pd.Series, found: Candidates, pilot: Pilot) -> str:
    """What adjusting saves, beside what adapting does."""
    assert found.adjusted is not None
    assert pilot.prediction is not None
    plain, given = units[found.even], _given(pilot)
    base = units[found.adjusted] if found.variance_saved else plain
    adapting, split = (max(base - units[n], 0) * (firm[n] > 0) for n in (ADAPTIVE, SPLIT))
    rest = f"saves {_units(adapting)}, and the best fixed split {_units(split)}."
    if not (adapting or split):
        rest = "saves no units, and neither does an uneven fixed split."
    if not found.variance_saved:
        return (
            f"Adjusting saves no units: the pilot does not show that the {given} predict the "
            f"outcome. Adapting {rest}"
        )
    text = (
        f"Of the {plain:,} units that {found.even} would need, adjusting saves "
        f"{max(plain - base, 0):,}. Beyond that, adapting {rest}"
    )
    if "covariates" in given and "covariates" not in pilot.prediction.useful:
        return f"{text} The gain is from the strata alone, so the covariates can be left out."
    return text


def _units(count: int) -> str:
    return counted(count, "unit") if count else "no units"


def _given(pilot: Pilot) -> str:
    return "" if pilot.units is None else pilot.units.adjusters


def _split(shares: float | tuple[float, ...], labels: list[str]) -> str:
    if not isinstance(shares, tuple):
        return f"treats {shares:.0%}"
    control, *others = (f"{np.round(100 * share, 1):g}%" for share in shares)
    if len(set(others)) == 1:
        return f"gives the control {control} and each treatment {others[0]}"
    each = [f"{label!r} {share}" for label, share in zip(labels[1:], others, strict=True)]
    return f"gives the control {control}, {', '.join(each[:-1])} and {each[-1]}"
