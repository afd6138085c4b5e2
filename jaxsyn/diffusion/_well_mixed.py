"""Two-state receptors in a well-mixed cleft, in closed form.

With n molecules and C receptors, of which o are bound,

    do/dt = k (n − o)(C − o) − κd o

where k is the pair rate and κd the unbinding rate. No result is computed from this crude
model. It only forecasts how much room and how much work a solve or a simulation needs.
"""

from types import ModuleType

import jax.numpy as jnp
from jaxtyping import Array

from ..model._constants import Scalar

_TINY = 1e-300  # keeps 0 / 0 away when all rates are 0
_NO_RATE = 1e-100  # stands for a rate of 0 in a denominator
# Only a start above the larger root, which is no possible state, could fall below this.
_LEAST_SLOWING = 1e-3


def equilibrium(
    xp: ModuleType, molecules: Scalar, receptors: Scalar, k: Scalar, unbinding: Scalar
) -> tuple[Scalar, Scalar]:
    """The bound receptors at equilibrium, and the rate at which they approach it.

    They are the smaller root of the quadratic, written so that nothing cancels. `xp` is
    `math` for plain numbers and `jax.numpy` for arrays.
    """
    linear = k * (molecules + receptors) + unbinding
    rate = xp.sqrt(
        (k * (molecules - receptors)) ** 2 + unbinding * (2 * linear - unbinding)
    )
    return 2 * k * molecules * receptors / (linear + rate + _TINY), rate


def relaxed(
    start: Array,
    molecules: Scalar,
    receptors: Scalar,
    k: Scalar,
    unbinding: Scalar,
    elapsed: Scalar,
) -> tuple[Array, Array]:
    """The bound receptors `elapsed` ms after there were `start`, and their rate of relaxation."""
    bound, rate = equilibrium(jnp, molecules, receptors, k, unbinding)
    offset = start - bound
    slowing = jnp.maximum(1 - k * offset * memory(rate, elapsed), _LEAST_SLOWING)
    return start + offset * (jnp.exp(-rate * elapsed) / slowing - 1), rate


def memory(rate: Array, elapsed: Scalar) -> Array:
    """The integral of exp(−rate · t) from 0 to `elapsed`, which is finite at a rate of 0."""
    return -jnp.expm1(-(rate + _NO_RATE) * elapsed) / (rate + _NO_RATE)
