"""Diffusion along the wall, one coordinate at a time.

Lengths are in units of the side, so points run from 0 to 1, and ages are in units of L²/D.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array, Float

# Below this age six mirror images give a molecule's density to 1e-4, and above it five modes do.
_YOUNG, _OLD_MODES = 0.1, 5


class Lateral(NamedTuple):
    """The first few modes: sines between open sides, and cosines between closed ones."""

    is_open: bool
    modes: int

    @property
    def waves(self) -> Float[np.ndarray, "modes"]:
        return np.pi * (np.arange(self.modes) + self.is_open)

    @property
    def areas(self) -> Float[np.ndarray, "modes"]:
        """The integral of each mode."""
        if self.is_open:
            return np.sqrt(2) * (1 - np.cos(self.waves)) / self.waves
        return np.eye(1, self.modes)[0]

    def shapes(self, x: Float[Array, "points"]) -> Float[Array, "points modes"]:
        """Each mode at each point. The integral of its square is 1."""
        phases = x[:, None] * self.waves[None]
        if self.is_open:
            return jnp.sin(phases) * 2**0.5
        return jnp.cos(phases) * np.where(self.waves > 0, 2**0.5, 1)[None]

    def amplitudes(
        self, starts: Float[Array, "starts"], age: Array
    ) -> Float[Array, "starts modes"]:
        """The modes that make up a molecule from each start, at this age."""
        return self.shapes(starts) * jnp.exp(-(self.waves**2) * age)[None]

    def density(
        self,
        x: Float[Array, "points"],
        shapes: Float[Array, "points modes"],
        starts: Float[Array, "starts"],
        age: Array,
    ) -> Float[Array, "starts points"]:
        """The density of a molecule from each start, at points whose `shapes` are known."""
        early, mirrored = jnp.clip(age, 1e-30, _YOUNG), -1 if self.is_open else 1
        images = sum(
            sign * jnp.exp(-((x[None] - image[:, None] + shift) ** 2) / (4 * early))
            for image, sign in ((starts, 1), (-starts, mirrored))
            for shift in (-2, 0, 2)
        )
        slow = self._replace(modes=min(self.modes, _OLD_MODES))
        old = jnp.sum(
            slow.amplitudes(starts, age)[:, None] * shapes[None, :, : slow.modes], -1
        )
        return jnp.where(age < _YOUNG, images / jnp.sqrt(4 * np.pi * early), old)

    def survival(
        self, starts: Float[Array, "starts"], age: Array
    ) -> Float[Array, "starts"]:
        """The chance that a molecule from each start has not yet escaped."""
        if not self.is_open:
            return jnp.ones_like(starts)
        reach = 2 * jnp.sqrt(jnp.clip(age, 1e-30, _YOUNG))
        escaped = sum(
            special.erfc(gap / reach) - special.erfc((gap + 1) / reach)
            for gap in (starts, 1 - starts)
        )
        return jnp.where(
            age < _YOUNG, 1 - escaped, self.amplitudes(starts, age) @ self.areas
        )
