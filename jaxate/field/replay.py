"""A checked log, as the engine replays it."""

import re

import numpy as np
import pandas as pd

from jaxate.core.observation import Row
from jaxate.core.setup import Columns
from jaxate.engine import replay
from jaxate.estimators.base import Estimator
from jaxate.estimators.intervals import IntervalOptions
from jaxate.field.request import Request
from jaxate.logs.log import Log
from jaxate.results.settings import even_rounds

_MOST_AT_ONCE = 8  # Arms. Compiling takes longer with each, so more are taken one by one.


def columns_of(covariates: np.ndarray | None, names: list[str]) -> Columns | None:
    if covariates is None or not covariates.size:
        return None
    # The engine knows the indicators of one variable by the text before "=".
    return Columns.of(covariates, [re.sub(" = | is (?=rare$)", "=", name) for name in names])


def record_of(
    log: Log, horizon: int | None, columns: Columns | None, arms: int | None = None
) -> replay.Record:
    """The log as the engine's record, in which unlogged probabilities are NaN.

    Given `arms`, the record has that many, all unlogged.
    """
    shares = (np.broadcast_to(np.nan, len(log.arm)),) * arms if arms else logged_shares(log)
    arm = log.arm.astype(np.int8 if len(log.labels) < 128 else np.int32)
    return replay.Record.of(arm, log.outcome, shares, horizon, log.covariates, columns)


def logged_shares(log: Log) -> tuple[np.ndarray, ...]:
    """Return a column of probabilities for each arm, with NaN where the log has none."""
    if log.probabilities is not None:
        return tuple(log.probabilities.T)
    if log.propensity is not None:
        return tuple(np.where(log.arm == k, log.propensity, np.nan) for k in range(len(log.labels)))
    return (np.broadcast_to(np.nan, len(log.arm)),) * len(log.labels)


def reads_covariates(estimator: Estimator, log: Log) -> bool:
    columns = columns_of(log.covariates, log.covariate_names)
    setup = record_of(log.take(np.arange(1)), 1, columns, min(len(log.labels), 3)).setup
    return columns is not None and replay.reads_covariates(estimator, setup)


def history_of(
    log: Log, estimator: Estimator, request: Request, span: float | None
) -> pd.DataFrame:
    """The `Fit.history` of a log with two arms."""
    counts = even_rounds(len(log.arm), replay.MAX_STOPS)
    found = _estimates(log, estimator, request, counts, span)
    table = {"units": counts, "estimate": found.estimate[:, 0]}
    table |= {"standard_error": found.standard_error[:, 0], "degrees": np.inf}
    for kind, ends in found.intervals.items():
        if kind != "fixed":
            table[f"{kind}_lower"], table[f"{kind}_upper"] = ends[:, 0].T
    return pd.DataFrame(table)


def final_estimates(
    log: Log, estimator: Estimator, request: Request, treatments: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """These treatments' effects, standard errors and overlap in the control, with many arms."""
    assert log.received is not None
    shares = log.received[:, None] if log.probabilities is None else log.probabilities
    if len(log.labels) <= _MOST_AT_ONCE and shares.min() > 0:
        found = _estimates(log, estimator, request, np.array([len(log.arm)]), None)
        kept = treatments - 1
    else:
        columns = columns_of(log.covariates, log.covariate_names)
        record, kept = record_of(log, len(log.arm), columns, arms=3), np.arange(len(treatments))
        found = replay.estimates_one_by_one(estimator, record, shares, treatments)
    return found.estimate[0, kept], found.standard_error[0, kept], found.overlap[0, kept]


def _estimates(
    log: Log, estimator: Estimator, request: Request, stops: np.ndarray, span: float | None
) -> replay.Estimates:
    columns, unlogged = columns_of(log.covariates, log.covariate_names), log.probabilities is None
    setup, rows = record_of(log, len(log.arm), columns, len(log.labels) if unlogged else None)
    if unlogged:  # A mean of scores reads only that of the arm received.
        rows = Row._make([(log.propensity,) * len(log.labels), *rows[1:]])
    alpha = request.hypothesis.alpha
    options = IntervalOptions.of(setup.comparisons, alpha, request.horizon, span, steady=True)
    return replay.estimates(estimator, replay.Record(setup, rows), stops, options)
