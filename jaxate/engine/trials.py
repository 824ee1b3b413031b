"""What a stopping rule and the measures are shown of one run, and what they make of it."""

import dataclasses
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core.trees import Index, Number, select
from jaxate.estimators.state import EstimatorState
from jaxate.results.settings import Measure
from jaxate.results.summary import measure_name
from jaxate.simulation import Played, Round, Simulation, SimulationState
from jaxate.stopping import Stopping


class Watch(NamedTuple):
    """What a run keeps for its rule, which may not see the estimate that the run itself has."""

    stopped_at: Index  # 0 while the run goes on.
    arrived: EstimatorState | None  # Under a delay: the estimator, on the outcomes that have come.
    held: EstimatorState | None  # In batches: the estimator as of the last whole batch.

    @classmethod
    def start(cls, simulation: Simulation, run: SimulationState) -> "Watch":
        first, batch = run.experiment.estimator, simulation.experiment.batch
        return cls(
            jnp.int32(0), first if simulation.delay else None, None if batch is None else first
        )

    def follow(
        self, simulation: Simulation, before: SimulationState, after: SimulationState
    ) -> "Watch":
        """Return the same, one round later."""
        simulation, arrived, held = simulation.for_run(before), self.arrived, self.held
        experiment = simulation.experiment
        if (late := simulation.late(before)) is not None and arrived is not None:
            arrived = experiment.score_late(before.experiment._replace(estimator=arrived), late)
        if held is not None:
            latest = arrived or after.experiment.estimator
            held = select(experiment.starts_batch(after.experiment), latest, held)
        return Watch(self.stopped_at, arrived, held)

    def ask(
        self, rule: Stopping, simulation: Simulation, run: SimulationState, played: Played
    ) -> "Watch":
        """Return the same, stopped in this round if the rule says so."""
        name, lagged = f"stopping rule {type(rule).__name__}", self.held or self.arrived
        shown = simulation.describe(run, played, lagged)
        hidden = "error", "loss", *["outcome"] * (lagged is not None)
        try:
            stops = rule.stops(dataclasses.replace(shown, **cast(Any, dict.fromkeys(hidden))))
        except jax.errors.TracerBoolConversionError:
            raise TypeError(f"{name} must use &, | and jnp.where, not and, or and if") from None
        except (TypeError, ValueError, AttributeError) as error:
            if "None" not in str(error):
                raise
            raise ValueError(
                f"{name} may see no truth, and no outcome that has not arrived, so these are None "
                f"in its round: {', '.join(hidden)}"
            ) from error
        if not _is_array(stops) or jnp.result_type(stops) != np.bool_ or jnp.size(stops) != 1:
            raise TypeError(
                f"{name} must return one True or False, but it returned {_told(stops)}; "
                "with several comparisons, use .any() or .all()"
            )
        return self._replace(stopped_at=jnp.where(jnp.all(stops), run.experiment.units, 0))


def measured(name: str, measure: Measure, round: Round) -> Array:
    """Return a measure's number, or array of numbers, for this round."""
    try:
        value = measure(round)
    except (TypeError, ValueError, AttributeError, LookupError) as error:
        reason = str(error).partition("\n")[0]
        kind = ValueError if isinstance(error, ValueError) else TypeError
        raise kind(f"measure {name!r} failed on a Round: {reason}") from error
    if not _is_array(value) or jnp.iscomplexobj(value) or not jnp.size(value):
        raise TypeError(
            f"measure {name!r} must return a number or an array, but it returned {_told(value)}"
        )
    return jnp.asarray(value, float)


def figures_of(measures: tuple[tuple[str, Measure], ...], round: Round) -> dict[str, Number]:
    """Return a figure for each entry of each measure."""
    values = {name: measured(name, measure, round) for name, measure in measures}
    entries = ((name, i) for name, value in values.items() for i in np.ndindex(value.shape))
    return {measure_name(name, index): values[name][index] for name, index in entries}


def _is_array(value: Any) -> bool:
    if isinstance(value, Array | np.ndarray | np.generic):
        return any(jnp.issubdtype(value.dtype, kind) for kind in (jnp.number, jnp.bool_))
    return isinstance(value, int | float)


def _told(value: Any) -> str:
    if _is_array(value):
        return f"{jnp.result_type(value)} of shape {jnp.shape(value)}"
    return "None" if value is None else f"a {type(value).__name__}"
