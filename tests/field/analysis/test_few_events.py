import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxate as jx


def totals(events, sizes, **more):
    return pd.DataFrame({"arm": np.arange(len(sizes)) % 2, "outcome": events, "n": sizes} | more)


@pytest.mark.parametrize(
    ("events", "sizes", "right"),
    [  # Newcombe (1998), table II, method 10.
        ([3, 9], [10, 10], (0.1705, 0.8090)),
        ([0, 5], [29, 56], (-0.0381, 0.1926)),
        ([0, 0], [20, 10], (-0.1611, 0.2775)),
        ([0, 10], [20, 10], (0.6791, 1.0)),
    ],
)
def test_newcombes_published_intervals(events, sizes, right):
    result = jx.analyze(totals(events, sizes), trials="n")
    assert (result.lower, result.upper) == pytest.approx(right, abs=5e-5)
    assert (result.anytime_lower, result.anytime_upper) == (-np.inf, np.inf)


@pytest.mark.parametrize("strata", [None, "period"])
def test_the_interval_ends_at_0_when_the_level_is_the_p_value(strata):
    table = totals([1, 6, 0, 3], [200, 190, 80, 150], period=[0, 0, 1, 1])
    p = jx.analyze(table, trials="n", strata=strata).p_value
    result = jx.analyze(table, trials="n", strata=strata, alpha=p)
    assert (result.lower, result.lift_lower) == pytest.approx((0, 0), abs=1e-5)


def test_a_small_holdout_keeps_its_level_exactly():
    sizes, rate, level = [120, 5880], 0.013, 0.0
    for events in range(8):  # The treatment has events enough to count as known.
        result = jx.analyze(totals([events, round(5880 * rate)], sizes), trials="n")
        level += stats.binom.pmf(events, 120, rate) * (result.p_value < 0.05)
    assert 0 < level < 0.05


def test_no_early_interval_has_no_width():
    table = pd.DataFrame({"arm": np.random.default_rng(0).integers(2, size=2000)})
    table["outcome"] = (table.index > 300) & (table.index % 9 == 0)
    early = jx.analyze(table).history.query("units <= 300")
    assert len(early) > 10
    assert ((early.lower < -0.01) & (early.upper > 0.01) & np.isinf(early.anytime_upper)).all()
