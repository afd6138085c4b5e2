"""The loss of some sweeps, as a function of an optimiser's point."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from ...model._errors import InputError
from .._setting import Setting
from ..likelihood._derivatives import Linearised, linearised
from ..likelihood._log_likelihood import unit_dither
from ..likelihood._observation import filter_lag
from ..likelihood._sweep_model import SweepModel
from ._anchors import Anchors
from ._coordinates import IDLE, Axis, Coordinates
from ._descent import Local
from ._evidence import Evidence
from ._nuisances import OPTIONAL, first_values, nuisance_axes
from ._starts import fit_mean

DIVERGED = (
    "the fit diverged: the likelihood is not finite at any start. Check the units of "
    "the sweeps and the times, and start from constants nearer to this synapse's"
)
_ONSET_DITHER = 0.3  # of the response's height just after its onset
_SHARED_WIDTH = 6  # up to this many free constants share one compiled program


class Problem:
    """The axes to move, the `evidence`, and `means`, the values that fit its mean.

    `count_share` is that of the observation, which a test settles and no axis moves.
    """

    def __init__(
        self, setting: Setting, constants: list[Axis], tick: Callable[[], object]
    ) -> None:
        self.setting, self.constants, self.tick = setting, constants, tick
        model, bins, unit = setting.model, setting.bins, setting.events.unit
        padded = constants + [IDLE] * (_SHARED_WIDTH - len(constants))
        timing, shaping, noise = nuisance_axes(setting.ts, setting.found)
        self._groups = len(padded + timing), len(padded + timing + shaping)
        self.coordinates = Coordinates(model, padded + timing + shaping + noise)
        values = bins.average(setting.responses)
        self.means = fit_mean(model, padded, timing + noise, bins, values, unit)
        if not self.means:
            raise InputError(DIVERGED)
        self.count_share = 1.0
        self.evidence = Evidence(
            bins,
            *self._dithered(blurred=True),
            setting.failures,
            np.zeros_like(setting.failures),
            Anchors.of(values, bins, float(setting.found.observation.baseline)),
        )

    def mask(self, *groups: str) -> np.ndarray:
        """Which axes belong to these optional groups."""
        names = [name for group in groups for name in OPTIONAL[group]]
        return np.isin(self.coordinates.names, names)

    def start(self, mean: dict[str, float], known: dict[str, float]) -> np.ndarray:
        """A first point, from one of `means` and any nuisances that are `known`."""
        first = first_values(
            mean["jitter"], self.setting.bins.interval, self.setting.found
        )
        values = mean | first | known
        values["delay"] -= self._lag(self.coordinates.point(values))
        return self.coordinates.point(values)

    def without(self, group: str, point: np.ndarray) -> np.ndarray:
        """The point with a group at 0, and the onset moved to make up for a filter."""
        values = self.coordinates.values(point)
        zeros = dict.fromkeys(OPTIONAL[group], 0.0)
        less = self.coordinates.point(values | zeros)
        values["delay"] += self._lag(point) - self._lag(less)
        return self.coordinates.point(values | zeros)

    def _lag(self, point: np.ndarray) -> float:
        seen = self.coordinates.model(point).observation
        return float(filter_lag(seen, self.setting.bins.interval, np) + seen.dendrite)

    def _dithered(self, blurred: bool) -> tuple[np.ndarray, np.ndarray]:
        """The dither, with more at the onset if that is `blurred`, and the bins with it.

        There a few early sweeps, or the foot of a filter's response, stand far above
        the noise, and would rule the fit.
        """
        ts, events, best = self.setting.ts, self.setting.events, self.means[0]
        blur = max(best["jitter"], ts[1] - ts[0])
        level = np.interp(best["delay"] + blur, ts, self.setting.responses.mean(axis=0))
        window = np.exp(-(((ts - best["delay"]) / (4 * blur)) ** 4))
        at_onset = blurred * _ONSET_DITHER * (level - best["baseline"]) * window
        dither = np.hypot(self.setting.found.observation.dither, at_onset)
        sweeps = events.sweeps + dither[None] * unit_dither(events)
        return dither, self.setting.bins.average(sweeps)

    def sharpen(self) -> None:
        """Take the dither off an onset that has proved sharp."""
        dither, values = self._dithered(blurred=False)
        self.revise(dither=dither, values=values)

    def revise(self, **changes: Any) -> None:
        self.evidence = dataclasses.replace(self.evidence, **changes)

    def model(self, point: np.ndarray, count_share: float | None = None) -> SweepModel:
        share = np.array(self.count_share if count_share is None else count_share)
        model = self.coordinates.model(point)
        return eqx.tree_at(lambda m: m.observation.count_share, model, share)

    def linearised(
        self, point: np.ndarray, count_share: float | None = None
    ) -> Linearised:
        self.tick()
        model = self.model(point, count_share)
        directions = self.coordinates.directions(point)
        unit, bins = self.setting.events.unit, self.setting.bins
        return jax.device_get(linearised(unit, self._groups, model, directions, bins))

    def losses(self, points: np.ndarray) -> list[Local]:
        with np.errstate(all="ignore"):  # a step that overflows is refused
            return [self.evidence.loss(self.linearised(point)) for point in points]
