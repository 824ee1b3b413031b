"""Users' own code in stored files: how to know it again, and stand-ins while it is missing."""

import functools
import hashlib
import json
import re
import sys
import sysconfig
from collections.abc import Callable
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxate.core.bits import Seed
from jaxate.core.constants import (
    name_of,
)
from jaxate.core.neyman import Comparisons
from jaxate.core.observation import Row
from jaxate.core.setup import Setup
from jaxate.core.stats import Oracle
from jaxate.designs.base import Design
from jaxate.engine.devices import in_float64
from jaxate.estimators.a2ipw import IPW
from jaxate.estimators.state import Scorer
from jaxate.experiment import Experiment, ExperimentState
from jaxate.problems.base import Problem
from jaxate.problems.distributions import Support
from jaxate.problems.prior import Prior
from jaxate.stopping import Stopping

_UNITS = 4096  # Of a probe.
_SAVED: dict[
    tuple[str, str], Callable[..., Any]
] = {}  # The functions that this process has stored.


def probe(design: Design) -> str | None:
    """Sums of its allocations along one made-up history. Stored files fix this history for ever.

    It has two arms and no covariates. A design that needs more is checked only by running it.
    """
    t = np.arange(1, _UNITS + 1)
    treated, draw = t * 0.6180339887 % 1 < 0.55, t * 0.4142135624 % 1
    with in_float64():
        try:
            p = np.asarray(_allocations(design, treated, draw < np.where(treated, 0.45, 0.15)))
        except (ValueError, TypeError, IndexError, AttributeError):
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


class UndefinedStopping(Stopping):
    stored: str = ""

    def prepare(self, fractions: np.ndarray, comparisons: int) -> "UndefinedStopping":
        raise _undefined(f"stopping rule {self!r}", self.stored)

    def __repr__(self) -> str:
        return f"<{json.loads(self.stored)['class']}>"


class UndefinedMeasure(NamedTuple):
    stored: str

    def __call__(self, round: Any) -> Any:
        raise _undefined("it", self.stored)


UNDEFINED = UndefinedDesign, UndefinedProblem, UndefinedStopping, UndefinedMeasure


def _undefined(what: str, stored: str) -> ValueError:
    if functions := re.findall(r'"function": "([^"]*)"', stored):
        return ValueError(
            f"{what} needs the function {functions[0]}, which a file cannot hold, and which is "
            "not defined here as it was; give it to extend again, in `arms` or `measures`"
        )
    own = dict.fromkeys(re.findall(r'"class": "([^"]*\.[^"]*)"', stored))  # Ours have no module.
    return ValueError(
        f"{what} needs the class {' or '.join(own)}, which is not defined here, or has been "
        "changed; import or define it as it was, and then load the file again"
    )


def reference(function: Callable[..., Any]) -> dict[str, str]:
    """Return what is stored of a function: its name, and a digest of its code."""
    if any(hasattr(leaf, "shape") for leaf in jax.tree.leaves(function)):
        raise TypeError(f"cannot store the arrays inside {name_of(function)}; keep them in a dict")
    inner = getattr(function, "func", function)  # Of a partial.
    name, code = f"{inner.__module__}.{name_of(inner)}", _digest(function)
    _SAVED[name, code] = function
    return {"function": name, "code": code}


def find_function(name: str, code: str) -> Callable[..., Any] | None:
    """Return the function that this process stored, or else one at the top of the user's module.

    Libraries are not searched, so that a file cannot have any of their functions called.
    """
    if (name, code) in _SAVED:
        return _SAVED[name, code]
    libraries = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    module = sys.modules.get(name.rpartition(".")[0])
    for value in list(vars(module).values()) if module else ():
        held = value.values() if type(value) is dict else [value]
        for function in (each.draw if type(each) is Prior else each for each in held):
            inner = function.func if type(function) is functools.partial else function
            if type(inner) is FunctionType and _digest(function) == code:
                file = inner.__code__.co_filename
                is_library = file.startswith((*libraries, "<frozen")) or "site-packages" in file
                return None if is_library else function
    return None


def _digest(function: Any) -> str:
    def parts(code: CodeType) -> list[Any]:
        constants = (parts(c) if isinstance(c, CodeType) else c for c in code.co_consts)
        return [code.co_code, code.co_names, *constants]

    given: list[Any] = []
    if isinstance(function, functools.partial):
        given, function = [function.args, function.keywords], function.func
    if not isinstance(function, FunctionType):
        return ""
    given += [function.__defaults__, *(cell.cell_contents for cell in function.__closure__ or ())]
    kinds = int, float, str, np.ndarray, np.generic, jax.Array
    numbers = (x for x in jax.tree.leaves(given) if isinstance(x, kinds))
    values = [np.asarray(x).tolist() for x in numbers if "key" not in str(getattr(x, "dtype", ""))]
    return hashlib.sha256(repr([parts(function.__code__), values]).encode()).hexdigest()[:16]
