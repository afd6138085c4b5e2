"""The exact mean and covariance of amplitudes, and the best linear prediction of each.

They cost the same for any number of sites. Taking sweeps for Gaussian with these moments gives the
search its starts and its curvature. The errors of the predictions are the test of fit.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...numerics._light import Values
from ._layout import REST, StimulusRows
from ._terminal import Terminal


class AmplitudeMoments(NamedTuple):
    """The mean and the variance of each response, and both given the sweep's earlier ones."""

    mean: Float[Values, "*rows length"]
    variance: Float[Values, "*rows length"]
    predicted: Float[Values, "*rows length"]
    unexplained: Float[Values, "*rows length"]


def block_moments(terminal: Terminal, block: StimulusRows) -> AmplitudeMoments:
    return jax.vmap(_row)(terminal.at_each(block), block)


def squared_misses(each: Terminal, block: StimulusRows) -> Array:
    """The sum of the responses' squared distances from the model's mean."""
    mean = jax.vmap(_row)(each, block).mean
    return (block.seen * (block.value - mean) ** 2).sum()


def _row(each: Terminal, row: StimulusRows) -> AmplitudeMoments:
    """A Kalman filter, whose state is the excess of filled sites and that of the sweep's factor."""
    chance, spread = each.chances(row), each.sweep_variance
    releases = chance.filled * chance.release
    mean, variance = each.moments(releases)

    def pair(of_sites: Values, of_factor: Values | float) -> Array:
        return jnp.stack(jnp.broadcast_arrays(of_sites, of_factor), axis=1)

    lasting = pair(1 - chance.refill, (row.gap != REST).astype(float))
    # How a response depends on the state.
    reading = pair(each.quantal_size * chance.release, mean)
    keeping = pair(1 - chance.release, 1.0)
    # The covariance of a response with the state that it leaves.
    shared = pair(-(1 + spread) * mean * (chance.filled - releases), spread * mean)

    def at_stimulus(known: tuple, step: tuple) -> tuple[tuple, tuple]:
        """`known` is the state's estimate, and the part of its covariance that is explained."""
        lasting, reading, keeping, shared, mean, variance, stimulus = step
        state, explained = lasting * known[0], jnp.outer(lasting, lasting) * known[1]
        through = (explained * reading[None]).sum(axis=1)
        predicted = mean + (reading * state).sum()
        unexplained = variance - (reading * through).sum()
        link = shared - keeping * through
        gain = stimulus.seen * link / unexplained
        state = keeping * state + gain * (stimulus.value - predicted)
        explained = jnp.outer(keeping, keeping) * explained + jnp.outer(gain, link)
        return (state, explained), (predicted, unexplained)

    steps = lasting, reading, keeping, shared, mean, variance, row
    given = jax.lax.scan(at_stimulus, (jnp.zeros(2), jnp.zeros((2, 2))), steps)[1]
    return AmplitudeMoments(mean, variance, *given)
