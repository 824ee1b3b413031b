"""Small runs of `scripts/null_rates.py`, which has the precise figures."""

import importlib

import pytest
from scipy import stats

from common import TESTS

RUNS = 100


@pytest.mark.parametrize(
    "name", ["twenty_units", "repeated_users", "twenty_clusters", "four_arms", "covariates"]
)
def test_null_p_values_are_not_too_small(name, monkeypatch):
    monkeypatch.syspath_prepend(TESTS.parent / "scripts")
    script = importlib.import_module("null_rates")
    p, _ = script.outcomes(getattr(script, name), RUNS)
    # So few runs say little about 5% alone, so this looks at every level at once.
    assert stats.kstest(p, "uniform", alternative="greater").pvalue > 1e-3


def test_misread_exports_are_warned_of(monkeypatch):
    monkeypatch.syspath_prepend(TESTS.parent / "scripts")
    script = importlib.import_module("null_rates")
    for scenario in script.exports.MISREAD:
        warned = script.outcomes(scenario, 20)[1].sum()
        assert stats.binom.cdf(warned, 20, 0.9) > 1e-3, scenario.__doc__
