"""What is tested: two sides or one, and against no effect or a non-inferiority margin."""

from typing import Any, NamedTuple

import numpy as np

from jaxate.core import checks
from jaxate.tables import cells

_SIGNS = {"two-sided": 0, "greater": 1, "less": -1}


class Amount(NamedTuple):
    """A number in the outcome's units or, written like "5%", a share of something else."""

    value: float
    relative: bool = False

    @classmethod
    def of(cls, name: str, given: Any, allowed: checks.Range = checks.REAL) -> "Amount":
        if not isinstance(given, str):
            return cls(checks.number(name, given, allowed))
        if not given.strip().endswith("%") or (share := cells.parse(given, ".")) is None:
            raise TypeError(f"`{name}` must be a number, or a percentage like 5%, got {given!r}")
        return cls(checks.number(name, share, allowed), relative=True)

    def given(self, whole: float) -> float:
        """The amount in the outcome's units, if a percentage is one of `whole`."""
        return self.value * abs(whole) if self.relative else self.value

    def __str__(self) -> str:
        return f"{100 * self.value:g}%" if self.relative else f"{self.value:g}"


class Hypothesis(NamedTuple):
    """A test's level and alternative. A relative `margin` is a share of the control's mean."""

    alpha: float = 0.05
    alternative: str = "two-sided"
    margin: Amount = Amount(0.0)

    @classmethod
    def checked(cls, alpha: Any, alternative: Any, margin: Any) -> "Hypothesis":
        if alternative not in _SIGNS:
            raise ValueError(
                f"`alternative` must be 'two-sided', 'greater' or 'less', got {alternative!r}"
            )
        amount = Amount.of("margin", 0 if margin is None else margin, checks.NON_NEGATIVE)
        if amount.value and alternative == "two-sided":
            raise ValueError(
                "a `margin` needs a direction: give `alternative='greater'` if higher outcomes "
                "are better, or `alternative='less'` if lower ones are"
            )
        return cls(checks.number("alpha", alpha, checks.FRACTION), alternative, amount)

    @property
    def sign(self) -> int:
        """The direction in which the effect is to be shown, or 0 for either."""
        return _SIGNS[self.alternative]

    @property
    def sides(self) -> int:
        return 1 if self.sign else 2

    def null(self, control_mean: float) -> float:
        """The effect that is to be ruled out."""
        return -self.sign * self.margin.given(control_mean) + 0.0  # Adding 0 turns −0 into 0.

    def ends(self, lower: Any, upper: Any) -> tuple[Any, Any]:
        """An interval, left open on the side that the test does not bound."""
        return (
            np.where(self.sign < 0, -np.inf, lower),
            np.where(self.sign > 0, np.inf, upper),
        )
