"""What every design is."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, dataclass_transform

import jax
from jax import Array

from jaxate.core import checks
from jaxate.core.constants import Constants, definer
from jaxate.core.observation import Observation
from jaxate.core.stats import Allocation, Stats
from jaxate.core.trees import Index
from jaxate.estimators.a2ipw import A2IPW
from jaxate.estimators.base import Estimator
from jaxate.problems.distributions import Support

Method = TypeVar("Method", bound=Callable[..., Array])


@dataclass_transform(
    frozen_default=True, kw_only_default=True, field_specifiers=(dataclasses.field,)
)
class Design(Constants):
    """A rule for each arm's probability, with the estimator that it is used with.

    Declare constants as annotated fields and write `allocation`. The class becomes a frozen
    pytree, so new constants need no new compilation and can be differentiated.

    Attributes:
        estimator: how the effect is estimated.

    Examples:
        >>> import jaxate as jx
        >>> class Smoothed(jx.Design):
        ...     pad: float = jx.constant(0.2, above=0)
        ...     def allocation(self, stats):
        ...         return stats.neyman([arm.sd + self.pad for arm in stats.arms])
        >>> arms = jx.Arms(jx.Bernoulli(0.1), jx.Bernoulli(0.5))
        >>> jx.exact(Smoothed(), arms, horizon=1).allocation
        array([0.5])
    """

    takes_keywords_only = True
    requirement: ClassVar[str] = ""  # A sentence for the error, should it give no probability.

    _: dataclasses.KW_ONLY
    estimator: Estimator = A2IPW()

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.instance("estimator", self.scoring, Estimator, "A2IPW()")
        for step in "on_assign", "update":
            if definer(self, step) is not Design and definer(self, "init") is Design:
                raise TypeError(
                    f"design {type(self).__name__} defines {step}, so it needs init too"
                )

    def allocation(self, stats: Stats) -> Allocation:
        """Each arm's probability for the next unit, control first, strictly between 0 and 1.

        With two arms, the probability of treatment alone will do.
        """
        raise TypeError(f"design {type(self).__name__} must define allocation(self, stats)")

    def init(self) -> Any:
        """The first value of a memory of its own: any pytree.

        Give it an argument named `stats` if it needs the number of arms or of covariates.
        """
        return None

    def on_assign(self, stats: Stats, arm: Index) -> Any:
        """The memory once a unit has its `arm`. Neither a delay nor a batch holds that up.

        `stats` has the unit's covariates, and does not count it yet.
        """
        return stats.memory

    def update(self, stats: Stats, observation: Observation) -> Any:
        """The next memory. `stats` includes the observation, and holds the previous memory."""
        return stats.memory

    def check(self, support: Support) -> None:
        """Raise if the design cannot be used on such outcomes."""

    @property
    def scoring(self) -> Estimator:
        """The estimator in force, for designs that derive it from their own constants."""
        return self.estimator

    @property
    def tracks_assignments(self) -> bool:
        """Whether the design is told of each arm at once, even within a batch.

        If not, all of `stats` waits for the end of the batch. By default it is, if it or a design
        inside it defines `on_assign`. Set this to True to follow `arm.assigned` alone.
        """
        inner = any(part.tracks_assignments for part in inner_designs(self))
        return inner or type(self).on_assign is not Design.on_assign


def inner_designs(design: Design) -> list[Design]:
    """Return the designs in the fields of this one."""
    leaves = jax.tree.leaves(design, lambda x: isinstance(x, Design) and x is not design)
    return [leaf for leaf in leaves if isinstance(leaf, Design)]


def by_count(method: Method) -> Method:
    """Mark a design's method that depends on its constants and on one arm's `count` alone.

    On a CPU, `simulate` then looks its answers up in a table. That changes nothing but the speed.
    """
    vars(method)["by_count"] = True
    return method
