from . import plot
from .core.constants import constant
from .core.neyman import neyman_allocation, neyman_loss, optimal_variance
from .core.observation import Observation
from .core.stats import Stats
from .designs.atkinson import Atkinson
from .designs.base import Design, by_count
from .designs.bayes_neyman import BayesNeyman
from .designs.beta_thompson import BetaThompson
from .designs.clip_ogd import ClipOGD
from .designs.clip_ogd_sc import ClipOGDSC
from .designs.clipped import ClipSDT, ClipSMT
from .designs.dbcd import DBCD
from .designs.erade import ERADE
from .designs.fixed import Fixed, NeymanOracle
from .designs.local_neyman import LocalNeyman
from .designs.mgate import MGATE
from .designs.minimisation import Minimisation
from .designs.mixed_neyman import MixedNeyman
from .designs.optrack import OPTrack, allocation_interval, sd_interval
from .designs.permuted_blocks import PermutedBlocks
from .designs.pooled_neyman import PooledNeyman
from .designs.state import DesignState
from .designs.stratified import Stratified
from .designs.thompson import Thompson
from .designs.tracked_neyman import TrackedNeyman
from .designs.two_stage import TwoStage
from .engine.cache import use_compilation_cache
from .engine.devices import use_cpu_cores
from .engine.objective import objective
from .engine.simulate import extend, simulate
from .engine.trajectories import Trajectories, trajectories
from .estimators.a2ipw import A2IPW, IPW, PooledA2IPW
from .estimators.base import Estimator
from .estimators.difference_in_means import DifferenceInMeans
from .estimators.kernel_a2ipw import KernelA2IPW
from .estimators.least_squares import LeastSquares
from .estimators.regression_a2ipw import RegressionA2IPW
from .estimators.weighted_a2ipw import WeightedA2IPW
from .experiment import Experiment
from .field.analysis.analyze import analyze
from .field.analysis.result import Analyses, Analysis
from .field.next.allocation import next_allocation
from .field.planning.plan import Plan, plan
from .problems.arms import Arms, Drift
from .problems.base import Problem
from .problems.distributions import Bernoulli, Beta, Distribution, Empirical, LogNormal, Normal
from .problems.mdp import MDP
from .problems.prior import Prior
from .problems.table import Population, Units
from .research.exact import exact
from .research.limit import best_possible_regret, uniform_prior_regret
from .research.sweep import sweep
from .research.tune import tune
from .results.result import Result, Tuning
from .simulation import Round, Simulation
from .stopping import AnytimeTest, GroupSequential, Precision, Stopping
from .storage.save import load, save
from .tables.files import read_table

__version__: str

__all__ = [
    "A2IPW",
    "DBCD",
    "ERADE",
    "IPW",
    "MDP",
    "MGATE",
    "Analyses",
    "Analysis",
    "AnytimeTest",
    "Arms",
    "Atkinson",
    "BayesNeyman",
    "Bernoulli",
    "Beta",
    "BetaThompson",
    "ClipOGD",
    "ClipOGDSC",
    "ClipSDT",
    "ClipSMT",
    "Design",
    "DesignState",
    "DifferenceInMeans",
    "Distribution",
    "Drift",
    "Empirical",
    "Estimator",
    "Experiment",
    "Fixed",
    "GroupSequential",
    "KernelA2IPW",
    "LeastSquares",
    "LocalNeyman",
    "LogNormal",
    "Minimisation",
    "MixedNeyman",
    "NeymanOracle",
    "Normal",
    "OPTrack",
    "Observation",
    "PermutedBlocks",
    "Plan",
    "PooledA2IPW",
    "PooledNeyman",
    "Population",
    "Precision",
    "Prior",
    "Problem",
    "RegressionA2IPW",
    "Result",
    "Round",
    "Simulation",
    "Stats",
    "Stopping",
    "Stratified",
    "Thompson",
    "TrackedNeyman",
    "Trajectories",
    "Tuning",
    "TwoStage",
    "Units",
    "WeightedA2IPW",
    "allocation_interval",
    "analyze",
    "best_possible_regret",
    "by_count",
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
    "use_compilation_cache",
    "use_cpu_cores",
]
