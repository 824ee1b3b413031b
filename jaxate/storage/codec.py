"""Designs, problems and arrays as plain JSON. Reading imports and evaluates nothing."""

import json
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxate
from jaxate.core.constants import (
    REGISTRY,
    Constants,
    Field,
    fields_of,
    is_built_in,
    stored_name,
    values_of,
)
from jaxate.designs.base import Design
from jaxate.estimators.a2ipw import A2IPW
from jaxate.problems.base import Problem
from jaxate.results.settings import Settings
from jaxate.results.summary import Summary
from jaxate.storage import own_code
from jaxate.storage.own_code import UndefinedDesign, UndefinedProblem, probe


def encode(value: Any) -> Any:
    if isinstance(value, own_code.UNDEFINED):
        return json.loads(value.stored)
    if isinstance(value, Constants):
        fields = {name: encode(item) for name, item in _stored_fields(value).items()}
        return {"class": stored_name(type(value)), "fields": fields}
    if isinstance(value, Settings):
        later = "sequences", "stop", "measures"  # Left out at their defaults; format 2 lacks them.
        kept = (k for k, v in vars(value).items() if k not in later or v != getattr(Settings, k))
        return {"settings": {name: encode(getattr(value, name)) for name in kept}}
    if isinstance(value, Summary):
        return {"summary": {name: encode(item) for name, item in vars(value).items()}}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        array = np.asarray(value)
        plain = array.tolist() if np.isfinite(array).all() else encode(array.tolist())
        return {"array": plain} if array.ndim else plain
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"mapping": {key: encode(item) for key, item in value.items()}}
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}  # JSON has no NaN or infinity.
    if value is None or isinstance(value, int | float | str):
        return value
    if callable(value):
        return own_code.reference(value)
    raise TypeError(f"cannot store {value!r:.60}: only numbers, text, arrays and designs are kept")


def encode_probed(design: Design) -> Any:
    """For a design whose runs are stored, and which therefore must not change."""
    return encode(design) | ({} if is_built_in(type(design)) else {"probe": probe(design)})


def decode(stored: Any) -> Any:
    match stored:
        case list():
            return tuple(map(decode, stored))
        case {"class": _, "fields": _}:
            return _construct(stored)
        case {"settings": fields}:
            return _settings(fields)
        case {"function": name, "code": code}:
            if (function := own_code.find_function(name, code)) is None:
                raise _Missing(name)
            return function
        case {"summary": fields}:
            return Summary(**_each({"format": 2} | fields))
        case {"array": values}:
            return np.array(decode(values))
        case {"mapping": items}:
            return _each(items)
        case {"float": text}:
            return float(text)
        case dict():
            raise ValueError(f"unknown entry {stored!r:.60}")
    return stored


def _each(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: decode(value) for name, value in fields.items()}


class _Missing(ValueError):
    """A user's class or function is not defined, or not as it was."""


def _decode_or(stand_in: Callable[..., Any], stored: Any) -> Any:
    try:
        return decode(stored)
    except _Missing:
        return stand_in(stored=json.dumps(stored))


def _settings(fields: dict[str, Any]) -> Settings:
    stop = _decode_or(own_code.UndefinedStopping, fields.get("stop"))
    measures = tuple(
        (name, _decode_or(own_code.UndefinedMeasure, function))
        for name, function in fields.get("measures", ())
    )
    plain = _each({name: v for name, v in fields.items() if name not in ("stop", "measures")})
    return Settings(**plain, stop=stop, measures=measures)


def decode_design(stored: dict[str, Any]) -> Design:
    try:
        design: Design = decode(stored)
        if "probe" not in stored or stored["probe"] == probe(design):
            return design
    except _Missing:
        pass
    try:
        estimator = decode(stored["fields"]["estimator"])
    except _Missing:
        estimator = None
    return UndefinedDesign(stored=json.dumps(stored), estimator=estimator or A2IPW())


def decode_problem(stored: dict[str, Any]) -> Problem:
    problem: Problem = _decode_or(UndefinedProblem, stored)
    return problem


def _construct(stored: dict[str, Any]) -> Constants:
    name, values = stored["class"], _each(stored["fields"])
    if name in jaxate.__all__:
        getattr(jaxate, name)  # A class is registered once its module is imported.
    if (kind := REGISTRY.get(name)) is None:
        raise (_Missing if "." in name else ValueError)(f"unknown class {name}")
    fields = {field.name: field.metadata.get("added_later") for field in fields_of(kind)}
    if "." in name and any(not fields.get(key) for key in fields.keys() ^ values.keys()):
        raise _Missing(name)
    return kind(**values)


def _stored_fields(node: Constants) -> dict[str, Any]:
    def kept(field: Field, value: Any) -> bool:
        optional = field.metadata.get("added_later") and type(value) is type(field.default)
        return not (optional and value == field.default)

    values = values_of(node)
    return {f.name: values[f.name] for f in fields_of(node) if kept(f, values[f.name])}
