"""What an experiment is run on. Importing the problems lets stored files find them by name."""

from jaxate.problems.arms import Arms, Drift
from jaxate.problems.base import Problem
from jaxate.problems.table import Population, Units

__all__ = ["Arms", "Drift", "Population", "Problem", "Units"]
