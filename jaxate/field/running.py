"""The log of an experiment that is still running, and may have no rows for some arms or for any."""

from typing import Any

import pandas as pd

from jaxate.core import checks
from jaxate.field import hints, rows, splits
from jaxate.logs.covariates import names_in
from jaxate.logs.labels import labels_in, plain_control
from jaxate.logs.log import Log
from jaxate.logs.probabilities import arms_named_by, logged_probability
from jaxate.logs.reading import read_log
from jaxate.tables import cells
from jaxate.tables.arrow import as_pandas
from jaxate.tables.remarks import listed


def running_log(
    table: Any,
    arm: str,
    outcome: str,
    probability: Any,
    control: Any,
    treatment: Any,
    success: Any,
    covariates: Any,
    **options: Any,
) -> Log:
    """Like `read_log`, with the warnings that matter for assigning the next unit.

    The covariates get their role but are not read yet, since the next unit's belong with them.
    """
    table, names = as_pandas("log", table), names_in(covariates)
    if table.columns.empty:
        options, probability = {"strata": options["strata"]}, None
        columns = dict.fromkeys([arm, outcome, options["strata"], *names])
        table = pd.DataFrame(columns=[name for name in columns if name is not None])
    probability = logged_probability(table, arm, probability, options.get("propensity"))
    if treatment is None and probability is not None:
        control, treatment = _arms_by_column(probability, labels_in(table, arm), control)
    log = read_log(
        table, arm, outcome, probability, control, treatment, success, **options, running=True
    )
    for name in dict.fromkeys(names):
        log.excerpt.use(name, "covariates")
    doubts = [
        rows.not_units(log) or splits.misfit(log),
        hints.time_order(log, matters=True),
        hints.blanks(log, running=True),
        _unseen_arms(log),
    ]
    return log.warning(*doubts).expanded()


def _arms_by_column(
    probability: Any, seen: list[str], control: Any
) -> tuple[Any, list[str] | None]:
    """The control and the treatments, if columns like p0, p1 and p2 name arms that are not seen."""
    columns = checks.several("probability", probability)
    if len(columns) <= max(len(seen), 1) or not (names := arms_named_by(columns, seen)):
        return control, None
    if control is None and (control := plain_control(names)) is None:
        if len(names) == 2:  # Two arms need no names until they are seen.
            return None, None
        raise ValueError(f"the arms are {listed(names)}; say which is the control with `control`")
    if cells.plain(control) not in map(cells.plain, names):
        return control, None
    return control, [name for name in names if cells.plain(name) != cells.plain(control)]


def _unseen_arms(log: Log) -> str | None:
    """A warning if even the largest probabilities that the arms have had do not add up to 1."""
    if log.received is None or log.share < 1 or not log.sizes.all():
        return None
    if "propensity" not in log.excerpt.roles or sum(map(max, log.by_arm(log.received))) > 0.9:
        return None
    return (
        f"The probabilities leave room for more arms than the {len(log.labels)} that have a row. "
        "Name all of them with `control` and `treatment`, or the others will get no chance."
    )
