"""How many molecules each release gives, and when each molecule appears."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..model._release import Release


def draw_vesicles(
    release: Release, transmitters: int, seed: np.ndarray, realisations: int
) -> Int[np.ndarray, "realisations releases"]:
    """The molecules that each release adds, 0 where it fails."""
    pmf, chances = release.size_pmf(transmitters), release.probabilities
    shape = (realisations, len(chances))
    # NumPy draws in order, so more realisations leave the first ones as they are.
    draws = np.random.default_rng(seed).random((*shape, 2))
    sizes = np.searchsorted(np.cumsum(pmf)[:-1], draws[..., 0], side="right")
    return np.where(draws[..., 1] < chances, sizes, 0).astype(np.int32)


def birth_times(
    release_times: Float[ArrayLike, "releases"],
    released: Int[Array, "releases"],
    slots: int,
) -> Float[Array, "slots"]:
    """When each molecule is released. The slots that are left over never are."""
    release = jnp.searchsorted(jnp.cumsum(released), jnp.arange(slots), side="right")
    return jnp.append(release_times, jnp.inf)[release]
