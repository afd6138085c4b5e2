"""The amplitude of each evoked response, from a linear model of the samples about it.

The model of a few stimuli at a time is a baseline that wanders, an artefact's tail and a response
at each stimulus, and the same shape again at each spontaneous event. So responses that overlap are
told apart, and each amplitude has an error. Times are in samples.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, signal

from ._edges import edges, robust_std
from ._template import Template

# The limits below were chosen by trial; see this folder's __init__.py.
# Samples are averaged in bins, of which a response's rise has at least so many.
_BINS_TO_PEAK = 12
# A response's decay and onset, and an artefact's tail, may differ from the template's by these
# shares of its decay, of its time to peak, and of the tail.
_DECAY_VARIES, _ONSET_VARIES, _TAIL_VARIES = 0.25, 0.1, 0.2
# An edge is an event of its own if it has so many standard deviations, and this share of the
# response on which it rides.
_SPONTANEOUS, _OWN_SHARE = 4.5, 0.15
_ROUNDS = 3  # in which such events are added
_FEWEST_PAIRS = 100  # of quiet samples, for the noise at one lag to be known
# From one knot to the next, the baseline may always move by this share of the noise.
_LEAST_WANDER = 0.05


class Binned(NamedTuple):
    """Upward sweeps in bins of `width` samples, and which of those bins can be used."""

    values: np.ndarray
    usable: np.ndarray
    width: int

    @classmethod
    def of(cls, upward: np.ndarray, ignored: np.ndarray, to_peak: float) -> "Binned":
        width = max(1, int(to_peak / _BINS_TO_PEAK))
        usable = _in_bins(ignored, width).sum(2) == 0
        return cls(_in_bins(upward, width).mean(2), usable, width)

    def quiet(self, busy: np.ndarray) -> np.ndarray:
        return self.usable & ~_in_bins(busy, self.width).any(2)

    def times(self, bins: np.ndarray) -> np.ndarray:
        return (bins + 0.5) * self.width - 0.5


def _in_bins(sweeps: np.ndarray, width: int) -> np.ndarray:
    return sweeps[:, : sweeps.shape[1] // width * width].reshape(len(sweeps), -1, width)


class Background(NamedTuple):
    """The noise where no response is. All of it is judged by medians, so that events do not count.

    Attributes:
        lags: Some lags, in bins.
        variogram: Half the variance of a change over each.
        white: The standard deviation of white noise that would hide a response's rise as well.
        kernel: The weights that give the height of a response's edge, about its onset.
        edge: The standard deviation of that height.
    """

    lags: np.ndarray
    variogram: np.ndarray
    white: float
    kernel: np.ndarray
    edge: float

    @classmethod
    def of(cls, binned: Binned, quiet: np.ndarray, template: Template) -> "Background":
        rise = max(2, round(template.to_peak / binned.width))
        if quiet.sum() < 2 * _FEWEST_PAIRS:
            quiet = binned.usable
        stride = quiet.sum() // 500_000 + 1  # of sweeps, which bounds the cost
        values, quiet = binned.values[::stride], quiet[::stride]
        lags, variogram = [0], [0.0]
        for lag in np.unique(np.geomspace(1, 40 * rise, 16).astype(int)):
            both = quiet[:, lag:] & quiet[:, :-lag]
            if lag == 1 or both.sum() >= max(_FEWEST_PAIRS, quiet.sum() / 5):
                lags.append(lag)
                variogram.append(
                    robust_std(values[:, lag:] - values[:, :-lag], ~both) ** 2 / 2
                )
        shape = template.response(
            template.onset + binned.width * np.arange(-2 * rise, 2 * rise + 1.0)
        )
        kernel = (shape - shape.mean()) / np.sum((shape - shape.mean()) ** 2)
        white = robust_std(edges(values, rise), ~quiet) * np.sqrt(rise / 2)
        found = cls(
            np.array(lags), np.maximum.accumulate(variogram), white, kernel, 0.0
        )
        return found._replace(edge=float(found.errors(kernel[None])[0]))

    def at(self, lags: np.ndarray | float) -> np.ndarray:
        return np.interp(lags, self.lags, self.variogram)

    def errors(self, weights: np.ndarray) -> np.ndarray:
        """The standard deviation of each weighted sum of bins. Each row adds up to 0."""
        overlaps = signal.fftconvolve(weights, weights[:, ::-1], axes=1)
        lags = np.abs(np.arange(overlaps.shape[1]) - weights.shape[1] + 1)
        least = self.variogram[1] * np.sum(weights**2, 1)
        return np.sqrt(np.maximum(-overlaps @ self.at(lags), least))

    def heights(self, values: np.ndarray) -> np.ndarray:
        """The height of an edge that begins at each bin of these rows."""
        reach = len(self.kernel) // 2
        padded = np.pad(values, [(0, 0), (reach, reach)], "edge")
        return signal.oaconvolve(padded, self.kernel[None, ::-1], "valid", axes=1)


class Block(NamedTuple):
    """The model of some neighbouring stimuli of one sweep, which has been fitted.

    Attributes:
        stimuli: The sample of each.
        starts: The same, shifted by as much as its response is later than the template.
        sizes: For each, its amplitude, and the sizes of its changes of decay and of onset.
        errors: The standard error of each amplitude.
        others: The start and the amplitude of each spontaneous event.
        tail_size: That of the artefacts.
    """

    stimuli: np.ndarray
    starts: np.ndarray
    sizes: np.ndarray
    errors: np.ndarray
    others: np.ndarray
    tail_size: float

    def responses(self, template: Template, times: np.ndarray) -> np.ndarray:
        """Each response at these times, in a column of its own."""
        return np.sum(
            _shapes(template, times[:, None] - self.starts[None]) * self.sizes[:, None],
            0,
        )


def _shapes(template: Template, since: np.ndarray) -> np.ndarray:
    """The response, and how it changes with its decay and its onset. Neither moves its peak."""
    shape, nudge = template.response(since), _ONSET_VARIES * template.to_peak
    from_peak = (
        np.maximum(since - template.onset - template.to_peak, 0) / template.decay
    )
    moved = (template.response(since - nudge) - template.response(since + nudge)) / 2
    return np.stack([shape, _DECAY_VARIES * from_peak * shape, moved])


def fit_block(
    values: np.ndarray,
    usable: np.ndarray,
    times: np.ndarray,
    stimuli: np.ndarray,
    shifts: np.ndarray,
    template: Template,
    background: Background,
) -> Block:
    """Fit the model to evenly spaced `values`, of which only some are `usable`."""
    count, width, starts = len(stimuli), times[1] - times[0], stimuli + shifts
    spacing = max(2 * template.to_peak, template.decay)
    knots = np.arange(times[0], times[-1], spacing)
    wander = 2 * (
        background.at(spacing / width) - background.at(template.to_peak / width)
    )
    wander = np.sqrt(max(wander, _LEAST_WANDER**2 * background.at(spacing / width)))
    tail = template.tail(times[:, None] - stimuli[None]).sum(1)
    shapes = _shapes(template, times[:, None] - starts[None])
    # Besides a level and a drift, what came before the first sample decays as a response does.
    columns = [
        *shapes,
        tail,
        np.ones(len(times)),
        np.linspace(0, 1, len(times)),
        np.exp((times[0] - times) / template.decay),
    ]
    fixed = np.column_stack(
        [*columns, np.clip((times[:, None] - knots[None]) / spacing, 0, 1)]
    )
    target = usable * (values - template.tail_size * tail - np.median(values[:10]))
    free = 1e3 * (np.ptp(target) + background.white)  # the spread of what has no limit
    tail_varies = _TAIL_VARIES * abs(template.tail_size) + 1e-9 * free
    amplitudes, others = np.full(count, background.edge), np.zeros(0)

    for turn in range(_ROUNDS + 1):
        design = usable[:, None] * np.hstack(
            [fixed, template.response(times[:, None] - others[None])]
        )
        varies = np.abs(amplitudes) + 1e-9 * free
        spreads = np.r_[
            [free] * count,
            varies,
            varies,
            tail_varies,
            [free] * 3,
            [wander] * len(knots),
            [free] * len(others),
        ]
        scaled = design * spreads[None] / background.white
        factor = linalg.cho_factor(
            scaled.T @ scaled + np.eye(len(spreads)), check_finite=False
        )
        sizes = spreads * linalg.cho_solve(factor, scaled.T @ target) / background.white
        amplitudes = sizes[:count]
        if turn == _ROUNDS:
            break
        heights = background.heights((target - design @ sizes)[None])[0]
        ridden = np.abs(amplitudes) @ template.response(times[None] - starts[:, None])
        least = np.maximum(_SPONTANEOUS * background.edge, _OWN_SHARE * ridden)
        apart = max(1, round(2 * template.to_peak / width))
        new = (
            times[signal.find_peaks(heights, least, distance=apart)[0]] - template.onset
        )
        # What begins just before a response, or on its rise, belongs to it.
        since = new[:, None] - np.r_[starts, others][None]
        new = new[
            ~np.any((since > -template.to_peak / 2) & (since < template.to_peak), 1)
        ]
        others = np.r_[others, new]
        if turn and not len(new):
            break
    weights = (
        free
        * linalg.cho_solve(factor, np.eye(len(spreads), count)).T
        @ scaled.T
        / background.white
    )
    return Block(
        stimuli,
        starts,
        sizes[: 3 * count].reshape(3, count),
        background.errors(weights),
        np.stack([others, sizes[fixed.shape[1] :]]),
        template.tail_size + sizes[3 * count],
    )
