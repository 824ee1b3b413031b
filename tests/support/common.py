"""Designs, problems and assertions that several test files share."""

import subprocess
import sys
from pathlib import Path

import jax
import numpy as np

import jaxate as jx

SUPPORT = Path(__file__).parent
TESTS = SUPPORT.parent
DATA = TESTS / "data"
RUNS = 16_384  # One full chunk on each of the two devices, so most tests share compiled code.


class Smoothed(jx.Design):
    """A user's design."""

    pad: float = jx.constant(0.2, above=0)

    def allocation(self, stats):
        return jx.neyman_allocation(stats.control.sd + self.pad, stats.treatment.sd + self.pad)


class Kato(jx.Problem):
    """A user's problem: that of Kato et al. 2020."""

    def draw_covariates(self, key):
        return jax.random.normal(key, (5,))

    def distributions(self, x, t):
        return jx.Normal(0.3 + x.sum(), 0.3), jx.Normal(0.8 + x.sum(), 0.8)


DESIGNS = [
    jx.OPTrack(width_scale=0.05),
    jx.ClipSDT(),
    jx.ClipSMT(),
    jx.ClipOGD(step_scale=0.25),
    jx.Fixed(0.6),
    jx.NeymanOracle(),
    jx.NeymanOracle(true_rewards=True),
    jx.TwoStage(),
    jx.MixedNeyman(),
    jx.DBCD(),
    jx.BayesNeyman(),
    jx.PooledNeyman(),
    Smoothed(),
]
NEWER_DESIGNS = [jx.Thompson(), jx.ERADE(), jx.PermutedBlocks(), jx.OPTrack(widths="author")]


def coins(control, treatment=0.5):
    return jx.Arms(jx.Bernoulli(control), jx.Bernoulli(treatment))


def several(control, *treatments, **options):
    return jx.Arms(jx.Bernoulli(control), [jx.Bernoulli(rate) for rate in treatments], **options)


def people(x, control, treatment=None):
    return jx.Population(
        covariates=x, control=control, treatment=control if treatment is None else treatment
    )


ARMS, THREE = coins(0.1), several(0.5, 0.1, 0.3)
ROWS = 4000  # Populations of one shape share their compiled code.
X, NOISE = np.split(np.random.default_rng(0).normal(size=(ROWS, 5)), [3], axis=1)
PEOPLE = people(X, 120 + 2 * X[:, 0] + NOISE[:, 0], 121 + 3 * X[:, 0] + X[:, 1] + 2 * NOISE[:, 1])
PAPER = [coins(mean) for mean in (0.5, 0.4, 0.3, 0.2, 0.1, 0.05)]


def assert_within(estimate, truth, se, rounding=1e-6):
    """Four standard errors: among a thousand comparisons, chance fails one in 16 such suites."""
    gap = np.abs(np.asarray(estimate) - truth)
    assert np.all(gap <= 4 * np.asarray(se) + rounding), f"{estimate} ± {se} is not {truth}"


def assert_same(a, b, rtol=1e-5):
    """Two results are equal to rounding."""
    frame = a.to_frame()  # If it has runs of format 1, it lacks the mean outcome.
    np.testing.assert_allclose(frame, b.to_frame()[frame.columns], rtol=rtol, atol=1e-6)


def python(code, *args):
    """What a fresh interpreter prints."""
    # Colab's matplotlib calls pyparsing by names that its newer versions deprecate.
    lenient = "import warnings; warnings.filterwarnings('ignore', module='matplotlib|pyparsing')"
    code = f"{lenient}\n{code}"
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", code, *map(str, args)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def scanned(design, arms, horizon, runs, **timing):
    """Every `Round` of a user's own `vmap` of a `scan`, with the axes (run, round)."""
    simulation = jx.Simulation(design, arms, horizon=horizon, **timing)

    def run(key):
        keys = jax.random.split(key, horizon + 1)
        return jax.lax.scan(simulation.step, simulation.init(keys[0]), keys[1:])[1]

    return jax.device_get(jax.jit(jax.vmap(run))(jax.random.split(jax.random.key(0), runs)))


def uniform_rates(key):
    return coins(*jax.random.uniform(key, (2,)))


UNIFORM = jx.Prior(uniform_rates)
