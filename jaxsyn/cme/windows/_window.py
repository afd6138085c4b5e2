"""Which states a step needs, foreseen from the distribution at its start.

Nothing here has to be right for the result to be: the edges absorb, the loss is
measured, and a step that loses too much is taken again.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ._rates import Rates
from ._state import Capacity, WindowState

_PAD = 2  # spare states on each side; a derivative at a rate of 0 lives in them
_TINY = 1e-300


class Window(NamedTuple):
    """The states of one step, and how fast things move among them."""

    top: Float[Array, ""]  # the most transmitters
    bottom: Float[Array, ""]
    low: Float[Array, ""]  # the least occupancy
    high: Float[Array, ""]
    tiles: Int[Array, ""]
    mass: Float[Array, ""]  # at the start
    load: Float[Array, ""]  # the step over the longest that the buffer holds
    cramped: Bool[Array, "2"]  # whether the rows, or the columns, are all in use
    transport: Float[Array, ""]  # the rate of directed jumps, 1/ms
    relaxation: Float[Array, ""]  # of the occupancy, 1/ms
    sensitivity: Float[Array, ""]  # the l1 norm of dP/dt per unit of pair rate


def choose(
    state: WindowState,
    capacity: Capacity,
    kinetics: Rates,
    pair_rates: Float[Array, "2"],
    h: Array,
    tail: Array,
    several_peaks: bool,
) -> Window:
    """A window that should lose about `tail` in `h` ms, at pair rates in that range."""
    n, o = state.transmitters, state.occupied
    signed = lax.optimization_barrier(state.fields[0].sum(0))  # or its sum reads all
    by_row, by_column = jnp.abs(state.fields[0].sum(1)), jnp.abs(signed)
    mean_n, mean_o = jnp.sum(by_row * n), jnp.sum(by_column * o)
    variance = jnp.sum(by_column * (o - mean_o) ** 2)
    solute = jnp.maximum(mean_n - mean_o, 0)
    depth = jnp.sqrt(-2 * jnp.log(tail))  # of a Gaussian tail, in standard deviations

    # The mean occupancy's least (row 0) and greatest (row 1) course, at three times.
    elapsed = h * np.array([[1 / 16, 1 / 4, 1]])
    surviving = mean_n + solute * jnp.expm1(-kinetics.degradation * elapsed)
    total = jnp.concatenate([surviving, jnp.broadcast_to(mean_n, (1, 3))])
    course, relaxation = _relax(mean_o, total, kinetics, pair_rates[:, None], elapsed)
    relaxation = relaxation.max()
    ends = jnp.stack([mean_o, course[0, -1], course[1, -1]])
    pairs = jnp.maximum((mean_n - ends) * (kinetics.receptors - ends), 0) + variance
    binding, unbinding = pair_rates[1] * pairs, kinetics.unbinding * ends
    jumps = jnp.max(binding + unbinding)
    gained = jnp.maximum(jumps - 2 * relaxation * variance, 0) * _memory(
        2 * relaxation, elapsed[0]
    )
    widening = depth * (jnp.sqrt(variance + gained) - jnp.sqrt(variance))
    widening += depth * gained / (variance + gained + 0.01)  # a young tail is Poisson's
    down = jnp.maximum(jnp.max(widening + mean_o - course[0]), 0)
    up = jnp.maximum(jnp.max(widening + course[1] - mean_o), 0)

    floor = tail / (2 + capacity.rows / 40)
    held = by_row > floor
    top = jnp.max(jnp.where(held, n, 0))
    # An edge is crossed many times in a step, so it must lie deeper in the tail. Less so
    # if the distribution moves, and is near that edge for only a part of the step.
    moved = jnp.min(jnp.abs(course[:, -1] - mean_o)) / jnp.sqrt(
        variance + gained[-1] + 1
    )
    crossings = 0.2 * jumps * h / (1 + depth * moved) + jnp.sqrt(variance) / 8
    present = by_column * (1 + crossings) > tail
    ceiling = jnp.minimum(kinetics.receptors, top)
    low = jnp.maximum(jnp.min(jnp.where(present, o, ceiling)) - _PAD, 0)
    high = jnp.minimum(jnp.max(jnp.where(present, o, 0)) + _PAD, ceiling)
    if several_peaks:  # their mean says nothing of where each will go
        low = down = jnp.zeros(())
        up = jnp.maximum(capacity.columns - 1 - high, 0)
    down, up = jnp.minimum(down, low), jnp.minimum(up, ceiling - high)
    spare = capacity.columns - (high - low + 1)
    sideways = (down + up) / (jnp.maximum(spare, 0) + _PAD)
    fit = jnp.clip(spare / (down + up + _TINY), 0, 1)
    low = low - jnp.round(fit * down) + jnp.maximum(-spare, 0) // 2
    high = jnp.minimum(high + jnp.round(fit * up), low + capacity.columns - 1)
    low, high = _in_strips(low, high, ceiling, capacity.strip)

    # Each row reaches as far down as Bernstein's inequality lets its own mass go.
    loss = -jnp.expm1(-kinetics.degradation * h)
    expected = jnp.maximum(n - low, 0) * loss
    surprisal = jnp.log(jnp.maximum(by_row / floor, 1))
    reach = n - expected - jnp.sqrt(2 * expected * surprisal) - _PAD
    reach -= jnp.minimum(surprisal / 3, 1e4 * expected)
    bottom = jnp.maximum(jnp.floor(jnp.min(jnp.where(held, reach, top))), 0)
    span = top - jnp.min(jnp.where(held, n, top)) + 1
    room = jnp.maximum(capacity.rows - span, 0) + _PAD
    # Beyond this drift, the extra rows cost more than the longer step saves.
    worthwhile = 48 + 0.45 * jnp.sum(held)
    drift = top + 1 - span - bottom
    downward = jnp.maximum(drift - _PAD - 1, 0) / jnp.minimum(room, worthwhile)

    tiles = jnp.minimum((top - bottom) // capacity.tile_rows + 1, capacity.tiles)
    full = (spare <= 0) & (high - low < ceiling)
    net = jnp.max((binding - unbinding) ** 2 / (binding + unbinding + _TINY))
    spread = jnp.minimum(variance + gained[-1], jumps / (2 * relaxation + _TINY))
    return Window(
        top=top,
        bottom=jnp.maximum(top + 1 - capacity.tile_rows * tiles, 0),
        low=low,
        high=high,
        tiles=tiles.astype(int),
        mass=signed.sum(),
        load=jnp.maximum(0.0 if several_peaks else sideways, downward),
        cramped=jnp.stack([top - bottom >= capacity.rows, full]),
        transport=kinetics.degradation * (top - low) + net,
        relaxation=relaxation + kinetics.degradation,
        sensitivity=pairs.max() / jnp.sqrt(spread + 0.25),
    )


def _in_strips(low: Array, high: Array, ceiling: Array, strip: int) -> tuple:
    """Columns cost by the strip, so each side gives up a spare state or gains one."""
    low, high = low + (low > 0), high - (high < ceiling)
    free = (low - high - 1) % strip
    lower = jnp.minimum((free + 1) // 2, jnp.minimum(low, 2))
    return low - lower, jnp.minimum(high + jnp.minimum(free - lower, 2), ceiling)


def _memory(rate: Array, elapsed: Array) -> Array:
    """(1 − exp(−rate · elapsed)) / rate."""
    return -jnp.expm1(-(rate + 1e-100) * elapsed) / (rate + 1e-100)


def _relax(
    start: Array, total: Array, kinetics: Rates, k: Array, elapsed: Array
) -> tuple[Array, Array]:
    """The solution of do/dt = k (n − o)(C − o) − κd o, and its rate of relaxation."""
    receptors, unbinding = kinetics.receptors, kinetics.unbinding
    linear = k * (total + receptors) + unbinding
    rate = jnp.sqrt(
        (k * (total - receptors)) ** 2 + unbinding * (2 * linear - unbinding)
    )
    offset = start - 2 * k * total * receptors / (linear + rate + _TINY)
    slowing = jnp.maximum(1 - k * offset * _memory(rate, elapsed), 1e-3)
    return start + offset * (jnp.exp(-rate * elapsed) / slowing - 1), rate
