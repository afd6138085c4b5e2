"""The choice of the window: which states (n, o) one step needs.

The window is forecast from the distribution at the start of the step. A poor forecast
costs time and never accuracy: the edges absorb, the probability that they take is
measured, and a step that loses too much is taken again.

So the tuned constants below only trade the size of a window against repeated steps.
They were chosen by trial, unless a comment derives them.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ...diffusion._well_mixed import memory, relaxed
from ._rates import Rates
from ._state import Capacity, WindowState

# Spare states on each side. At a rate of 0 they hold no probability, but its derivative.
_PAD = 2
_TINY = 1e-300  # keeps denominators above 0
# The parts of a step at which the occupancy is forecast. It can peak early in a step.
_LOOKS = np.array([[1 / 16, 1 / 4, 1]])
# Below this variance, in receptors², the allowance for a Poisson tail fades out.
_FAINT_VARIANCE = 0.01
# A row is dropped if it holds less than the allowed loss over the number of rows that
# may be dropped at once: one at each edge, and one in so many of the buffer's.
_ROWS_PER_DROP = 40
# The share of a step's jumps that count as chances to cross an edge in o.
_CROSSING_SHARE = 0.2
# A tail adds one column's probability again for so many receptors of standard deviation.
_STD_PER_TAIL_COLUMN = 8
# Bernstein's linear term is at most this multiple of the expected degradations, so that
# it vanishes where nothing is degraded.
_MOST_REACH_PER_LOSS = 1e4
# A step may move down by so many rows, plus this share of the rows in use. Beyond that,
# the extra rows cost more than the longer step saves.
_WORTHWHILE_ROWS, _WORTHWHILE_SHARE = 48, 0.45
# The variance of a count is taken as at least this, that of a fair coin.
_LEAST_VARIANCE = 0.25


class Window(NamedTuple):
    """The states of one step, and how fast things move among them."""

    top: Float[Array, ""]  # the most transmitters
    bottom: Float[Array, ""]  # the fewest transmitters
    low: Float[Array, ""]  # the least occupancy
    high: Float[Array, ""]  # the greatest occupancy
    tiles: Int[Array, ""]  # how many tiles cover the rows
    mass: Float[Array, ""]  # the total probability at the start of the step
    load: Float[Array, ""]  # the step's length over the longest that fits the buffer
    cramped: Bool[Array, "2"]  # whether the rows, or the columns, are all in use
    transport: Float[Array, ""]  # the rate of directed jumps, 1/ms
    relaxation: Float[Array, ""]  # the rate at which the occupancy relaxes, 1/ms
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
    """Choose the window for one step.

    Args:
        state: The distribution at the start of the step.
        capacity: The buffer that the window must fit into.
        kinetics: The counts and rates of the synapse.
        pair_rates: The least and the greatest pair rate during the step, in 1/ms.
        h: The length of the step, in ms.
        tail: The probability that the window should lose, roughly.
        several_peaks: Whether releases are random, which can split the distribution.
    """
    n, o = state.transmitters, state.occupied
    # Without the barrier, XLA would read the whole buffer again for the total mass.
    signed = lax.optimization_barrier(state.fields[0].sum(0))
    by_row, by_column = jnp.abs(state.fields[0].sum(1)), jnp.abs(signed)
    mean_n, mean_o = jnp.sum(by_row * n), jnp.sum(by_column * o)
    variance = jnp.sum(by_column * (o - mean_o) ** 2)
    solute = jnp.maximum(mean_n - mean_o, 0)
    depth = jnp.sqrt(-2 * jnp.log(tail))  # of a Gaussian tail, in standard deviations

    # The lowest (row 0) and the highest (row 1) path that the mean occupancy can take.
    elapsed = h * _LOOKS
    surviving = mean_n + solute * jnp.expm1(-kinetics.degradation * elapsed)
    total = jnp.concatenate([surviving, jnp.broadcast_to(mean_n, (1, 3))])
    course, relaxation = relaxed(
        mean_o,
        total,
        kinetics.receptors,
        pair_rates[:, None],
        kinetics.unbinding,
        elapsed,
    )
    relaxation = relaxation.max()
    ends = jnp.stack([mean_o, course[0, -1], course[1, -1]])
    pairs = jnp.maximum((mean_n - ends) * (kinetics.receptors - ends), 0) + variance
    binding, unbinding = pair_rates[1] * pairs, kinetics.unbinding * ends
    jumps = jnp.max(binding + unbinding)
    # Jumps add variance and relaxation removes it, as in an Ornstein–Uhlenbeck process.
    gained = jnp.maximum(jumps - 2 * relaxation * variance, 0) * memory(
        2 * relaxation, elapsed[0]
    )
    widening = depth * (jnp.sqrt(variance + gained) - jnp.sqrt(variance))
    # A distribution that has only just begun to spread has a Poisson's longer tail.
    widening += depth * gained / (variance + gained + _FAINT_VARIANCE)
    down = jnp.maximum(jnp.max(widening + mean_o - course[0]), 0)
    up = jnp.maximum(jnp.max(widening + course[1] - mean_o), 0)

    # The rows and columns that hold probability now are kept, and widened by the above.
    floor = tail / (2 + capacity.rows / _ROWS_PER_DROP)
    held = by_row > floor
    top = jnp.max(jnp.where(held, n, 0))
    # An edge is crossed many times in a step, so it must lie deeper in the tail. Less so
    # if the distribution moves, and is near that edge for only a part of the step.
    moved = jnp.min(jnp.abs(course[:, -1] - mean_o)) / jnp.sqrt(
        variance + gained[-1] + 1
    )
    crossings = (
        _CROSSING_SHARE * jumps * h / (1 + depth * moved)
        + jnp.sqrt(variance) / _STD_PER_TAIL_COLUMN
    )
    present = by_column * (1 + crossings) > tail
    ceiling = jnp.minimum(kinetics.receptors, top)
    low = jnp.maximum(jnp.min(jnp.where(present, o, ceiling)) - _PAD, 0)
    high = jnp.minimum(jnp.max(jnp.where(present, o, 0)) + _PAD, ceiling)
    if several_peaks:  # the common mean does not tell where each peak will go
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
    reach -= jnp.minimum(surprisal / 3, _MOST_REACH_PER_LOSS * expected)
    bottom = jnp.maximum(jnp.floor(jnp.min(jnp.where(held, reach, top))), 0)
    span = top - jnp.min(jnp.where(held, n, top)) + 1
    room = jnp.maximum(capacity.rows - span, 0) + _PAD
    worthwhile = _WORTHWHILE_ROWS + _WORTHWHILE_SHARE * jnp.sum(held)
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
        sensitivity=pairs.max() / jnp.sqrt(spread + _LEAST_VARIANCE),
    )


def _in_strips(low: Array, high: Array, ceiling: Array, strip: int) -> tuple:
    """Adjust the range of columns to whole strips, which are the unit of work.

    Each side first gives up one spare state. It then takes up to two, where the last
    strip has room for them anyway.
    """
    low, high = low + (low > 0), high - (high < ceiling)
    free = (low - high - 1) % strip
    lower = jnp.minimum((free + 1) // 2, jnp.minimum(low, 2))
    return low - lower, jnp.minimum(high + jnp.minimum(free - lower, 2), ceiling)
