"""The mixture of a train's components into moments, each with its estimated errors."""

from collections.abc import Iterable
from typing import NamedTuple

import jax
from jaxtyping import Float

from ...model._constants import Scalar
from ...numerics._light import Values, frozen, namespace
from .._distribution import mixed_moments
from .._filtered import relative_change, scale_of
from .._plan import Effort
from ..driver._dynamics import Mixture
from ._counts import CountMoments
from ._effort import Errors

# One more order multiplies the error by a gain, which `_gains` estimates. These margins and the
# least gain were set on other random synapses than those that benchmarks/honesty.py tests.
_MEAN_MARGIN, _COUPLING_MARGIN, _LEAST_GAIN = 3.0, 1.3, 4e-3
# From about this coupling on, the gain varies too much to count on, and its margin grows.
_WEAK = 0.01
_MOST_EXPECTED = 0.4  # the gain that the search expects is never worse than this
# Merged histories converge less evenly. Their gain has this margin, and is at least this
# multiple of the twin's error. Both were set on 160 random trains.
_MERGED_MARGIN, _MERGED_BY_GAP = 1.5, 5.0


class Mixed(NamedTuple):
    """The moments of the whole mixture at each time.

    Attributes:
        reading: The mixed `CountMoments`, without its `counts`.
        marked: The moments of each marked count, if the reading had counts.
        left: The moments of the molecules that are left, if those were counted.
        contrast: What the highest polynomial of the sizes' Gauss rule adds to the mean of the
            open receptors, and to that of the tally.
    """

    reading: CountMoments
    marked: Float[Values, "time marked 3"] | None
    left: Float[Values, "time 3"] | None
    contrast: Float[Values, "time 2"]


def mixed(pieces: Iterable[Mixture]) -> Mixed:
    """Mix the components of each piece, and join the pieces in time."""
    found = list(map(_mixed_piece, pieces))
    return jax.tree.map(lambda *each: namespace(each).concatenate(each), *found)


def _mixed_piece(piece: Mixture) -> Mixed:
    xp, each, weight = namespace(piece), piece.reading, piece.weight

    def mean_of(values: Values, weight: Values = weight) -> Values:
        return xp.einsum("tc,tc...->t...", weight, values)

    occupied = mixed_moments(weight, each.occupied)
    offsets = [each.occupied[..., 0] - occupied[:, None, :, 0]] * 2
    tally = covariance = marked = left = None
    if each.tally is not None:
        tally = mixed_moments(weight, each.tally)
        offsets[1] = each.tally[..., 0] - tally[:, None, :, 0]
        covariance = mean_of(each.covariance + offsets[0] * offsets[1])
    if each.counts is not None:
        marked = mixed_moments(weight, each.counts.marked)
        if each.counts.left is not None:
            left = mixed_moments(weight, each.counts.left.moments)
    reading = CountMoments(
        occupied,
        mixed_moments(weight, each.conducting),
        mean_of(each.field),
        mean_of(each.unevenness),
        tally,
        covariance,
        counts=None,
    )
    contrast = mean_of(xp.stack(offsets, -1)[:, :, 0], weight * piece.top)
    return Mixed(reading, marked, left, contrast)


def moment_errors(
    found: Mixed, effort: Effort, coupling: Scalar
) -> tuple[Values, Errors]:
    """The relative error of the mean and the std at each time, and its largest parts.

    It is that of the tally if there is one, and else of the open receptors.
    """
    reading, contrast = frozen((found.reading, found.contrast))
    own = reading.occupied if reading.tally is None else reading.tally
    gap = relative_change(*own.transpose(1, 2, 0))
    gain, expected = _gains(reading, gap.max(), effort, coupling)
    # The twins can agree at one time by chance, so the largest gap counts at every time.
    by_order = gain * (gap + gap.max()) / 2
    by_sizes = _of_gauss_rule(contrast[:, 1] ** 2 / scale_of(own[:, 0, 1]))
    by_histories = reading.unevenness**0.5
    largest = Errors(by_order.max(), by_sizes.max(), by_histories.max(), expected)
    return by_order + by_sizes + by_histories, largest


def covariance_errors(rows: list[Mixed], effort: Effort, coupling: Scalar) -> Errors:
    """The errors of covariances with the tally, relative to the largest of them."""
    xp = namespace(rows)
    whole = frozen(jax.tree.map(lambda *each: xp.concatenate(each), *rows))
    reading, contrast = whole.reading, whole.contrast
    largest = abs(reading.covariance[:, 0]).max() + 1e-290
    gap = abs(reading.covariance[:, 0] - reading.covariance[:, 1]).max() / largest
    gain, expected = _gains(reading, gap, effort, coupling)
    by_sizes = _of_gauss_rule(contrast[:, 0] ** 2 / scale_of(reading.occupied[:, 0, 1]))
    return Errors(gain * gap, by_sizes.max(), reading.unevenness.max() ** 0.5, expected)


def _gains(
    reading: CountMoments, gap: Values, effort: Effort, coupling: Scalar
) -> tuple[Values, Values]:
    """The hierarchy's error over its twin's: a cautious estimate, and what is expected.

    Two things show it. The mean field is the hierarchy of order 1, so the mean is known at three
    orders. And each order adds a factor of the `coupling` of one molecule and one receptor.
    """
    xp, (fine, rough) = namespace(reading, coupling), reading.occupied[:, :, 0].T
    scale = scale_of(fine)
    of_twin, of_field = ((abs(x - fine) / scale).max() for x in (rough, reading.field))
    by_mean = _MEAN_MARGIN * (of_twin / (of_field + of_twin + 1e-290)) ** (
        1 / (effort.order - 2)
    )
    coupling = _COUPLING_MARGIN * frozen(coupling)
    cautious = xp.maximum(by_mean, coupling * (1 + coupling / _WEAK))
    expected = xp.maximum(by_mean, coupling)
    if effort.memory is not None:
        by_gap = _MERGED_BY_GAP * gap ** (1 / (effort.order - 2))
        cautious = xp.maximum(_MERGED_MARGIN * cautious, by_gap)
    return xp.clip(cautious, _LEAST_GAIN, 1), xp.clip(
        expected, _LEAST_GAIN, _MOST_EXPECTED
    )


def _of_gauss_rule(squared_contrast: Values) -> Values:
    """A Gauss rule is exact up to twice the degree of its highest polynomial."""
    return 2 * squared_contrast
