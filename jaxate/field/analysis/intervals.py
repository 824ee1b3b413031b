"""From any method's fit to intervals that hold jointly, p-values and lifts."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from jaxate.core.dunnett import Dunnett, t_quantile
from jaxate.field.analysis.few_events import Rates, newcombe, scarce_so_far
from jaxate.field.analysis.welch import anytime_multiple
from jaxate.field.checks import outcomes
from jaxate.field.fit import Baseline, Fit
from jaxate.field.request import Hypothesis, Request
from jaxate.logs.log import Log

_KINDS = "", "anytime_", "finite_"
_ENDS = [f"{kind}{end}" for kind in _KINDS for end in ("lower", "upper")]
_LOWS, _HIGHS = ("lower", "lift_lower"), ("standard_error", "upper", "p_value", "lift_upper")


class _Test(NamedTuple):
    """One comparison's figures for a fixed horizon, with both ends of each interval."""

    estimate: float
    standard_error: float
    lower: float
    upper: float
    p_value: float
    lift: float
    lift_lower: float
    lift_upper: float

    def widened(self, other: "_Test") -> "_Test":
        """This estimate, with intervals that hold the other's too."""
        lows = {name: min(getattr(self, name), getattr(other, name)) for name in _LOWS}
        highs = {name: max(getattr(self, name), getattr(other, name)) for name in _HIGHS}
        return self._replace(**lows, **highs)


def compare(fit: Fit, log: Log, request: Request, scarce: dict[int, Rates]) -> pd.DataFrame:
    """The table of comparisons, with a row for each treatment against the control.

    Those whose events are `scarce` get a score interval, and no asymptotic sequence.
    """
    hypothesis, rows = request.hypothesis, []
    joint = Dunnett(fit.covariance, hypothesis.sides)
    each = hypothesis.alpha / len(fit.effects)  # Bonferroni's will do for the anytime intervals.
    for j, effect in enumerate(fit.effects):
        test = _t_test(fit, j, joint, hypothesis)
        units = log.sizes[0] + log.sizes[j + 1]
        multiple = anytime_multiple(units, request.horizon, each)
        if j in scarce:
            score, multiple = _score_test(scarce[j], joint, hypothesis), np.array(np.inf)
            # It is for the plain rates. An estimate that is adjusted or weighted stays.
            test = score if fit.plain else test.widened(score)
        multiple = np.maximum(multiple, t_quantile(each / 2, fit.degrees[j]))
        row = test._asdict()
        row["lower"], row["upper"] = hypothesis.ends(test.lower, test.upper)
        if not math.isnan(test.lift):
            row["lift_lower"], row["lift_upper"] = hypothesis.ends(test.lift_lower, test.lift_upper)
        row["anytime_lower"], row["anytime_upper"] = _around(effect, fit.errors[j], multiple)
        rows.append(row)
    table = pd.DataFrame(rows).astype(float)
    if fit.history is not None:  # A method's own sequences come first.
        own = fit.history.filter(regex=f"{'finite' * bool(scarce)}_(lower|upper)$")
        table = table.assign(**own.iloc[-1])
    table.insert(0, "treatment", log.labels[1:])
    if not request.own_estimator and log.outcome.min() >= 0:  # No mean can lose more than all.
        _clip(table, "lift", "lift_", -1, np.inf)
    return _within_range(table, request)


def _t_test(fit: Fit, j: int, joint: Dunnett, hypothesis: Hypothesis) -> _Test:
    effect, error, degrees = fit.effects[j], fit.errors[j], fit.degrees[j]
    base = Baseline(*(part[j] for part in fit.baseline))
    critical = joint.critical_value(hypothesis.alpha, degrees)
    lower, upper = _around(effect, error, critical)
    p_value = joint.p_value(_statistic(effect, error, base, hypothesis), degrees)
    return _Test(effect, error, lower, upper, p_value, *_lift(effect, error, base, critical))


def _score_test(rates: Rates, joint: Dunnett, hypothesis: Hypothesis) -> _Test:
    """The figures of a score interval. Its standard error is that of a normal one as wide."""
    critical, margin = joint.critical_value(hypothesis.alpha), hypothesis.margin
    (control, treatment), (lower, upper) = rates.means, rates.interval(critical)
    null = -hypothesis.sign * margin.value
    z = rates.statistic(1 + null, 0) if margin.relative else rates.statistic(1, null)
    lifts = (treatment / control - 1, *rates.lift_interval(critical)) if control else (np.nan,) * 3
    error, p_value = (upper - lower) / 2 / critical, joint.p_value((hypothesis.sign or 1) * z)
    return _Test(treatment - control, error, lower, upper, p_value, *lifts)


