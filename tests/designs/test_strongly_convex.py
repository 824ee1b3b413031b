"""`ClipOGDSC` and `MGATE`, beside logs from the code of Noarov et al."""

import numpy as np
import pandas as pd
import pytest

import jaxate as jx
from common import DATA

LOGS = pd.read_csv(DATA / "clipogd_sc_logs.csv")
GROUPS = ["everyone", "young", "urban"]


@pytest.mark.parametrize("name", ["ClipOGDSC", "MGATE"])
def test_a_replay_gives_the_authors_probabilities(name):
    log, design = LOGS[LOGS.design == name].reset_index(), getattr(jx, name)()
    for t in range(1, len(log)):
        groups = {"covariates": GROUPS, "upcoming": log.loc[t, GROUPS]} if name == "MGATE" else {}
        found = jx.next_allocation(log[:t], design, control=0, treatment=1, **groups)
        assert found == pytest.approx(log.probability[t], abs=1e-5)


def test_groups_must_be_zero_or_one():
    people = jx.Population(covariates=np.arange(5), control=np.arange(5), treatment=np.ones(5))
    with pytest.raises(ValueError, match="covariates must be 0 or 1"):
        jx.simulate(jx.MGATE(), people, horizon=5, runs=32)
