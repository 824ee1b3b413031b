"""Figures. Each function takes an optional `ax`, returns it, and never calls `show`."""

from jaxate.plot.curves import allocation, loss, nmse, regret
from jaxate.plot.experiments import analysis, plan
from jaxate.plot.searches import heat_map, sweep, tuning

__all__ = [
    "allocation",
    "analysis",
    "heat_map",
    "loss",
    "nmse",
    "plan",
    "regret",
    "sweep",
    "tuning",
]
