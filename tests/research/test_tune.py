"""`tune`."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxate as jx
from common import ARMS, PAPER, THREE, UNIFORM, assert_within, coins
from jaxate.research.space import Scale


def mean_regret(design):
    return np.mean([jx.exact(design, arms, horizon=100).regret[-1] for arms in PAPER])


def test_the_width_is_tuned_off_the_plateau():
    tuning = jx.tune(jx.OPTrack(), PAPER, horizon=100, params=["width_scale"], steps=30, runs=512)
    truth = mean_regret(tuning.design)
    assert truth <= 6.20
    assert_within(tuning.before, 6.86, tuning.before_se, rounding=0.005)
    assert_within(tuning.after, truth, tuning.after_se)
    assert list(tuning.history) == ["step", "regret", "width_scale"]
    with pytest.raises(TypeError, match=r"design must be .*, got a Tuning$"):
        jx.simulate(tuning, PAPER[0], horizon=100, runs=1)


@pytest.mark.slow
def test_widths_and_prior_are_tuned_together():
    params = ["lower", "upper", "prior_mean", "prior_weight"]
    tuning = jx.tune(jx.OPTrack(), PAPER, horizon=100, params=params, steps=40, runs=512)
    assert mean_regret(tuning.design) <= 3.5
    assert jx.exact(tuning.design, PAPER[-1], horizon=100).allocation[-1] > 0.55


@pytest.mark.parametrize("goal", ["mean", "worst"])
def test_descent_finds_the_known_optimum_of_each_goal(goal):
    problems, grid = [coins(0.5, 0.3), coins(0.02)], np.linspace(0.3, 0.9, 6001)
    design = jx.Fixed(0.2, estimator=jx.IPW())
    regrets = [
        jx.neyman_loss(grid, *arms.sds, *np.negative(arms.means)) - arms.optimal_variance
        for arms in problems
    ]
    best = grid[np.argmin(np.mean(regrets, 0) if goal == "mean" else np.max(regrets, 0))]
    tuning = jx.tune(design, problems, horizon=10, params="p", goal=goal, runs=32)
    assert tuning.design.p == pytest.approx(best, abs=0.002)


def test_constants_keep_the_digits_that_matter():
    assert Scale(-np.inf, np.inf, centre=1e6).tidy(3.45) == 1000003.45
    assert Scale(100, np.inf).tidy(-30) > 100
    assert Scale(0, np.inf).tidy(np.log(0.0773133)) == 0.0773


def test_the_users_optimizer_takes_the_steps():
    design = jx.Fixed(0.2, estimator=jx.IPW())
    tuning = jx.tune(
        design, ARMS, horizon=10, params="p", runs=32, steps=5, optimizer=optax.sgd(0.0)
    )
    assert tuning.history.p.nunique() == 1


def test_a_design_without_declared_ranges_survives_the_search():
    class Tilted(jx.Design):
        step: float = 0.2

        def allocation(self, stats):
            return 0.5 + self.step

    design = Tilted(estimator=jx.IPW())
    tuning = jx.tune(design, ARMS, horizon=10, params="step", runs=32)
    assert tuning.design.step + 0.5 == pytest.approx(1 / (1 + 0.2**0.5), abs=0.002)
    assert list(tuning.history) == ["step", "regret", "design.step"]


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (jx.DBCD(), {"params": ["burn_in"]}, "no usable gradient"),
        (jx.TwoStage(), {"params": ["share"]}, "no usable gradient"),
        (jx.OPTrack(), {"params": ["bounds"]}, "not a single number"),
        (jx.OPTrack(), {"params": ["width"]}, "no constant 'width'; it has: width_scale"),
        (jx.OPTrack(), {"params": []}, "params must not be empty"),
        (jx.OPTrack(), {"params": "delta", "goal": "best"}, "goal must"),
        (jx.OPTrack(), {"params": "delta", "optimizer": "adam"}, "optimizer must"),
        (jx.OPTrack(), {"params": "delta", "optimizer": optax.lbfgs()}, "optimizer must"),
    ],
)
def test_refusals(design, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jx.tune(design, [ARMS], horizon=10, **options)


@pytest.mark.slow
def test_a_schedule_is_tuned_entry_by_entry_under_a_batch_and_a_delay():
    class Scheduled(jx.Design):
        schedule: np.ndarray = jx.constant(above=0, below=1)

        def allocation(self, stats):
            return self.schedule[(stats.assigned >= 5).astype(int)]

    turning = jx.Units([1] * 5 + [3] * 5, [3] * 5 + [1] * 5)
    design = Scheduled(schedule=np.full(2, 0.5), estimator=jx.IPW())
    tuning = jx.tune(design, turning, horizon=10, params="schedule", runs=32, batch=5, delay=2)
    assert tuning.design.schedule == pytest.approx([0.75, 0.25], abs=0.003)
    assert list(tuning.history)[2:] == ["schedule[0]", "schedule[1]"]
    assert "batch 5, delay 2" in repr(tuning)


@pytest.mark.slow
def test_every_arms_share_is_tuned():
    design = jx.Fixed([0.2, 0.4, 0.4], estimator=jx.IPW())
    tuned = jx.tune(design, THREE, horizon=4, params="p", runs=32).design
    best = np.sqrt(np.array(THREE.means) * [2, 1, 1])
    assert tuned.p == pytest.approx(best / best.sum(), abs=0.003)


@pytest.mark.parametrize("name", ["cocob", "schedule_free_adamw"])
@pytest.mark.slow
def test_an_optimizer_that_remembers_its_start_begins_after_the_search(name):
    options = {"horizon": 100, "params": ["width_scale"], "steps": 30, "runs": 512}
    tuning = jx.tune(jx.OPTrack(), PAPER, optimizer=getattr(optax.contrib, name)(), **options)
    assert mean_regret(tuning.design) <= 6.3


class Network(jx.Design):
    weights: dict
    estimator = jx.A2IPW(prior_mean=0.5, prior_weight=2)

    def allocation(self, stats):
        def score(arm):
            m = (arm.count * arm.mean + 1) / (arm.count + 2)
            x = jnp.stack([4 * m * (1 - m), 1 / jnp.sqrt(arm.count + 1)])
            return jnp.tanh(x @ self.weights["A"] + self.weights["c"]) @ self.weights["d"]

        return jax.nn.softmax(jnp.stack([score(arm) for arm in stats.arms]))


@pytest.mark.slow
def test_a_network_learns_the_best_rule_under_a_prior(tmp_path):
    first = np.random.default_rng(0).normal(size=(2, 16))
    start = Network(weights={"A": first, "c": np.zeros(16), "d": np.zeros(16)})
    tuning = jx.tune(start, UNIFORM, horizon=100, params="weights")
    regret = jx.uniform_prior_regret(tuning.design, horizon=100)
    assert regret <= 3.35
    assert_within(tuning.after, regret, tuning.after_se)
    jx.save(tuning, tmp_path / "tuned.json")
    assert jx.load(tmp_path / "tuned.json").design == tuning.design


@pytest.mark.slow
def test_a_measure_is_minimised():
    def shortfall(round):  # The mean outcome is 0.1 + 0.4·p.
        return (round.allocation - 0.3) ** 2 - round.outcome

    tuning = jx.tune(jx.Fixed(0.8), ARMS, horizon=2, params="p", measure=shortfall)
    assert tuning.design.p == pytest.approx(0.5, abs=0.01)
    assert_within(tuning.after, 0.04 - 0.3, tuning.after_se, rounding=1e-3)
    assert "Mean measure" in repr(tuning)
