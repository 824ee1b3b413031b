"""Whether adapting is worth it on these outcomes, and how many units each design needs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxate.designs.base import Design
from jaxate.designs.clipped import ClipSDT
from jaxate.designs.fixed import Fixed
from jaxate.designs.pooled_neyman import PooledNeyman
from jaxate.engine.result import show
from jaxate.engine.settings import Settings, checked_runs
from jaxate.logs import diagnostics
from jaxate.logs.log import Log
from jaxate.maths import checks
from jaxate.maths.estimators import DifferenceInMeans, PooledA2IPW
from jaxate.maths.neyman import neyman_loss
from jaxate.maths.outcomes import Bernoulli, Empirical, Normal, Support
from jaxate.maths.problems import Arms
from jaxate.studies.grid import run_grid
from jaxate.studies.sample_size import Target, even_nmse, requirement, rounds_to_simulate

WORTHWHILE = 0.05  # A smaller saving in units does not pay for leaving 50/50.
EVEN, SPLIT, ADAPTIVE = "50/50", "fixed split", "PooledNeyman"

Pilot = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The advice, and the figures behind it.

    Attributes:
        verdict: the advice in a sentence, which is to run `design` on `units` units in all.
        table: for each design, the units that it needs, its `saving` against 50/50, and its figures
            at that size. Where `simulated` is False they are extrapolated from a smaller size.
        arms: the outcomes that were simulated.
    """

    verdict: str
    design: Design
    units: int
    table: pd.DataFrame
    arms: Arms
    alpha: float
    power: float | None
    precision: float | None
    notes: list[str]
    warnings: list[str]

    def __repr__(self) -> str:
        table = self.table.assign(
            **{
                name: self.table[name].map("{:.1%}".format)
                for name in ("saving", "power", "coverage")
            },
            allocation=self.table["allocation"].round(2),
        )
        warnings = (f"Warning: {text}" for text in self.warnings)
        return "\n".join([*self.notes, "", show(table), "", *warnings, self.verdict])


