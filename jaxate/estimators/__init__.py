"""Estimators of the effect, one to a file. Importing them lets files and flags find them."""

from jaxate.estimators.a2ipw import A2IPW, IPW, PooledA2IPW
from jaxate.estimators.base import Estimator
from jaxate.estimators.difference_in_means import DifferenceInMeans
from jaxate.estimators.kernel_a2ipw import KernelA2IPW
from jaxate.estimators.regression_a2ipw import RegressionA2IPW
from jaxate.estimators.weighted_a2ipw import WeightedA2IPW

__all__ = [
    "A2IPW",
    "IPW",
    "DifferenceInMeans",
    "Estimator",
    "KernelA2IPW",
    "PooledA2IPW",
    "RegressionA2IPW",
    "WeightedA2IPW",
]
