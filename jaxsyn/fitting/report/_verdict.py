"""How far the model is from the data, and whether its constants can be used."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from ...recordings._recording import Recording
from ...recordings.events._shape import objection
from .._setting import Setting
from ..search._anchors import EVENT_FROM, event_span
from ._goodness import Goodness
from ._uncertainty import Estimate

Verdict = Literal["good", "approximate", "unusable"]
FAR_OFF = "the model's mean is far from the data's"
UNSETTLED = "the search did not converge"

# A share of the peak, rms. It is several times what two exponentials leave of a real mean.
_FAR_OFF = 0.1
_CLOSE = 0.05  # of the peak, rms: the most that a good fit's mean is off
_LARGEST_CHANNEL = 1.0  # nS; the largest known receptor channels have about 0.1
_TWO_PHASES = 0.4  # of the peak: a second phase of the other sign that no synapse has
_STEP_LEAD = 0.5  # ms; a filter at 1 kHz delays a step's transient by less than this


class Misfit(NamedTuple):
    """How far the model is from the data. Each is a share of the peak of the data's mean.

    Attributes:
        mean: The error of the model's mean, as an rms over the event. The event lasts
            from 10% of the peak on the rise to 10% on the decay.
        peak: The error of the mean's peak. It is positive if the model's is the larger.
        std: The error of the standard deviation, as an rms over the event.
        std_at_peak: That error at the peak. It is positive if the model's is the larger.
        std_at_half_decay: The same, where the mean has fallen to half.
        chance: The standard error of the data's mean, as an rms over the event.
    """

    mean: float
    peak: float
    std: float
    std_at_peak: float
    std_at_half_decay: float
    chance: float

    def __repr__(self) -> str:
        return (
            f"the mean is off by {self.mean:.1%} of the peak (rms) and {self.peak:+.1%} at "
            f"the peak, and the standard deviation by {self.std:.1%} of the peak (rms)"
        )


def misfit(
    sweeps: np.ndarray, level: float, mean: np.ndarray, std: np.ndarray
) -> Misfit:
    """Compare a model's mean and std with sweeps whose baseline is at `level`."""
    height = sweeps.mean(axis=0) - level
    top = int(np.abs(height).argmax())
    shape, model = height / height[top], (mean - level) / height[top]
    spread = sweeps.std(axis=0, ddof=1) / abs(height[top])
    surplus, event = std / abs(height[top]) - spread, event_span(shape, EVENT_FROM)
    half = np.flatnonzero(event_span(shape, 0.5))[-1]

    def rms(values: np.ndarray) -> float:
        return float(np.sqrt(np.mean(values[event] ** 2)))

    return Misfit(
        rms(model - shape),
        float(model.max() - 1),
        rms(surplus),
        float(surplus[top]),
        float(surplus[half]),
        rms(spread) / len(sweeps) ** 0.5,
    )


def not_synaptic(setting: Setting) -> str | None:
    """Why the mean of the sweeps is no synaptic response, if it is none."""
    found, events = setting.found, setting.events
    mean = np.sign(found.peak) * (
        setting.responses.mean(axis=0) - found.observation.baseline
    )
    if why := objection(mean, events.unit, events.interval):
        return f"the sweeps are not synaptic responses, but look like {why}"
    if _follows_a_step(events, mean):
        return (
            "the sweeps are not synaptic responses, but the transient of a command step"
        )
    error = setting.responses.std(axis=0) / len(setting.responses) ** 0.5
    if np.max(-mean - 5 * error) > _TWO_PHASES * mean.max():
        return "the sweeps are not synaptic responses: their mean goes both up and down"
    return None


def _follows_a_step(events: Recording, mean: np.ndarray) -> bool:
    """Whether, in most sweeps, the command jumps just as the upward `mean` rises."""
    if events.protocol is None:
        return False
    top = int(mean.argmax())
    foot = events.ts[event_span(mean / mean[top], EVENT_FROM).argmax()]
    earliest = foot - max(events.ts[top] - foot, _STEP_LEAD)
    jumps = [
        np.any((edges > max(earliest, events.ts[0])) & (edges <= events.ts[top]))
        for edges in events.protocol.steps
    ]
    return bool(np.mean(jumps) > 0.5)


def objections(
    setting: Setting, off: Misfit, receptors: float, conductance: float, converged: bool
) -> tuple[str, ...]:
    """The reasons why a fit is unusable."""
    reasons = [not_synaptic(setting)]
    if is_far_off(off.mean, off.chance):
        reasons.append(FAR_OFF)
    if receptors < 1:
        reasons.append(f"it has less than one receptor ({receptors:.2g})")
    if conductance > _LARGEST_CHANNEL:
        reasons.append(f"no receptor has a channel of {conductance:.2g} nS")
    if not converged:
        reasons.append(UNSETTLED)
    return tuple(reason for reason in reasons if reason)


def is_far_off(misfit: float, chance: float) -> bool:
    """Whether the model's mean is too far from the data's, both as shares of the largest."""
    return misfit > max(_FAR_OFF, 2 * chance)


def verdict(reasons: tuple[str, ...], goodness: Goodness, misfit: float) -> Verdict:
    if reasons:
        return "unusable"
    return "good" if goodness.passed and misfit < _CLOSE else "approximate"


def headline(
    word: Verdict,
    reasons: tuple[str, ...],
    misfits: object,
    estimates: Mapping[str, Estimate],
) -> str:
    """The verdict, with its reasons, the size of the misfits, and what stays unknown."""
    text = f"The fit is {word}: {''.join(f'{x}; ' for x in reasons)}{misfits}."
    loose = [name for name, x in estimates.items() if not x.identifiable]
    if word == "unusable" or not loose:
        return text
    if len(loose) == len(estimates):
        return (
            f"{text} But no constant is identifiable, so do not rely on any estimate."
        )
    return f"{text} The data do not fix {', '.join(loose)}."
