"""Random numbers that are looked up by their place in a run's stream.

The stream is SplitMix64 (Steele, Lea and Flood, 2014), started from 64 bits of a JAX
key. JAX's own generator runs as a loop on a CPU, and would take most of a run's time.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, UInt64

Stream = UInt64[Array, "..."]

STRIDE = 2**26  # more numbers than any simulator uses at its start, or in a block
_GAMMA = np.uint64(0x9E3779B97F4A7C15)


def skipped(stream: Stream, count: ArrayLike) -> Stream:
    """The stream after `count` numbers."""
    return stream + jnp.uint64(count) * _GAMMA


def next_word(stream: Stream) -> UInt64[Array, "..."]:
    """The next 64 random bits. The constants are those of SplitMix64."""
    x = stream + _GAMMA
    x = (x ^ (x >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> 27)) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> 31)


def uniforms(stream: Stream, count: int, kinds: int) -> list[Float[Array, "count"]]:
    """Draw `kinds` numbers between 0 and 1, both excluded, for each of `count` items.

    This uses up `count * kinds` numbers. An item's numbers do not depend on `count`.
    """
    starts = skipped(stream, kinds * jnp.arange(count))
    words = (next_word(skipped(starts, kind)) for kind in range(kinds))
    return [(jnp.int64(word >> 12) + 0.5) * 2.0**-52 for word in words]


def normal(uniform: Array) -> Array:
    """Turn a uniform draw into a standard normal one, good to seven digits and 5.4 σ.

    That is ample for one move, and float32 makes it ten times cheaper.
    """
    edge = 1 - 2.0**-24
    centred = jnp.float32(jnp.clip(2 * uniform - 1, -edge, edge))
    return math.sqrt(2) * jnp.float64(jax.lax.erf_inv(centred))


def exponential(uniform: Array) -> Array:
    """Turn a uniform draw into an exponential one of mean 1, to seven digits and up to 16.6.

    It is computed in float32, which vectorises where float64 does not.
    """
    return -jnp.log1p(-jnp.minimum(jnp.float32(uniform), 1 - 2.0**-24))
