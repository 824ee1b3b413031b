"""The experiment of Neopane, Ramdas and Singh (ICML 2025)."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxate.designs.bayes_neyman import BayesNeyman
from jaxate.designs.clip_ogd import ClipOGD
from jaxate.designs.clipped import ClipSDT, ClipSMT
from jaxate.designs.fixed import Fixed, NeymanOracle
from jaxate.designs.optrack import OPTrack
from jaxate.estimators.difference_in_means import DifferenceInMeans
from jaxate.problems.arms import Arms
from jaxate.problems.distributions import Bernoulli
from jaxate.research.grid import Entry, run_grid
from jaxate.results.result import COLUMNS
from jaxate.results.settings import Settings, checked_runs

CONTROL_MEANS = 0.5, 0.4, 0.3, 0.2, 0.1, 0.05
PROBLEMS = tuple(Arms(Bernoulli(mean), Bernoulli(0.5)) for mean in CONTROL_MEANS)
ROUNDS = tuple(range(100, 2001, 100))

PRINTED, NARROW = "OPTrack, printed constants", "OPTrack, widths × 0.07"
ORACLE, TRUE_ORACLE = "Oracle, estimated rewards", "Oracle, true rewards"
AUTHOR, AB_TEST = "OPTrack, author's widths", "50/50, difference in means"
BAYES = "BayesNeyman (not from the paper)"
DESIGNS = {
    PRINTED: OPTrack(),
    NARROW: OPTrack(width_scale=0.07),
    "ClipSDT": ClipSDT(),
    ORACLE: NeymanOracle(),
    BAYES: BayesNeyman(),
    TRUE_ORACLE: NeymanOracle(true_rewards=True),
    "ClipSMT": ClipSMT(),
    AUTHOR: OPTrack(widths="author"),
    AB_TEST: Fixed(estimator=DifferenceInMeans()),
}
RIVALS = {"clipsdt": "ClipSDT", "oracle": ORACLE}

# ClipOGD's step depends on the horizon, so each of its points is an experiment of that length.
_OGD_HORIZONS = 100, 200, 500, 1000, 2000


def main_table(runs: int, seed: int, folder: Path | None, **options: Any) -> pd.DataFrame:
    """Return a row for each problem, design and round, with paired differences from `RIVALS`."""
    baselines = [list(DESIGNS).index(name) for name in RIVALS.values()]
    designs, settings = list(DESIGNS.values()), Settings.checked(ROUNDS[-1], ROUNDS, seed)
    # A folder that an earlier version began lacks the last two designs, and can still be resumed.
    options |= {"folder": folder and folder / "main", "baselines": baselines, "added": 2}
    rows = run_grid(designs, PROBLEMS, settings, checked_runs(runs), **options)
    frames = []
    for mean, arms, row in zip(CONTROL_MEANS, PROBLEMS, rows, strict=True):
        for label, cell in zip(DESIGNS, row, strict=True):
            frame, rounds = _frame(mean, label, cell), cell.result.rounds
            errors = [error / rounds for error in cell.paired_se]
            if label == AB_TEST:  # Its simulated nmse is noisy, and stays as `empirical_nmse`.
                nmse = np.array([ab_test_nmse(arms, t) for t in rounds])
                regret = rounds * (nmse - arms.optimal_variance)
                frame = frame.assign(nmse=nmse, nmse_se=0.0, regret=regret, regret_se=0.0)
                errors = [row[b].result.nmse_se for b in baselines]
            for rival, b, error in zip(RIVALS, baselines, errors, strict=True):
                frame[f"versus_{rival}"] = frame["nmse"] - row[b].result.nmse
                frame[f"versus_{rival}_se"] = error
            frames.append(frame)
    return pd.concat(frames, ignore_index=True)


def with_clip_ogd(
    table: pd.DataFrame, runs: int, seed: int, folder: Path | None, **options: Any
) -> pd.DataFrame:
    """Return the `main_table` with ClipOGD's rows added at its end."""
    frames = [table]
    for horizon in _OGD_HORIZONS:
        settings = Settings.checked(horizon, horizon, seed)
        kept = folder and folder / f"clipogd-{horizon}"
        rows = run_grid([ClipOGD()], PROBLEMS, settings, runs, folder=kept, **options)
        for mean, [cell] in zip(CONTROL_MEANS, rows, strict=True):
            frames.append(_frame(mean, "ClipOGD", cell))
    return pd.concat(frames, ignore_index=True)


def ab_test_nmse(arms: Arms, units: int) -> float:
    """Return the exact T·MSE of the difference in means, when a fair coin assigns each unit."""
    treated = np.arange(1, units)
    chances = np.exp(np.log((units + 1 - treated) / treated).cumsum() - units * np.log(2))
    variances = arms.sds[1] ** 2 / treated + arms.sds[0] ** 2 / (units - treated)
    return float(units * (chances @ variances + 0.5 ** (units - 1) * arms.effect**2))


def _frame(control_mean: float, label: str, cell: Entry) -> pd.DataFrame:
    names = {"control": control_mean, "treatment": 0.5, "design": label, "runs": cell.result.runs}
    frame = cell.result.to_frame()[["round", *COLUMNS]]
    return frame.assign(**names)[[*names, *frame.columns]]
