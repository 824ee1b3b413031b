"""The Neyman allocation, its variance, and the loss of any other allocation, for any comparisons.

The formulas are plain arithmetic, so they serve float64 on the host and tracers on a device.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax

from jaxate.core import checks
from jaxate.core.stacked import each
from jaxate.core.trees import Number, PerArm, one_if, total


def _sds(control_sd: Any, treatment_sd: Any) -> tuple[Any, Any]:
    return (
        checks.numbers("control_sd", control_sd, checks.NON_NEGATIVE),
        checks.numbers("treatment_sd", treatment_sd, checks.NON_NEGATIVE),
    )


def neyman_allocation(control_sd: Any, treatment_sd: Any) -> Any:
    """The probability of treatment with the least variance: p* = σ1 / (σ0 + σ1), or 1/2 at 0/0.

    Examples:
        >>> float(neyman_allocation(1, 3))
        0.75
    """
    return Comparisons().neyman(_sds(control_sd, treatment_sd))[1]


def optimal_variance(control_sd: Any, treatment_sd: Any) -> Any:
    """The least attainable T·MSE: V* = (σ0 + σ1)².

    Examples:
        >>> float(optimal_variance(1, 3))
        16.0
    """
    return Comparisons().optimal_variance(_sds(control_sd, treatment_sd))


def neyman_loss(
    allocation: Any,
    control_sd: Any,
    treatment_sd: Any,
    control_error: Any = 0.0,
    treatment_error: Any = 0.0,
) -> Any:
    """The variance of one round's score, given the errors e = prediction − true mean.

        L = σ1²/p + σ0²/(1−p) + ((1−p)·e1 + p·e0)² / (p(1−p))

    Examples:
        >>> float(neyman_loss(0.5, 1, 3))
        20.0
    """
    p = checks.numbers("allocation", allocation, checks.FRACTION)
    sds = _sds(control_sd, treatment_sd)
    errors = (
        checks.numbers("control_error", control_error),
        checks.numbers("treatment_error", treatment_error),
    )
    return optimal_variance(*sds) + excess_loss(p, sds, errors)


def excess_loss(p: Any, sds: tuple[Any, Any], errors: tuple[Any, Any]) -> Any:
    """L − V* as a sum of squares, which float32 holds even when L is very near V*."""
    imbalance = (1 - p) * sds[1] - p * sds[0]
    miss = (1 - p) * errors[1] + p * errors[0]
    return (imbalance**2 + miss**2) / (p * (1 - p))


@jax.tree_util.register_static
@dataclass(frozen=True)
class Comparisons:
    """Each treatment less the control, which is arm 0, or else every arm less each earlier one."""

    arms: int = 2
    all_pairs: bool = False

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Each comparison as (a, b), for the effect of arm b over arm a."""
        pairs = itertools.combinations(range(self.arms), 2)
        return [(a, b) for a, b in pairs if self.all_pairs or a == 0]

    @property
    def weights(self) -> tuple[float, ...]:
        """c: for each arm, the root of the share of the comparisons that it is in."""
        pairs = self.pairs
        return tuple((sum(k in p for p in pairs) / len(pairs)) ** 0.5 for k in range(self.arms))

    @property
    def even(self) -> tuple[float, ...]:
        """The shares that are best when all arms are equally variable."""
        weights = self.weights
        return tuple(c / sum(weights) for c in weights)

    def weighted(self, sds: Sequence[Number]) -> Sequence[Any]:
        return each(lambda c, sd: c * sd, self.weights, sds)

    def neyman(self, sds: Sequence[Number]) -> PerArm:
        """The shares with the least variance, p ∝ c·σ, or the even ones if every σ is 0."""
        sizes = self.weighted(sds)
        whole = total(sizes)
        none = one_if(whole == 0)
        return each(lambda size, u: (size + u * none) / (whole + none), sizes, self.even)

    def optimal_variance(self, sds: Sequence[Number]) -> Number:
        """V* = (Σ c·σ)²."""
        return total(self.weighted(sds)) ** 2

    def differences(self, values: Sequence[Number]) -> PerArm:
        if self.all_pairs:
            return tuple(values[b] - values[a] for a, b in self.pairs)
        control = values[0]
        return each(lambda value: value - control, values[1:])

    def of_treatments(self, leads: PerArm) -> PerArm:
        """The same differences, from each treatment's lead over the control."""
        return self.differences((0.0, *leads)) if self.all_pairs else leads

    def mean_square(self, values: Sequence[Any]) -> Any:
        """The mean over comparisons of the squared difference in `values`."""
        return total(each(lambda d: d**2, self.differences(values))) / len(self.pairs)

    def excess_loss(self, shares: PerArm, sds: PerArm, errors: PerArm) -> Any:
        """L − V*, where L = Σ c²(σ² + e²)/p − mean_square(e) for the predictions' errors e.

        The part that σ makes is a sum of squares, which float32 holds even when L is very near V*.
        """
        if self.arms == 2 and not isinstance(self, Policy):  # The same, with one division.
            return excess_loss(shares[1], (sds[0], sds[1]), (errors[0], errors[1]))
        sizes, misses = self.weighted(sds), self.weighted(errors)
        whole = total(sizes)
        squares = each(lambda s, e, p: ((s - whole * p) ** 2 + e**2) / p, sizes, misses, shares)
        return total(squares) - self.mean_square(errors)


@jax.tree_util.register_pytree_node_class
class Policy(Comparisons):
    """In the place of comparisons, one mean of the arms with these weights, which may be traced."""

    def __init__(self, chances: PerArm) -> None:
        vars(self).update(arms=len(chances), all_pairs=False, chances=chances)

    @property
    def weights(self) -> Any:
        return vars(self)["chances"]

    def mean(self, values: Sequence[Number]) -> Any:
        return total(self.weighted(values))

    def mean_square(self, values: Sequence[Any]) -> Any:
        return self.mean(values) ** 2

    def tree_flatten(self) -> tuple[PerArm, None]:
        return self.weights, None

    @classmethod
    def tree_unflatten(cls, _: None, chances: PerArm) -> "Policy":
        return cls(tuple(chances))
