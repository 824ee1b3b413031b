"""Devices, hosts, kills and interrupts. Each needs a process of its own."""

import io
import json
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import worker
from common import SUPPORT, python

UNSHARE = ["unshare", "--map-root-user", "--net", "--uts"]
RUNS = 5001


@pytest.fixture(scope="module")
def expected():
    return worker.sweep(RUNS)


@pytest.fixture
def start():
    started = []

    def start(*args):
        command = [sys.executable, SUPPORT / "worker.py", *map(str, args)]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
        process.stdout.close()


def assert_printed(text, expected):
    table = pd.read_json(io.StringIO(text.splitlines()[-1]))
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, rtol=1e-5, atol=1e-6)


def wait_for_progress(process, folder):
    def state():
        return [path.read_bytes() for path in sorted(folder.glob("checkpoint-*"))]

    before = state()
    while state() == before and process.poll() is None:
        time.sleep(0.002)


@pytest.mark.slow
def test_kills_and_device_counts_do_not_change_the_result(tmp_path, start, expected):
    for devices, pause in (1, 0.031), (3, 0.007):
        process = start(devices, RUNS, tmp_path)
        wait_for_progress(process, tmp_path)
        time.sleep(pause)
        process.kill()
        assert process.wait() == -signal.SIGKILL
    assert_printed(start(3, RUNS, tmp_path).communicate()[0], expected)


@pytest.mark.slow
def test_ctrl_c_ends_work_that_would_take_hours(tmp_path, start):
    process = start(2, 10**9, tmp_path)
    wait_for_progress(process, tmp_path)
    process.send_signal(signal.SIGINT)
    assert process.wait(timeout=60) == -signal.SIGINT


def test_ctrl_c_during_garbage_collection_is_not_lost():
    code = """
import gc, signal, sys, time
from jaxate.engine.progress_bar import progress_bar

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    with progress_bar(1, False):
        gc.callbacks.append(lambda *_: (gc.callbacks.pop(), signal.raise_signal(signal.SIGINT)))
        gc.collect()
        for _ in range(3000):
            time.sleep(0.01)
except KeyboardInterrupt:
    print("stopped", sys.unraisablehook is sys.__unraisablehook__)
"""
    assert python(code) == "stopped True\n"


def cluster(*args):
    if not shutil.which("unshare") or subprocess.run([*UNSHARE, "true"]).returncode:
        pytest.skip("needs unshare, to keep the cluster's traffic on loopback")
    command = [
        *UNSHARE,
        sys.executable,
        SUPPORT / "isolated.py",
        SUPPORT / "pair.py",
        *map(str, args),
    ]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def workers(folder, runs):
    return SUPPORT / "worker.py", 1, runs, folder / "{}", 7001, 2, "{}"


def test_a_command_on_two_processes_prints_one_json_object():
    command = "-m jaxate simulate --design Fixed --control 0 --treatment 1 --runs 9 --json"
    flags = "--coordinator 127.0.0.1:7001 --processes 2 --process-id {}"
    (first, code), second = cluster("", *command.split(), *flags.split())
    assert (json.loads(first)["runs"], code, second) == (9, 0, ["", 0])


@pytest.mark.slow
def test_two_processes_give_the_result_of_one_and_the_first_writes(tmp_path, expected):
    worker.sweep(1000, tmp_path / "0")  # The second process has to learn of this from the first.
    for output, code in cluster("", *workers(tmp_path, RUNS)):
        assert code == 0
        assert_printed(output, expected)
    assert [path.name for path in tmp_path.iterdir()] == ["0"]


@pytest.mark.slow
def test_if_one_process_dies_the_other_ends_with_an_error(tmp_path):
    (_, survivor), (_, victim) = cluster(
        tmp_path / "0" / "checkpoint-0.json", *workers(tmp_path, 10**9)
    )
    assert victim == -signal.SIGKILL
    assert survivor not in (0, -signal.SIGKILL)
