"""The jobs whose runs commit 1f89c40 stored in `tests/data/format2`. They must never change."""

import numpy as np

import jaxate as jx
from common import ARMS, THREE, Kato, Smoothed, coins, people

_X = np.column_stack([np.arange(60) % 3, np.cos(np.arange(60))])
_Y = 50 + 4 * _X[:, 1] + _X[:, 0] + np.sin(7 * np.arange(60))
TABLE = people(_X, _Y, _Y + 1 + 2 * np.cos(11 * np.arange(60)))
_ADJUSTED = {"estimator": jx.RegressionA2IPW()}
_LATE = {"batch": 4, "delay": 3}


class Forwarding(jx.Design):
    """A user's design that keeps the memory of the design inside it, and alters what that sees."""

    inner: jx.Design = jx.ClipOGD()

    def init(self):
        return self.inner.init()

    def allocation(self, stats):
        return self.inner.allocation(stats)

    def update(self, stats, observation):
        return self.inner.update(stats, observation._replace(outcome=observation.outcome / 2))


JOBS = {
    "three_arms": (jx.OPTrack(width_scale=0.05), THREE, {"intervals": True}),
    "thompson": (jx.Thompson(estimator=jx.WeightedA2IPW()), THREE, {}),
    "steered": (jx.DBCD(burn_in=5), ARMS, _LATE),
    "blocks": (jx.PermutedBlocks(), ARMS, _LATE),
    "widths": (jx.OPTrack(width_scale=0.05), ARMS, _LATE),
    "adjusted": (jx.PooledNeyman(shrinkage=1, **_ADJUSTED), TABLE, _LATE),
    "adjusted_bandit": (jx.Thompson(**_ADJUSTED), TABLE, {}),
    "adjusted_clipped": (jx.ClipSDT(**_ADJUSTED), TABLE, {}),
    "local": (jx.LocalNeyman(), TABLE, {}),
    "strata": (jx.Stratified(jx.TwoStage(), **_ADJUSTED), TABLE, _LATE),
    "strata_blocks": (jx.Stratified(jx.PermutedBlocks()), TABLE, {"batch": 4}),
    "oracle": (jx.NeymanOracle(true_rewards=True), Kato(), {}),
    "drift": (
        jx.PooledNeyman(estimator=jx.PooledA2IPW(discount=0.9)),
        jx.Drift(ARMS, coins(0.6), start=10, length=10),
        {},
    ),
    "skewed": (Smoothed(), jx.Arms(jx.Beta(1, 3), jx.LogNormal(0, 1)), {}),
    "forwarding": (Forwarding(), ARMS, {}),
}


def run(name, runs):
    design, problem, options = JOBS[name]
    return jx.simulate(design, problem, horizon=40, runs=runs, seed=3, at=[9, 40], **options)


def sweep(runs, folder):
    designs, grid = [Smoothed(), jx.ClipSDT()], {"pad": [0.1, 0.3]}
    options = {"grid": grid, "baseline": jx.ClipSDT(), "horizon": 20, "folder": folder}
    return jx.sweep(designs, [ARMS, coins(0.3)], runs=runs, **options)
