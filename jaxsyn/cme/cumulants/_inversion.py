"""The probabilities of a count, from its generating function on the unit circle, by FFT.

Each row is one distribution. Outside a transformation, a row gets a short range of counts
about its mean, and only the frequencies at which its transform is not negligible. Traced
rows cannot choose their sizes, so they get the whole range.
"""

from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from ...numerics._light import Values

# A row's range reaches so many standard deviations, plus so many steps of the count, to
# each side. A Poisson of any mean has under 1e-13 outside it.
_HALF_WIDTH = 7.5, 9
# Frequencies end where a binomial's transform is below exp(−45), which leaves room for
# the polynomial that multiplies it.
_SILENT = 45
# Rows are inverted in parts of so many numbers (2 MB), which stay within the cache.
_PART = 2**17


class Shape(NamedTuple):
    """What is known of each row's distribution beforehand."""

    mean: Float[Values, "rows"]
    variance: Float[Values, "rows"]
    # A variance v such that the transform is below exp(−v (1 − cos ω)).
    smoothness: Float[Values, "rows"]
    step: int  # the most that one receptor adds to the count


class Piece(NamedTuple):
    """The probabilities of some rows, each from its own `first` count on."""

    rows: Int[Values, "rows"]
    first: Int[Values, "#rows"] | int
    values: Float[Values, "rows length"]


def grids(
    xp: ModuleType, shape: Shape, size: int
) -> Iterator[tuple[np.ndarray, np.ndarray, int, np.ndarray]]:
    """Yield groups of rows, with their first counts, their range's length and frequencies.

    The frequencies lie half a step off the usual ones. That avoids z = −1, where a
    binomial can vanish while the series that multiplies it has a pole.
    """
    whole = 2 ** int(np.ceil(np.log2(max(size, 2))))
    if xp is not np:
        rows = np.arange(len(shape.mean))
        yield rows, 0 * rows, whole, 2 * np.pi * (np.arange(whole // 2) + 0.5) / whole
        return
    half = (
        _HALF_WIDTH[0] * np.sqrt(np.abs(shape.variance)) + _HALF_WIDTH[1] * shape.step
    )
    lengths = np.minimum(2 ** np.ceil(np.log2(2 * half)), whole).astype(int)
    for length in np.unique(lengths):
        group = np.flatnonzero(lengths == length)
        for rows in np.array_split(group, -(-len(group) * length // _PART)):
            if not len(rows):
                continue
            first = np.clip(
                shape.mean[rows].round() - length // 2, 0, max(size - length, 0)
            )
            top = np.arccos(
                1 - _SILENT / max(shape.smoothness[rows].min(), _SILENT / 2)
            )
            steps = np.arange(np.ceil(top * length / (2 * np.pi) - 1e-9)) + 0.5
            yield rows, first.astype(int), length, 2 * np.pi * steps / length


def invert(
    xp: ModuleType,
    transform: Complex[Values, "rows frequencies"],
    first: Int[Values, "rows"],
    length: int,
    omega: np.ndarray,
) -> Float[Values, "rows length"]:
    """The probabilities of the counts from `first` on."""
    shifted = transform * xp.exp(-1j * first[:, None] * omega[None])
    twiddle = 2 / length * np.exp(-1j * np.pi * np.arange(length) / length)
    return (xp.fft.fft(shifted, length) * twiddle[None]).real


def add_to(
    pmfs: Float[Values, "time counts"],
    piece: Piece,
    into: Int[Values, "all"],
    weights: Float[Values, "all"],
) -> Float[Values, "time counts"]:
    """Add each row of a piece, times its weight, to its pmf. NumPy's arrays change in place."""
    rows, first, values = piece
    values = weights[rows, None] * values[:, : pmfs.shape[1]]
    if not isinstance(pmfs, np.ndarray):
        return pmfs.at[into[rows]].add(values)
    places = (into[rows] * pmfs.shape[1] + first)[:, None] + np.arange(values.shape[1])
    np.add.at(pmfs.reshape(-1), places.ravel(), values.ravel())
    return pmfs
