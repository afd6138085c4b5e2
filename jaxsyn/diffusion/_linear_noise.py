"""The linear-noise equations: dx = drift · x dt + noise, about a mean path.

x is the fluctuation of (solute, occupied, potential). Matrices have their two axes in
front, where products of many tiny ones vectorise well.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float


class Exchange(NamedTuple):
    """Binding and unbinding near a mean state, in 1/ms."""

    capture: Array  # of one more solute molecule
    escape: Array  # of one more bound molecule, which also blocks a receptor
    flips: Array  # events of either kind

    @classmethod
    def at(
        cls, solute: Array, occupied: Array, free: Array, pair_rate: Any, unbinding: Any
    ) -> "Exchange":
        capture = pair_rate * free
        flips = capture * solute + unbinding * occupied
        return cls(capture, pair_rate * solute + unbinding, flips)


def drift_and_diffusion(
    exchange: Exchange, solute: Array, degradation: Any, drive: Array, leak: Array
) -> tuple[Float[Array, "3 3 ..."], Float[Array, "3 3 ..."]]:
    """For a potential that each receptor moves by `drive`, and that decays at `leak`."""
    (capture, escape, flips), zero = exchange, jnp.zeros_like(solute)
    drift = [
        [-capture - degradation, escape, zero],
        [capture, -escape, zero],
        [zero, drive, -leak],
    ]
    diffusion = [
        [flips + degradation * solute, -flips, zero],
        [-flips, flips, zero],
        [zero, zero, zero],
    ]
    return jnp.array(drift), jnp.array(diffusion)


def matmul(a: Array, b: Array) -> Array:
    """The matrix product over the leading axes."""
    terms = (a[:, k, None] * b[None, k] for k in range(len(b)))
    return functools.reduce(jnp.add, terms)
