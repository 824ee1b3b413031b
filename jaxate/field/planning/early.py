"""What a stopping rule costs in the most units that may be needed, and saves on average.

The rule is simulated on a stand-in: normal outcomes at a fixed split, whose estimate is as precise
as the advised design's. Its sizes are then applied to every design, as multiples of the fixed size.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxate.core import checks
from jaxate.core.constants import has_own_code
from jaxate.core.sequential import SHAPES
from jaxate.designs.fixed import Fixed
from jaxate.engine.simulate import simulate
from jaxate.estimators.difference_in_means import DifferenceInMeans
from jaxate.field.planning.adjustment import treatments_in
from jaxate.field.planning.forecast import LONGEST, Sampling, Target
from jaxate.field.planning.ranking import Ranking
from jaxate.field.request import Hypothesis
from jaxate.problems.arms import Arms
from jaxate.problems.distributions import Normal
from jaxate.results.result import Result
from jaxate.results.settings import Settings
from jaxate.stopping import AnytimeTest, GroupSequential, Precision, Stopping, looks_of, prepared

_REACH = 0.5, 6.0  # The multiples of the fixed size among which the most units are sought.
_STAND_IN = 2000  # Units that stand for more, under the built-in rules.
_SURE = 0.95  # The share of runs that are to reach a precision.


def checked_rule(stop: Any, hypothesis: Hypothesis) -> tuple[Stopping, Hypothesis]:
    """Return the rule and the hypothesis at one level, which either of them may have set."""
    rule: Any = checks.instance("stop", stop, Stopping, "GroupSequential(looks=5)")
    if hypothesis.sign:
        raise ValueError("`stop` plans a two-sided test, so it takes no `alternative` or `margin`")
    if isinstance(rule.looks, tuple):
        raise ValueError("`stop` must give a number of looks, since the plan finds their rounds")
    if not isinstance(rule, GroupSequential | AnytimeTest | Precision):
        return rule, hypothesis
    if len(levels := {rule.alpha, hypothesis.alpha} - {Hypothesis().alpha}) > 1:
        raise ValueError(f"`alpha` is {hypothesis.alpha:g}, but that of `stop` is {rule.alpha:g}")
    alpha = max(levels, default=hypothesis.alpha)
    return rule.replace(alpha=alpha), hypothesis._replace(alpha=alpha)


class Multiples(NamedTuple):
    """Of the units that the design needs without stopping."""

    most: float
    expected: float

    @classmethod
    def of(cls, rule: Stopping, fixed: Ranking, target: Target, how: Sampling) -> "Multiples":
        """Find them for the advised design, by bisection on common random numbers."""
        row, arms = fixed.table.loc[fixed.choice], fixed.pilot.arms
        if target.power is None and not isinstance(rule, Precision) and not has_own_code(rule):
            raise ValueError(f"{rule!r} is a test, so it takes a `power`, not a `precision`")
        units = min(row["units"], LONGEST if has_own_code(rule) else _STAND_IN)
        shrink, runs = units / row["units"], how.runs_for(units, least=4096)
        batch, delay = max(round(how.batch * shrink), 1), round(how.delay * shrink)
        shares = np.atleast_1d(row["allocation"])
        shares = shares if len(shares) > 1 else np.append(1 - shares, shares)
        design = Fixed(shares.tolist(), estimator=DifferenceInMeans())
        own = np.square(arms.sds) / shares
        scale = math.sqrt(shrink * row["nmse"] / (own[0] + own[1:].mean()))
        parts = [Normal(mean, scale * sd) for mean, sd in zip(arms.means, arms.sds, strict=True)]
        stand_in = Arms(parts[0], treatments_in(parts))

        def run(multiple: float) -> Result:
            horizon = max(round(multiple * units), rule.looks or 1)
            options: dict[str, Any] = {"seed": how.seed, "batch": batch, "delay": delay}
            options |= {"alpha": target.hypothesis.alpha, "progress": how.progress}
            return simulate(
                design, stand_in, horizon=horizon, at=horizon, runs=runs, stop=rule, **options
            )

        def enough(result: Result) -> bool:
            if target.power is None:
                return bool(result.stopped[0] >= _SURE)
            is_test = isinstance(rule, GroupSequential | AnytimeTest)
            found = result.stopped if is_test else result.intervals["fixed"].power
            return bool(found[0] >= target.power)

        # No rule has more power than the fixed test. Many arms stop at the first effect found.
        low, high = _REACH[0] if len(parts) > 2 else 1.0, None
        trial, best = 1.25, None
        while high is None or high > 1.004 * low:
            if enough(result := run(trial)):
                high, best = trial, result
            elif high is None and trial >= _REACH[1]:
                raise ValueError(
                    f"`stop` {rule!r} does not reach the target even with {_REACH[1]:g} times the "
                    "units of a fixed horizon"
                )
            else:
                low = trial
            trial = min(1.5 * low, _REACH[1]) if high is None else math.sqrt(low * high)
        assert best is not None
        return cls(best.horizon / units, best.units[0] / units)


def advice(rule: Stopping, most: int, expected: int, arms: Arms, how: Sampling) -> str:
    """Return the sentences that the rule adds to a verdict."""
    text = (
        f"With {rule!r}, allow for at most {most:,} units, and expect to use {expected:,} if the "
        "outcomes are as planned."
    )
    comparisons = len(arms.means) - 1
    if has_own_code(rule):
        text += (
            " That power is the fixed-horizon test's at the stop, with no allowance for the looks."
        )
    if comparisons > 1 and not isinstance(rule, Precision):
        text += " That power is for finding any one treatment's effect, which ends the experiment."
    if not isinstance(rule, GroupSequential) or rule.looks > 10:
        return text
    settings, looks = Settings.checked(most, most, 0, how.batch, how.delay), looks_of(rule, most)
    seen = np.maximum(looks - looks % how.batch - how.delay, 1) / most
    ready: Any = prepared(rule, settings, comparisons)
    limits = ready.critical / seen ** SHAPES[rule.boundary]
    each = ", ".join(f"{z:.2f} after {n:,} units" for z, n in zip(limits, looks, strict=True))
    return f"{text} Stop once the estimate is more standard errors from 0 than: {each}."
