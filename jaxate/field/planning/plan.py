"""How many units an experiment needs, and whether adjusting or adapting is worth it."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from jaxate.designs.base import Design
from jaxate.field.checks.outcomes import capped, without_stray_arms
from jaxate.field.planning.advice import Plan, advise
from jaxate.field.planning.candidates import Sampling, candidates
from jaxate.field.planning.forecast import Target
from jaxate.field.planning.pilot import Pilot, planned_for
from jaxate.field.request import Hypothesis
from jaxate.logs.columns import Schema
from jaxate.logs.reading import read_log
from jaxate.problems.arms import Arms
from jaxate.tables.arrow import as_pandas


def plan(
    pilot: pd.DataFrame | Arms,
    *,
    arm: str = "arm",
    outcome: str = "outcome",
    control: Any = None,
    treatment: Any = None,
    success: Any = None,
    effect: float | str | None = None,
    power: float | None = None,
    precision: float | None = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    margin: float | str | None = None,
    covariates: str | Sequence[str] | None = None,
    strata: str | None = None,
    designs: Iterable[Design] | Design = (),
    batch: int = 1,
    delay: int = 0,
    runs: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    unit: str | None = None,
    time: str | None = None,
    count: str | None = None,
    trials: str | None = None,
    missing: str | None = None,
    cap: float | str | None = None,
) -> Plan:
    """Size equal shares, the best fixed split and adaptive designs on a pilot's outcomes.

    Each is sized for the analysis that `analyze` will give it, with the same arguments. Those that
    are not listed here are as for `analyze`.

    Args:
        pilot: a table of earlier units, or stated outcomes such as `Arms(Normal(0, 1), ...)`.
        effect: the effect to detect in each treatment; by default the pilot's. "5%" is that share
            of the control's mean.
        power: the chance of finding the effect, for each treatment; by default 0.8.
        precision: instead, the half-width that every interval is to have.
        alternative: "greater" or "less" for a one-sided test.
        covariates: columns, known before assignment, that the analysis could adjust for.
        strata: the column of blocks or pairs within which arms will be assigned.
        designs: further designs to list. The verdict does not consider them.
        batch: an adaptive design learns only after every so many units.
        delay: it sees an outcome so many units late.
        runs: simulated experiments per design; by default up to 20,000, and fewer for longer ones.
        seed: of the simulations.
        progress: whether to show a bar; by default in terminals and notebooks.

    Returns:
        The advice, and the units that each design needs.
    """
    given = dict(locals())
    target = Target.checked(Hypothesis.checked(alpha, alternative, margin), power, precision)
    if isinstance(pilot, Arms):
        for name in "covariates", "strata", "missing", "unit", "time", "count", "trials", "cap":
            if given[name] is not None:
                raise ValueError(f"`{name}` is for a pilot's rows, not for stated outcomes")
        found = Pilot.stated(pilot)
    else:
        log = read_log(as_pandas("pilot", pilot), Schema.among(given))
        uses_effect = effect is None and target.power is not None
        found = Pilot.of(capped(without_stray_arms(log), cap), uses_effect)
    found = planned_for(found, effect, target)
    extra = [designs] if isinstance(designs, Design) else list(designs)
    sampling = Sampling(runs, seed, batch, delay, progress)
    return advise(candidates(found, target, extra, sampling), found, target)
