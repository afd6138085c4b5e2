"""What one step may get wrong, and how long a step that allows.

A load is the step over the longest that its source of error would allow.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ._state import WindowState
from ._walk import MAX_TERMS, Walk

AT_REST = 1e-90  # a filter's mean below this is as good as 0
_LOOSEST = 1e-7  # tolerance that time stepping ever works to
_MASS_SHARE = 0.1  # of the tolerance, that windows aim to lose
_RATE_SHARE = 0.15  # of the tolerance, for each step's error from the pair rate
# An ellipse as curved as the spectrum at 0 keeps every term small. One that is this
# much flatter lets them grow a little, which is checked, and needs fewer.
_FLATTENING = 0.8


class Allowance(NamedTuple):
    """The errors that one step aims at, in l1."""

    mass: Float[Array, ""]  # lost over the window's edges
    series: Float[Array, ""]  # from the terms left out
    pair_rate: Float[Array, ""]  # from the curve for k(t)

    @classmethod
    def of(
        cls, tolerance: Array, share: Array, occupied: Array, filtered: bool
    ) -> "Allowance":
        """For a step with this `share` of the solve, from a mean occupancy."""
        # A loose tolerance only narrows the window, so the error stays the lost mass.
        strict = jnp.minimum(tolerance, _LOOSEST)
        # Relative while almost nothing is bound, above all for a filter's first rise.
        scale = jnp.clip(10 * occupied, 1e-12 if filtered else 1e-3, 1)
        share *= _MASS_SHARE
        return cls(
            tolerance * share + 1e-17,
            strict * share + 1e-17,
            strict * _RATE_SHARE * scale,
        )


def release_share(releases: int) -> float:
    """Of what one release alone may lose, which leaves room for five in the tolerance."""
    return min(5 / releases, 1)


def step_share(steps: Array, releases: int, duration: Array) -> Array:
    """A share by the `steps` since the last release, and one by the part of the time."""
    return 30 / (30 + steps) ** 2 * release_share(releases) + duration


def series_for(
    exit_rate: Array, transport: Array, h: Array, tail: Array
) -> tuple[Walk, Array]:
    """The series whose weights beyond its last term sum to `tail`, and its load."""
    total = exit_rate + 1 / h
    drift = jnp.minimum(_FLATTENING * jnp.sqrt(total * transport), total)
    surprisal = -jnp.log(10 * tail)
    terms = drift * h + jnp.sqrt(2 * surprisal * total * h)
    # A walk that drifts, or takes few steps, has a longer tail than the Gaussian.
    terms += surprisal / 3 * jnp.maximum(drift / total, (1 + total * h) ** -0.5) + 3
    even = 2 * jnp.ceil(jnp.minimum(terms, MAX_TERMS) / 2).astype(int)
    return Walk((total + drift) / 2, (total - drift) / 2, even), terms / MAX_TERMS


def filter_load(state: WindowState) -> tuple[Array, Array]:
    """The load from how far the filter's mean has left its centre, and that mean.

    Moments about a distant centre would lose their accuracy to cancellation.
    """
    mass, first, second, _ = state.fields.sum((1, 2))
    shift = first / mass
    spread = jnp.sqrt(jnp.maximum(second / mass - shift**2, 0))
    mean = state.centre + shift
    moved = jnp.abs(shift) / (30 * spread + 1e-3 * jnp.abs(mean) + AT_REST)
    fallen = jnp.maximum(-shift, 0) / (0.8 * jnp.abs(state.centre) + AT_REST)
    return jnp.maximum(moved, fallen), mean
