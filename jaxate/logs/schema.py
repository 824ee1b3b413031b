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
    strata: Any = None
    unit: Any = None
    combine: str | None = None
    per: str | None = None
    time: str | None = None
    count: str | None = None
    sd: str | None = None
    trials: str | None = None
    missing: str | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """The schema that a function's arguments, or a command's flags, give by the same names."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    def names(self, role: str) -> list[Any]:
        """The columns that are given as `covariates`, `strata` or `unit`, each once."""
        given = getattr(self, role)
        names = [] if given is None else [given] if isinstance(given, str | int) else given
        if np.ndim(names) > 1:
            raise TypeError(f"{role} must be the names of columns, not a table of values")
        return list(dict.fromkeys(names))

    @property
    def columns(self) -> list[Any]:
        """Every column that is named, apart from those of `probability`, which may be numbers."""
        roles = ["arm", "outcome", "propensity", "strata", "covariates"]
        roles += ["unit", "time", "count", "trials", "per", "sd"]
        return list(dict.fromkeys(name for role in roles for name in self.names(role)))
