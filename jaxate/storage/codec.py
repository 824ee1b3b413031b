"""Designs, problems and arrays as plain JSON. Reading imports and evaluates nothing."""

import json
import math
import re
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import jaxate
from jaxate.core.bits import Seed
from jaxate.core.constants import (
    REGISTRY,
    Constants,
    Field,
    fields_of,
    is_built_in,
    stored_name,
    values_of,
)
from jaxate.core.neyman import Comparisons
from jaxate.core.observation import Row
from jaxate.core.setup import Setup
from jaxate.core.stats import Oracle
from jaxate.designs.base import Design
from jaxate.engine.devices import in_float64
from jaxate.estimators.a2ipw import A2IPW, IPW
from jaxate.estimators.state import Scorer
from jaxate.experiment import Experiment, ExperimentState
from jaxate.problems.base import Problem
from jaxate.problems.distributions import Support
from jaxate.results.settings import Settings
from jaxate.results.summary import Summary

_UNITS = 4096  # Of a probe.


def encode(value: Any) -> Any:
    if isinstance(value, UndefinedDesign | UndefinedProblem):
        return json.loads(value.stored)
    if isinstance(value, Constants):
        fields = {name: encode(item) for name, item in _stored_fields(value).items()}
        return {"class": stored_name(type(value)), "fields": fields}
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
            return Settings(**_each(fields))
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
    """A user's class is not defined, or not as it was."""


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
    try:
        problem: Problem = decode(stored)
    except _Missing:
        return UndefinedProblem(json.dumps(stored))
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


def probe(design: Design) -> str | None:
    """Sums of its allocations along one made-up history. Stored files fix this history for ever.

    It has two arms and no covariates. A design that needs more is checked only by running it.
    """
    t = np.arange(1, _UNITS + 1)
    treated, draw = t * 0.6180339887 % 1 < 0.55, t * 0.4142135624 % 1
    with in_float64():
        try:
            p = np.asarray(_allocations(design, treated, draw < np.where(treated, 0.45, 0.15)))
        except (ValueError, TypeError, IndexError):
            return None
    return " ".join(f"{p[: 4**power].sum():.6g}" for power in range(7))


@jax.jit
def _allocations(design: Design, treated: Array, successes: Array) -> Array:
    setup, oracle = Setup.of(Comparisons(), (0.0, 0.0), _UNITS), Oracle((0.4, 0.6), (0.0, 0.0))
    experiment = Experiment.of(design, setup).with_parts(scorer=Scorer(IPW(), setup))

    def step(state: ExperimentState, unit: tuple[Array, Array]) -> tuple[ExperimentState, Array]:
        shares, outcome = experiment.shares(state, None, oracle), unit[1].astype(float)
        row = Row(shares, unit[0].astype(int), outcome, outcome)
        return experiment.advance(state, row, oracle)[0], jnp.asarray(shares[1])

    start = experiment.start(Seed(jnp.zeros(2, jnp.uint32), jnp.uint32(0)), None, oracle)
    return lax.scan(step, start, (treated, successes))[1]


class UndefinedDesign(Design):
    stored: str

    def check(self, support: Support | None = None) -> None:
        raise _undefined(f"design {self!r}", self.stored)

    def __repr__(self) -> str:
        return f"<{json.loads(self.stored)['class']}>"


class UndefinedProblem(Problem):
    stored: str

    def __post_init__(self) -> None:
        pass

    def support(self) -> Support:
        raise _undefined(f"problem {self!r}", self.stored)

    def __repr__(self) -> str:
        return f"<{json.loads(self.stored)['class']}>"


def _undefined(what: str, stored: str) -> ValueError:
    own = dict.fromkeys(re.findall(r'"class": "([^"]*\.[^"]*)"', stored))  # Ours have no module.
    return ValueError(
        f"{what} needs the class {' or '.join(own)}, which is not defined here, or has been "
        "changed; import or define it as it was, and then load the file again"
    )
