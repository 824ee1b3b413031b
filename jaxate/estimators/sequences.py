"""Confidence sequences for the effect, which hold at all rounds at once at level `alpha`."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxate.core.trees import Number

FIRST_LOOK = 100  # The asymptotic sequence needs a usable sd, so it is unbounded until this score.
_BETS = 3


def anytime_radius(standard_error: Array, t: Array, target: Number, alpha: Number) -> Array:
    """The asymptotic sequence of Waudby-Smith et al., tightest near round `target`."""
    tr = t * (-2 * jnp.log(alpha) + jnp.log(1 - 2 * jnp.log(alpha))) / target
    multiple = jnp.sqrt(2 * (tr + 1) / tr * jnp.log(jnp.sqrt(tr + 1) / alpha))
    return jnp.where(t >= FIRST_LOOK, multiple * standard_error, jnp.inf)


class Bernstein(NamedTuple):
    """The finite-sample sequence of Cook et al. 2024, for outcomes and predictions in [0, 1].

    Pairs hold the lower bound's term for the scores, then that for the negated scores.
    """

    mean: Array
    squares: Array
    stake: Array
    gains: tuple[Array, Array]
    floors: tuple[Array, Array]

    @classmethod
    def empty(cls) -> "Bernstein":
        zero = jnp.zeros(())
        return cls(zero, zero + 0.25, zero, (zero, zero), (zero - 1, zero - 1))

    def bounds(self, t: Array, alpha: Array, target: Array) -> tuple[Array, Array]:
        return self.floors[0], -self.floors[1]

    def add(self, score: Array, p: Array, t: Array, alpha: Array, target: Array) -> "Bernstein":
        """Take in the `t`-th score. `p` is the smaller of its two arms' probabilities."""
        shrink = 1 / (1 / p + 1)
        x, budget = score * shrink, jnp.log(2 / alpha)
        bet = jnp.minimum(0.5, jnp.sqrt(2 * budget / (self.squares * jnp.log1p(t))))
        psi = -jnp.log1p(-bet) - bet
        stake = self.stake + bet * shrink

        def side(which: int, sign: int) -> tuple[Array, Array]:
            guess = jnp.minimum(sign * self.mean, shrink)
            gain = self.gains[which] + bet * sign * x - (sign * x - guess) ** 2 * psi
            return gain, jnp.maximum(self.floors[which], (gain - budget) / stake)

        gains, floors = zip(side(0, 1), side(1, -1), strict=True)
        mean = self.mean + (x - self.mean) / t
        return Bernstein(mean, self.squares + (x - mean) ** 2, stake, gains, floors)


class RunningBernstein(NamedTuple):
    """The same kind of sequence for the mean effect so far, when the effect differs by round.

    `Bernstein` weighs the rounds unequally, so it needs one effect for all. Here a bet is constant,
    and is lost for good in a round whose probability is too small for it. So there are three.
    """

    mean: Array
    penalties: tuple[Array, ...]

    @classmethod
    def empty(cls) -> "RunningBernstein":
        return cls(jnp.zeros(()), (jnp.zeros(()),) * _BETS)

    def bounds(self, t: Array, alpha: Array, target: Array) -> tuple[Array, Array]:
        budget, bets = _bets(alpha, target)
        radii = [
            (budget + penalty) / bet for penalty, bet in zip(self.penalties, bets, strict=True)
        ]
        radius = functools.reduce(jnp.minimum, radii) / jnp.maximum(t, 1)
        return self.mean - radius, self.mean + radius

    def add(
        self, score: Array, p: Array, t: Array, alpha: Array, target: Array
    ) -> "RunningBernstein":
        reach = 1 / p + 1
        miss = ((score - jnp.clip(self.mean, -1, 1)) / reach) ** 2

        def penalised(penalty: Array, bet: Array) -> Array:
            stake = bet * reach
            return penalty + jnp.where(stake < 1, miss * (-jnp.log1p(-stake) - stake), jnp.inf)

        penalties = tuple(map(penalised, self.penalties, _bets(alpha, target)[1]))
        return RunningBernstein(self.mean + (score - self.mean) / t, penalties)


def _bets(alpha: Array, target: Array) -> tuple[Array, list[Array]]:
    """The first is about the best for scores of variance 1, at round `target`."""
    budget = jnp.log(2 * _BETS / alpha)
    first = jnp.minimum(jnp.sqrt(2 * budget / target), 0.2)
    return budget, [first / 4**k for k in range(_BETS)]
