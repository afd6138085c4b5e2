"""The likelihood of some sweeps, as a function of an optimiser's point."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..model._errors import InputError
from ..recordings._recording import Recording
from ._coordinates import Axis, Coordinates
from ._derivatives import BATCH, Evaluation, evaluate, linearised
from ._kalman import Predictor
from ._likelihood import unit_dither
from ._nuisances import OPTIONAL, first_values, nuisance_axes
from ._starts import fit_mean
from ._survey import Survey
from ._sweep_model import SweepModel

DIVERGED = (
    "the fit diverged: the likelihood is not finite at any start. Check the units of "
    "the sweeps and the times, and start from constants nearer to this synapse's"
)
_ONSET_DITHER = 0.3  # of the response's height just after its onset
_SHARED_WIDTH = 6  # up to this many free constants share one compiled program


class Dithered(NamedTuple):
    """Sweeps with dither added."""

    dither: np.ndarray
    sweeps: np.ndarray

    def sample(self) -> "Dithered":
        """One batch, moved to the mean of all. It stands in for all while exploring."""
        count = len(self.sweeps)
        some = self.sweeps[np.linspace(0, count - 1, min(BATCH, count), dtype=int)]
        shift = self.sweeps.mean(axis=0) - some.mean(axis=0)
        return Dithered(self.dither, some + shift[None])


class Problem:
    """Sweeps, the axes to move, and `means`, the values that fit their mean."""

    def __init__(
        self,
        model: SweepModel,
        constants: list[Axis],
        found: Survey,
        ts: np.ndarray,
        events: Recording,
        tick: Callable[[], object],
    ) -> None:
        self.found, self._ts, self._events, self._tick = found, ts, events, tick
        nuisances = nuisance_axes(ts, found)
        width = _SHARED_WIDTH * -(-len(constants) // _SHARED_WIDTH)
        axes = constants + nuisances
        self.coordinates = Coordinates(model, axes, width + len(nuisances))
        self.means = fit_mean(model, constants, nuisances, width, ts, events)
        if not self.means:
            raise InputError(DIVERGED)

    def mask(self, *groups: str) -> np.ndarray:
        """Which axes belong to these optional groups."""
        names = [name for group in groups for name in OPTIONAL[group]]
        return np.isin(self.coordinates.names, names)

    def start(self, values: dict[str, float], moving: np.ndarray) -> np.ndarray:
        """A first point for the whole likelihood, from one of `means`."""
        interval = self._ts[1] - self._ts[0]
        values = values | first_values(values["jitter"], interval, self.found)
        held = np.array(self.coordinates.names)[~moving]
        return self.coordinates.point(values | dict.fromkeys(held, 0.0))

    def dithered(self, blurred: bool) -> Dithered:
        """The sweeps to fit, with more dither at the onset if that is `blurred`.

        There a few early sweeps, or the foot of a filter's response, stand far above
        the noise, and would rule the fit.
        """
        ts, sweeps, best = self._ts, self._events.sweeps, self.means[0]
        blur = max(best["jitter"], ts[1] - ts[0])
        level = np.interp(best["delay"] + blur, ts, sweeps.mean(axis=0))
        window = np.exp(-(((ts - best["delay"]) / (4 * blur)) ** 4))
        at_onset = blurred * _ONSET_DITHER * (level - best["baseline"]) * window
        dither = np.hypot(self.found.observation.dither, at_onset)
        return Dithered(dither, sweeps + dither[None] * unit_dither(self._events))

    def filter(
        self, point: np.ndarray, dither: np.ndarray, learning: float = 1.0
    ) -> tuple[Predictor, Predictor]:
        model, slopes = (
            self.coordinates.model(point),
            self.coordinates.directions(point),
        )
        unit = self._events.unit
        return linearised(unit, model, slopes, self._ts, dither, learning)

    def evaluate(self, point: np.ndarray, data: Dithered) -> Evaluation:
        self._tick()
        filter, slopes = self.filter(point, data.dither)
        values, scores, information, residuals = evaluate(filter, slopes, data.sweeps)
        n = len(point)
        return Evaluation(values, scores[:, :n], information[:n, :n], residuals)
