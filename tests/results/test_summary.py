"""Summaries merge, however the runs are split."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxate.results.summary import Summary, reduce


@settings(max_examples=50)
@given(
    st.lists(st.lists(st.floats(-1e3, 1e3, width=32), max_size=8), min_size=1), st.floats(0, 1e6)
)
def test_merged_summaries_are_the_summary_of_all(chunks, shift):
    merged = None
    for chunk in chunks:
        padded = np.pad(chunk, (0, 8 - len(chunk)), constant_values=7e7)
        mean, sd = np.asarray(reduce(padded[None], np.arange(8) < len(chunk)), float)
        part = Summary(("x",), len(chunk), mean[None] + shift, len(chunk) * sd[None] ** 2)
        merged = part.merge(merged)
    values = np.concatenate(chunks)
    assert merged.runs == len(values)
    if len(values) > 1:
        assert merged.mean("x")[0] - shift == pytest.approx(values.mean(), abs=1e-3)
        assert merged.sd("x")[0] == pytest.approx(values.std(ddof=1), abs=1e-3)


def test_pooled_sets_are_the_summary_of_all():
    sets = np.split(1e6 + np.random.default_rng(0).normal(size=(40, 3, 2)), [1, 15])
    counts = np.array([len(part) for part in sets])
    means, sds = (np.stack([f(part, axis=0) for part in sets]) for f in (np.mean, np.std))
    pooled, values = Summary.pooled(("x", "y"), counts, means, sds), np.concatenate(sets)
    assert pooled.runs == 40
    np.testing.assert_allclose(pooled.mean("y"), values[..., 1].mean(axis=0), rtol=1e-14)
    np.testing.assert_allclose(pooled.sd("y"), values[..., 1].std(axis=0, ddof=1), rtol=1e-8)
