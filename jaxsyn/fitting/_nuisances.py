"""The axes of what a fit estimates besides the constants."""

import math

import numpy as np

from ._coordinates import Axis, spread_axis
from ._moments import MAX_VESICLE_CV
from ._observation import ORDER
from ._survey import Survey

_COLOUR = tuple(f"colour[{i}]" for i in range(ORDER))
# Bounds keep the filter one that an amplifier could have. A freer one would stand in
# for the receptors' own kinetics.
_SHAPE = {
    "filter_shape[0]": (-0.7, 1.5),
    "filter_shape[1]": (-1.0, 1.3),
    "filter_shape[2]": (-1.0, 0.3),
}
_TIMING = ("delay", "jitter")
#: Groups of axes that are held at 0 until the sweeps call for them.
OPTIONAL = {
    "colour": _COLOUR[1:],
    "drift": ("drift",),
    "timing": _TIMING,
    "pole": ("filter_pole", "input_noise", *_TIMING),
    "bessel": ("filter_time", *_SHAPE, "input_noise", *_TIMING),
}


def nuisance_axes(ts: np.ndarray, found: Survey) -> list[Axis]:
    span, interval, noise = ts[-1] - ts[0], ts[1] - ts[0], found.spread
    earliest = min(ts[0], 0) - span / 10
    shortest, longest = math.log(interval / 1e4), math.log(span / 20)
    noises = ("baseline_std", "input_noise", "white_noise", "coloured_noise")
    return [
        Axis("delay", "linear", found.rise, earliest / found.rise, ts[-1] / found.rise),
        spread_axis("jitter", found.rise, span / 10),
        spread_axis("scale_cv", 1.0, 3.0),
        spread_axis("size_cv", 1.0, MAX_VESICLE_CV),
        Axis("baseline", "linear", abs(found.peak)),
        spread_axis("drift", noise / span**0.5, 100 * noise / span**0.5),
        *(spread_axis(name, noise, 100 * noise) for name in noises),
        *(Axis(name, "tanh", low=-5.0, high=5.0) for name in _COLOUR),
        Axis("filter_pole", "tanh", low=0.0, high=4.0),
        Axis("filter_time", "log", low=shortest, high=longest, pull=100.0),
        *(Axis(name, "linear", 1.0, *ends, pull=0.4) for name, ends in _SHAPE.items()),
    ]


def first_values(blur: float, interval: float, found: Survey) -> dict[str, float]:
    """Starts, given by how many ms the mean's onset is blurred."""
    blur = max(blur, interval / 2)
    cutoff = found.cutoff or min(0.13 * interval / blur, 0.25)  # cycles a sample
    return {
        "scale_cv": 0.1,
        "jitter": blur / 2,
        "filter_time": interval / (2 * math.pi * cutoff),
        "filter_pole": math.exp(-2 * math.pi * cutoff),
        "input_noise": found.observation.coloured_noise,
    }


def with_bounds(information: np.ndarray, names: list[str], x: np.ndarray) -> np.ndarray:
    """The information at the point x, with what the bounds on variances add.

    Without saturation, the two kinds of variation in size look alike. But neither
    variance can be negative, so their sum limits both.
    """
    sizes = np.isin(names, ("scale_cv", "size_cv"))
    return information + np.diag(sizes / max(x[sizes].sum() / 2, 0.02) ** 2)
