"""What the user says of a table: which column is which, and what one row is."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Schema:
    """What the user says a table's columns and labels are. `analyze` documents each field."""

    arm: str = "arm"
    outcome: str = "outcome"
    probability: Any = None
    control: Any = None
    treatment: Any = None
    success: Any = None
    propensity: str | None = None
    covariates: Any = None
    strata: str | None = None
    unit: str | None = None
    time: str | None = None
    count: str | None = None
    trials: str | None = None
    missing: str | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """The schema that a function's arguments, or a command's flags, give by the same names."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    @property
    def covariate_names(self) -> list[Any]:
        """`covariates` as a list, with each name once."""
        if self.covariates is None:
            return []
        names = [self.covariates] if isinstance(self.covariates, str | int) else self.covariates
        if np.ndim(names) > 1:
            raise TypeError("covariates must be the names of columns, not a table of values")
        return list(dict.fromkeys(names))
