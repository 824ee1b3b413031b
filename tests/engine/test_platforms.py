"""Machines that differ from this one, and the cache of compiled code."""

import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import pandas as pd
import pytest

import jaxate as jx
from common import ARMS
from jaxate.engine import cache


def without_a_cpu(monkeypatch, devices):
    def local_devices(*, backend=None):
        if backend == "cpu":
            raise RuntimeError("Unknown backend cpu")
        return devices

    monkeypatch.setattr(jax, "local_devices", local_devices)


def test_float64_work_runs_on_a_gpu_if_there_is_no_cpu(monkeypatch):
    log = pd.DataFrame({"arm": [0, 1] * 20, "outcome": [5, 0, 6, 9] * 10})

    def answers():
        outcome = jx.trajectories(jx.ClipSDT(), ARMS, horizon=9, runs=32).outcome.sum()
        return jx.exact(jx.ClipSDT(), ARMS, horizon=5).nmse[-1], outcome, jx.next_allocation(log)

    expected = answers()
    without_a_cpu(monkeypatch, jax.local_devices())
    assert answers() == expected


def test_on_a_tpu_alone_it_says_what_to_set(monkeypatch):
    without_a_cpu(monkeypatch, [SimpleNamespace(platform="tpu")])
    with pytest.raises(ValueError, match="set JAX_PLATFORMS=tpu,cpu"):
        jx.exact(jx.ClipSDT(), ARMS, horizon=5)


def test_asking_for_cores_too_late_is_only_logged(caplog):
    jax.numpy.zeros(1)
    jx.use_cpu_cores(2)
    assert not caplog.text
    jx.use_cpu_cores(3)
    assert "already started with 2 of the 3" in caplog.text


PROGRAM = """
import sys, jax, jaxate
hits = []
jax.monitoring.register_event_listener(lambda name, **_: hits.append(name.endswith("cache_hits")))
jaxate.use_compilation_cache(sys.argv[1])
print(jax.jit(lambda x: jax.numpy.sort(jax.numpy.sin(x))[-1])(jax.numpy.arange(9.0)), sum(hits))
"""


def cached_program(folder, **settings):
    env = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    env |= {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"} | settings
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", PROGRAM, folder],
        env=env,
        capture_output=True,
        text=True,
    )
    answer, hits = done.stdout.split()
    assert (float(answer), done.stderr) == (pytest.approx(0.98935825), "")
    return int(hits)


@pytest.mark.slow
def test_the_cache_is_used_and_heals(tmp_path):
    assert cached_program(tmp_path) == 0
    for path in tmp_path.glob("compiled-*/*"):
        path.write_bytes(path.read_bytes()[:100])
    assert cached_program(tmp_path) == 0
    assert cached_program(tmp_path) > 0


def test_jaxs_own_settings_win_and_an_unusable_folder_is_ignored(tmp_path):
    cached_program(tmp_path / "ours", JAX_COMPILATION_CACHE_DIR=str(tmp_path / "theirs"))
    assert [path.name for path in tmp_path.iterdir()] == ["theirs"]
    (tmp_path / "file").touch()
    assert cached_program(tmp_path / "file" / "below") == 0


def test_the_oldest_entries_go_first(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 25)
    for age, name in enumerate(
        ["compiled-a/new-cache", "compiled-b/mid-cache", "compiled-a/old-cache", "other/file"]
    ):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    cache._prune(tmp_path)
    assert {path.name for path in tmp_path.glob("*/*")} == {"new-cache", "mid-cache", "file"}
