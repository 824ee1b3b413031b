"""A problem that is drawn anew for each run."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core import checks
from jaxate.core.bits import Seed
from jaxate.core.constants import constant, in_range, name_of, validated
from jaxate.core.gradients import with_counts_held
from jaxate.core.trees import Node, nan_unless, numpy_for, varying
from jaxate.problems.base import Lineup, Problem
from jaxate.problems.distributions import Support
from jaxate.problems.mdp import MDP
from jaxate.problems.source import Benchmark, Source, Truth


class Prior(Problem):
    """A new problem in each run. Errors and regret are against each run's own truth.

    Attributes:
        draw: a function from a JAX key to a problem, written in `jax.numpy`. Every problem that it
            returns has the same arms and kinds of distribution, and differs only in numbers.

    Examples:
        >>> import jax, jaxate as jx
        >>> def draw(key):
        ...     control, treatment = jax.random.uniform(key, (2,))
        ...     return jx.Arms(jx.Bernoulli(control), jx.Bernoulli(treatment))
        >>> result = jx.simulate(jx.BayesNeyman(), jx.Prior(draw), horizon=100, runs=16_384)
        >>> round(float(result.regret[-1]), 1)
        3.3
    """

    draw: Callable[[Array], Problem] = constant(static=True)

    def __post_init__(self) -> None:
        if not callable(self.draw):
            raise TypeError(f"draw must be a function of a key, got {self.draw!r:.60}")
        if self.compare != "control" or self.labels:
            raise ValueError("give `compare` and `labels` to the problem that `draw` returns")
        example = jax.jit(functools.partial(_drawn, self.draw))(jax.random.key(0))
        if not checks.is_traced(example):  # One real problem meets all of its constructor's checks.
            try:
                validated(jax.device_get(example))
            except ValueError as error:
                raise ValueError(f"draw {name_of(self.draw)} gave a bad problem: {error}") from None

    @property
    def lineup(self) -> Lineup:
        return self._outline[0]

    def support(self) -> Support:
        return self._outline[1]

    def ground_truth(self, horizon: int, centred: bool = True, word: Array | None = None) -> Truth:
        """Return the truth of one drawn problem, with the `draws` that give each run its own."""
        steady: list[bool] = []

        def find(word: Array) -> tuple[Source, Benchmark]:
            truth = _truth(self.draw, horizon, centred, jax.random.key(word))
            steady.append(truth.steady)
            return _tabled(truth, horizon)

        example, own = varying(find, np.uint32(0))
        # Where the horizon makes no difference, all horizons share their compiled code.
        span = 1 if steady[0] and example[0].setup.columns is None else horizon
        parts = {"draw": self.draw, "horizon": span, "centred": centred, "steady": steady[0]}
        draws = Draws.of_parts(example=example, own=own, **parts)
        return draws.truth(None)._replace(draws=draws)

    @functools.cached_property
    def _outline(self) -> tuple[Lineup, Support]:
        found = []

        def trace(key: Array) -> None:
            problem = _drawn(self.draw, key)
            found.append((problem.lineup, Support.joined([problem])))

        jax.eval_shape(trace, jax.random.key(0))
        return found[0]

    def __repr__(self) -> str:
        return f"Prior({name_of(self.draw)})"


class Draws(Node):
    """A `Prior` as the round sees it. A run keeps only the numbers that are its `own`."""

    static = "draw", "horizon", "centred", "steady", "own"

    example: tuple[Source, Benchmark]
    own: tuple[bool, ...]  # For each leaf of the example, whether it differs from run to run.
    draw: Callable[[Array], Problem]
    horizon: int
    centred: bool
    steady: bool

    def of_seed(self, seed: Seed) -> Truth:
        return self.truth(self.for_run(seed))

    def for_run(self, seed: Seed) -> list[Array]:
        """Draw a run's problem, and return the numbers that tell it from the others."""
        key = seed.key_for(jnp.int32(0), stream=0)
        tabled = _tabled(_truth(self.draw, self.horizon, self.centred, key), self.horizon)
        pairs = zip(jax.tree.leaves(tabled), self.own, strict=True)
        return [leaf for leaf, own in pairs if own]

    def truth(self, drawn: list[Array] | None) -> Truth:
        """Return the truth of the run that has these numbers, or else that of the example."""
        leaves, structure = jax.tree.flatten(self.example)
        if drawn is not None:
            remaining, pairs = iter(drawn), zip(leaves, self.own, strict=True)
            leaves = [next(remaining) if own else leaf for leaf, own in pairs]
        source, table = jax.tree.unflatten(structure, leaves)

        def benchmark(rounds: Any) -> Benchmark:
            rows = np.zeros(len(rounds), int) if self.steady else jnp.asarray(rounds - 1, int)
            xp = numpy_for((table, rows))
            return jax.tree.map(lambda x: xp.asarray(x)[rows] if np.ndim(x) else x, table)

        return Truth(source, benchmark, self.steady)


def broken_prior(draw: Callable[[Array], Problem]) -> ValueError:
    return ValueError(
        f"draw {name_of(draw)} gave a problem with a constant that is NaN, infinite or out of its "
        "range, such as a rate above 1 or a negative standard deviation"
    )


def _drawn(draw: Callable[[Array], Problem], key: Array) -> Problem:
    name = f"draw {name_of(draw)}"
    try:
        problem = draw(key)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise TypeError(
            f"{name} is given a traced key, so it must use jax.numpy and jnp.where, and not "
            f"NumPy, float() or if: {str(error).splitlines()[0]}"
        ) from error
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} failed: {error}") from error
    if not isinstance(problem, Problem) or isinstance(problem, Prior | MDP):
        raise TypeError(
            f"{name} must return a problem such as Arms(Bernoulli(0.1), Bernoulli(0.5)), "
            f"but it returned a {type(problem).__name__}"
        )
    return problem


def _truth(draw: Callable[[Array], Problem], horizon: int, centred: bool, key: Array) -> Truth:
    """Return a drawn problem's truth. V* is NaN if it is not valid, and the host then raises."""
    problem = with_counts_held(_drawn(draw, key))
    word = jax.random.bits(jax.random.fold_in(key, 2**31), dtype=jnp.uint32)
    truth, flaw = problem.ground_truth(horizon, centred, word), nan_unless(in_range(problem))

    def benchmark(rounds: np.ndarray) -> Benchmark:
        found: Any = truth.benchmark(rounds)
        return found._replace(optimal_variance=found.optimal_variance + flaw)

    return truth._replace(benchmark=benchmark)


def _tabled(truth: Truth, horizon: int) -> tuple[Source, Benchmark]:
    return truth.source, truth.benchmark(np.arange(1 if truth.steady else horizon) + 1)
