"""The commands for real experiments: plan, analyze and next."""

import inspect
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

import jaxate as jx
from jaxate.cli import output
from jaxate.cli.flags import as_flags
from jaxate.core import checks
from jaxate.field.analysis.result import Analyses, Analysis, changed
from jaxate.logs.probabilities import fraction
from jaxate.logs.schema import Schema
from jaxate.tables import cells
from jaxate.tables.cells import counted

if TYPE_CHECKING:
    from jaxate.field.next.allocation import NextShares

# Modules that import JAX are imported where they are used, since a fixed split needs none of it.


def run_plan(args: Namespace) -> None:
    from jaxate.cli import specs

    if (args.file is None) == (args.means is None) or (args.sds and not args.means):
        raise ValueError("give either a FILE, or `means` with or without `sds`")
    designs = [specs.design(text) for text in args.design or ()]
    if len(args.means or ()) == 1 and (args.units or args.effect):  # It stands for the control.
        args.means, args.sds = args.means * 2, args.sds and args.sds * 2
    pilot = _read(args) if args.file else _stated(args.means, args.sds)
    options = _flags_of(jx.plan, args)
    options["stop"] = specs.stopping(args.stop)
    plan = jx.plan(pilot, designs=designs, **options)
    plan = replace(plan, **_remarks(plan), verdict=as_flags(plan.verdict))
    output.answer(args, repr(plan), vars(plan))
    output.files(args, plan.table, plan, "plan")


def run_analyze(args: Namespace) -> None:
    args.outcome = args.outcome or "outcome"
    options = _flags_of(jx.analyze, args) | {"probability": _schema(args).probability}
    options["estimator"] = None
    if args.estimator:
        from jaxate.cli import specs

        options["estimator"] = specs.estimator(args.estimator)
    result: Analysis | Analyses = jx.analyze(_read(args), **options)
    if isinstance(result, Analyses):
        results = [changed(one, **_remarks(one)) for one in result.results]
        result = replace(result, results=results, warnings=list(map(as_flags, result.warnings)))
        fields = vars(result) | {"results": [_fields_of(one, "history") for one in results]}
        table = fields.pop("comparisons")
    else:
        result = changed(result, **_remarks(result))
        fields = _fields_of(result, "history", "outcome", "segment", "adjusted_p_value")
        table = result.history if len(result.comparisons) == 1 else result.comparisons
    output.answer(args, repr(result), fields)
    output.files(args, table, result, "analysis")


def _fields_of(result: Analysis, *left_out: str) -> dict[str, Any]:
    return {name: value for name, value in vars(result).items() if name not in left_out}


def run_next(args: Namespace) -> None:
    from jaxate.cli import specs
    from jaxate.field.next.allocation import NextShares, running_log

    design = None if args.design is None else specs.design(args.design)
    log = running_log(_read(args), _schema(args))
    if bad := [entry for entry in args.upcoming or () if "=" not in entry]:
        raise ValueError(f"`upcoming` takes COL=VALUE, as in site=north, got {bad[0]!r}")
    upcoming = dict(entry.split("=", 1) for entry in args.upcoming or ())
    found = NextShares.of(log, design, args.horizon, args.batch, upcoming)
    remarks = _remarks(found.log)
    if not args.json:  # These go to standard error, since standard output is for scripts.
        warnings = (f"Warning: {text}" for text in remarks["warnings"])
        for note in (*remarks["notes"], *warnings, _heading(found)):
            output.note(note)
    output.answer(args, _text(found), _fields(found) | remarks)


def _flags_of(function: Callable[..., Any], args: Namespace) -> dict[str, Any]:
    """The flags that are arguments of this function, by the names that they share."""
    names = inspect.signature(function).parameters
    return {name: value for name, value in vars(args).items() if name in names}


def _remarks(answer: Any) -> dict[str, Any]:
    """The answer's notes and warnings, with the arguments that they name spelled as flags."""
    return {name: list(map(as_flags, getattr(answer, name))) for name in ("notes", "warnings")}


def _read(args: Namespace) -> pd.DataFrame:
    """The file's table. The columns that the flags name help to find its header."""
    said = _schema(args)
    columns = said.columns + list(filter(None, [getattr(args, "by", None)]))
    columns += [p for p in said.probability or () if isinstance(p, str) and not fraction(p)]
    return jx.read_table(args.file, columns=columns, **_flags_of(jx.read_table, args))


def _schema(args: Namespace) -> Schema:
    """What the flags say of the table, with each probability a number if it is written as one."""

    def entry(text: str) -> float | str:
        number = cells.parse(text, "," if "," in text else ".")
        return text if number is None or not any(map(str.isdigit, text)) else number

    said = Schema.among(vars(args))
    return replace(said, probability=said.probability and list(map(entry, said.probability)))


def _stated(means: list[float], sds: list[float] | None) -> "jx.Arms":
    if len(means) < 2 or len(sds or means) != len(means):
        raise ValueError(
            "give a value for the control and for each treatment in `means`, and as many in `sds`"
        )
    arms: list[jx.Distribution]
    if sds is None:
        checks.numbers("without `sds`, `means`", means, checks.Range(0, 1, True, True))
        arms = [*map(jx.Bernoulli, means)]
    else:
        checks.numbers("`means`", means)
        checks.numbers("`sds`", sds, checks.NON_NEGATIVE)
        arms = [*map(jx.Normal, means, sds)]
    return jx.Arms(arms[0], arms[1:] if len(arms) > 2 else arms[1])


def _heading(found: "NextShares") -> str:
    """The sentence that leads up to `_text`."""
    start = f"After {found.counts['units'].sum():,} logged, {found.design!r}"
    if found.by_stratum:
        return f"{start} gives the next unit of each stratum these chances:"
    holds_for = found.counts["holds_for"].iloc[0]
    whom = "unit" if holds_for == 1 else counted(holds_for, "unit")
    if len(found.log.labels) > 2:
        return f"{start} gives the next {whom} these chances:"
    return f"{start} treats the next {whom} with chance:"


def _text(found: "NextShares") -> str:
    """The probabilities for scripts: one number, or cells between tabs."""
    if isinstance(answer := found.answer, float):
        return f"{answer:.10g}"
    options = {"sep": "\t", "float_format": "%.10g", "lineterminator": "\n"}
    return str(answer.to_csv(header=found.by_stratum, **options)).rstrip("\n")


def _fields(found: "NextShares") -> dict[str, Any]:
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
