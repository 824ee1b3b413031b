"""From any method's fit to intervals that hold jointly, p-values and lifts."""

import math

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from jaxate.core.dunnett import Dunnett, t_quantile
from jaxate.field.analysis.welch import anytime_multiple
from jaxate.field.checks import outcomes
from jaxate.field.fit import Baseline, Fit
from jaxate.field.request import Hypothesis, Request
from jaxate.logs.log import Log

_KINDS = "", "anytime_", "finite_"
_ENDS = [f"{kind}{end}" for kind in _KINDS for end in ("lower", "upper")]


def compare(fit: Fit, log: Log, request: Request) -> pd.DataFrame:
    """The table of comparisons, with a row for each treatment against the control."""
    hypothesis, rows = request.hypothesis, []
    joint = Dunnett(fit.covariance, hypothesis.sides)
    each = hypothesis.alpha / len(fit.effects)  # Bonferroni's will do for the anytime intervals.
    for j, effect in enumerate(fit.effects):
        error, degrees = fit.errors[j], fit.degrees[j]
        base = Baseline(*(part[j] for part in fit.baseline))
        critical = joint.critical_value(hypothesis.alpha, degrees)
        units = log.sizes[0] + log.sizes[j + 1]
        multiple = anytime_multiple(units, request.horizon, each)
        anytime = _around(effect, error, np.maximum(multiple, t_quantile(each / 2, degrees)))
        lower, upper = hypothesis.ends(*_around(effect, error, critical))
        lift, *lift_ends = _lift(effect, error, base, critical)
        lift_ends = lift_ends if math.isnan(lift) else list(hypothesis.ends(*lift_ends))
        p_value = joint.p_value(_statistic(effect, error, base, hypothesis), degrees)
        rows.append([effect, error, lower, upper, p_value, lift, *lift_ends, *anytime])
    names = ["estimate", "standard_error", "lower", "upper", "p_value"]
    names += ["lift", "lift_lower", "lift_upper", "anytime_lower", "anytime_upper"]
    table = pd.DataFrame(np.array(rows, float), columns=names)
    if fit.history is not None:  # A method's own sequences come first.
        table = table.assign(**fit.history.filter(regex="_(lower|upper)$").iloc[-1])
    table.insert(0, "treatment", log.labels[1:])
    if not request.own_estimator and log.outcome.min() >= 0:  # No mean can lose more than all.
        _clip(table, "lift", "lift_", -1, np.inf)
    return _within_range(table, request)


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
    history = _within_range(history, request)
    history.loc[history.index[-1], columns] = comparisons.loc[0, columns].astype(float)
    return history[["units", *columns]]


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
