"""Running a design's or an estimator's own steps over the units of a real log, in float64."""

from jaxate.engine.replay.allocating import next_shares
from jaxate.engine.replay.record import Record, reads_covariates
from jaxate.engine.replay.scoring import MAX_STOPS, Estimates, estimates, estimates_one_by_one

__all__ = [
    "MAX_STOPS",
    "Estimates",
    "Record",
    "estimates",
    "estimates_one_by_one",
    "next_shares",
    "reads_covariates",
]
