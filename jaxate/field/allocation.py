"""What a design gives the next unit, in each stratum or in that unit's own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from jaxate.core import checks
from jaxate.designs.base import Design
from jaxate.designs.pooled_neyman import PooledNeyman
from jaxate.designs.stratified import Stratified
from jaxate.engine import replay
from jaxate.estimators.regression_a2ipw import RegressionA2IPW
from jaxate.field.replay import columns_of, record_of
from jaxate.field.upcoming import Upcoming
from jaxate.logs.log import ROLES, Log
from jaxate.problems.base import MAX_ARMS
from jaxate.problems.distributions import Support


class Allocation(NamedTuple):
    log: Log
    design: Design
    shares: pd.DataFrame  # A column for each arm, and a row for each stratum or just one.
    counts: pd.DataFrame  # Likewise by row: its `units`, those `pending`, and `holds_for`.
    by_stratum: bool

    @classmethod
    def of(
        cls,
        log: Log,
        design: Design | None,
        horizon: int | None,
        batch: int,
        upcoming: Mapping[str, Any] | None,
    ) -> "Allocation":
        design, batch = _checked(design, log), checks.whole("batch", batch)
        horizon = None if horizon is None else checks.whole("horizon", horizon)
        unit = Upcoming.of(log, upcoming)
        values, names = unit.beside_covariates(log)
        columns, own = columns_of(values, names), None
        if columns is not None:
            frame = record_of(log, horizon, None).frame._replace(columns=columns)
            if replay.reads_covariates(design, frame):
                unit.require_covariates(log, repr(design))
                own = values[-1]
            elif not replay.reads_covariates(design.scoring, frame):
                columns = None
                log = log.warning(f"{design!r} makes no use of the `covariates`.")
        log, parts = unit.strata(replace(log, covariates=None if columns is None else values[:-1]))

        shares, counts, wait = [], [], batch if design._waits_for_batch else 1
        for part in parts.values():
            shares.append(replay.next_shares(design, record_of(part, horizon, columns), batch, own))
            counts.append((len(part.arm), (~part.seen).sum(), wait - len(part.arm) % wait))
        by_stratum = log.strata is not None and unit.stratum is None
        index = pd.Index(list(parts), name=log.excerpt.roles.get("strata", [None])[0])
        labels = [ROLES[min(k, 1)] if name is None else name for k, name in enumerate(log.labels)]
        return cls(
            log,
            design,
            pd.DataFrame(shares, index, labels),
            pd.DataFrame(counts, index, ["units", "pending", "holds_for"]),
            by_stratum,
        )

    @property
    def answer(self) -> float | pd.Series | pd.DataFrame:
        if self.by_stratum:
            return self.shares
        shares = self.shares.iloc[0].rename("probability")
        return shares if len(shares) > 2 else float(shares.iloc[1])


def _checked(design: Design | None, log: Log) -> Design:
    roles = log.excerpt.roles
    if len(log.labels) > MAX_ARMS:  # Compiling a design for a hundred takes many minutes.
        raise ValueError(
            f"the log has {len(log.labels)} arms, and a design takes at most {MAX_ARMS}"
        )
    if design is None:
        design = PooledNeyman()
        design = design.replace(estimator=RegressionA2IPW()) if "covariates" in roles else design
    checks.instance("design", design, Design, "PooledNeyman()")
    if isinstance(design, Stratified) and "strata" in roles and not design.cuts:
        by_strata = design.by == roles["strata"][0] or "covariates" not in roles
        if by_strata:  # Running the inner design on each stratum is what it stands for.
            own = {} if design.estimator is None else {"estimator": design.estimator}
            design = design.design.replace(**own)
    if log.seen.any():
        design.check(Support.of(log.outcome[log.seen]))
    return design
