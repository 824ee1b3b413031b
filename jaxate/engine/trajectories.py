"""Whole runs, round by round."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxate.core import checks
from jaxate.core.constants import has_own_code
from jaxate.designs.base import Design
from jaxate.designs.state import broken, with_control
from jaxate.engine import chunk, devices, kernel, lookups
from jaxate.engine.cells import Cell, Packer, for_each_cell
from jaxate.engine.progress_bar import progress_bar
from jaxate.engine.schedule import Chunks, capacity
from jaxate.problems.base import Problem
from jaxate.problems.source import Source
from jaxate.results.figures import as_reported
from jaxate.results.settings import Settings, checked_runs
from jaxate.simulation import Assignment, SimulationState, check_match

if TYPE_CHECKING:
    import pandas as pd

MAX_CELLS = 50_000_000  # Runs × rounds, for two arms. More arms and covariates allow fewer.
_LEG = 256  # Rounds per call, fixed so that every horizon shares one compiled program.


@dataclass(frozen=True, eq=False)
class Trajectories:
    """Arrays of shape (runs, horizon).

    Attributes:
        probability: that of treatment. For a list of treatments, a last axis has every arm's.
        arm: the arm that each unit got, where 0 is the control.
        outcome: what it gave.
        estimate: after each round. For a list of treatments, a last axis has each comparison's.
        covariates: with a last axis of columns, if the problem has any.
    """

    probability: np.ndarray
    arm: np.ndarray
    outcome: np.ndarray
    estimate: np.ndarray
    covariates: np.ndarray | None = None
    _covariate_names: tuple[str, ...] = ()

    def to_frame(self, run: int = 0) -> "pd.DataFrame":
        """One run as a log, in the form that `analyze` and `next_allocation` read.

        For a list of treatments it has "probability_0" for the control, and so on.
        """
        import pandas as pd

        run = checks.whole("run", run, least=0, most=len(self.arm) - 1)
        table: dict[str, np.ndarray] = {}
        for name in "probability", "arm", "outcome", "estimate":
            values = getattr(self, name)[run]
            several = enumerate(values.T, start=name == "estimate")
            table |= (
                {name: values} if values.ndim == 1 else {f"{name}_{k:d}": v for k, v in several}
            )
        if self.covariates is not None:
            names = (
                f"covariate_{name}" if name in table else name for name in self._covariate_names
            )
            table |= dict(zip(names, self.covariates[run].T, strict=True))
        return pd.DataFrame(table)


def trajectories(
    design: Design,
    arms: Problem,
    *,
    horizon: int,
    runs: int,
    seed: int = 0,
    batch: int = 1,
    delay: int = 0,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> Trajectories:
    """The very runs that `simulate` summarises for the same arguments, which it describes.

    Examples:
        >>> import jaxate as jx
        >>> arms = jx.Arms(jx.Bernoulli(0.1), jx.Bernoulli(0.5))
        >>> jx.trajectories(jx.ClipSDT(), arms, horizon=50, runs=3).probability.shape
        (3, 50)
    """
    settings, runs = Settings.checked(horizon, None, seed, batch, delay), checked_runs(runs)
    horizon = settings.horizon
    advice = "; ask for fewer runs, or use simulate, which keeps only summaries"
    check_match(design, arms)
    cell, setup = Cell.of(design, arms, settings), arms.ground_truth(horizon).source.setup
    gaps = np.array([setup.gap(*pair) for pair in setup.comparisons.pairs])
    width = len(setup.origins) + len(gaps) + (len(setup.columns.names) if setup.columns else 0)
    checks.whole("runs × horizon", runs * horizon, most=4 * MAX_CELLS // (width + 1), advice=advice)
    cells, reveal, whole = Packer()([cell]), _revealer(arms, horizon), {}
    most = capacity(cell, 4 * _LEG * len(setup.origins))

    with progress_bar(runs * horizon, progress) as bar:
        for numbers in Chunks.of(0, runs, chunk_size, most):
            mine = devices.local_rows(numbers)
            tables, state = devices.on_devices(kernel.begin, cells, mine)
            rows = slice(int(numbers[0, 0]), min(int(numbers[-1, -1]) + 1, runs))
            for t in range(0, horizon, _LEG):
                first = devices.repeated(np.array(t, np.int32))
                state, leg = devices.on_devices(_record, cells, mine, first, tables, state)
                shares, word, estimates = (
                    np.concatenate(devices.gather(np.asarray(x))) for x in leg
                )
                parts = reveal(word, t) | {"probability": shares, "estimate": estimates + gaps}
                for name, part in parts.items():
                    if name not in whole:
                        kind = np.int8 if name == "arm" else float
                        whole[name] = np.empty((runs, horizon, *part.shape[2:]), kind)
                    whole[name][rows, t : t + _LEG] = part[: rows.stop - rows.start, : horizon - t]
                bar.update(whole["arm"][rows, t : t + _LEG].size)
    if not (np.isfinite(whole["probability"]).all() and np.isfinite(whole["estimate"]).all()):
        raise broken(design)
    whole["probability"] = as_reported(arms, whole["probability"])
    if not arms.lineup.listed:
        whole["estimate"] = whole["estimate"][..., 0]
    return Trajectories(**whole, _covariate_names=setup.columns.names if setup.columns else ())


@for_each_cell(shared=2)
def _record(
    cell: Cell, numbers: Array, first: Array, tables: lookups.Tables, runs: kernel.Runs
) -> tuple[kernel.Runs, list[Array]]:
    cell = cell.with_design(lookups.applied(cell.design, tables))

    def estimates(run: SimulationState) -> Array:
        return jnp.stack(cell.simulation.experiment.scorer.estimates(run.experiment.estimator))

    def step(before: SimulationState, t: Array) -> tuple[SimulationState, tuple[Array, ...]]:
        after, (played, _) = chunk.step(cell, numbers, before, t)
        shares = jnp.stack(with_control(played.treatment_shares), axis=1)
        return after, (shares, played.word, jax.vmap(estimates)(after._replace(pending=None)))

    state, leg = lax.scan(step, runs.state, first + jnp.arange(_LEG, dtype=jnp.int32))
    return runs._replace(state=state), [values.swapaxes(0, 1) for values in leg]


def _revealer(arms: Problem, horizon: int) -> Callable[[np.ndarray, int], dict[str, np.ndarray]]:
    """Draws units again, uncentred and in float64, so that a 1 comes out as exactly 1.

    Users' code keeps the precision that it ran in, since `jax.random` would draw other numbers.
    """
    precision = contextlib.nullcontext if has_own_code(arms) else devices.in_float64
    source = arms.ground_truth(horizon, centred=False).source
    with precision():
        source = jax.tree.map(jnp.asarray, source)

    def reveal(word: np.ndarray, first: int) -> dict[str, np.ndarray]:
        with precision():
            return jax.device_get(
                _draw_played(source, word, first + np.arange(_LEG, dtype=np.int32))
            )

    return reveal


@jax.jit
def _draw_played(source: Source, words: Array, rounds: Array) -> dict[str, Array]:
    def played(word: Array, t: Array) -> dict[str, Array]:
        _, row = Assignment((0.0,) * len(source.setup.gaps), word).reveal(source, t)
        covariates = {"covariates": row.covariates.values} if row.covariates else {}
        return {"arm": row.arm, "outcome": row.offset} | covariates

    return jax.vmap(jax.vmap(played), in_axes=(0, None))(words, rounds)
