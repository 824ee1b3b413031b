"""Stand-ins for users' classes that are missing, so that their results still open."""

import json
import re

from jaxate.core.stats import Allocation, Stats
from jaxate.designs import Design
from jaxate.problems import Problem
from jaxate.problems.distributions import Support


class UndefinedDesign(Design):
    stored: str

    def allocation(self, stats: Stats) -> Allocation:
        return stats.even

    def check(self, support: Support | None = None) -> None:
        raise _undefined(f"design {self!r}", self.stored)

    def __repr__(self) -> str:
        return f"<{json.loads(self.stored)['class']}>"


class UndefinedProblem(Problem):
    stored: str

    def __post_init__(self) -> None:
        pass

    def support(self) -> Support:
        raise _undefined(f"problem {self!r}", self.stored)

    def __repr__(self) -> str:
        return f"<{json.loads(self.stored)['class']}>"


def _undefined(what: str, stored: str) -> ValueError:
    own = dict.fromkeys(re.findall(r'"class": "([^"]*\.[^"]*)"', stored))  # Ours have no module.
    return ValueError(
        f"{what} needs the class {' or '.join(own)}, which is not defined here, or has been "
        "changed; import or define it as it was, and then load the file again"
    )
