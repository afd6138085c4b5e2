"""The shapes that all stimuli of a recording share: a response, and an artefact's tail.

Times are in samples from the stimulus.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ._curves import Curves
from ._edges import first_where, robust_std

_GRID = 400  # times between which a shape's peak and decay are sought
_MISFIT = 0.03  # the share of its size by which a real mean response differs from the best curve
_MOST_EVALUATIONS = 40  # of the fit; by then the shape changes no amplitude by 1%


class Template(NamedTuple):
    """A response with a peak of 1, and the exponential tail that an artefact has from `stop` on.

    Attributes:
        curve: The response, whose height is 1 over its own peak.
        stop: Where the blanking ends. It is 0 without an artefact.
        tail_size: The tail there, with its sign.
        tail_time: Its time constant.
        to_peak: The time from the response's onset to its peak.
        decay: The time from there to 1/e of the peak.
    """

    curve: Curves
    stop: int
    tail_size: float
    tail_time: float
    to_peak: float
    decay: float

    @classmethod
    def of(cls, x: np.ndarray, stop: int) -> "Template":
        """The template for an onset, log(rise), log(decay), power, share, ratio and log(tail)."""
        curve = Curves(
            np.ones(1), x[:1], np.exp(x[1:2]), np.exp(x[2:3]), x[4:5], x[3:4], x[5]
        )
        since = np.geomspace(min(np.exp(x[1:3])) / 20, 4 * x[5] * np.exp(x[2]), _GRID)
        shape = curve.after_onset(since[None])[0]
        top = int(shape.argmax())
        fallen = since[
            min(top + first_where(shape[top:] < shape[top] / np.e), _GRID - 1)
        ]
        curve = curve._replace(height=1 / shape[top : top + 1])
        return cls(
            curve,
            stop,
            0.0,
            float(np.exp(x[6])),
            since[top],
            max(fallen - since[top], 1),
        )

    @property
    def onset(self) -> float:
        return float(self.curve.onset[0])

    def response(self, times: np.ndarray) -> np.ndarray:
        shape = self.curve.at(times.ravel())[0].reshape(times.shape)
        return self.curve.height[0] * shape

    def tail(self, times: np.ndarray) -> np.ndarray:
        """The tail for a size of 1."""
        since = np.maximum(times - self.stop, 0)
        return (self.stop > 0) * (times >= 0) * np.exp(-since / self.tail_time)


class Stretch(NamedTuple):
    """The samples about one train, or the mean of several that are alike.

    Attributes:
        times: The samples that can be used.
        values: The trace there.
        stimuli: The sample of each stimulus.
        shifts: By how much each response is later than the template.
        weight: The root of the number of trains.
    """

    times: np.ndarray
    values: np.ndarray
    stimuli: np.ndarray
    shifts: np.ndarray
    weight: float


def fit_template(
    stretches: Sequence[Stretch],
    stop: int,
    foot: float,
    top: float,
    decay: float,
    is_free: bool,
) -> Template:
    """The template that fits best, from a guess of a response's foot, top and decay.

    Baselines, amplitudes and the tail's size are linear, and are solved for at each trial. Unless
    the response `is_free`, it keeps the shape of the guess, and the tail is fitted alone.
    """
    rise = max(top - foot, 1.0)
    first = np.array(
        [
            foot,
            np.log(rise / 2.5),
            np.log(decay / 1.2),
            1.3,
            0.05,
            4,
            np.log(max(stop, 2)),
        ]
    )
    longest = np.log(2 * max(np.ptp(x.times) for x in stretches) + 2)
    low = np.array([min(stop / 2, foot) - rise * (not stop), -2, -1, 1, 0, 2, -1])
    high = np.array(
        [
            max(top, low[0]) + 1,
            longest,
            longest,
            4,
            0.8,
            20,
            np.log(decay + 2 * stop + 2),
        ]
    )
    first, free = first.clip(low, high), np.arange(7) >= 6 * (not is_free)
    pull = 3 * robust_std(
        np.concatenate([x.weight * np.diff(x.values) for x in stretches])
    )
    # Large responses differ most from any one shape, and must not sway what is small.
    noise = pull / 3 / np.sqrt(2)
    weights = [
        1
        / np.hypot(1 / x.weight, _MISFIT * (x.values - x.values[:5].mean()) / noise)[
            :, None
        ]
        for x in stretches
    ]

    def solved(chosen: np.ndarray) -> tuple[Template, np.ndarray]:
        x = first.copy()
        x[free] = chosen
        template, parts = Template.of(x, stop), []
        for (times, values, stimuli, shifts, _), weight in zip(
            stretches, weights, strict=True
        ):
            since = times[:, None] - stimuli[None]
            own = np.column_stack(
                [is_free * template.response(since - shifts[None]), np.ones(len(times))]
            )
            both = np.column_stack([values, template.tail(since).sum(1)])
            sizes = np.linalg.lstsq(weight * own, weight * both, rcond=1e-6)[0]
            parts.append(weight * (both - own @ sizes))
        rest, tails = np.vstack(parts).T
        size = rest @ tails / (tails @ tails + 1e-12)
        # The data must call for a slow part, a gentle start, or a rise that outlasts the decay.
        unusual = pull * np.array([x[4], (x[3] - 1) / 3, max(0, x[1] - x[2])])
        return template._replace(tail_size=size), np.r_[rest - size * tails, unusual]

    best = optimize.least_squares(
        lambda x: solved(x)[1],
        first[free],
        bounds=(low[free], high[free]),
        x_scale=np.array([rise, 1, 1, 1, 0.3, 5, 1])[free],
        ftol=1e-5,
        max_nfev=_MOST_EVALUATIONS,
    )
    return solved(best.x)[0]
