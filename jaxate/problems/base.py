"""What every problem is."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxate.core import bits, checks, compat
from jaxate.core.constants import Constants, added_later, constant
from jaxate.core.neyman import Comparisons
from jaxate.core.trees import as_floats
from jaxate.problems import integration
from jaxate.problems.distributions import Distribution, Support
from jaxate.problems.source import Benchmark, Truth

MAX_ARMS = 32  # Compiling takes longer with every arm.
MAX_PAIRED_ARMS = 10  # These have 45 pairs.


def checked_comparisons(arms: int, compare: str) -> Comparisons:
    if compare not in ("control", "pairs"):
        raise ValueError(f"compare must be 'control' or 'pairs', got {compare!r}")
    most = MAX_PAIRED_ARMS if compare == "pairs" else MAX_ARMS
    advice = " when all pairs are compared" * (compare == "pairs")
    arms = checks.whole("the number of arms", arms, 2, most, advice)
    return Comparisons(arms, all_pairs=compare == "pairs" and arms > 2)


class Lineup(NamedTuple):
    """A problem's arms, control first."""

    comparisons: Comparisons
    names: tuple[str, ...]
    listed: bool  # Whether results list every arm's probability, and not the treatment's alone.

    @classmethod
    def of(cls, problem: "Problem", count: int, listed: bool) -> "Lineup":
        comparisons = checked_comparisons(count, problem.compare)
        numbered = map(str, range(1, count)) if listed else ["treatment"]
        return cls(comparisons, ("control", *(problem.labels or numbered)), listed)

    @property
    def arms(self) -> int:
        return self.comparisons.arms


class Problem(Constants):
    """What an experiment is run on. Subclass it for units that you describe yourself.

    Declare constants as annotated fields and write `distributions`, in `jax.numpy`. If units have
    covariates, write `draw_covariates` too. jaxate works out the true effect and the bound V*.

    Attributes:
        compare: "control" compares each treatment with the control, and "pairs" every two arms.
        labels: a name for each treatment. By default they are numbered from 1.

    Examples:
        >>> import jax, jaxate as jx
        >>> class Sloped(jx.Problem):
        ...     slope: float = 2.0
        ...     def draw_covariates(self, key):
        ...         return jax.random.normal(key, (1,))
        ...     def distributions(self, x, t):
        ...         return jx.Normal(self.slope * x[0], 1), jx.Normal(1 + self.slope * x[0], 3)
        >>> result = jx.simulate(jx.PooledNeyman(), Sloped(), horizon=50, runs=32, at=50)
        >>> result.optimal_variance.round(2)
        array([16.])
    """

    _: dataclasses.KW_ONLY
    compare: str = added_later(constant("control"))
    labels: tuple[str, ...] = added_later(constant((), static=True))

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_arms()

    def draw_covariates(self, key: Array) -> Array | None:
        """One unit's covariates, of shape (columns,), drawn with `jax.random` from `key`."""
        return None

    def distributions(self, x: Array, t: Array) -> Sequence[Distribution]:
        """Each arm's outcomes, control first, for a unit with covariates `x` in round `t`.

        Rounds count from 0. Without covariates, `x` is None.
        """
        raise TypeError(f"problem {type(self).__name__} must define distributions(self, x, t)")

    def support(self) -> Support:
        """Where outcomes can fall. Override it to return limits (low, high) that you know of."""
        return self._sketch[1]

    @property
    def lineup(self) -> Lineup:
        """The arms' names, and which of them are compared."""
        count = self._sketch[0]
        return Lineup.of(self, count, listed=count > 2)

    def estimands(self, benchmark: Benchmark) -> dict[str, np.ndarray]:
        """Return each comparison's true effect by reported round, under a name like "b - a"."""
        (comparisons, names, _), means = self.lineup, benchmark.means
        return {f"{names[b]} - {names[a]}": means[:, b] - means[:, a] for a, b in comparisons.pairs}

    def ground_truth(self, horizon: int, centred: bool = True, word: Array | None = None) -> Truth:
        """Return the source of units, and what results are held against.

        Unless `centred`, every origin is 0, so that offsets are the outcomes themselves. A problem
        that a prior drew for one run is given a random `word`, to draw any sample of units with.
        """
        return integration.truth_of(self, self.lineup.comparisons, horizon, centred, word)

    def truth_until(self, horizon: int) -> Truth:
        """Return `ground_truth`, with its source in the precision that JAX computes in.

        Finding it can take a second, so the latest is kept. All designs then share its arrays too.
        """
        wanted = horizon, compat.configuration()
        if (kept := vars(self).get("_latest_truth")) and kept[0] == wanted:
            return kept[1]
        truth = self.ground_truth(horizon)
        source, draws = as_floats((truth.source, truth.draws))
        truth = truth._replace(source=source, draws=draws, origin=truth.source.setup.origins[0])
        if not checks.is_traced(truth.source):
            vars(self)["_latest_truth"] = wanted, truth
        return truth

    @functools.cached_property
    def _sketch(self) -> tuple[int, Support]:
        """The number of arms and their support, from a trace of the user's methods."""
        found = []

        def trace(word: Array, t: Array) -> None:
            _, arms = integration.describe(self, bits.as_key(word, 0), t)
            found.append((len(arms), Support.joined(arms)))

        jax.eval_shape(trace, *(jax.ShapeDtypeStruct((), kind) for kind in ("uint32", "int32")))
        return found[0]

    def _check_arms(self) -> None:
        labels = checks.several("labels", self.labels) if len(self.labels) else ()
        vars(self)["labels"] = tuple(map(str, labels))
        arms = self.lineup.arms
        if not len(set(self.lineup.names)) == len(self.lineup.names) == arms:
            raise ValueError(
                f"labels must be {arms - 1} distinct names other than 'control', got {self.labels}"
            )


class GivenArms(Problem):
    """A problem that is given its control, and one treatment or a tuple of them."""

    control: Any
    treatment: Any

    @property
    def each_arm(self) -> tuple[Any, ...]:
        """The control, and then every treatment."""
        listed = isinstance(self.treatment, tuple)
        return self.control, *(self.treatment if listed else [self.treatment])

    @property
    def lineup(self) -> Lineup:
        return Lineup.of(self, len(self.each_arm), listed=isinstance(self.treatment, tuple))

    def list_treatments(self, treatments: Any) -> tuple[Any, ...]:
        """Return a list's items or a mapping's values. A mapping's keys become the labels."""
        if isinstance(treatments, Mapping):
            vars(self)["labels"] = tuple(treatments)
            treatments = treatments.values()
        return tuple(checks.several("treatment", treatments))
