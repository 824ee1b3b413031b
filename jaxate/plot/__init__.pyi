from .curves import allocation, loss, nmse, regret, stopping, trade_off
from .experiments import analysis, plan
from .searches import heat_map, sweep, tuning

__all__ = [
    "allocation",
    "analysis",
    "heat_map",
    "loss",
    "nmse",
    "plan",
    "regret",
    "stopping",
    "sweep",
    "trade_off",
    "tuning",
]
