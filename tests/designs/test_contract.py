"""What every design must do, a user's included."""

import jax
import numpy as np
import pytest

import jaxate as jx
import plain
from common import ARMS, DESIGNS, NEWER_DESIGNS, RUNS, assert_within, coins
from jaxate.core.constants import fields_of, has_gradient

T = 120
RULES = {
    "OPTrack": (lambda h: plain.optrack(h, 0.05), plain.arm_means),
    "ClipSDT": (plain.clip_sdt, plain.arm_means),
    "ClipSMT": (plain.clip_smt, plain.zeros),
    "ClipOGD": (lambda h: plain.clip_ogd(h, 0.25, T), plain.zeros),
    "Fixed": (lambda h: 0.6, plain.arm_means),
    "NeymanOracle": (lambda h: 0.625, plain.arm_means),
    "TwoStage": (lambda h: plain.two_stage(h, T), plain.arm_means),
    "MixedNeyman": (plain.mixed_neyman, plain.arm_means),
    "DBCD": (plain.dbcd, plain.arm_means),
    "BayesNeyman": (plain.bayes_neyman, plain.posterior),
    "PooledNeyman": (plain.pooled_neyman, plain.pooled_means),
    "Smoothed": (plain.smoothed, plain.arm_means),
}
each_design = pytest.mark.parametrize("design", DESIGNS, ids=repr)


@pytest.fixture(scope="module")
def compilations():
    events = []

    def listen(name, *_, **__):
        if name.endswith("backend_compile_duration"):
            events.append(name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    jax.jit(lambda x: x + 1)(0)
    assert events, "the listener would miss a recompilation"
    return events


def test_every_public_design_is_held_to_the_contract():
    public = (getattr(jx, name) for name in jx.__all__)
    kinds = {kind for kind in public if isinstance(kind, type) and issubclass(kind, jx.Design)}
    with_tests_of_their_own = {*map(type, NEWER_DESIGNS), jx.Stratified, jx.LocalNeyman}
    with_tests_of_their_own |= {jx.TrackedNeyman, jx.Atkinson, jx.Minimisation, jx.BetaThompson}
    with_tests_of_their_own |= {jx.ClipOGDSC, jx.MGATE}
    assert kinds - {jx.Design} <= {*map(type, DESIGNS), *with_tests_of_their_own}


@each_design
def test_a_plain_replay_gives_the_same_probabilities_and_estimate(design):
    rule, predict = RULES[type(design).__name__]
    if getattr(design, "true_rewards", False):
        predict = lambda history: (0.1, 0.5)  # noqa: E731
    paths = jx.trajectories(design, ARMS, horizon=T, runs=32)
    for run in range(3):
        log = paths.to_frame(run)
        history = list(zip(log.probability, log.arm, log.outcome, strict=True))
        np.testing.assert_allclose(
            log.probability, [rule(history[:t]) for t in range(T)], atol=2e-6
        )
        estimate = plain.mean(plain.scores(history, predict))
        assert log.estimate.iloc[-1] == pytest.approx(estimate, abs=1e-5)


@each_design
def test_probabilities_stay_inside_even_with_constant_arms(design):
    for arms in ARMS, coins(0, 0.5), coins(0.5, 1), coins(0, 1), coins(1, 1):
        p = jx.trajectories(design, arms, horizon=300, runs=32).probability
        assert ((p > 0) & (p < 1)).all()


@each_design
def test_no_look_at_the_current_outcome(design):
    # Mirrored rates keep both sds, so the oracle is unchanged, but the outcomes soon differ.
    a, b = (jx.trajectories(design, coins(rate), horizon=T, runs=32) for rate in (0.49, 0.51))
    differs = a.outcome != b.outcome
    up_to_and_with_the_first = differs.cumsum(axis=1) - differs == 0
    assert differs.any(axis=1).sum() > 10
    pairs = a.probability[up_to_and_with_the_first], b.probability[up_to_and_with_the_first]
    np.testing.assert_allclose(*pairs, atol=1e-4)


@each_design
def test_both_nmses_agree_and_there_is_no_bias(design):
    result = jx.simulate(design, ARMS, horizon=200, runs=4 * RUNS, at=[5, 200])
    se = np.hypot(result.nmse_se, result.empirical_nmse_se)
    assert_within(result.nmse, result.empirical_nmse, se)
    assert_within(result.bias, 0, result.bias_se)


@pytest.mark.parametrize("design", [*DESIGNS, *NEWER_DESIGNS], ids=repr)
def test_degenerate_problems_have_a_finite_nmse(design):
    for arms in coins(0, 0.5), coins(0.5, 1), coins(0, 1), coins(0, 0):
        for horizon in 1, 60:
            result = jx.simulate(design, arms, horizon=horizon, runs=RUNS)
            assert np.isfinite(result.to_frame()).all(axis=None)


@each_design
def test_new_constants_means_seeds_and_horizons_compile_nothing(design, compilations):
    jx.simulate(design, ARMS, horizon=10, runs=RUNS)
    before = len(compilations)
    numbers = (f for f in fields_of(design) if isinstance(getattr(design, f.name), float))
    changes = {f.name: getattr(design, f.name) * 0.9 if has_gradient(f) else 7 for f in numbers}
    changed = design.replace(**changes | ({"share": 0.3} if "share" in changes else {}))
    assert changed != design
    jx.simulate(changed, coins(1, 0.3), horizon=17, runs=2 * RUNS, seed=5, at=[3, 17])
    assert len(compilations) == before


def test_classes_with_the_same_fields_never_share_code():
    def make(p):
        namespace = {"__annotations__": {"x": float}, "x": 1.0, "allocation": lambda *_: p}
        return type("Twin", (jx.Design,), namespace)()

    allocation = jax.jit(lambda design: design.allocation(None))
    chances = [k / 64 for k in range(1, 61)]
    assert [float(allocation(make(p))) for p in chances] == chances
    sdt, smt = jx.ClipSDT(estimator=jx.IPW()), jx.ClipSMT()
    first, second = (jx.simulate(d, ARMS, horizon=50, runs=RUNS).allocation for d in (sdt, smt))
    assert sdt != smt
    assert abs(first[-1] - second[-1]) > 0.01


@each_design
def test_designs_are_frozen_and_unflatten_without_checks(design):
    assert all(leaf == -1 for leaf in jax.tree.leaves(jax.tree.map(lambda _: -1.0, design)))
    with pytest.raises(AttributeError):
        design.estimator = jx.IPW()


def test_a_rule_that_gives_no_probability_is_an_error():
    class Certain(jx.Design):
        def allocation(self, stats):
            return 0.5 + stats.count / 10

    for run in jx.simulate, jx.trajectories:
        with pytest.raises(ValueError, match=r"Certain.*strictly between 0 and 1"):
            run(Certain(), ARMS, horizon=10, runs=32)
    with pytest.raises(ValueError, match=r"Certain.*strictly between 0 and 1"):
        jx.exact(Certain(), ARMS, horizon=10)
