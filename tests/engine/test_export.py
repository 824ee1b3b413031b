"""The programs lower for accelerators, and their form gives the CPU's runs. None has run on one."""

import re

import jax
import jax.export
import numpy as np
import pytest

import jaxate as jx
from common import ARMS, DESIGNS, NEWER_DESIGNS, PEOPLE, THREE, Kato, assert_same, coins
from jaxate.core.compat import enable_x64
from jaxate.engine import backends, devices, kernel
from jaxate.engine.cells import Packer
from jaxate.engine.driver import Grid
from jaxate.results.settings import Settings

UNWANTED = re.compile(r"[<x]f64\b|callback")


@pytest.fixture(autouse=True)
def _as_on_an_accelerator(monkeypatch):
    monkeypatch.setattr(backends, "current", lambda: backends.ACCELERATOR)


def lowered(function, *args):
    text = jax.export.export(jax.jit(function), platforms=("cuda", "tpu"))(*args).mlir_module()
    return re.sub(r"#loc.*", "", text)


def simulation(design, arms=ARMS, cells=1, **settings):
    grid, numbers = (
        Grid([design], [arms], Settings.checked(50, 50, **settings)),
        np.arange(128, dtype="u4"),
    )

    def program(packed):
        begun = kernel.begin(packed, numbers)
        return kernel.proceed(
            packed, numbers, numbers < 100, grid.timetable[0], *begun
        ), kernel.proceed(packed, numbers, numbers < 100, grid.timetable[-1], *begun)

    return lowered(program, Packer(np.asarray)(grid.cells[0] * cells))


def gradient(design, arms=ARMS):
    def value(design):
        return jx.objective(design, arms, horizon=48, runs=128, key=jax.random.key(0))

    return lowered(jax.grad(value), design)


@pytest.mark.parametrize("design", [*DESIGNS, *NEWER_DESIGNS], ids=repr)
def test_no_float64_no_host_callback_and_no_gather(design):
    loop = simulation(design)
    assert "stablehlo.while" in loop
    for text in loop, gradient(design):
        assert not UNWANTED.search(text)
        assert "stablehlo.gather" not in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "arms"),
    [
        (jx.OPTrack(), THREE),
        (jx.Thompson(estimator=jx.WeightedA2IPW()), THREE),
        (jx.LocalNeyman(), Kato()),
        (jx.Stratified(jx.PooledNeyman(), cuts=[0], estimator=jx.KernelA2IPW()), Kato()),
        (jx.PooledNeyman(), jx.Arms(jx.LogNormal(0, 1), jx.Normal(0, 1))),
    ],
    ids=repr,
)
def test_nor_with_more_arms_covariates_and_every_option(design, arms):
    for text in simulation(design, arms, batch=2, delay=2, alpha=0.05), gradient(design, arms):
        assert not UNWANTED.search(text)
        assert "stablehlo.gather" not in text


def test_only_a_problem_that_draws_from_data_gathers():
    for arms in PEOPLE, jx.Arms(jx.Beta(1, 2), jx.Empirical([1, 2])):
        text = simulation(jx.PooledNeyman(), arms)
        assert "stablehlo.gather" in text
        assert not UNWANTED.search(text)
    assert not UNWANTED.search(simulation(jx.Fixed(), jx.Units([1] * 50, [2] * 50)))


def test_float64_would_be_found():
    with enable_x64():
        assert UNWANTED.search(simulation(jx.Fixed()))


@pytest.mark.slow
def test_exact_legs_give_the_runs_of_legs_that_skip(monkeypatch):
    def result():
        return jx.simulate(
            jx.ClipSDT(),
            ARMS,
            horizon=150,
            runs=32,
            at=[3, 150],
            batch=10,
            delay=13,
            stop=jx.GroupSequential(looks=3),
        )

    masked = result()
    monkeypatch.undo()
    assert_same(masked, result())


@pytest.mark.parametrize(
    ("horizon", "at"), [(100, None), (1000, None), (7, range(1, 8)), (353, 353)]
)
def test_every_round_is_computed_once_by_a_few_programs(horizon, at):
    calls = Grid([jx.Fixed()], [ARMS], Settings.checked(horizon, at)).timetable
    played = [t for call in calls for t in range(call.legs[0, 0], call.legs[0, 0] + call.length)]
    assert played == list(range(horizon))
    assert {call.length for call in calls} <= {0, *backends.ACCELERATOR.lengths}


@pytest.mark.slow
def test_small_cells_share_a_call(monkeypatch):
    def table(runs):
        grid, problems = {"p": [0.3, 0.4, 0.6]}, [ARMS, coins(0.3)]
        return jx.sweep(jx.Fixed(), problems, grid=grid, baseline=jx.Fixed(), horizon=20, runs=runs)

    calls, on_devices = [], devices.on_devices
    monkeypatch.setattr(
        devices, "on_devices", lambda f, *args: calls.append(f) or on_devices(f, *args)
    )
    stacked = table(128)
    assert calls.count(kernel.begin) == 2  # The baselines, and the other cells.
    monkeypatch.undo()
    np.testing.assert_allclose(
        stacked.select_dtypes(float), table(128).select_dtypes(float), atol=1e-5
    )
