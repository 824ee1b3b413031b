"""Builds and calls simd.cpp."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from contenders import Batch

RUNS = 2**17
FLAGS = "-O3", "-march=native", "-fno-math-errno", "-fopenmp", "-shared", "-fPIC"

with tempfile.TemporaryDirectory() as folder:
    source, built = Path(__file__).with_suffix(".cpp"), f"{folder}/simd.so"
    try:
        subprocess.run(["g++", *FLAGS, source, "-o", built], check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        raise ImportError(name="g++ with OpenMP") from error
    library = ctypes.CDLL(built)


def run(seed: int) -> Batch:
    losses, errors = np.empty((2, RUNS), np.float32)
    library.simulate(seed * RUNS, RUNS, losses.ctypes, errors.ctypes)
    return Batch.of(losses, errors)
