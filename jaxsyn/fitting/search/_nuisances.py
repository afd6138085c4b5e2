"""The axes of what a fit estimates besides the constants."""

import math

import numpy as np

from ...diffusion.linear_noise._moments import MAX_VESICLE_CV
from ..likelihood._observation import ORDER
from ._coordinates import Axis, spread_axis
from ._survey import Survey

_COLOUR = tuple(f"colour[{i}]" for i in range(ORDER))
# Bounds keep the filter one that an amplifier could have. A freer one would stand in
# for the receptors' own kinetics.
_SHAPE = {
    "filter_shape[0]": (-0.7, 1.5),
    "filter_shape[1]": (-1.0, 1.3),
    "filter_shape[2]": (-1.0, 0.3),
}
#: Groups of axes that are held at 0 unless the sweeps call for them, in the order in
#: which they are questioned.
OPTIONAL = {
    "dendrite": ("dendrite", "dendrite_cv"),
    "vesicle": ("size_cv",),
    "time scale": ("time_cv",),
    "drift": ("drift",),
    "filter": ("filter_time", *_SHAPE, "input_noise"),
    "colour": _COLOUR[1:],
    "timing": ("delay", "jitter"),
}
# The widest spreads that the rules of 5 and 3 nodes integrate to a few percent.
_MAX_TIME_CV, _MAX_DENDRITE_CV = 0.7, 1.0
_NO_PULL = 100.0
# The rest were chosen by trial. A filter's time constant is at most this part of a sweep.
_FILTER_PARTS = 20
_SHAPE_PULL = 0.4  # the standard deviation of the pull towards a Bessel filter
_MOST_COLOUR = 5.0  # keeps a partial autocorrelation 1e-4 away from ±1
# Spreads start small, but off their bound at 0.
_FIRST_SIZE_CV, _FIRST_TIME_CV, _FIRST_DENDRITE_CV = 0.05, 0.1, 0.3
_LEAST_SIZE_VARIANCE = 0.02
# A Gaussian filter that blurs by σ halves the power at 0.13 / σ. The first cutoff is at
# most a quarter of the sampling rate.
_GAUSSIAN_CUTOFF, _HIGHEST_CUTOFF = 0.13, 0.25


def nuisance_axes(ts: np.ndarray, found: Survey) -> tuple[list[Axis], ...]:
    """The axes of the timing, the shaping and the noise, as `linearised` groups them."""
    span, noise, rise = ts[-1] - ts[0], found.spread, found.rise
    earliest = min(ts[0], 0) - span / 10
    noises = ("baseline_std", "input_noise", "white_noise", "coloured_noise")
    timing = [
        spread_axis("size_cv", 1.0, MAX_VESICLE_CV),
        Axis("delay", "linear", rise, earliest / rise, ts[-1] / rise),
        spread_axis("jitter", rise, span / 10),
        spread_axis("time_cv", 1.0, _MAX_TIME_CV),
    ]
    shaping = [
        spread_axis("scale_cv", 1.0, 3.0),
        Axis("dendrite", "positive", rise, 0.0, span / _FILTER_PARTS / rise),
        spread_axis("dendrite_cv", 1.0, _MAX_DENDRITE_CV)._replace(pull=1.0),
        Axis(
            "filter_time", "positive", rise, 0.0, span / _FILTER_PARTS / rise, _NO_PULL
        ),
        *(
            Axis(name, "linear", 1.0, *ends, pull=_SHAPE_PULL)
            for name, ends in _SHAPE.items()
        ),
    ]
    return (
        timing,
        shaping,
        [
            Axis("baseline", "linear", abs(found.peak), pull=_NO_PULL),
            spread_axis("drift", noise / span**0.5, 100 * noise / span**0.5),
            *(spread_axis(name, noise, 100 * noise) for name in noises),
            *(
                Axis(name, "tanh", low=-_MOST_COLOUR, high=_MOST_COLOUR)
                for name in _COLOUR
            ),
        ],
    )


def first_values(blur: float, interval: float, found: Survey) -> dict[str, float]:
    """Starts, given by how many ms the mean's onset is blurred."""
    blur = max(blur, interval / 2)
    cutoff = found.cutoff or min(_GAUSSIAN_CUTOFF * interval / blur, _HIGHEST_CUTOFF)
    return {
        "scale_cv": max(found.size_cv, _FIRST_SIZE_CV),
        "size_cv": _FIRST_SIZE_CV,
        "time_cv": _FIRST_TIME_CV,
        "jitter": blur / 2,
        "dendrite": blur,
        "dendrite_cv": _FIRST_DENDRITE_CV,
        "filter_time": interval / (2 * math.pi * cutoff),
        "input_noise": found.observation.coloured_noise,
    }


def with_bounds(information: np.ndarray, names: list[str], x: np.ndarray) -> np.ndarray:
    """The information at the point x, with what the bounds on variances add.

    Without saturation, the two kinds of variation in size look alike. But neither
    variance can be negative, so their sum limits both.
    """
    sizes = np.isin(names, ("scale_cv", "size_cv"))
    return information + np.diag(
        sizes / max(x[sizes].sum() / 2, _LEAST_SIZE_VARIANCE) ** 2
    )
