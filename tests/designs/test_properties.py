"""Properties of the designs that hold for any history."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxate as jx
from common import DESIGNS

REPLAYABLE = [d for d in DESIGNS if not isinstance(d, jx.NeymanOracle)]
REPLAYABLE += [jx.DBCD(burn_in=3), jx.MixedNeyman(burn_in=3)]


@pytest.mark.parametrize("design", REPLAYABLE, ids=repr)
@pytest.mark.filterwarnings("ignore:The log does not fit")  # No design made these logs.
@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 64)), max_size=70), st.booleans())
def test_p_is_inside_and_swapping_the_arms_mirrors_it(design, units, binary):
    log = pd.DataFrame(units, columns=["arm", "outcome"])
    log["outcome"] = (
        log.outcome % 2 if binary or isinstance(design, jx.BayesNeyman) else log.outcome / 64
    )
    mirror = jx.Fixed(1 - design.p) if isinstance(design, jx.Fixed) else design
    p = jx.next_allocation(log, design, horizon=70)
    assert 0 < p < 1
    swapped = jx.next_allocation(log.assign(arm=1 - log.arm), mirror, horizon=70)
    assert swapped == pytest.approx(1 - p, abs=1e-6)
