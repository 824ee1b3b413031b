"""What is fixed before the first round: the arms, the horizon and the columns of covariates.

Inside jaxate each outcome is an *offset* from an *origin* near its arm's mean, so that float32
spends its digits on the variation. Designs and estimators never see the origins; see `stats`.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxate.core.checks import is_traced
from jaxate.core.gradients import held
from jaxate.core.neyman import Comparisons
from jaxate.core.stacked import each, prepended
from jaxate.core.trees import Number, PerArm, numpy_for

MAX_STRATA = 128


class Covariates(NamedTuple):
    """One unit's covariates, as given and with mean 0 and spread 1 over all units."""

    values: Float[Array, " columns"]
    standardised: Float[Array, " columns"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Columns:
    """Each column's mean and spread, and the strata that each variable makes.

    A variable is one column, or the indicator columns of a category, named as in "site=north".
    """

    centre: np.ndarray
    scale: np.ndarray
    cuts: tuple[np.ndarray | None, ...]  # By variable: between its values, if these are few.
    names: tuple[str, ...] = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, table: np.ndarray, names: Sequence[str] = ()) -> "Columns":
        """From one row for each unit, or a large sample of them."""
        names = tuple(names) or tuple(f"x{i}" for i in range(table.shape[1]))
        shifted = table - table[0]  # Keeps a constant column's spread at exactly 0.
        spread = shifted.std(axis=0)
        cuts = tuple(_cuts(_code(table, columns)) for columns in variables_of(names).values())
        scale = numpy_for(table).where(spread > 0, spread, 1.0)
        return cls(table[0] + shifted.mean(axis=0), scale, cuts, names)

    def unit(self, values: Any) -> Covariates:
        """Return these values, of one unit or of a row for each, with their standardised form."""
        return Covariates(values, (values - self.centre) / self.scale)

    def stratum(self, values: Array, by: str | int, cuts: Sequence[float]) -> Array:
        """Tell for each stratum of the variable `by` whether a unit with these values is in it."""
        variables = variables_of(self.names)
        names = list(variables)
        if by not in names and by not in range(len(names)):
            raise ValueError(f"by is {by!r}, but the covariates are: {', '.join(names)}")
        position = names.index(by) if isinstance(by, str) else by
        if (edges := cuts if len(cuts) else self.cuts[position]) is None:
            raise ValueError(
                f"covariate {by!r} has over {MAX_STRATA} values, or values too close to tell "
                "apart, so they are no strata; give `cuts`, or another covariate as `by` or in "
                "`factors`"
            )
        passed = _code(values, variables[names[position]]) >= jnp.asarray(edges, float)
        return jnp.arange(len(edges) + 1) == passed.sum()


def variables_of(names: Sequence[str]) -> dict[str, list[int]]:
    """Return the positions of each variable's columns."""
    variables: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        variables.setdefault(name.partition("=")[0], []).append(column)
    return variables


def _code(values: Any, columns: list[int]) -> Any:
    """A lone column itself, or the number of the indicator that is set."""
    return sum(number * values[..., column] for number, column in enumerate(columns, 1))


def _cuts(values: np.ndarray) -> np.ndarray | None:
    if is_traced(values) or len(np.unique(values[: 16 * MAX_STRATA])) > MAX_STRATA:
        return None
    levels = np.unique(values)
    cuts = (levels[1:] + levels[:-1]) / 2
    apart = (np.diff(np.union1d(levels, cuts).astype(np.float32)) > 0).all()
    return cuts if len(levels) <= MAX_STRATA and apart else None


class Setup(NamedTuple):
    """The shape of an experiment."""

    comparisons: Comparisons
    origins: PerArm
    gaps: PerArm  # Each treatment's origin less the control's, taken before rounding to float32.
    horizon: Number | None  # A real experiment may have none.
    columns: Columns | None

    @classmethod
    def of(
        cls,
        comparisons: Comparisons,
        origins: Sequence[Number],
        horizon: int | None,
        columns: Columns | None = None,
    ) -> "Setup":
        origins = held(tuple(origins))  # They only say where offsets are counted from.
        gaps = tuple(origin - origins[0] for origin in origins[1:])
        return cls(comparisons, origins, gaps, horizon and float(horizon), columns)

    def gap(self, a: int, b: int) -> Number:
        """Arm b's origin less arm a's."""
        if a:
            return self.gap(0, b) - self.gap(0, a)
        return self.gaps[b - 1] if b else 0.0

    def levels(self, offsets: PerArm) -> PerArm:
        """Return each arm's offset as one from the control's origin."""
        return each(lambda gap, offset: gap + offset, prepended(0.0, self.gaps), offsets)

    @property
    def average_unit(self) -> Covariates | None:
        """The covariates of a unit that is at the mean of every column."""
        return None if self.columns is None else self.columns.unit(jnp.asarray(self.columns.centre))
