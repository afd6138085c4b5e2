"""Diffusion across the cleft, in units of its width and of the time a²/D.

The density is the free solution between two reflecting walls, in closed form, plus the
response to the flux into the receptors, in modes. Only the latest vesicle needs the closed
form, and earlier ones are folded into the modes.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

MODES = 40  # chosen by trial; more would resolve a thinner layer at the receptors
# Below this age five mirror images give the free density to 1e-16, and above it five
# cosines do.
_YOUNG = 0.15
# From this age on, the modes give a vesicle's density at the receptors to 2e-9.
YOUNGEST = 1e-3


def _galerkin_modes() -> tuple[np.ndarray, np.ndarray]:
    """The decay rates and Legendre series of the modes of diffusion in even polynomials.

    The slower modes are the cosines. The rest have rates up to MODES⁴ and stand in for
    all higher cosines, so the error falls exponentially and not like 1 / MODES.
    """
    degrees = 2 * np.arange(1, MODES)
    norms = np.sqrt(2 * degrees + 1)
    lower = np.minimum.outer(degrees, degrees)
    stiffness = np.outer(norms, norms) * lower * (lower + 1) / 2
    # The inverse is tridiagonal, and keeps the slow rates accurate.
    inverse_rates, vectors = np.linalg.eigh(np.linalg.inv(stiffness))
    series = np.zeros((2 * MODES - 1, MODES))
    series[0, 0] = 1
    series[degrees, 1:] = norms[:, None] * vectors[:, ::-1]
    return np.append(0, 1 / inverse_rates[::-1]), series


RATES, _SERIES = _galerkin_modes()
# A mode's amplitude is its value at the receptors; mode 0 is the solute count.
COUPLINGS = _SERIES.sum(0) ** 2


def folded(age: Float[Array, ""]) -> Float[Array, "modes"]:
    """The amplitudes of the modes that make up one molecule released at 0, at this age."""
    at_release = np.polynomial.legendre.legval(0, _SERIES)
    return at_release * _SERIES.sum(0) * jnp.exp(-RATES * age)


def shapes(x: Float[Array, ""]) -> Float[Array, "modes"]:
    """Each mode at `x`, relative to its value at the receptors."""

    def raise_degree(pair: tuple, n: Array) -> tuple:
        before, now = pair
        return (now, ((2 * n + 1) * x * now - n * before) / (n + 1)), now

    start = jnp.zeros_like(x), jnp.ones_like(x)
    degrees = jnp.arange(len(_SERIES), dtype=float)
    legendre: Array = lax.scan(raise_degree, start, degrees)[1]
    return legendre @ (_SERIES / _SERIES.sum(0))


def free_density(
    x: Float[Array, "..."], age: Float[Array, "..."]
) -> tuple[Array, Array]:
    """The density of one molecule released at 0, and that density less 1.

    Each is accurate relative to itself. At an age of 0 or less the density is 0.
    """
    born = age > 1e-200
    early = jnp.where(born, jnp.minimum(age, _YOUNG), _YOUNG)
    images = sum(jnp.exp(-((x + 2 * m) ** 2) / (4 * early)) for m in range(-2, 3))
    images = jnp.where(born, images / jnp.sqrt(jnp.pi * early), 0.0)
    late = jnp.maximum(age, _YOUNG / 2)
    ripple = sum(
        2 * jnp.cos(m * jnp.pi * x) * jnp.exp(-((m * jnp.pi) ** 2) * late)
        for m in range(1, 6)
    )
    young = age < _YOUNG
    return jnp.where(young, images, 1 + ripple), jnp.where(young, images - 1, ripple)
