"""The errors that one step may make, and the length of step that they allow.

Each source of error gives a *load*: the step's length over the longest that this source
would allow. A step is kept if no load is above 1. The tuned constants here were chosen
by trial, unless a comment derives them. They trade speed against repeated steps, or
against the error in time that the tests of the reference tables bound.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ._state import WindowState
from ._walk import MAX_TERMS, Walk

AT_REST = 1e-90  # a filter's mean below this is as good as 0
_LOOSEST = 1e-7  # the time steps never work to a looser tolerance than this
_MASS_SHARE = 0.1  # the windows aim to lose this share of the tolerance
_RATE_SHARE = 0.15  # each step's hyperbola may be off by this share of the tolerance
_ROUNDING = 1e-17  # a smaller error could not be measured in float64
# Below one tenth of a bound receptor, the hyperbola's error is relative to the occupancy.
_PER_OCCUPIED = 10
# That error shrinks no further than this. A filter integrates the first rise of the
# occupancy, so it needs relative accuracy from much earlier on.
_LEAST_SCALE, _LEAST_FILTERED_SCALE = 1e-3, 1e-12
_FULL_RELEASES = 5  # up to so many releases may each lose as much as a single one
# The first so many steps after a release share half of what that release may lose.
_EARLY_STEPS = 30

# An ellipse as curved as the spectrum is at 0 keeps every term of the series small. One
# that is this much flatter needs fewer terms. They may grow a little, which is checked.
_FLATTENING = 0.8
# Bernstein's bound overstates a tail, so the series is cut where it gives this multiple.
_TAIL_SLACK = 10
_SPARE_TERMS = 3

# In one step, a filter's mean may leave its centre by so many standard deviations, plus
# this share of itself. The third moment then loses about 30³ of its 1e16 to cancellation.
_MOST_SHIFT, _MOST_RELATIVE_SHIFT = 30, 1e-3
_MOST_FALL = 0.8  # nor may it fall by more than this share of the centre


class Allowance(NamedTuple):
    """The errors that one step aims at, in l1."""

    mass: Float[Array, ""]  # lost over the window's edges
    series: Float[Array, ""]  # from the terms left out
    pair_rate: Float[Array, ""]  # from the curve for k(t)

    @classmethod
    def of(
        cls, tolerance: Array, share: Array, occupied: Array, filtered: bool
    ) -> "Allowance":
        """The allowance of a step that has this `share` of the whole solve's error."""
        # A loose tolerance only narrows the window, so the error stays the lost mass.
        strict = jnp.minimum(tolerance, _LOOSEST)
        scale = jnp.clip(
            _PER_OCCUPIED * occupied,
            _LEAST_FILTERED_SCALE if filtered else _LEAST_SCALE,
            1,
        )
        share *= _MASS_SHARE
        return cls(
            tolerance * share + _ROUNDING,
            strict * share + _ROUNDING,
            strict * _RATE_SHARE * scale,
        )


def release_share(releases: int) -> float:
    """The share of a single release's allowed loss that each release of a train gets."""
    return min(_FULL_RELEASES / releases, 1)


def step_share(steps: Array, releases: int, duration: Array) -> Array:
    """A step's share of the allowed loss.

    One part falls with the `steps` since the last release, and sums to about 1 however
    many there are. The other is the step's `duration` as a part of the whole solve.
    """
    return (
        _EARLY_STEPS / (_EARLY_STEPS + steps) ** 2 * release_share(releases) + duration
    )


def series_for(
    exit_rate: Array, transport: Array, h: Array, tail: Array
) -> tuple[Walk, Array]:
    """Choose the ellipse and the number of terms for a step of length `h`.

    Args:
        exit_rate: The fastest rate of leaving a state of the window, in 1/ms.
        transport: The rate of the jumps that move the distribution as a whole, in 1/ms.
        h: The length of the step, in ms.
        tail: The sum of the weights that may be left out after the last term.

    Returns:
        The walk that gives the weights, and the load from the limit on the terms.
    """
    total = exit_rate + 1 / h
    drift = jnp.minimum(_FLATTENING * jnp.sqrt(total * transport), total)
    surprisal = -jnp.log(_TAIL_SLACK * tail)
    terms = drift * h + jnp.sqrt(2 * surprisal * total * h)
    # A walk that drifts, or takes few steps, has a longer tail than the Gaussian.
    terms += (
        surprisal / 3 * jnp.maximum(drift / total, (1 + total * h) ** -0.5)
        + _SPARE_TERMS
    )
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
    moved = jnp.abs(shift) / (
        _MOST_SHIFT * spread + _MOST_RELATIVE_SHIFT * jnp.abs(mean) + AT_REST
    )
    fallen = jnp.maximum(-shift, 0) / (_MOST_FALL * jnp.abs(state.centre) + AT_REST)
    return jnp.maximum(moved, fallen), mean
