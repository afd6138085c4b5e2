"""The size of the buffer that a solve needs, and whether that is within the limits.

The size is forecast from a crude well-mixed model, in plain Python so that it answers at
once. A solve that finds its buffer too small starts again with a larger one. The margins
below were chosen by trial: they trade unused memory against such a second compilation.
"""

import math
from typing import NamedTuple

import numpy as np

from ...diffusion._well_mixed import equilibrium
from ...model._errors import InputError
from ...numerics._backend import on_cpu
from .._filtered import MembraneFilter
from ._accuracy import release_share
from ._generator import LANES, MOMENTS
from ._rates import Rates
from ._state import STRIP, Capacity
from ._stepping import MAX_STEPS

MAX_STATES = 8_000_000
MAX_WORK = 2e12  # states times operator products: about an hour on one core
# About so many jumps of the fastest state fit the longest series.
_JUMPS_PER_STEP = 2500
_JUMPS_PER_PRODUCT = 6  # and so many fit one term, where nothing is degraded
_GROWTH = 1.4  # a buffer that was too small grows by this factor
_TILE_ROWS = 7  # with the row above it, a tile has eight rows, and stays in the cache
_LEAST_TILES = 4
_SIZES_PER_OCTAVE = 4  # more sizes would waste less memory, and compile more often

# One step may lose only a small part of the tolerance, so tails are followed to this part.
_TAILS_PER_TOLERANCE = 1e3
# Spare states beyond a Gaussian tail. Near 0 a tail is a Poisson's, and is longer.
_GAUSSIAN_PAD, _POISSON_PAD = 6, 12
_LOW_PAD, _ROW_PAD = 2, 8  # spare states below the occupancy, and among the rows
_PEAKS_MARGIN = 1.02  # on the transmitters, when random releases fill all rows
# The rows hold both tails of n and a step's drift: so many tails, and at most so many more.
_ROWS_PER_TAIL, _MOST_DRIFT = 2.8, 56

# The forecast's step is this share of the time since the release, plus this share of the
# fastest time constant.
_STEP_BY_AGE, _FIRST_STEP = 0.12, 0.05
_EMPTY = 1e-15  # a cleft with fewer molecules than this needs no work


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
    """Forecast the buffer for releases of `molecules` at `times`.

    It raises an `InputError` if the solve would be beyond the limits on memory or work.
    """
    rates = Rates(*map(float, kinetics))
    duration, n, o, n_variance = _follow(rates, times, molecules, until)
    receptors, solute = rates.receptors, np.maximum(n - o, 0)
    depth = math.sqrt(
        2 * math.log(_TAILS_PER_TOLERANCE / (tolerance * release_share(len(times))))
    )

    # At a fixed n the variance of o is set by the scarcest of three pools.
    scarcity = 1 / (o + 1e-9) + 1 / (receptors - o + 1e-9) + 1 / (solute + 1e-9)
    slope = 1 / (scarcity * (solute + 1e-9))
    o_reach = depth * np.sqrt(1 / scarcity + slope**2 * n_variance)
    n_reach = depth * np.sqrt(n_variance)
    total = float(molecules[times <= until].sum())
    if headroom is not None:
        # A plan leaves room for other rates: for distributions twice as wide, but no
        # wider than the widest binomial that these counts can make.
        widest = depth * math.sqrt(min(receptors, total) / 4) - 1
        o_reach = headroom * np.maximum(o_reach, min(widest, 2 * o_reach.max()))
        n_reach = headroom * np.maximum(
            n_reach, min(depth * total**0.5 / 2, 2 * n_reach.max())
        )
        o_room = np.maximum(o, o_reach)
    else:
        o_room = o
    if several_peaks:
        widths = o_room + o_reach + _POISSON_PAD
        heights = _PEAKS_MARGIN * n + n_reach + _POISSON_PAD
    else:
        widths = (
            np.minimum(o_room, o_reach + _LOW_PAD)
            + o_reach
            + np.where(o_room < o_reach, _POISSON_PAD, _GAUSSIAN_PAD)
        )
        heights = _ROWS_PER_TAIL * n_reach + np.minimum(
            total - n + n_reach + _ROW_PAD, _MOST_DRIFT
        )
    most_bound = min(receptors, total)
    widths, heights = np.minimum(widths, most_bound + 1), np.minimum(heights, total + 1)

    capacity = _capacity(heights.max(), widths.max())
    # The fastest state of a window sets the number of terms, and so the work.
    corner = np.minimum(solute + n_reach + o_reach, n + n_reach) * (n > _EMPTY)
    decay = rates.degradation * corner
    jumps = rates.capture * corner * np.minimum(1 - (o - o_reach) / receptors, 1)
    jumps += decay + rates.unbinding * o
    if response is not None:
        jumps += (
            MOMENTS * (response.leak + response.shunt * (o + o_reach)) * (n > _EMPTY)
        )
    products = duration * (np.sqrt(jumps * decay) + jumps / _JUMPS_PER_PRODUCT)
    work = (
        float(np.sum(products * np.minimum(heights, n + n_reach + _ROW_PAD)))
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
    """The next buffer to try, with more rows, more columns or both."""
    return _capacity(
        capacity.rows * (_GROWTH if rows else 1),
        capacity.columns * (_GROWTH if columns else 1),
    )


def _capacity(rows: float, columns: float) -> Capacity:
    """Round a buffer up to one of a few sizes, so that similar synapses share a program."""
    if not rows * columns <= MAX_STATES:
        raise InputError(
            f"the CME would need a window of {rows:,.0f} × {columns:,.0f} states, and "
            f"the limit is {MAX_STATES:,}; lower transmitters or receptors, or use "
            "mean_field or linear_noise, which have no such limit"
        )
    step = STRIP if columns > 2 * STRIP else LANES
    width = _rounded_up(max(columns, 2 * LANES), step)
    tiles = _rounded_up(max(rows / _TILE_ROWS, _LEAST_TILES), 1)
    if on_cpu():
        return Capacity(tiles, _TILE_ROWS, width)
    return Capacity(1, tiles * _TILE_ROWS, width)  # tiles would multiply the launches


def _rounded_up(size: float, least_step: int) -> int:
    step = max(2 ** int(math.log2(size)) // _SIZES_PER_OCTAVE, least_step)
    return step * math.ceil(size / step)


def _follow(
    rates: Rates, times: np.ndarray, molecules: np.ndarray, until: float
) -> _WellMixedCourse:
    """Integrate the well-mixed model, by implicit steps that lengthen after each release."""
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
            h = min(
                _STEP_BY_AGE * age + _FIRST_STEP / fastest, end - start - age + 1e-12
            )
            age += h
            # A backward Euler step leaves `held` receptors bound, and brings the others
            # to an equilibrium. A share `keep` of the solute outlasts the step.
            keep, freeing = 1 / (1 + rates.degradation * h), 1 + rates.unbinding * h
            held = o / freeing
            gained, _ = equilibrium(
                math, n - held, receptors - held, k * h * keep, freeing
            )
            o = min(held + gained, n, receptors)
            survival = 1 - (1 - keep) * (n - o) / (n + 1e-300)
            variance = survival**2 * variance + survival * (1 - survival) * n
            n *= survival
            points.append((h, n, o, variance))
    return _WellMixedCourse(*np.transpose(points))