def plan(
    pilot: pd.DataFrame | Arms,
    *,
    arm: str = "arm",
    outcome: str = "outcome",
    control: Any = None,
    treatment: Any = None,
    success: Any = None,
    effect: float | None = None,
    power: float | None = None,
    precision: float | None = None,
    alpha: float = 0.05,
    designs: Iterable[Design] | Design = (),
    batch: int = 1,
    delay: int = 0,
    runs: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Plan:
    """Compare 50/50, the best fixed split and adaptive designs on a pilot's resampled outcomes.

    Args:
        pilot: a table of earlier units, or stated outcomes such as `Arms(Normal(0, 1), ...)`.
        effect: the effect to detect; by default the pilot's.
        power, precision: the target, by default a power of 0.8. A precision is a half-width.
        designs: further designs to list. The verdict does not consider them.
        runs: simulated experiments per design; by default 2,000 to 20,000, fewer for longer ones.
    """
    target = _target(alpha, power, precision)
    sample, notes, warnings = None, [], []
    if isinstance(pilot, Arms):
        arms = pilot
    else:
        checks.instance("pilot", pilot, pd.DataFrame, "a DataFrame or Arms")
        log = Log.of(pilot, arm, outcome, None, control, treatment, success)
        sample, notes = log.by_arm(least=2), log.notes
        binary = Support.of(np.concatenate(sample)).binary
        arms = Arms(*(Bernoulli(y.mean()) if binary else Empirical(y) for y in sample))
        warnings = _doubts(log, sample, uses_effect=effect is None and target.power is not None)
    if not arms.optimal_variance:
        raise ValueError("both arms are constant, so there is no variance to plan for")
    if effect is not None:
        arms = _with_effect(arms, checks.number("effect", effect))
    if target.power is not None and abs(arms.effect) <= 1e-9 * max(arms.sds):
        raise ValueError(
            "the arms have the same mean; give the `effect` to detect, or a `precision`"
        )

    candidates, rounds = _candidates(arms, designs), rounds_to_simulate(arms, target)
    runs = checked_runs(int(np.clip(4e7 // rounds[-1], 2000, 20_000)) if runs is None else runs)
    settings = Settings.checked(rounds[-1], rounds, seed, batch, delay, target.alpha)
    [cells] = run_grid(list(candidates.values()), [arms], settings, runs, progress=progress)
    table = pd.DataFrame(
        [requirement(cell.result, arms, target) for cell in cells], list(candidates)
    )
    table.insert(1, "saving", 1 - table["units"] / table["units"][EVEN])

    weakness = None if sample is None else _weakness(sample)
    if weakness and max(table["saving"][[SPLIT, ADAPTIVE]]) >= WORTHWHILE:
        warnings.append(f"The gain from an uneven split {weakness}.")
    choice, verdict = _verdict(table, trusted=not weakness)
    if (coverage := table["coverage"][choice]) < 1 - target.alpha - 0.02:
        warnings.append(f"At this size the interval covers only {coverage:.0%}; use more units.")
    return Plan(
        verdict,
        candidates[choice],
        int(table["units"][choice]),
        table.rename_axis("design").reset_index(),
        arms,
        *target,
        notes=[*notes, _describe(arms, target)],
        warnings=warnings,
    )


def _target(alpha: Any, power: Any, precision: Any) -> Target:
    alpha = checks.number("alpha", alpha, checks.FRACTION)
    if precision is None:
        allowed = checks.Range(alpha, 1)
        return Target(alpha, checks.number("power", 0.8 if power is None else power, allowed), None)
    if power is not None:
        raise ValueError("give `power` or `precision`, not both")
    return Target(alpha, None, checks.number("precision", precision, checks.POSITIVE))


def _with_effect(arms: Arms, effect: float) -> Arms:
    mean, treatment = arms.means[0] + effect, arms.treatment
    if isinstance(treatment, Bernoulli):
        if not 0 <= mean <= 1:
            raise ValueError(f"`effect` would make the treatment's rate {mean:g}, outside [0, 1]")
        return arms.replace(treatment=Bernoulli(mean))
    if isinstance(treatment, Normal):
        return arms.replace(treatment=treatment.replace(mean=mean))
    if isinstance(treatment, Empirical):
        return arms.replace(treatment=Empirical(treatment.values + (effect - arms.effect)))
    raise ValueError(f"`effect` cannot shift {treatment!r}; state the arms with that effect")


def _candidates(arms: Arms, extra: Any) -> dict[str, Design]:
    split = float(np.clip(round(arms.optimal_allocation, 2), 0.1, 0.9))
    designs = [extra] if isinstance(extra, Design) else extra
    return {
        EVEN: Fixed(estimator=DifferenceInMeans()),
        SPLIT: Fixed(split, estimator=DifferenceInMeans()),
        ADAPTIVE: PooledNeyman(),
        "ClipSDT": ClipSDT(estimator=PooledA2IPW()),
    } | {repr(design): design for design in designs}


def _doubts(log: Log, sample: Pilot, uses_effect: bool) -> list[str]:
    doubts = [diagnostics.uneven_gaps(log)]
    if thin := diagnostics.thin_arms(sample):
        doubts.append(f"These sizes are rough: in the pilot, {'; '.join(thin)}.")
    error = math.sqrt(sum(y.var(ddof=1) / len(y) for y in sample))
    if uses_effect and abs(sample[1].mean() - sample[0].mean()) < 2 * error:
        doubts.append(
            f"The pilot's effect is within two standard errors ({error:.3g} each) of 0, so sizes "
            "based on it may be far off. Plan for the smallest effect that matters instead."
        )
    return [text for text in doubts if text]


def _weakness(sample: Pilot) -> str | None:
    """Why the pilot's difference in spread may be chance, if it may."""
    quiet, noisy = sorted(sample, key=np.std)
    if not np.ptp(quiet):
        return "rests on an arm that has shown no events, or no variation, so far"
    ratio = noisy.std() / quiet.std()

    def saving(true_ratio: float) -> float:
        arms = Arms(Normal(0, 1), Normal(0, true_ratio))
        return float(1 - neyman_loss(ratio / (1 + ratio), *arms.sds) / even_nmse(arms))

    tame = noisy[np.argsort(np.abs(noisy - noisy.mean()))[: max(len(noisy) - 3, 1)]]
    if saving(tame.std() / quiet.std()) < saving(ratio) / 2:
        return "rests on a few outliers or events: without the three most extreme, most of it goes"
    # The standard error of the ratio's logarithm, by the delta method.
    error = (
        math.sqrt(sum(max(1 / diagnostics.effective_count(y) - 1 / len(y), 0) for y in sample)) / 2
    )
    if saving(ratio * math.exp(-1.645 * error)) <= 0:
        return "rests on too few events or outliers to rule out chance"
    return None


def _verdict(table: pd.DataFrame, trusted: bool) -> tuple[str, str]:
    units, saving = table["units"], table["saving"]

    def against_even(name: str) -> str:
        return f"{units[name]:,} units, {saving[name]:.0%} fewer than 50/50"

    if trusted and saving[SPLIT] >= max(WORTHWHILE, saving[ADAPTIVE] - WORTHWHILE):
        share = table["allocation"][SPLIT]
        return SPLIT, f"Use a fixed split that treats {share:.0%}: it needs {against_even(SPLIT)}."
    if saving[ADAPTIVE] >= WORTHWHILE:
        return ADAPTIVE, (
            f"Adapt with PooledNeyman: it needs {against_even(ADAPTIVE)}, and it learns the split "
            "as it goes, in case the pilot misleads."
        )
    best = max(saving[[SPLIT, ADAPTIVE]])
    reason = "no other design here needs fewer"
    if best >= WORTHWHILE:
        reason = f"the {best:.0%} that a fixed split might save is too uncertain to count on"
    elif best > 0:
        reason = f"leaving it would save only {best:.1%}"
    return EVEN, f"Stay with 50/50: it needs {units[EVEN]:,} units, and {reason}."


def _describe(arms: Arms, target: Target) -> str:
    (mean0, mean1), (sd0, sd1) = arms.means, arms.sds
    return (
        f"Control has mean {mean0:.6g} and sd {sd0:.4g}; treatment {mean1:.6g} and {sd1:.4g}. "
        f"The target is {target} for an effect of {arms.effect:.4g}, at level {target.alpha:g}."
    )
