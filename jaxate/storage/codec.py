"""Designs, problems and arrays as plain JSON. Reading imports and evaluates nothing."""

import json
import math
from typing import Any

import jax
import numpy as np

from jaxate.designs import Design
from jaxate.engine.settings import Settings
from jaxate.engine.summary import Summary
from jaxate.maths.constants import Constants
from jaxate.maths.outcomes import Support


class Undefined(Design):
    """Stands in for a user's design whose class is missing, so that its results still open."""

    stored: str

    def check(self, support: Support | None = None) -> None:
        raise ValueError(
            f"the class of design {self!r} is not defined here, or its fields have changed; "
            "import or define it before loading the file"
        )

    def __repr__(self) -> str:
        return f"<{json.loads(self.stored)['class']}>"


def encode(value: Any) -> Any:
    if isinstance(value, Undefined):
        return json.loads(value.stored)
    if isinstance(value, Constants):
        fields = {field.name: encode(getattr(value, field.name)) for field in value.fields()}
        return {"class": value.stored_name(), "fields": fields}
    if isinstance(value, Settings | Summary):
        return {type(value).__name__.lower(): {k: encode(v) for k, v in vars(value).items()}}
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
    raise TypeError(f"cannot store {value!r:.60}: only numbers, text, arrays and designs are kept")


def decode(stored: Any) -> Any:
    match stored:
        case list():
            return tuple(map(decode, stored))
        case {"class": name, "fields": fields}:
            return _construct(name, fields)
        case {"settings": fields}:
            return Settings(**_each(fields))
        case {"summary": fields}:
            return Summary(**_each(fields))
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


def _construct(name: str, fields: dict[str, Any]) -> Constants:
    values, kind = _each(fields), Constants.registry.get(name)
    users_design = "." in name and "estimator" in values
    if users_design and (kind is None or {field.name for field in kind.fields()} != set(values)):
        stored = json.dumps({"class": name, "fields": fields})
        return Undefined(stored=stored, estimator=values["estimator"] or Design.estimator)
    if kind is None:
        raise ValueError(f"unknown class {name}")
    return kind(**values)
