"""What every problem is."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
from jax import Array

from jaxate.core import bits, checks
from jaxate.core.constants import Constants, added_later, constant
from jaxate.core.neyman import Comparisons
from jaxate.problems import integration
from jaxate.problems.distributions import Distribution, Support
from jaxate.problems.source import Truth

MAX_ARMS = 32  # Compiling takes longer with every arm.
MAX_PAIRED_ARMS = 10  # These have 45 pairs.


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
    def _comparisons(self) -> Comparisons:
        arms = self._arm_count
        return Comparisons(arms, all_pairs=self.compare == "pairs" and arms > 2)

    @property
    def _arm_count(self) -> int:
        return self._sketch[0]

    @property
    def _listed(self) -> bool:
        """Whether results list every arm's probability, and not the one treatment's alone."""
        return self._arm_count > 2

    @property
    def _names(self) -> tuple[str, ...]:
        numbered = map(str, range(1, self._arm_count)) if self._listed else ["treatment"]
        return "control", *(self.labels or numbered)

    def _truth(self, horizon: int, centred: bool = True) -> Truth:
        """Unless `centred`, every origin is 0, so that offsets are the outcomes themselves."""
        return integration.truth_of(self, self._comparisons, horizon, centred)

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
        if self.compare not in ("control", "pairs"):
            raise ValueError(f"compare must be 'control' or 'pairs', got {self.compare!r}")
        labels = checks.several("labels", self.labels) if len(self.labels) else ()
        vars(self)["labels"] = tuple(map(str, labels))
        most = MAX_PAIRED_ARMS if self.compare == "pairs" else MAX_ARMS
        advice = " when all pairs are compared" * (self.compare == "pairs")
        arms = checks.whole("the number of arms", self._arm_count, 2, most, advice)
        if len(set(self._names)) != arms or len(self._names) != arms:
            raise ValueError(
                f"labels must be {arms - 1} distinct names other than 'control', got {self.labels}"
            )


class GivenArms(Problem):
    """A problem that is given its control, and one treatment or a tuple of them."""

    control: Any
    treatment: Any

    @property
    def _each(self) -> tuple[Any, ...]:
        return self.control, *(self.treatment if self._listed else [self.treatment])

    @property
    def _listed(self) -> bool:
        return isinstance(self.treatment, tuple)

    @property
    def _arm_count(self) -> int:
        return len(self._each)

    def _list_treatments(self, treatments: Any) -> tuple[Any, ...]:
        """A list's items or a mapping's values. A mapping's keys become the labels."""
        if isinstance(treatments, Mapping):
            vars(self)["labels"] = tuple(treatments)
            treatments = treatments.values()
        return tuple(checks.several("treatment", treatments))
