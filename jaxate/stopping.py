"""Rules that end a run before its horizon."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from jaxate.core import checks
from jaxate.core.constants import Constants, constant, validated, values_of
from jaxate.core.sequential import MAX_LOOKS, SHAPES, critical_value
from jaxate.core.trees import Flag
from jaxate.estimators.intervals import critical_curve
from jaxate.estimators.sequences import anytime_radius
from jaxate.results.settings import Settings, even_rounds
from jaxate.simulation import Round


class Stopping(Constants):
    """A rule that ends a run early. For your own, declare its constants and write `stops`.

    Attributes:
        looks: when the rule is asked: a number of evenly spaced looks, the last at the horizon, or
            a list of rounds. By default it is asked in every round.

    Examples:
        >>> import jaxate as jx
        >>> class Futile(jx.Stopping):
        ...     looks = 2
        ...     least: float = 0.0
        ...     def stops(self, round):
        ...         return round.estimate < self.least
        >>> arms = jx.Arms(jx.Normal(0, 1), jx.Normal(0, 1))
        >>> result = jx.simulate(jx.Fixed(), arms, horizon=200, runs=4096, stop=Futile())
        >>> round(float(result.units[-1]), -1)
        150.0
    """

    takes_keywords_only = True

    looks: Any = constant(None, static=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.looks is not None and not checks.is_traced(self.looks):
            looks = sorted({checks.whole("looks", t) for t in checks.several("looks", self.looks)})
            vars(self)["looks"] = tuple(looks) if np.iterable(self.looks) else looks[0]

    def stops(self, round: Round) -> Flag:
        """Whether the run ends now. The round shows only what the design may know.

        So its estimate and standard error are from the outcomes that have arrived. Its `error` and
        `loss` are None, and so is its `outcome` under a batch or a delay.
        """
        raise TypeError(f"stopping rule {type(self).__name__} must define stops(self, round)")

    def prepare(self, fractions: np.ndarray, comparisons: int) -> Self:
        """Return the rule to run, given the share of the horizon that each look sees outcomes of.

        It is called once, in plain Python, so it is the place to compute a boundary. By default it
        prepares the rules that are fields of this one.
        """
        inner = (item for item in values_of(self).items() if isinstance(item[1], Stopping))
        return self.replace(**{name: rule.prepare(fractions, comparisons) for name, rule in inner})


class GroupSequential(Stopping):
    """Stop at the first look at which |Z| = |estimate| / standard error is above a boundary.

    With no effect, that happens in a share `alpha` of the runs. Several comparisons share it out
    equally, and any one of them stops the run.

    Attributes:
        boundary: "pocock" is |Z| > c at every look. "obrien-fleming" is |Z| > c·√(T/n) at a look
            with n outcomes of the horizon T, which stops less often early and keeps more power.
        alpha: the two-sided level.
        critical: c. By default it is computed, for the outcomes that each look sees.

    Examples:
        >>> rule = GroupSequential(looks=5, boundary="pocock")
        >>> round(rule.prepare(np.arange(1, 6) / 5, comparisons=1).critical, 3)
        2.413
    """

    looks: Any = 5
    boundary: str = "obrien-fleming"
    alpha: float = constant(0.05, above=0, below=1, static=True)
    critical: float | None = constant(None, above=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.boundary not in SHAPES:
            raise ValueError(
                f"boundary must be 'pocock' or 'obrien-fleming', got {self.boundary!r}"
            )
        advice = "; to look more often than that, use AnytimeTest"
        if self.looks is None:
            raise ValueError(f"looks must be a number or a list of rounds{advice}")
        count = len(self.looks) if isinstance(self.looks, tuple) else self.looks
        checks.whole("the number of looks", count, most=MAX_LOOKS, advice=advice)

    def stops(self, round: Round) -> Flag:
        critical, stats = self.critical, round.stats
        if critical is None:
            raise ValueError("GroupSequential has no critical value yet; call its prepare first")
        widening = (stats.horizon / jnp.maximum(stats.count, 1)) ** SHAPES[self.boundary]
        return _leaves_out_zero(round, critical * widening * round.standard_error)

    def prepare(self, fractions: np.ndarray, comparisons: int) -> Self:
        if self.critical is not None:
            return self
        advice = "; inside a rule of your own it has that rule's `looks`, so set those"
        checks.whole("the number of looks", len(fractions), most=MAX_LOOKS, advice=advice)
        return self.replace(
            critical=critical_value(self.boundary, fractions, self.alpha / comparisons)
        )


class AnytimeTest(Stopping):
    """Stop once the anytime interval leaves out 0, which takes at least 100 outcomes.

    It may be asked in every round, and with no effect it stops fewer than `alpha` of the runs.
    Several comparisons share that level out equally, and any one of them stops the run.
    """

    alpha: float = constant(0.05, above=0, below=1)

    def stops(self, round: Round) -> Flag:
        stats, level = round.stats, self.alpha / len(round.stats.comparisons)
        radius = anytime_radius(round.standard_error, stats.count, stats.horizon, level)
        return _leaves_out_zero(round, radius)


class Precision(Stopping):
    """Stop once the fixed-horizon interval reaches no further than `half_width` from the estimate.

    With several comparisons every one must be that narrow, at Dunnett's value for equal arms.

    Attributes:
        alpha: the interval's error level.
        burn_in: how many outcomes it waits for, since the first few may be alike by chance.
    """

    half_width: float = constant(above=0)
    alpha: float = constant(0.05, above=0, below=1, static=True)
    burn_in: int = 30

    def stops(self, round: Round) -> Flag:
        curve = critical_curve(len(round.stats.comparisons), self.alpha)
        radius = float(np.polyval(curve, 0.5**0.5)) * round.standard_error
        narrow = (radius <= self.half_width) & _has_varied(round)
        return narrow.all() & (round.stats.count >= self.burn_in)


def _leaves_out_zero(round: Round, radius: Any) -> Flag:
    return (jnp.abs(round.estimate) > radius).any() & _has_varied(round)


def _has_varied(round: Round) -> Flag:
    """Until some arm's outcomes differ, a standard error is 0, or is rounding alone."""
    return jnp.stack([arm.variance > 0 for arm in round.stats.arms]).any()


def looks_of(rule: Stopping, horizon: int) -> np.ndarray:
    """Return the rounds at which the rule is asked."""
    if rule.looks is None:
        return np.arange(1, horizon + 1)
    checks.whole("looks", np.max(rule.looks), most=horizon, advice="; that is the horizon")
    return np.array(rule.looks) if np.ndim(rule.looks) else even_rounds(horizon, rule.looks)


def prepared(rule: Any, settings: Settings, comparisons: int) -> Stopping:
    """Return the rule for this job, whose batches and delay keep some outcomes from each look."""
    rule = validated(checks.instance("stop", rule, Stopping, "GroupSequential(looks=5)"))
    rounds = looks_of(rule, settings.horizon)
    seen = np.maximum(rounds - rounds % settings.batch - settings.delay, 0)
    ready = rule.prepare(seen / settings.horizon, comparisons)
    return checks.instance(f"what {type(rule).__name__}.prepare returns", ready, Stopping, "self")
