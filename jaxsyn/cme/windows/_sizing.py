"""How large a buffer a solve needs, and whether it is within the limits.

This is a forecast from a crude well-mixed model, in plain Python so that it answers at
once. A solve that finds its buffer too small gets a larger one.
"""

import math
from typing import NamedTuple

import numpy as np

from ...model._errors import InputError
from ...numerics._tuning import on_cpu
from .._filtered import MembraneFilter
from ._accuracy import release_share
from ._generator import LANES, MOMENTS
from ._rates import Rates
from ._state import STRIP, Capacity
from ._stepping import MAX_STEPS

MAX_STATES = 8_000_000
MAX_WORK = 2e12  # states times operator products: about an hour on one core
_JUMPS_PER_STEP = 2500  # that the longest series covers
_GROWTH = 1.4
_TILE_ROWS = 7


class _WellMixedCourse(NamedTuple):
    """The well-mixed model at a series of times."""

    duration: np.ndarray
    transmitters: np.ndarray
    occupied: np.ndarray
    transmitter_variance: np.ndarray


def forecast(
    kinetics: Rates,
    response: MembraneFilter | None,
    times: np.ndarray,
    molecules: np.ndarray,
    until: float,
    tolerance: float,
    several_peaks: bool,
    headroom: float | None,
) -> Capacity:
    """A buffer for releases of `molecules` at `times`, or an error beyond the limits."""
    rates = Rates(*map(float, kinetics))
    duration, n, o, n_variance = _follow(rates, times, molecules, until)
    receptors, solute = rates.receptors, np.maximum(n - o, 0)
    depth = math.sqrt(2 * math.log(1e3 / (tolerance * release_share(len(times)))))

    # At a fixed n the variance of o is set by the scarcest of three pools.
    scarcity = 1 / (o + 1e-9) + 1 / (receptors - o + 1e-9) + 1 / (solute + 1e-9)
    slope = 1 / (scarcity * (solute + 1e-9))
    o_reach = depth * np.sqrt(1 / scarcity + slope**2 * n_variance)
    n_reach = depth * np.sqrt(n_variance)
    total = float(molecules[times <= until].sum())
    if headroom is not None:
        # Room for other rates: up to the widest binomial that these counts can make.
        widest = depth * math.sqrt(min(receptors, total) / 4) - 1
        o_reach = headroom * np.maximum(o_reach, min(widest, 2 * o_reach.max()))
        n_reach = headroom * np.maximum(
            n_reach, min(depth * total**0.5 / 2, 2 * n_reach.max())
        )
        o_room = np.maximum(o, o_reach)
    else:
        o_room = o
    if several_peaks:
        widths, heights = o_room + o_reach + 12, 1.02 * n + n_reach + 12
    else:
        # Near 0 the upper tail is Poisson's, and longer.
        widths = (
            np.minimum(o_room, o_reach + 2)
            + o_reach
            + np.where(o_room < o_reach, 12, 6)
        )
        heights = 2.8 * n_reach + np.minimum(total - n + n_reach + 8, 56)
    most_bound = min(receptors, total)
    widths, heights = np.minimum(widths, most_bound + 1), np.minimum(heights, total + 1)

    capacity = _capacity(heights.max(), widths.max())
    corner = np.minimum(solute + n_reach + o_reach, n + n_reach) * (n > 1e-15)
    decay = rates.degradation * corner
    jumps = rates.capture * corner * np.minimum(1 - (o - o_reach) / receptors, 1)
    jumps += decay + rates.unbinding * o
    if response is not None:
        jumps += (
            MOMENTS * (response.leak + response.shunt * (o + o_reach)) * (n > 1e-15)
        )
    products = duration * (np.sqrt(jumps * decay) + jumps / 6)
    work = (
        float(np.sum(products * np.minimum(heights, n + n_reach + 8)))
        * capacity.columns
    )
    if work > MAX_WORK or np.sum(jumps * duration) > _JUMPS_PER_STEP * MAX_STEPS / 2:
        raise InputError(
            f"the CME would follow about {np.sum(jumps * duration):.0e} reactions on "
            f"{capacity.rows * capacity.columns:,} states, which is beyond the limit of "
            "about an hour's work; check that the rates are per ms, shorten the times, "
            "or use mean_field or linear_noise"
        )
    return capacity


def grown(capacity: Capacity, rows: bool, columns: bool) -> Capacity:
    """The next buffer to try."""
    return _capacity(
        capacity.rows * (_GROWTH if rows else 1),
        capacity.columns * (_GROWTH if columns else 1),
    )


def _capacity(rows: float, columns: float) -> Capacity:
    """Sizes from a short list, so that similar synapses share a compiled program."""
    if not rows * columns <= MAX_STATES:
        raise InputError(
            f"the CME would need a window of {rows:,.0f} × {columns:,.0f} states, and "
            f"the limit is {MAX_STATES:,}; lower transmitters or receptors, or use "
            "mean_field or linear_noise, which have no such limit"
        )
    step = STRIP if columns > 2 * STRIP else LANES
    width = _rounded_up(max(columns, 2 * LANES), step, sizes_per_octave=4)
    tiles = _rounded_up(max(rows / _TILE_ROWS, 4), 1, sizes_per_octave=4)
    if on_cpu():
        return Capacity(tiles, _TILE_ROWS, width)
    return Capacity(1, tiles * _TILE_ROWS, width)  # tiles would multiply the launches


def _rounded_up(size: float, least_step: int, sizes_per_octave: int) -> int:
    step = max(2 ** int(math.log2(size)) // sizes_per_octave, least_step)
    return step * math.ceil(size / step)


def _follow(
    rates: Rates, times: np.ndarray, molecules: np.ndarray, until: float
) -> _WellMixedCourse:
    """Implicit steps that grow with the age of the last release."""
    k, receptors = rates.capture / rates.receptors, rates.receptors
    n = o = variance = 0.0
    points = [(0.0, 0.0, 0.0, 0.0)]
    ends = np.minimum(np.append(times[1:], until), until)
    for start, end, added in zip(
        times.tolist(), ends.tolist(), molecules.tolist(), strict=True
    ):
        if start > until:
            break
        n += added
        points.append((0.0, n, o, variance))
        fastest = k * (n + receptors) + rates.unbinding + rates.degradation + 1e-9
        age = 0.0
        while age < end - start:
            h = min(0.12 * age + 0.05 / fastest, end - start - age + 1e-12)
            age += h
            # Backward Euler for o, a quadratic, with the solute's loss folded in.
            keep = 1 / (1 + rates.degradation * h)
            a, c = k * h * keep, o + k * h * keep * n * receptors
            b = 1 + a * (n + receptors) + rates.unbinding * h
            o = min(2 * c / (b + math.sqrt(max(b * b - 4 * a * c, 0))), n, receptors)
            survival = 1 - (1 - keep) * (n - o) / (n + 1e-300)
            variance = survival**2 * variance + survival * (1 - survival) * n
            n *= survival
            points.append((h, n, o, variance))
    return _WellMixedCourse(*np.transpose(points))
