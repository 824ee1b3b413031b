from . import plot
from .designs.base import Design
from .designs.bayes_neyman import BayesNeyman
from .designs.clip_ogd import ClipOGD
from .designs.clipped import ClipSDT, ClipSMT
from .designs.dbcd import DBCD
from .designs.fixed import Fixed, NeymanOracle
from .designs.mixed_neyman import MixedNeyman
from .designs.optrack import OPTrack, allocation_interval, sd_interval
from .designs.pooled_neyman import PooledNeyman
from .designs.two_stage import TwoStage
from .engine.devices import use_cpu_cores
from .engine.objective import objective
from .engine.result import Result
from .engine.simulate import extend, simulate
from .engine.trajectories import Trajectories, trajectories
from .files.store import load, save
from .files.tables import read_table
from .maths.constants import constant
from .maths.estimators import A2IPW, IPW, DifferenceInMeans, PooledA2IPW
from .maths.neyman import neyman_allocation, neyman_loss, optimal_variance
from .maths.outcomes import Bernoulli, Beta, Empirical, LogNormal, Normal
from .maths.problems import Arms, Units
from .maths.stats import Observation, Stats
from .studies.analyze import Analysis, analyze
from .studies.exact import exact
from .studies.limit import best_possible_regret, uniform_prior_regret
from .studies.next_allocation import next_allocation
from .studies.plan import Plan, plan
from .studies.sweep import sweep
from .studies.tune import Tuning, tune

__version__: str

__all__ = [
    "A2IPW",
    "DBCD",
    "IPW",
    "Analysis",
    "Arms",
    "BayesNeyman",
    "Bernoulli",
    "Beta",
    "ClipOGD",
    "ClipSDT",
    "ClipSMT",
    "Design",
    "DifferenceInMeans",
    "Empirical",
    "Fixed",
    "LogNormal",
    "MixedNeyman",
    "NeymanOracle",
    "Normal",
    "OPTrack",
    "Observation",
    "Plan",
    "PooledA2IPW",
    "PooledNeyman",
    "Result",
    "Stats",
    "Trajectories",
    "Tuning",
    "TwoStage",
    "Units",
    "allocation_interval",
    "analyze",
    "best_possible_regret",
    "constant",
    "exact",
    "extend",
    "load",
    "next_allocation",
    "neyman_allocation",
    "neyman_loss",
    "objective",
    "optimal_variance",
    "plan",
    "plot",
    "read_table",
    "save",
    "sd_interval",
    "simulate",
    "sweep",
    "trajectories",
    "tune",
    "uniform_prior_regret",
    "use_cpu_cores",
]
