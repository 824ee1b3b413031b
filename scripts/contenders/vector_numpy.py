"""NumPy, vectorised over runs in float32, with one thread per core."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from contenders import CONTROL, HORIZON, TREATMENT, Batch, widths

RUNS, THREADS = 2**14, os.cpu_count() or 1
WIDTHS = np.array(widths(), np.float32)
RATES = np.array([[CONTROL], [TREATMENT]], np.float32)


def experiments(random: np.random.Generator) -> np.ndarray:
    count, mean, squares = np.zeros((3, 2, RUNS), np.float32)
    loss, error = sums = np.zeros((2, RUNS), np.float32)
    for _ in range(HORIZON):
        sd, width = np.sqrt(squares / np.maximum(count, 1)), WIDTHS[count.astype(np.intp)]
        low, up = np.maximum(sd - 1.7 * width, 0), np.minimum(sd + 4.2 * width, 0.5)
        p = np.minimum(np.maximum(0.5, low[1] / (up[0] + low[1])), up[1] / (low[0] + up[1]))
        miss = (1 - p) * (mean[1] - TREATMENT) + p * (mean[0] - CONTROL)
        noise = TREATMENT * (1 - TREATMENT) * (1 - p) + CONTROL * (1 - CONTROL) * p
        loss += (noise + miss**2) / (p * (1 - p))
        coin, draw = random.random((2, RUNS), np.float32)
        played = np.stack([coin >= p, coin < p])
        residual = ((draw < RATES) - mean) * played
        error += residual[1] / p - residual[0] / (1 - p) + mean[1] - mean[0] - (TREATMENT - CONTROL)
        move = residual / (count + 1)
        count += played
        mean += move
        squares += residual * (residual - move)
    return sums


def run(seed: int) -> Batch:
    with ThreadPoolExecutor(THREADS) as pool:
        parts = list(pool.map(experiments, np.random.default_rng(seed).spawn(THREADS)))
    return Batch.of(*np.concatenate(parts, axis=1))
