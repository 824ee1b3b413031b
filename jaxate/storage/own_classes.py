"""Users' own classes in stored files: a fingerprint of each, and a stand-in for a missing one."""

import json
import re

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxate.core.bits import Seed
from jaxate.core.neyman import Comparisons
from jaxate.core.observation import Row
from jaxate.core.setup import Setup
from jaxate.core.stats import Allocation, Oracle, Stats
from jaxate.designs.base import Design
from jaxate.engine.devices import in_float64
from jaxate.estimators.a2ipw import IPW
from jaxate.estimators.state import Scorer
from jaxate.experiment import Experiment, ExperimentState
from jaxate.problems.base import Problem
from jaxate.problems.distributions import Support

_UNITS = 4096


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
