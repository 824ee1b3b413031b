"""The answer of `analyze`, and how it is printed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from jaxate.estimators.base import Estimator

DIFFERENCE_IN_MEANS = "DifferenceInMeans()"
_KINDS = {
    "": "fixed horizon, for one look planned in advance",
    "anytime_": "anytime, for any number of looks (asymptotic)",
    "finite_": "anytime, with a finite-sample guarantee",
}


class _LateEstimator:
    """A field that holds `DIFFERENCE_IN_MEANS` as text until it is read, as the class needs JAX."""

    def __set__(self, owner: Any, value: "Estimator | str") -> None:
        vars(owner)["estimator"] = value

    def __get__(self, owner: Any, kind: Any = None) -> "Estimator":
        if owner is None:
            raise AttributeError("estimator")  # Like the other fields, the class itself has none.
        from jaxate.estimators.difference_in_means import DifferenceInMeans

        held = vars(owner)["estimator"]
        return DifferenceInMeans() if isinstance(held, str) else held


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The estimated effect, treatment less control. An interval is infinite until it can be had.

    With several treatments, the single figures are those of the first row of `comparisons`.

    Attributes:
        estimate: the effect.
        lower: the lower end of the fixed-horizon interval, which `p_value` goes with.
        upper: its upper end.
        anytime_lower: the lower end of the asymptotic sequence, which starts after 100 units.
        anytime_upper: its upper end.
        finite_lower: the lower end of the finite-sample sequence, or None where it does not apply.
        finite_upper: its upper end.
        alpha: the error level, for all comparisons together.
        units: the units with an outcome.
        missing: the units without one.
        control: the label that was taken for the control.
        treatment: the label of the treatment.
        estimator: the one used. On a fixed split it is `DifferenceInMeans()`, adjusted as `method`
            says.
        notes: how the table was understood, and why this method was used.
        warnings: reasons to doubt the answer.
        history: the estimate and the intervals as the units came in, at up to 1,000 points. With
            several treatments, with rows in no usable order, or with covariates or strata on a
            fixed split, it has only the end.
        standard_error: that of the estimate.
        p_value: that of the test, allowing for the other comparisons.
        lift: the effect as a share of the control's mean, or None if that mean is not positive.
        lift_lower: the lower end of its interval.
        lift_upper: its upper end.
        method: the method in words.
        alternative: "two-sided", "greater" or "less".
        margin: the non-inferiority margin, in the outcome's units.
        variance_saved: the share of the variance that covariates removed, if there were any.
        arms: each arm's `units`, and the plain `mean` and `sd` of its outcomes.
        comparisons: a row for each treatment. Its intervals and p-values hold jointly.
        outcome: the column of outcomes, if this is one of several `Analyses`.
        segment: likewise, the value of the column `by`.
        adjusted_p_value: likewise, the p-value that allows for all of them, by Holm's method.
    """

    estimate: float
    lower: float
    upper: float
    anytime_lower: float
    anytime_upper: float
    finite_lower: float | None
    finite_upper: float | None
    alpha: float
    units: int
    missing: int
    control: str | None
    treatment: str | None
    estimator: "Estimator"
    notes: list[str]
    warnings: list[str]
    history: pd.DataFrame
    standard_error: float
    p_value: float
    lift: float | None
    lift_lower: float | None
    lift_upper: float | None
    method: str
    alternative: str
    margin: float
    variance_saved: float | None
    arms: pd.DataFrame
    comparisons: pd.DataFrame
    outcome: str | None = None
    segment: str | None = None
    adjusted_p_value: float | None = None

    def __repr__(self) -> str:
        effects = _one(self) if len(self.comparisons) == 1 else _several(self)
        arms = self.arms.assign(units=self.arms["units"].map("{:,}".format))
        warnings = (f"Warning: {text}" for text in self.warnings)
        return "\n".join([*effects, "", *_table(arms), "", *self.notes, *warnings])


Analysis.estimator = _LateEstimator()  # type: ignore[assignment, misc]


