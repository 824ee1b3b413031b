"""Random words from a counter, and the variates made from one word.

A word depends on the key, the run and the round alone. That makes results independent of chunks
and devices, and gives all designs common random numbers.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Key = np.ndarray | Array  # Two 32-bit words.
Words = tuple[Array, Array]

_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)


@functools.lru_cache(maxsize=16)  # Cells of a sweep can be stacked only if they share their arrays.
def key_words(seed: int) -> np.ndarray:
    """The two words that `jax.random.key(seed)` holds."""
    return np.array(divmod(seed, 2**32), np.uint32)


def words_of(key: Any) -> Array:
    """Return the two words of a JAX key, of either style and of any implementation."""
    kind = getattr(key, "dtype", None)
    typed = kind is not None and jnp.issubdtype(kind, jax.dtypes.prng_key)
    if not (typed and key.ndim == 0) and not (kind == jnp.uint32 and key.ndim == 1):
        raise TypeError(f"key must be one JAX key, such as jax.random.key(0), got {key!r:.60}")
    words = jax.random.key_data(key)
    return words if words.shape == (2,) else jax.random.bits(key, (2,), jnp.uint32)


class Seed(NamedTuple):
    """Where the keys that users' code draws with come from, in one run."""

    key: Key
    run: Array

    def key_for(self, t: Array, stream: int) -> Array:
        """Return a JAX key. No round has the number 2³² − 1, so no arm or outcome shares it."""
        own = jnp.stack(threefry(self.key, jnp.uint32(2**32 - 1), self.run))
        words = threefry(own, jnp.asarray(t, jnp.uint32), jnp.uint32(stream % 2**32))
        return jax.random.wrap_key_data(jnp.stack(words), impl="threefry2x32")


def threefry(
    key: Key, x0: Array, x1: Array, pause: Callable[[Words], Words] = lambda x: x
) -> Words:
    """Threefry-2x32 with 20 rounds, written out so that XLA can fuse it with its consumer.

    The words pass through `pause` after every other block of four rounds, and at the end.
    """
    keys = key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA)
    x0, x1 = x0 + keys[0], x1 + keys[1]
    for block in range(1, 6):
        for turn in _ROTATIONS[:4] if block % 2 else _ROTATIONS[4:]:
            x0 = x0 + x1
            x1 = (x1 << turn | x1 >> (32 - turn)) ^ x0
        x0, x1 = x0 + keys[block % 3], x1 + (keys[(block + 1) % 3] + block)
        x0, x1 = pause((x0, x1)) if block % 2 else (x0, x1)
    return x0, x1


def stirred(key: Array, t: Array) -> Words:
    """Return a round's two random words, from the words of a key that a user gave for it.

    Those are random already if the key was split, but not if it is like `jax.random.key(7)`. Three
    Feistel rounds of MurmurHash3's finaliser serve both, at a third of Threefry's cost.
    """

    def mixed(x: Array) -> Array:
        x = (x ^ x >> 16) * np.uint32(0x85EBCA6B)
        x = (x ^ x >> 13) * np.uint32(0xC2B2AE35)
        return x ^ x >> 16

    # XLA makes this a loop of its own. Reading every other word would stop the rest vectorising.
    apart, zero = tuple(key * row for row in np.eye(2, dtype=np.uint32)), np.uint32(0)
    left, right = lax.reduce(apart, (zero, zero), lambda a, b: (a[0] | b[0], a[1] | b[1]), (0,))
    left += (t + 1).astype(jnp.uint32) * np.uint32(0x9E3779B9)
    for _ in range(3):
        left, right = right + mixed(left), left
    return left, right


def uniform(word: Array) -> Array:
    """The midpoint of one of 2²³ cells of (0, 1): exact in float32, and never 0 or 1."""
    return (word >> 8 | 1).astype(jnp.int32).astype(float) * 2.0**-24


def normal(word: Array) -> Array:
    return 2**0.5 * lax.erf_inv(2 * uniform(word) - 1)


def as_key(word: Array, stream: int) -> Array:
    """An ordinary JAX key, for users' code that draws with `jax.random`."""
    return jax.random.wrap_key_data(jnp.stack([word, jnp.uint32(stream)]), impl="threefry2x32")


def index(word: Array, size: int) -> Array:
    """floor(word·size / 2³²) in 32-bit arithmetic. `uniform` is too coarse for a long table."""
    high, low = word >> 16, word & 0xFFFF
    size_high, size_low = divmod(size, 2**16)
    middle = high * size_low + (low * size_low >> 16)
    carry = (middle & 0xFFFF) + low * size_high
    return (high * size_high + (middle >> 16) + (carry >> 16)).astype(jnp.int32)


def lookup(table: Array, position: Array) -> Array:
    """`table[position]` for a position known to be valid, without the cost of clamping it."""
    entry = jnp.asarray(table).at[position]
    return entry.get(mode="promise_in_bounds", wrap_negative_indices=False)
