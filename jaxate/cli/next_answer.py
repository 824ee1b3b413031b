"""What `next` prints: a heading for people, and the probabilities for scripts."""

from typing import Any

from jaxate.field.next.allocation import NextShares
from jaxate.tables.remarks import counted


def heading(found: NextShares) -> str:
    """The sentence that leads up to `text`."""
    start = f"After {found.counts['units'].sum():,} logged, {found.design!r}"
    if found.by_stratum:
        return f"{start} gives the next unit of each stratum these chances:"
    holds_for = found.counts["holds_for"].iloc[0]
    whom = "unit" if holds_for == 1 else counted(holds_for, "unit")
    if len(found.log.labels) > 2:
        return f"{start} gives the next {whom} these chances:"
    return f"{start} treats the next {whom} with chance:"


def text(found: NextShares) -> str:
    """One number, or cells between tabs."""
    if isinstance(answer := found.answer, float):
        return f"{answer:.10g}"
    options = {"sep": "\t", "float_format": "%.10g", "lineterminator": "\n"}
    return str(answer.to_csv(header=found.by_stratum, **options)).rstrip("\n")


def fields(found: NextShares) -> dict[str, Any]:
    """The probabilities for JSON, with the counts of units and the arms' labels."""
    rows = [
        {"probabilities": shares.to_dict(), **found.counts.loc[stratum].to_dict()}
        for stratum, shares in found.shares.iterrows()
    ]
    log, answer = found.log, rows[0]
    if found.by_stratum:
        strata = zip(found.shares.index, rows, strict=True)
        answer = {"strata": [{"stratum": stratum, **row} for stratum, row in strata]}
        answer |= found.counts[["units", "pending"]].sum().to_dict()
    elif len(log.labels) == 2:
        del answer["probabilities"]
        answer = {"probability": found.answer, **answer}
    treatment = log.treatment if len(log.labels) == 2 else log.labels[1:]
    return answer | {"design": found.design, "control": log.control, "treatment": treatment}