@dataclass(frozen=True, eq=False, repr=False)
class Analyses:
    """The effects on several outcomes, or in several segments.

    Attributes:
        results: an `Analysis` for each outcome and segment. Its intervals are for it alone, and its
            `adjusted_p_value` allows for all the others.
        comparisons: all of their `comparisons` in one table, with `outcome` and `segment`.
        heterogeneity: the test that the segments' effects differ, with a row for each outcome and
            treatment: Cochran's `q`, its `degrees`, `p_value` and `adjusted_p_value`.
        by: the column of segments, or None.
        alpha: the error level.
        warnings: reasons to doubt the whole. Each of the `results` has its own too.
    """

    results: list[Analysis]
    comparisons: pd.DataFrame
    heterogeneity: pd.DataFrame
    by: str | None
    alpha: float
    warnings: list[str]

    def __repr__(self) -> str:
        first, rows = self.results[0], []
        for result in self.results:
            for row in result.comparisons.itertuples():
                about = {"outcome": result.outcome, "segment": result.segment}
                figures = _figures(row, adjusted=_p(row.adjusted_p_value))
                rows.append(about | {"units": f"{result.units:,}"} | figures)
        table = pd.DataFrame(rows).dropna(axis=1, how="all")
        lines = [
            f"Effects over {first.control!r}" + f", by {self.by!r}" * (self.by is not None),
            *_table(table.drop(columns=["lift's interval"])),
            f"  Each {level(self)} interval and p-value is for its own outcome and segment "
            f"({_test(first, margin='its margin')}).",
            "  The adjusted p-values allow for all rows, by Holm's method.",
        ]
        for row in self.heterogeneity.itertuples():
            adjusted = f", adjusted {_p(row.adjusted_p_value)}" * (len(self.heterogeneity) > 1)
            lines.append(
                f"  That the effect of {row.treatment!r} on {row.outcome!r} differs by segment: "
                f"Q = {row.q:.5g} on {row.degrees} degrees of freedom, p-value {_p(row.p_value)}"
                + adjusted
            )
        notes = self._remarks(lambda result: [f"The method is {result.method}.", *result.notes])
        warnings = [*self._remarks(lambda result: result.warnings), *self.warnings]
        return "\n".join([*lines, "", *notes, *(f"Warning: {text}" for text in warnings)])

    def _remarks(self, of: Callable[[Analysis], list[str]]) -> Iterator[str]:
        """Each remark once, after the names of the results that have it, unless all do."""
        for text in dict.fromkeys(text for result in self.results for text in of(result)):
            names = [self.name(result) for result in self.results if text in of(result)]
            yield text if len(names) == len(self.results) else f"({'; '.join(names)}) {text}"

    def name(self, result: Analysis) -> str:
        """What tells this result from the others: its outcome, its segment or both."""
        outcome = [str(result.outcome)] * (
            self.by is None or self.comparisons["outcome"].nunique() > 1
        )
        return ", ".join(outcome + [str(result.segment)] * (self.by is not None))


def changed(result: Analysis, **fields: Any) -> Analysis:
    """A copy with these fields. `dataclasses.replace` would import JAX, to build the estimator."""
    return Analysis(**vars(result) | fields)


def level(result: Analysis | Analyses) -> str:
    return f"{100 * (1 - result.alpha):g}%"


def _one(result: Analysis) -> list[str]:
    lines = [f"Effect {result.estimate:.6g}, from {result.units:,} units by {result.method}"]
    for kind, meaning in _KINDS.items():
        lower, upper = getattr(result, f"{kind}lower"), getattr(result, f"{kind}upper")
        if lower is not None:
            lines.append(f"  {level(result)}  {_interval(lower, upper, '.6g'):<26} {meaning}")
    if math.isfinite(result.standard_error):
        error, p = result.standard_error, _p(result.p_value)
        lines.append(f"  Standard error {error:.4g}, p-value {p} ({_test(result)})")
    if result.lift is None:
        return [*lines, "  No lift, since the control's mean is not positive"]
    ends = _interval(result.lift_lower, result.lift_upper, "+.2%", "unbounded")
    return [*lines, f"  Lift {result.lift:+.2%} of the control's mean, {level(result)} {ends}"]


def _figures(row: Any, **more: str) -> dict[str, Any]:
    """The cells of one comparison, with `more` beside its p-value."""
    return {
        "treatment": row.treatment,
        "effect": row.estimate,
        "std error": f"{row.standard_error:.4g}",
        "interval": _interval(row.lower, row.upper, ".5g"),
        "p-value": _p(row.p_value),
        **more,
        "lift": "n/a" if math.isnan(row.lift) else f"{row.lift:+.1%}",
        "lift's interval": _interval(row.lift_lower, row.lift_upper, "+.1%", "n/a"),
    }


def _several(result: Analysis) -> list[str]:
    rows = [
        _figures(row) | {"anytime": _interval(row.anytime_lower, row.anytime_upper, ".4g", "n/a")}
        for row in result.comparisons.itertuples()
    ]
    return [
        f"Effects over {result.control!r}, from {result.units:,} units by {result.method}",
        *_table(pd.DataFrame(rows)),
        f"  The {level(result)} intervals and the p-values hold jointly ({_test(result)}).",
        "  The anytime intervals allow any number of looks, and the others one planned in advance.",
    ]


def _test(result: Analysis, margin: str | None = None) -> str:
    if result.alternative == "two-sided":
        return "two-sided"
    side, sign = ("above", "-") if result.alternative == "greater" else ("below", "+")
    null = margin or f"{sign}{result.margin:.6g}"
    return f"one-sided, for an effect {side} {null if result.margin else 0}"


def _interval(lower: Any, upper: Any, style: str, otherwise: str = "not available") -> str:
    if not (math.isfinite(lower) or math.isfinite(upper)):
        return otherwise
    if lower > upper:
        return "empty"
    if math.isinf(lower) or math.isinf(upper):
        return f"at most {upper:{style}}" if math.isinf(lower) else f"at least {lower:{style}}"
    return f"[{lower:{style}}, {upper:{style}}]"


def _p(value: float) -> str:
    return f"{value:.4g}" if value >= 1e-15 else "<1e-15"


def _table(frame: pd.DataFrame) -> list[str]:
    text = frame.to_string(index=False, na_rep="n/a", float_format="{:.6g}".format)
    return [f"  {line}" for line in text.splitlines()]
