"""A cap on outliers, the same for every arm."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxate.field.hypothesis import Amount
from jaxate.logs.log import Log
from jaxate.tables.remarks import counted


def capped(log: Log, cap: Any) -> Log:
    """With outcomes above `cap` lowered to it. "99%" is that percentile of all arms together."""
    if cap is None or not log.seen.any():
        return log
    amount, known = Amount.of("cap", cap), log.known()
    limit, source = amount.value, ""
    if amount.relative:
        if not 0.5 <= amount.value <= 1:
            raise ValueError(f"`cap` is the percentile to cut at, such as 99%, got {amount}")
        limit = np.quantile(known.outcome, amount.value, weights=known.count, method="inverted_cdf")
        source = f", which {amount} of them do not exceed"
    above = known.outcome > limit
    if above.any() and limit <= known.outcome.min():
        raise ValueError(f"a `cap` at {limit:g} would make every outcome the same; raise it")
    units = known.counts[above].sum()
    whole = log.whole and replace(log.whole, outcome=np.minimum(log.whole.outcome, limit))
    log = replace(log, outcome=np.minimum(log.outcome, limit), whole=whole)
    return log.noting(
        f"Outcomes are capped at {limit:g}{source}. That lowered {counted(units, 'outcome')}, and "
        "the effect is the one on capped outcomes."
    )
