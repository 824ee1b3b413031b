"""A CPU takes a large chunk tile by tile, with several problems at once. The runs stay the same."""

import jax
import numpy as np
import pytest

import jaxate as jx
from common import ARMS, RUNS, Smoothed, assert_same, coins
from jaxate.core import bits
from jaxate.engine import backends, chunk, devices, kernel, schedule

UNTILED = 512  # A chunk too small for tiles.
PROBLEMS = [ARMS, coins(0.3), coins(0.9, 0.4)]


@pytest.fixture
def programs(monkeypatch):
    called, on_devices = [], devices.on_devices
    monkeypatch.setattr(
        devices, "on_devices", lambda f, *args: called.append(f) or on_devices(f, *args)
    )
    return called


def test_stacked_tiles_give_the_runs_of_plain_chunks(programs):
    def table(**options):
        runs = RUNS - 700  # Some tiles are padding, and one is so in part.
        return jx.sweep(
            Smoothed(), PROBLEMS, baseline=Smoothed(pad=1), horizon=150, runs=runs, **options
        )

    tiled = table().select_dtypes(float)
    assert programs.count(kernel.complete) == 2
    assert kernel.proceed not in programs
    plain = table(chunk_size=UNTILED).select_dtypes(float)
    assert programs.count(kernel.complete) == 2
    np.testing.assert_allclose(tiled, plain, rtol=1e-4, atol=1e-5)


def test_a_result_of_own_code_extends_from_tiles_and_into_them():
    first = jx.simulate(Smoothed(), ARMS, horizon=150, runs=RUNS - 700)
    assert first.summary.witness.shape == (3, 64)
    whole = jx.simulate(Smoothed(), ARMS, horizon=150, runs=2 * RUNS - 1000, chunk_size=UNTILED)
    np.testing.assert_allclose(first.summary.witness, whole.summary.witness, atol=1e-4)
    assert_same(jx.extend(first, runs=2 * RUNS - 1000), whole, rtol=1e-4)


def test_constants_go_to_the_devices_once_for_all_chunks(programs, monkeypatch):
    sent, distribute = [], devices.distribute
    monkeypatch.setattr(devices, "distribute", lambda rows: sent.append(rows) or distribute(rows))
    counts, size = [], RUNS // jax.device_count()
    for chunks in 1, 3:
        sent.clear()
        jx.sweep(Smoothed(), PROBLEMS, horizon=150, runs=chunks * RUNS, chunk_size=size)
        counts.append(len(sent))
    assert programs.count(kernel.complete) == 4
    assert counts[0] == counts[1] > 0


@pytest.mark.parametrize("chunk_size", [37, 1024, 2048, 2049, 2304, 5120, 8192])
@pytest.mark.parametrize("cells", [1, 3, 8])
def test_tiles_divide_their_chunk(chunk_size, cells):
    assert chunk_size % schedule.tile(backends.CPU, chunk_size, calls=1, cells=cells) == 0
    assert schedule.tile(backends.CPU, chunk_size, calls=2, cells=cells) == chunk_size
    assert schedule.tile(backends.ACCELERATOR, chunk_size, calls=1, cells=cells) == chunk_size


def test_pausing_does_not_change_the_random_words():
    key, (rounds, runs) = bits.key_words(7), np.arange(600, dtype=np.uint32).reshape(2, -1)
    paused = jax.jit(lambda *counters: bits.threefry(key, *counters, pause=chunk._stored))
    np.testing.assert_array_equal(paused(rounds, runs), bits.threefry(key, rounds, runs))
