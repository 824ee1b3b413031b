"""Whole runs, round by round."""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxate.core import bits, checks
from jaxate.core.constants import has_own_code
from jaxate.core.trees import numpy_for
from jaxate.designs.base import Design
from jaxate.designs.state import broken, with_control
from jaxate.engine import chunk, devices, kernel, lookups
from jaxate.engine.cells import Cell, Packer, for_each_cell
from jaxate.engine.progress_bar import progress_bar
from jaxate.engine.schedule import Chunks, capacity
from jaxate.problems.base import Problem
from jaxate.problems.mdp import MDP
from jaxate.problems.prior import Draws, broken_prior
from jaxate.problems.source import Source, Truth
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
        effect: each run's true effect at the horizon, which differs between runs under a `Prior`.
    """

    probability: np.ndarray
    arm: np.ndarray
    outcome: np.ndarray
    estimate: np.ndarray
    covariates: np.ndarray | None = None
    _covariate_names: tuple[str, ...] = ()
    effect: np.ndarray | None = None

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
    if isinstance(arms, MDP):
        raise TypeError("an MDP's round is a whole episode, so only simulate and sweep take it")
    cell, setup = Cell.of(design, arms, settings), arms.ground_truth(horizon).source.setup
    pairs, truth = setup.comparisons.pairs, arms.truth_until(horizon)
    gaps = np.array([0 if truth.draws else setup.gap(*pair) for pair in pairs])
    width = len(setup.origins) + len(gaps) + (len(setup.columns.names) if setup.columns else 0)
    checks.whole("runs × horizon", runs * horizon, most=4 * MAX_CELLS // (width + 1), advice=advice)
    cells, reveal, whole = Packer()([cell]), _revealer(arms, settings), {}
    effects = np.empty((runs, len(pairs)))
    most = capacity(cell, 4 * _LEG * len(setup.origins))

    with progress_bar(runs * horizon, progress) as bar:
        for numbers in Chunks.of(0, runs, chunk_size, most):
            mine = devices.local_rows(numbers)
            tables, state = devices.on_devices(kernel.begin, cells, mine)
            rows = slice(int(numbers[0, 0]), min(int(numbers[-1, -1]) + 1, runs))
            effects[rows] = _effects(truth, settings, numbers.ravel())[: rows.stop - rows.start]
            for t in range(0, horizon, _LEG):
                first = devices.repeated(np.array(t, np.int32))
                state, leg = devices.on_devices(_record, cells, mine, first, tables, state)
                shares, word, estimates = (
                    np.concatenate(devices.gather(np.asarray(x))) for x in leg
                )
                parts = reveal(numbers.ravel(), word, t) | {
                    "probability": shares,
                    "estimate": estimates + gaps,
                }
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
        whole["estimate"], effects = whole["estimate"][..., 0], effects[:, 0]
    names = setup.columns.names if setup.columns else ()
    return Trajectories(**whole, effect=effects, _covariate_names=names)


def _effects(truth: Truth, settings: Settings, numbers: np.ndarray) -> np.ndarray:
    """Return the true effects of these runs, with a last axis of comparisons."""

    def effects(truth: Truth) -> Any:
        benchmark = truth.benchmark(np.array([settings.horizon]))
        pairs = truth.source.setup.comparisons.differences(tuple(benchmark.means[0]))
        return numpy_for(pairs).array(pairs) + 0 * benchmark.optimal_variance[0]

    if truth.draws is None:
        return np.tile(effects(truth), (len(numbers), 1))
    key = bits.key_words(settings.seed)
    found = jax.jit(jax.vmap(lambda run: effects(truth.draws.of_seed(bits.Seed(key, run)))))(
        numbers
    )
    if not np.isfinite(found).all():
        raise broken_prior(truth.draws.draw)
    return np.asarray(found)


@devices.donating(4)
@for_each_cell(shared=2)
def _record(
    cell: Cell, numbers: Array, first: Array, tables: lookups.Tables, runs: kernel.Runs
) -> tuple[kernel.Runs, list[Array]]:
    cell = cell.with_design(lookups.applied(cell.design, tables))

    def estimates(run: SimulationState) -> Array:
        """Return offsets, which the host completes in float64, unless the run has its own gaps."""
        experiment = cell.simulation.for_run(run).experiment
        scorer = experiment.scorer if run.drawn is None else experiment
        return jnp.stack(scorer.estimates(run.experiment.estimator))

    def step(before: SimulationState, t: Array) -> tuple[SimulationState, tuple[Array, ...]]:
        after, (played, *_) = chunk.step(cell, numbers, before, t)
        shares = jnp.stack(with_control(played.treatment_shares), axis=1)
        return after, (shares, played.word, jax.vmap(estimates)(after._replace(pending=None)))

    state, leg = lax.scan(step, runs.state, first + jnp.arange(_LEG, dtype=jnp.int32))
    return runs._replace(state=state), [values.swapaxes(0, 1) for values in leg]


def _revealer(arms: Problem, settings: Settings) -> Callable[..., dict[str, np.ndarray]]:
    """Draws units again, uncentred and in float64, so that a 1 comes out as exactly 1.

    Users' code keeps the precision that it ran in, since `jax.random` would draw other numbers.
    """
    precision = contextlib.nullcontext if has_own_code(arms) else devices.in_float64
    truth, key = arms.ground_truth(settings.horizon, centred=False), bits.key_words(settings.seed)
    with precision():
        source = jax.tree.map(jnp.asarray, truth.draws or truth.source)

    def reveal(numbers: np.ndarray, word: np.ndarray, first: int) -> dict[str, np.ndarray]:
        rounds = first + np.arange(_LEG, dtype=np.int32)
        with precision():
            return jax.device_get(_draw_played(source, key, numbers, word, rounds))

    return reveal


@jax.jit
def _draw_played(
    source: Source | Draws, key: Array, numbers: Array, words: Array, rounds: Array
) -> dict[str, Array]:
    def played(source: Source, word: Array, t: Array) -> dict[str, Array]:
        _, row = Assignment((0.0,) * len(source.setup.gaps), word).reveal(source, t)
        covariates = {"covariates": row.covariates.values} if row.covariates else {}
        return {"arm": row.arm, "outcome": row.offset} | covariates

    def of_run(number: Array, words: Array) -> dict[str, Array]:
        own = source.of_seed(bits.Seed(key, number)).source if isinstance(source, Draws) else source
        return jax.vmap(functools.partial(played, own))(words, rounds)

    return jax.vmap(of_run)(numbers, words)
