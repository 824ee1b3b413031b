"""Allocation rules, one to a file. Importing them here lets files and flags find them by name."""

from jaxate.designs.base import Design
from jaxate.designs.bayes_neyman import BayesNeyman
from jaxate.designs.clip_ogd import ClipOGD
from jaxate.designs.clipped import ClipSDT, ClipSMT
from jaxate.designs.dbcd import DBCD
from jaxate.designs.fixed import Fixed, NeymanOracle
from jaxate.designs.mixed_neyman import MixedNeyman
from jaxate.designs.optrack import OPTrack
from jaxate.designs.pooled_neyman import PooledNeyman
from jaxate.designs.two_stage import TwoStage

__all__ = [
    "DBCD",
    "BayesNeyman",
    "ClipOGD",
    "ClipSDT",
    "ClipSMT",
    "Design",
    "Fixed",
    "MixedNeyman",
    "NeymanOracle",
    "OPTrack",
    "PooledNeyman",
    "TwoStage",
]
