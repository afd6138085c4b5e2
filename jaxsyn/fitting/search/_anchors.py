"""Penalties that keep the model's mean, baseline and spread near the data's.

A likelihood of sweeps hears far more about their noise than about their mean. If the
model of the noise is wrong, as for any real cell, it would give up the mean to mend that.
An anchor costs next to nothing until a misfit exceeds what chance explains, so it leaves
a right model alone.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..likelihood._bins import Bins
from ..likelihood._sweep_model import Gaussian
from ._descent import Local

# The rms misfits that are free on top of chance: of the mean as a share of its peak, and
# of the logarithm of the standard deviation. Two exponentials miss real means by 1%.
_MEAN_SLACK, _STD_SLACK = 0.01, 0.06
# A further misfit of this size costs each sweep half a unit of log-likelihood. On the
# manual's recordings, that leaves the mean within a percent of its slack.
_MEAN_UNIT, _STD_UNIT = 0.005, 0.05
_WIDENING = 1.3  # of the slack; the rounded penalty then sets in near the slack itself
_CHANCE_MARGIN = 1.5  # times the squared misfit that chance gives; chosen by trial
EVENT_FROM = 0.1  # of the peak: where the mean is held, and its misfit is measured
_DECAY_TO = 0.3  # of the peak: the spread is held from the peak down to here
_SHAPES = 3  # in which a model can follow the chance errors of a mean


class Anchor(NamedTuple):
    """A penalty on the length of the vector weights × (model − target)."""

    target: Float[np.ndarray, " bins"]
    weights: Float[np.ndarray, " bins"]
    slack: float
    stiffness: float
    shares: Float[np.ndarray, "sweeps bins"]  # each sweep's part in the target's error

    def penalty(
        self, model: np.ndarray, slopes: np.ndarray
    ) -> tuple[Local, np.ndarray]:
        """The penalty, and its gradient's slope in the model's value at each bin."""
        misses = self.weights * (model - self.target)
        slopes = slopes * self.weights[None]
        length = np.linalg.norm(misses) + 1e-300
        outward = slopes @ misses / length
        # A rounded max(length, slack). An optimiser would not see a sharp corner coming.
        limit = _WIDENING * self.slack
        rounded = (length**4 + limit**4) ** 0.25
        excess, slope = rounded - limit, (length / rounded) ** 3
        curvature = 3 * length**2 * limit**4 / rounded**7
        force = self.stiffness * excess * slope
        along = self.stiffness * (slope**2 + excess * curvature)
        across = force / length
        bending = across * slopes + (along - across) * np.outer(
            outward, misses / length
        )
        penalty = self.stiffness * excess**2 / 2
        local = Local(penalty, force * outward, bending @ slopes.T)
        return local, bending * self.weights[None]


class Anchors(NamedTuple):
    """The anchors on the event's mean, on the level before it, and on its log spread."""

    mean: Anchor
    baseline: Anchor
    spread: Anchor

    @classmethod
    def of(cls, values: np.ndarray, bins: Bins, level: float) -> "Anchors":
        """The anchors for the bins of responses whose baseline is at `level`."""
        count, mean = len(values), values.mean(axis=0)
        peak = (mean - level)[np.abs(mean - level).argmax()]
        shape, about = (mean - level) / peak, values - mean[None]

        def rms_over(chosen: np.ndarray) -> np.ndarray:
            return np.sqrt(chosen * bins.widths / max(chosen @ bins.widths, 1))

        event = event_span(shape, EVENT_FROM)
        weights, stiffness = rms_over(event) / abs(peak), count / _MEAN_UNIT**2
        powers = np.linalg.svd(about * weights[None], compute_uv=False) ** 2
        chance = powers[_SHAPES:].sum() / (count * max(count - 1 - _SHAPES, 1))
        slack = np.sqrt(_MEAN_SLACK**2 + _CHANCE_MARGIN * chance)
        held = Anchor(mean, weights, slack, stiffness, about / count)

        # A free baseline would sink to an undershoot, and so overstate the amplitude.
        foot, top = bins.first[event.argmax()], bins.first[shape.argmax()]
        before = rms_over(bins.first + bins.widths <= foot - (top - foot))
        levels = np.outer(values @ before**2, np.ones(len(mean)))
        target = levels.mean(axis=0)
        chance = levels.var() / (count * peak**2)
        slack = np.sqrt(_MEAN_SLACK**2 + _CHANCE_MARGIN * chance)
        shares = (levels - target[None]) / count
        baseline = Anchor(target, before / abs(peak), slack, stiffness, shares)

        variance = about.var(axis=0, ddof=1) + 1e-12 * peak**2
        decay = event_span(shape, _DECAY_TO) & (np.arange(len(shape)) >= shape.argmax())
        slack = np.sqrt(_STD_SLACK**2 + 1 / (2 * count))
        shares = (about**2 / variance[None] - 1) / (2 * count)
        spread = np.log(variance) / 2, rms_over(decay), slack, count / _STD_UNIT**2
        return cls(held, baseline, Anchor(*spread, shares))

    def penalties(self, moments: Gaussian, slopes: Gaussian) -> list[tuple]:
        """`Anchor.penalty` of each."""
        variance = np.diag(moments.covariance)
        by_variance = np.diagonal(slopes.covariance, axis1=1, axis2=2) / variance[None]
        mean = np.asarray(moments.mean), np.asarray(slopes.mean)
        return [
            self.mean.penalty(*mean),
            self.baseline.penalty(*mean),
            self.spread.penalty(np.log(variance) / 2, by_variance / 2),
        ]


def event_span(shape: np.ndarray, share: float) -> np.ndarray:
    """Where a shape whose peak is 1 stays above `share`, on both sides of that peak."""
    top, places = shape.argmax(), np.arange(len(shape))
    below = places[shape < share]
    before, after = below[below < top], below[below > top]
    return (places > before.max(initial=-1)) & (places < after.min(initial=len(shape)))
