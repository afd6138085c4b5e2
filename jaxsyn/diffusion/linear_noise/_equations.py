"""The linear-noise equations of any scheme: dx = drift · x dt + noise.

x is the fluctuation about a mean path of the solute count, the receptors in each state
but the first, and the potential. Matrices are laid out as in `_matrices`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._kinetics import Kinetics
from ._matrices import identity_like, matmul


class MeanState(NamedTuple):
    """Mean states of the cleft, such as those along a path."""

    solute: Float[Array, " points"]
    states: Float[Array, "states points"]  # the receptors in each
    crowding: Float[Array, " points"]  # the density at the receptors over the mean


def jumps(kinetics: Kinetics) -> Float[np.ndarray, "states states"]:
    """What one more receptor in each state (column) adds to the solute and the states."""
    bound = np.array(kinetics.graph.bound, float)
    return np.vstack([-bound, np.eye(len(bound))[1:]])


def readout(weights: Sequence[float] | np.ndarray) -> np.ndarray:
    """The row that takes the solute and states of x to the sum with these state weights."""
    return np.append(0.0, np.subtract(weights[1:], weights[0]))


def resting_covariance(kinetics: Kinetics) -> Float[Array, "states states"]:
    """The covariance of the solute and the states before a release, which is multinomial."""
    rest, effect = kinetics.at_rest(), jumps(kinetics)
    spread = jnp.diag(rest) - jnp.outer(rest, rest)
    return kinetics.receptors * effect @ spread @ effect.T


def drift_and_diffusion(
    kinetics: Kinetics, cleft: MeanState, membrane: tuple[Array, Array] | None = None
) -> tuple[Float[Array, "n n points"], Float[Array, "n n points"]]:
    """The equations' two matrices at each point.

    Args:
        kinetics: The rates.
        cleft: The mean state.
        membrane: How fast a fully open receptor moves the potential, and the rate at
            which the potential decays. Without them x has no potential.
    """
    solute, states, crowding = cleft
    effect, chain = jumps(kinetics)[..., None], kinetics.chain
    binding = chain.binding[..., None] * crowding[None, None]
    rates = chain.spontaneous[..., None] + binding * solute[None, None]
    unit = identity_like(rates)
    lost = kinetics.degradation * unit[:, :1] * unit[:1]

    # A receptor that enters a state is missing from the first.
    by_solute = matmul(states[None], binding)
    causes = jnp.concatenate([by_solute, rates[1:] - rates[:1]])
    drift = matmul(effect, causes.swapaxes(0, 1)) - lost

    # Each transition from i to j adds (e_j − e_i)(e_j − e_i)ᵀ, at the rate of its flow.
    flows = states[:, None] * rates
    flips = unit * flows.sum(axis=0)[None] - flows - flows.swapaxes(0, 1)
    diffusion = matmul(matmul(effect, flips), effect.swapaxes(0, 1))
    diffusion += lost * solute[None, None]
    if membrane is None:
        return drift, diffusion
    drive, leak = membrane
    row = jnp.vstack([readout(kinetics.conductances)[:, None] * drive[None], -leak])
    room = (0, 1), (0, 1), (0, 0)
    return jnp.pad(drift, room).at[-1].set(row), jnp.pad(diffusion, room)
