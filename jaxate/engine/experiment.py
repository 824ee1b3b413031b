"""Everything that a compiled simulation takes in, as one pytree."""

import dataclasses

import jax

from jaxate.core import bits, checks
from jaxate.core.constants import has_own_code, validated
from jaxate.core.stats import Stats
from jaxate.core.trees import Number, as_floats
from jaxate.designs.base import Design
from jaxate.engine import backends, lookups
from jaxate.estimators.base import is_bounded
from jaxate.estimators.intervals import IntervalOptions
from jaxate.problems.base import Problem
from jaxate.problems.distributions import Support
from jaxate.problems.source import Source, Truth, Unit
from jaxate.results.settings import Settings


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Experiment:
    """Options that are not in use are None or 0, and so never reach the compiled code."""

    design: Design
    source: Source
    key: bits.Key
    batch: Number | None
    intervals: IntervalOptions | None
    backend: backends.Backend
    delay: int = dataclasses.field(metadata={"static": True})
    table_size: int = dataclasses.field(metadata={"static": True})
    witnessed: bool = dataclasses.field(metadata={"static": True})  # See `Summary.witness`.
    tables: lookups.Tables = dataclasses.field(default_factory=dict)  # Made on the device.

    @classmethod
    def of(cls, design: Design, arms: Problem, truth: Truth, settings: Settings) -> "Experiment":
        intervals, backend = None, backends.current()
        if settings.alpha is not None:
            low, high, _ = Support.joined([arms])
            span = 1.0 if low >= 0 and high <= 1 and is_bounded(design.scoring, 0, 1) else None
            comparisons = truth.source.setup.comparisons
            intervals = IntervalOptions.of(
                comparisons, settings.alpha, settings.horizon, span, truth.steady
            )
        experiment = cls(
            design,
            truth.source,
            bits.key_words(settings.seed),
            settings.batch if settings.batch > 1 and design._waits_for_batch else None,
            intervals,
            backend,
            delay=min(settings.delay, settings.horizon),
            table_size=lookups.size(design, settings.horizon) if backend.tables else 0,
            witnessed=has_own_code(design, arms),
        )
        return as_floats(experiment)

    def setting(self, unit: Unit | None = None) -> Stats:
        """What every run is shown of the experiment and, if there is one, of this unit."""
        known = () if unit is None else (unit.covariates, unit.oracle)
        return Stats._setting(self.source.setup, *known)

    def using(self, tables: lookups.Tables) -> "Experiment":
        return dataclasses.replace(self, tables=tables)


def truth_about(arms: Problem, horizon: int) -> Truth:
    """With its source converted once, so that every design's experiment shares the same arrays.

    Finding it can take a second, so the problem keeps the latest.
    """
    wanted = horizon, jax.dtypes.canonicalize_dtype(float)
    if (kept := vars(arms).get("_latest_truth")) is None or kept[0] != wanted:
        truth = arms.ground_truth(horizon)
        kept = wanted, truth._replace(source=as_floats(truth.source))
        vars(arms)["_latest_truth"] = kept
    return kept[1]


def check_match(design: Design, arms: Problem) -> None:
    checks.instance("design", design, Design, "OPTrack()")
    checks.instance("arms", arms, Problem, "Arms(Bernoulli(0.1), Bernoulli(0.5))")
    validated(design)
    if not any(checks.is_traced(leaf) and leaf.ndim for leaf in jax.tree.leaves(arms)):
        design.check(Support.joined([arms]))
