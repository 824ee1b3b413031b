"""A scalar loop, compiled by Numba and parallel over runs."""

import numba
import numpy as np

from contenders import CONTROL, HORIZON, TREATMENT, Batch, widths

RUNS = 2**15
WIDTHS = np.array(widths())


@numba.njit(parallel=True, fastmath=True)
def experiments(seed: int, table: np.ndarray) -> np.ndarray:
    sums = np.zeros((2, RUNS))
    for number in numba.prange(RUNS):
        np.random.seed(seed * RUNS + number)  # noqa: NPY002 (Numba's state is per thread.)
        count, mean, squares = np.zeros(2, np.int64), np.zeros(2), np.zeros(2)
        low, up, loss, error = np.zeros(2), np.full(2, 0.5), 0.0, 0.0
        for _ in range(HORIZON):
            p = min(max(0.5, low[1] / (up[0] + low[1])), up[1] / (low[0] + up[1]))
            miss = (1 - p) * (mean[1] - TREATMENT) + p * (mean[0] - CONTROL)
            noise = TREATMENT * (1 - TREATMENT) * (1 - p) + CONTROL * (1 - CONTROL) * p
            loss += (noise + miss**2) / (p * (1 - p))
            arm = int(np.random.random() < p)  # noqa: NPY002
            residual = (np.random.random() < (TREATMENT if arm else CONTROL)) - mean[arm]  # noqa: NPY002
            error += residual / (p - 1 + arm) + mean[1] - mean[0] - (TREATMENT - CONTROL)
            count[arm] += 1
            move = residual / count[arm]
            mean[arm] += move
            squares[arm] += residual * (residual - move)
            sd, width = np.sqrt(squares[arm] / count[arm]), table[count[arm]]
            low[arm], up[arm] = max(sd - 1.7 * width, 0), min(sd + 4.2 * width, 0.5)
        sums[0, number], sums[1, number] = loss, error
    return sums


def run(seed: int) -> Batch:
    return Batch.of(*experiments(seed, WIDTHS))
