"""The docs' tables on covariates, for `regenerate_docs.py`."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxate as jx
import pages

RUNS, ROWS = 1024, 20_000


class Binned(jx.Estimator):
    """A shrunk mean residual for each of eight bins of each covariate, added up."""

    unscored = 1

    def bins(self, stats: jx.Stats) -> Array:
        edges = jnp.array([-1.15, -0.67, -0.32, 0, 0.32, 0.67, 1.15])
        return (stats.standardised[:, None] > edges).sum(axis=1)[:, None] == jnp.arange(8)

    def init(self, stats: jx.Stats) -> tuple[Array, Array]:
        return (jnp.zeros(self.bins(stats).shape),) * 2

    def predict(self, stats: jx.Stats) -> tuple[Array, ...]:
        return stats.shrunk_means(2).plus((stats.memory[0] * self.bins(stats)).sum())

    def update(self, stats: jx.Stats, observation: jx.Observation) -> tuple[Array, Array]:
        (heights, counts), bins = stats.memory, self.bins(stats)
        step = bins * observation.residual / (counts + 2 + len(bins))
        return heights + jnp.where(stats.count > 1, step, 0), counts + bins


def predictors() -> None:
    truths: dict[str, Callable[..., np.ndarray]] = {
        "Nothing": lambda a, b, c: 0 * a,
        "2·x0 − x1": lambda a, b, c: 2 * a - b,
        "x0² + 2·sin(2·x1)": lambda a, b, c: a**2 + 2 * np.sin(2 * b),
        "2·x0·x1": lambda a, b, c: 2 * a * b,
    }
    estimators = {
        "`RegressionA2IPW`": jx.RegressionA2IPW(),
        "`KernelA2IPW`": jx.KernelA2IPW(),
        "Bins": Binned(),
    }
    *x, noise = np.random.default_rng(0).normal(size=(4, ROWS))
    rows = []
    for name, truth in truths.items():
        people = jx.Population(*[truth(*x) + noise] * 2, covariates=np.transpose(x))
        plain, *others = (
            jx.simulate(jx.Fixed(estimator=e), people, horizon=2000, runs=RUNS, at=[200, 2000]).nmse
            for e in (jx.PooledA2IPW(), *estimators.values())
        )
        ratios = ("{:.2f}, {:.2f}".format(*(nmse / plain)) for nmse in others)
        rows.append(
            {"True mean, given covariates x0, x1 and x2": name}
            | dict(zip(estimators, ratios, strict=True))
        )
    pages.publish("predictors", pages.table(rows))


class Strata(jx.Problem):
    sds: np.ndarray  # Of shape (stratum, arm).

    def draw_covariates(self, key: Array) -> Array:
        return jax.random.randint(key, (), 0, len(self.sds))

    def distributions(self, x: Array, t: Array) -> list[jx.Normal]:
        return [jx.Normal(0, sd) for sd in jnp.asarray(self.sds)[x[0].astype(int)]]


def strata() -> None:
    problems = {
        "1 and 3 in one stratum, 3 and 1 in the other": [[1, 3], [3, 1]],
        "1 and 1 in ten strata": [[1, 1]] * 10,
        "1 and 3 in ten strata": [[1, 3]] * 10,
    }
    designs = {
        "`PooledNeyman()`": jx.PooledNeyman(),
        "`Stratified` of it": jx.Stratified(jx.PooledNeyman()),
        "`LocalNeyman()`": jx.LocalNeyman(),
    }
    rows = []
    for name, sds in problems.items():
        table = jx.sweep(designs.values(), Strata(np.array(sds, float)), horizon=2000, runs=RUNS)
        figures = dict(zip(designs, table["nmse"].map("{:.2f}".format), strict=True))
        rows.append(
            {"Spreads of control and treatment": name}
            | figures
            | {"V\\*": f"{table['optimal_variance'][0]:.0f}"}
        )
    pages.publish("strata", pages.table(rows))
