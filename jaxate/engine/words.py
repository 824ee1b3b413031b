"""The two random words of each run in a round: one is the coin, and one decides the unit."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxate.core import bits
from jaxate.engine.experiment import Experiment

# Traced once, and not again for each design.
_threefry = jax.jit(bits.threefry, static_argnames="pause", inline=True)


def first(experiment: Experiment, numbers: Array) -> bits.Words:
    return _threefry(experiment.key, jnp.uint32(0), numbers)


def after(experiment: Experiment, numbers: Array, t: Array) -> bits.Words:
    """Those of the unit that follows unit `t`."""
    counter = experiment.key, (t + 1).astype(jnp.uint32), numbers
    if experiment.backend.pauses:
        return _threefry(*counter, pause=_stored)
    return _threefry(*counter)


def _stored(words: bits.Words) -> bits.Words:
    """The same words, written to memory by one loop.

    Threefry is a long chain of steps that each wait for the last. In short loops a CPU overlaps the
    chains of several runs, and the cells of a stack read the words instead of each making them.
    XLA's CPU back end gives a loop two outputs only in a reduction, so each word is or-ed with a
    0. With a single entry it would be simplified away.
    """
    zero = np.uint32(0)
    padded = tuple(lax.pad(word[None], zero, [(1, 0, 0), (0, 0, 0)]) for word in words)
    return lax.reduce(padded, (zero, zero), lambda a, b: (a[0] | b[0], a[1] | b[1]), (0,))
