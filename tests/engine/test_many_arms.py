"""A CPU keeps many arms along an axis. The runs stay the same, and users' code does not see it."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxate as jx
from common import assert_same
from jaxate.engine import backends, chunk
from jaxate.engine.driver import Grid
from jaxate.results.settings import Settings


def coins(arms):
    return jx.Arms(jx.Bernoulli(0.1), [jx.Bernoulli(p) for p in np.linspace(0.5, 0.05, arms - 1)])


def traced_round(design, problem):
    """Return the cell that `simulate` would run, and the program of one round of its runs."""
    cell = Grid([design], [problem], Settings.checked(100, 100, 0, 1, 0)).cells[0][0]

    def play(cell, numbers):
        return chunk.step(cell, numbers, chunk.start(cell, numbers), jnp.int32(0))

    return cell, jax.make_jaxpr(play)(cell, np.arange(4, dtype=np.uint32))


@pytest.mark.parametrize(
    ("design", "options"),
    [
        (jx.OPTrack(width_scale=0.05), {}),
        pytest.param(jx.PooledNeyman(), {"delay": 3, "batch": 2}, marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_both_layouts_give_the_same_runs(design, options, monkeypatch):
    def simulated(tuples):
        monkeypatch.setattr(backends, "CPU", dataclasses.replace(backends.CPU, tuples=tuples))
        return jx.simulate(design, coins(5), horizon=150, runs=64, at=[20, 150], **options)

    assert_same(simulated(tuples=4), simulated(tuples=5), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [jx.DBCD(), jx.ClipSDT(), jx.TwoStage(), jx.TrackedNeyman(), jx.ERADE(), jx.NeymanOracle()],
    ids=repr,
)
def test_designs_that_mix_the_layouts_can_be_run(design):
    assert traced_round(design, coins(8))[0].run_axis == -1


def test_a_users_design_is_shown_tuples():
    shown = []

    class Even(jx.Design):
        def allocation(self, stats):
            shown.extend([stats.arms, stats.even, stats.neyman([arm.sd for arm in stats.arms])])
            return stats.even

    traced_round(Even(), coins(backends.CPU.tuples + 1))
    assert {type(each) for each in shown} == {tuple}
