"""Users' own classes in stored files: a fingerprint of each, and a stand-in for a missing one."""

import json
import re

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxate.core.neyman import Comparisons
from jaxate.core.observation import Row
from jaxate.core.setup import Setup
from jaxate.core.stats import Allocation, Oracle, Stats
from jaxate.designs import Design
from jaxate.designs.state import DesignState
from jaxate.engine.devices import in_float64
from jaxate.problems import Problem
from jaxate.problems.distributions import Support

_UNITS = 4096


def probe(design: Design) -> str | None:
    """Sums of its allocations along one made-up history. Stored files fix this history for ever.

    It has two arms and no covariates. A design that needs more is checked by `engine.resume` alone.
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
    setup = Setup.of(Comparisons(), (0.0, 0.0), _UNITS)
    setting = Stats._setting(setup, oracle=Oracle((0.4, 0.6), (0.0, 0.0)))

    def step(state: DesignState, unit: tuple[Array, Array]) -> tuple[DesignState, Array]:
        row = Row(state.shares(design, setting), unit[0].astype(int), jnp.asarray(unit[1], float))
        return state.assign(design, setting, row.arm).observe(design, setting, row), row.shares[1]

    return lax.scan(
        step, DesignState.empty(design, setting, counts_assigned=False), (treated, successes)
    )[1]


class UndefinedDesign(Design):
    stored: str

    def allocation(self, stats: Stats) -> Allocation:
        return stats.even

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
