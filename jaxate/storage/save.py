"""Saving and loading designs, results and tunings."""

from typing import Any

import numpy as np
import pandas as pd

from jaxate.core.atomic import PathLike
from jaxate.core.constants import validated
from jaxate.designs.base import Design
from jaxate.results.figures import remarks
from jaxate.results.result import Comparison, IntervalResult, Result, Tuning
from jaxate.storage import envelope
from jaxate.storage.codec import (
    decode,
    decode_design,
    decode_problem,
    encode,
    encode_probed,
)
from jaxate.storage.own_code import UndefinedDesign

_TABLES = "history", "comparison"


def save(value: Design | Result | Tuning, path: PathLike) -> None:
    """Write a design, a result or a tuning as versioned JSON, atomically.

    With several processes, only the first writes.
    """
    if isinstance(value, Design):
        envelope.write(path, "design", encode(validated(value)))
    elif isinstance(value, Result):
        comparisons = {name: _plain(figures) for name, figures in value.comparisons.items()}
        fields = _plain(value) | {"comparisons": comparisons}
        body = {name: encode(v) for name, v in fields.items()}
        envelope.write(path, "result", body | {"design": encode_probed(value.design)})
    elif isinstance(value, Tuning):
        fields = vars(value) | {name: getattr(value, name).to_dict("list") for name in _TABLES}
        envelope.write(path, "tuning", {name: encode(v) for name, v in fields.items()})
    else:
        raise TypeError(f"value must be a design, a Result or a Tuning, got {value!r:.60}")


def load(path: PathLike) -> Any:
    """The design, `Result` or `Tuning` that `save` wrote.

    A result opens even if it needs classes of yours that are not defined yet.
    """
    value = envelope.read(path, {"design": decode_design, "result": _result, "tuning": _tuning})
    if isinstance(value, UndefinedDesign):
        value.check()
    return value


def _plain(figures: Result | Comparison) -> dict[str, Any]:
    return vars(figures) | {"intervals": {kind: vars(v) for kind, v in figures.intervals.items()}}


def _typed(fields: dict[str, Any]) -> dict[str, Any]:
    return fields | {"intervals": {k: IntervalResult(**v) for k, v in fields["intervals"].items()}}


def _result(body: dict[str, Any]) -> Result:
    fields = _decoded(body)
    fields = fields if "comparisons" in fields else _from_format_1(fields)
    fields["comparisons"] = {k: Comparison(**_typed(v)) for k, v in fields["comparisons"].items()}
    return Result(**_typed(fields))


def _decoded(body: dict[str, Any]) -> dict[str, Any]:
    readers: dict[str, Any] = {"design": decode_design, "start": decode_design}
    readers |= {"arms": decode_problem, "problems": lambda each: tuple(map(decode_problem, each))}
    return {name: readers.get(name, decode)(value) for name, value in body.items()}


def _tuning(body: dict[str, Any]) -> Tuning:
    fields = _decoded(body)
    return Tuning(**fields | {name: pd.DataFrame(fields[name]) for name in _TABLES})


def _from_format_1(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields that a result of format 1 lacks. It has two arms, and so one comparison."""
    design, arms, settings, summary = (fields[k] for k in ("design", "arms", "settings", "summary"))
    truth = arms.ground_truth(settings.horizon)
    means = truth.benchmark(np.array(settings.rounds)).means
    comparison = {
        "effect": means[:, 1] - means[:, 0],
        "nmse": fields["empirical_nmse"],
        "nmse_se": fields["empirical_nmse_se"],
    } | {name: fields[name] for name in ("bias", "bias_se", "intervals")}
    return fields | {
        "mean_outcome": None,
        "mean_outcome_se": None,
        "comparisons": {"treatment - control": comparison},
        "arm_names": ("control", "treatment"),
        "remarks": () if summary is None else remarks(design, arms, truth, settings, summary),
    }
