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


class _Form(NamedTuple):
    """The numbers of a curve and a tail that a template's fit moves. Times are in samples."""

    onset: float
    log_rise: float
    log_decay: float
    power: float
    share: float  # of the slow part
    ratio: float  # of the slow decay to the fast one
    log_tail: float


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
    def of(cls, form: _Form, stop: int) -> "Template":
        rise, decay = np.exp([form.log_rise, form.log_decay])
        curve = Curves(
            height=np.ones(1),
            onset=np.array([form.onset]),
            rise=np.array([rise]),
            decay=np.array([decay]),
            share=np.array([form.share]),
            power=np.array([form.power]),
            ratio=form.ratio,
        )
        since = np.geomspace(min(rise, decay) / 20, 4 * form.ratio * decay, _GRID)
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
            float(np.exp(form.log_tail)),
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
    longest = np.log(2 * max(np.ptp(x.times) for x in stretches) + 2)
    earliest = min(stop / 2, foot) if stop else min(0, foot) - rise
    # Each number's start, its lowest and its highest value, and the size of a typical step.
    ranges = {
        "onset": (foot, earliest, max(top, earliest) + 1, rise),
        "log_rise": (np.log(rise / 2.5), -2, longest, 1),
        "log_decay": (np.log(decay / 1.2), -1, longest, 1),
        "power": (1.3, 1, 4, 1),
        "share": (0.05, 0, 0.8, 0.3),
        "ratio": (4, 2, 20, 5),
        "log_tail": (np.log(max(stop, 2)), -1, np.log(decay + 2 * stop + 2), 1),
    }
    first, low, high, steps = np.transpose([ranges[name] for name in _Form._fields])
    first = first.clip(low, high)
    free = np.array([is_free or name == "log_tail" for name in _Form._fields])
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
        form = _Form(*x)
        template, parts = Template.of(form, stop), []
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
        outlasting = max(0, form.log_rise - form.log_decay)
        unusual = pull * np.array([form.share, (form.power - 1) / 3, outlasting])
        return template._replace(tail_size=size), np.r_[rest - size * tails, unusual]

    best = optimize.least_squares(
        lambda x: solved(x)[1],
        first[free],
        bounds=(low[free], high[free]),
        x_scale=steps[free],
        ftol=1e-5,
        max_nfev=_MOST_EVALUATIONS,
    )
    return solved(best.x)[0]
