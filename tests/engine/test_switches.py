"""JAX's own switches reach the engine."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxate as jx
from common import ARMS, DESIGNS, NEWER_DESIGNS, PEOPLE, THREE, Kato, assert_same, coins
from jaxate.engine import kernel
from jaxate.engine.cells import Packer
from jaxate.engine.driver import Grid
from jaxate.results.settings import Settings

SMALL = {"horizon": 3, "runs": 4, "at": 3}


@pytest.mark.slow
def test_without_jit_a_design_runs_in_python_and_gives_the_same_runs():
    calls = []

    class Counting(jx.ClipSDT):
        def allocation(self, stats):
            if not isinstance(stats.count, jax.core.Tracer):
                calls.append(float(stats.count))
            return super().allocation(stats)

    design = jx.ClipSDT()
    with jax.disable_jit():
        slow = jx.simulate(Counting(), ARMS, **SMALL)
    assert {1, 2, 3} <= set(calls)
    assert_same(slow, jx.simulate(design, ARMS, **SMALL))


def test_debug_nans_names_the_operation_and_spares_a_sound_design():
    class Rooted(jx.Design):
        def allocation(self, stats):
            return jnp.sqrt(0.25 - stats.count)

    with jax.debug_nans(True):
        assert np.isfinite(jx.simulate(jx.PooledNeyman(), ARMS, **SMALL).nmse).all()
        with pytest.raises(FloatingPointError, match="sqrt") as caught:
            jx.simulate(Rooted(), ARMS, **SMALL)
    assert any(entry.name == "allocation" for entry in caught.traceback)


class Sensing(jx.Design):
    def allocation(self, stats):
        return 0.7 if jax.config.jax_default_matmul_precision == "highest" else 0.4


def test_a_setting_holds_in_a_sweep_and_after_the_first_run():
    def allocation():
        return jx.sweep([Sensing(), jx.Fixed()], ARMS, **SMALL).allocation[0]

    assert allocation() == pytest.approx(0.4)
    with jax.default_matmul_precision("highest"):
        assert allocation() == pytest.approx(0.7)
    jax.config.update("jax_default_matmul_precision", "highest")
    try:
        assert allocation() == pytest.approx(0.7)
    finally:
        jax.config.update("jax_default_matmul_precision", None)


@pytest.fixture
def _strictly():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


@pytest.mark.usefixtures("_strictly")
@pytest.mark.parametrize(
    ("design", "arms"),
    [
        *((design, ARMS) for design in DESIGNS + NEWER_DESIGNS),
        (jx.OPTrack(), THREE),
        (jx.DBCD(), THREE),
        (jx.Thompson(estimator=jx.WeightedA2IPW(weights="two_point")), THREE),
        (jx.LocalNeyman(), PEOPLE),
        (jx.NeymanOracle(true_rewards=True), PEOPLE),
        (jx.Stratified(jx.ERADE(), cuts=[0], estimator=jx.KernelA2IPW()), Kato()),
        (jx.Fixed(estimator=jx.A2IPW(discount=0.9)), jx.Drift(ARMS, coins(0.3), start=2)),
        (jx.PooledNeyman(), jx.Arms(jx.LogNormal(0, 1), jx.Beta(1, 2))),
        (jx.Fixed(), jx.Units([0, 1, 1], [1, 0, 1])),
    ],
    ids=repr,
)
def test_the_built_in_classes_trace_under_strict_promotion(design, arms):
    grid = Grid([design], [arms], Settings.checked(3, batch=2, delay=1, alpha=0.05))
    numbers = np.arange(4, dtype=np.uint32)

    def program(cells):
        begun = kernel.begin(cells, numbers)
        return kernel.proceed(cells, numbers, numbers < 3, grid.timetable[0], *begun)[1].figures

    assert jax.eval_shape(program, Packer(np.asarray)(grid.cells[0])).dtype == np.float32


@pytest.mark.slow
@pytest.mark.usefixtures("_strictly")
def test_every_job_runs_under_strict_promotion():
    design, key = jx.ClipSDT(), jax.random.key(0)
    paths = jx.trajectories(design, ARMS, horizon=30, runs=4)
    simulation = jx.Simulation(design, THREE, horizon=3, batch=2, delay=1)
    answers = (
        jx.exact(design, ARMS, horizon=3).nmse[-1],
        jx.sweep(design, ARMS, baseline=jx.Fixed(), **SMALL).nmse[0],
        jax.grad(jx.objective)(design, ARMS, horizon=9, runs=8, key=key).exponent,
        jx.tune(design, ARMS, horizon=9, params="exponent", steps=2, runs=8).after,
        jx.next_allocation(paths.to_frame(), design, batch=4),
        jx.analyze(paths.to_frame(), probability="probability").estimate,
        jax.jit(simulation.step)(simulation.init(key), key)[1].loss,
    )
    assert np.isfinite(answers).all()