def history_table(fit: Fit, comparisons: pd.DataFrame, log: Log, request: Request) -> pd.DataFrame:
    """The estimate and its intervals as the units came in, or else just as they ended."""
    columns = ["estimate", *(name for name in _ENDS if name in comparisons)]
    if fit.history is None:
        last = comparisons[columns if len(comparisons) == 1 else ["treatment", *columns]].copy()
        last.insert(0, "units", log.sizes.sum())
        return last
    history, alpha = fit.history.copy(), request.hypothesis.alpha
    estimate, error = history["estimate"], history["standard_error"]
    degrees = np.minimum(history["degrees"], 1e15)
    ends = _around(estimate, error, -stdtrit(degrees, alpha / request.hypothesis.sides))
    history["lower"], history["upper"] = request.hypothesis.ends(*ends)
    if "anytime_lower" not in history:
        multiple = anytime_multiple(history["units"], request.horizon, alpha)
        ends = _around(estimate, error, np.maximum(multiple, -stdtrit(degrees, alpha / 2)))
        history["anytime_lower"], history["anytime_upper"] = ends
    if not request.own_estimator:
        _while_scarce(history, log, request.hypothesis, fit.plain)
    history = _within_range(history, request)
    history.loc[history.index[-1], columns] = comparisons.loc[0, columns].astype(float)
    return history[["units", *columns]]


def _while_scarce(history: pd.DataFrame, log: Log, hypothesis: Hypothesis, plain: bool) -> None:
    """Mend, in place, the intervals of the first rows, at which an arm still had few events."""
    events0, size0, events1, size1 = scarce_so_far(log, history["units"].to_numpy())
    early = history.index[: len(size0)]
    z = t_quantile(hypothesis.alpha / hypothesis.sides, np.inf)
    with np.errstate(invalid="ignore", divide="ignore"):
        ends = newcombe(events0, size0, events1, size1, np.array([[z], [-z]]))
    lower, upper = hypothesis.ends(*ends)
    known = size0 * size1 > 0  # An arm may have had no unit yet.
    for name, end, outer, edge in ("lower", lower, np.minimum, -1), ("upper", upper, np.maximum, 1):
        end = end if plain else outer(end, history.loc[early, name])
        history.loc[early, name] = np.where(known, end, edge * np.inf)
        history.loc[early, f"anytime_{name}"] = edge * np.inf


def range_remarks(fit: Fit, request: Request) -> Fit:
    """The fit with any remarks on the outcome's limits, and on the sequence that uses them."""
    if len(outside := fit.effects[np.abs(fit.effects) > request.span * (1 + 1e-9)]):
        beyond = f"The estimate {outside[0]:.6g} is beyond the range that the outcome allows"
        if request.own_estimator:
            fit = fit.warning(f"{beyond}, as can happen with few units.")
        else:
            fit = fit.noting(f"{beyond}, so it is moved to the edge.")
    if fit.history is not None and "finite_lower" in fit.history:
        return fit.warning(outcomes.drift(fit.history, request.span))
    return fit


def _around(estimate: np.ndarray, error: np.ndarray, multiple: np.typing.ArrayLike) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # Before its first look a sequence is unbounded, even at 0.
        radius = np.where(np.isinf(multiple) | np.isinf(error), np.inf, error * multiple)
    return np.array([estimate - radius, estimate + radius])


def _statistic(effect: float, error: float, base: Baseline, hypothesis: Hypothesis) -> float:
    """How many standard errors the effect is beyond the null, in the direction that is tested."""
    if math.isinf(error):
        return -math.inf if hypothesis.sign else 0.0
    null = hypothesis.null(float(base.mean))
    if hypothesis.margin.relative and null:  # The margin then moves with the control's mean.
        share = null / base.mean
        error = math.sqrt(max(error**2 - 2 * share * base.covariance + share**2 * base.variance, 0))
    distance = (hypothesis.sign or 1) * (effect - null)
    if error == 0:
        return math.copysign(math.inf, distance) if distance else 0.0
    return distance / error


def _lift(effect: float, error: float, base: Baseline, critical: float) -> tuple[float, ...]:
    """Return the effect as a share of the control's mean, and the ends of Fieller's interval."""
    mean = float(base.mean)
    if mean <= 0:
        return math.nan, math.nan, math.nan
    lift, scale = effect / mean, (critical / mean) ** 2
    a = 1 - scale * float(base.variance)
    if a <= 0 or math.isinf(error):  # The control's mean could be 0.
        return lift, -math.inf, math.inf
    # About the lift itself, the quadratic has no terms that cancel.
    b = scale * float(lift * base.variance - base.covariance)
    c = scale * float(error**2 - 2 * lift * base.covariance + lift**2 * base.variance)
    root = math.sqrt(max(b**2 + a * c, 0))
    return lift, lift + (b - root) / a, lift + (b + root) / a


def _within_range(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    for kind in _KINDS:
        if f"{kind}lower" in table and not request.own_estimator:  # Those stay as they come out.
            _clip(table, "estimate", kind, -request.span, request.span)
    return table


def _clip(table: pd.DataFrame, point: str, kind: str, low: float, high: float) -> None:
    """Clip an estimate and its interval in place. One that is not available stays infinite."""
    table[point] = np.clip(table[point].to_numpy(), low, high)
    lower, upper = table[f"{kind}lower"].to_numpy(), table[f"{kind}upper"].to_numpy()
    available = np.isfinite(lower) | np.isfinite(upper)
    for name, end in ("lower", lower), ("upper", upper):
        table[kind + name] = np.where(available, np.clip(end, low, high), end)
