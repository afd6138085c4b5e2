"""The search for the maximum, from the plainest recording model that the sweeps allow.

A free filter or a free onset costs precision. So each is held at "none" until a score
test, which needs no new fit, finds it in the sweeps.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..model._errors import InputError
from ..recordings._recording import Recording
from ._coordinates import Axis, Coordinates, spread_axis
from ._derivatives import BATCH, Evaluation, evaluate, linearised
from ._likelihood import unit_dither
from ._moments import MAX_VESICLE_CV
from ._observation import ORDER
from ._scoring import Local, Search, minimise, newton_step
from ._starts import fit_mean
from ._survey import Survey
from ._sweep_model import SweepModel

TOLERANCE = 0.01  # in log-likelihood
_SHAPE = tuple(f"filter_shape[{i}]" for i in range(3))
_COLOUR = tuple(f"colour[{i}]" for i in range(ORDER))
_TIMING = ("delay", "jitter")
# What is held at 0 until the sweeps call for it.
_OPTIONAL = {
    "colour": _COLOUR[1:],
    "drift": ("drift",),
    "timing": _TIMING,
    "pole": ("filter_pole", "input_noise", *_TIMING),
    "bessel": ("filter_time", *_SHAPE, "input_noise", *_TIMING),
}
_CALLS_FOR = 0.003  # the p-value of a score test that frees a group
_ONSET_DITHER = 0.3  # of the response's height just after its onset
_SHARED_WIDTH = 6  # up to this many free constants share one compiled program


class Optimum(NamedTuple):
    """Where a search ended, and which axes it moved."""

    search: Search
    moving: np.ndarray

    @property
    def rank(self) -> float:
        """The loss, with a price on each moving axis."""
        return self.search.local.loss + 2.0 * self.moving.sum()


def _nuisance_axes(ts: np.ndarray, found: Survey) -> list[Axis]:
    span, interval, noise = ts[-1] - ts[0], ts[1] - ts[0], found.spread
    earliest = min(ts[0], 0) - span / 10
    return [
        Axis("delay", "linear", found.rise, earliest / found.rise, ts[-1] / found.rise),
        spread_axis("jitter", found.rise, span / 10),
        spread_axis("scale_cv", 1.0, 3.0),
        spread_axis("size_cv", 1.0, MAX_VESICLE_CV),
        spread_axis("drift", noise / span**0.5, 100 * noise / span**0.5),
        Axis("baseline", "linear", abs(found.peak)),
        *(
            spread_axis(name, noise, 100 * noise)
            for name in ("baseline_std", "input_noise", "white_noise", "coloured_noise")
        ),
        *(Axis(name, "tanh", low=-5.0, high=5.0) for name in _COLOUR),
        Axis("filter_pole", "tanh", low=0.0, high=4.0),
        Axis(
            "filter_time", "log", 1.0, *np.log([interval / 1e4, span / 20]), pull=100.0
        ),
        # Bounds keep it a filter that an amplifier could have. A freer one would stand
        # in for the receptors' own kinetics.
        *(
            Axis(name, "linear", 1.0, low, high, pull=0.4)
            for name, low, high in zip(
                _SHAPE, (-0.7, -1, -1), (1.5, 1.3, 0.3), strict=True
            )
        ),
    ]


class Problem:
    """The likelihood of some sweeps, as a function of a point."""

    def __init__(
        self,
        model: SweepModel,
        constants: list[Axis],
        found: Survey,
        ts: np.ndarray,
        events: Recording,
        tick: Callable[[], object],
    ) -> None:
        self.model, self.constants, self.found = model, constants, found
        self.ts, self.events, self.tick = ts, events, tick
        self.nuisances = _nuisance_axes(ts, found)
        self.width = _SHARED_WIDTH * -(-len(constants) // _SHARED_WIDTH)
        self.coordinates = Coordinates(
            model, constants + self.nuisances, self.width + len(self.nuisances)
        )
        self.means = fit_mean(
            model, constants, self.nuisances, self.width, ts, events.sweeps, events.unit
        )
        if not self.means:
            raise InputError(DIVERGED)

    def _dither(self, blurred: bool) -> None:
        """Dither the sweeps; more around the onset, once its shape is in doubt.

        There a few early sweeps, or the foot of a filter's response, stand far above
        the noise, and would rule the fit.
        """
        ts, mean = self.ts, self.events.sweeps.mean(axis=0)
        self.dither = np.full_like(ts, self.found.observation.dither)
        if blurred:
            onset, blur = (
                self.means[0]["delay"],
                max(self.means[0]["jitter"], ts[1] - ts[0]),
            )
            height = np.interp(onset + blur, ts, mean) - self.means[0]["baseline"]
            window = np.exp(-(((ts - onset) / (4 * blur)) ** 4))
            self.dither = np.hypot(self.dither, _ONSET_DITHER * height * window)
        self.sweeps = sweeps = self.events.sweeps + self.dither[None] * unit_dither(
            self.events
        )
        # One batch, moved to the mean of all, stands in for all until the last steps.
        sample = sweeps[
            np.linspace(0, len(sweeps) - 1, min(BATCH, len(sweeps)), dtype=int)
        ]
        self.sample = sample + (sweeps.mean(axis=0) - sample.mean(axis=0))[None]

    def filter(self, point: np.ndarray, learning: float = 1.0) -> tuple:
        model, directions = (
            self.coordinates.model(point),
            self.coordinates.directions(point),
        )
        return linearised(
            model, directions, self.ts, self.dither, learning, unit=self.events.unit
        )

    def evaluate(self, point: np.ndarray, sweeps: np.ndarray) -> Evaluation:
        self.tick()
        values, scores, information, residuals = evaluate(*self.filter(point), sweeps)
        n = len(point)
        return Evaluation(values, scores[:, :n], information[:n, :n], residuals)

    def _descend(
        self,
        point: np.ndarray,
        moving: np.ndarray,
        final: bool = False,
        rival: float = np.inf,
    ) -> Optimum:
        sweeps = self.sweeps if final else self.sample

        def losses(points: np.ndarray) -> list[Local]:
            with np.errstate(all="ignore"):  # a step that overflows is refused
                values, scores, information, _ = self.evaluate(points[0], sweeps)
                return [Local(-values.sum(), -scores.sum(axis=0), information)]

        (search,) = minimise(
            losses,
            self.coordinates,
            point[None],
            moving=moving,
            tolerance=TOLERANCE if final else 0.3,
            steps=150 if final else 30,
            rival=rival,
        )
        return Optimum(search, moving)

    def _mask(self, *groups: str) -> np.ndarray:
        names = [name for group in groups for name in _OPTIONAL[group]]
        return np.isin(self.coordinates.names, names)

    def _is_timed(self, moving: np.ndarray) -> bool:
        return bool(moving[self._mask("timing")].all())

    def _start(self, values: dict[str, float], moving: np.ndarray) -> np.ndarray:
        """A first point for the whole likelihood, from a fit of the mean."""
        found, interval = self.found, self.ts[1] - self.ts[0]
        blur = max(values["jitter"], interval / 2)
        values = values | {"scale_cv": 0.1, "jitter": blur / 2}
        cutoff = found.cutoff or min(0.13 * interval / blur, 0.25)  # cycles a sample
        values["filter_time"] = interval / (2 * np.pi * cutoff)
        values["filter_pole"] = np.exp(-2 * np.pi * cutoff)
        values["input_noise"] = found.observation.coloured_noise
        held = np.array(self.coordinates.names)[~moving]
        return self.coordinates.point(values | dict.fromkeys(held, 0.0))

    def _calls_for(self, optimum: Optimum, scores: np.ndarray, group: str) -> bool:
        """A score test, scaled by the scores' own spread in case that is larger."""
        (point, local, *_), moving = optimum
        freed = np.sum(self._mask(group) & ~moving)
        if not freed:
            return False
        step, fall = newton_step(
            self.coordinates, point, local, moving | self._mask(group)
        )
        spread = (
            len(scores)
            * np.var(scores @ step)
            / (step @ local.information @ step + 1e-12)
        )
        gain = 2 * (fall - optimum.search.remaining) / max(spread, 1)
        return stats.chi2.sf(gain, freed) < _CALLS_FOR

    def _explore(self, *choices: np.ndarray, best: Optimum | None = None) -> Optimum:
        """The best on the sample, of each choice of axes and each fit of the mean."""
        for moving, values in itertools.product(choices, self.means):
            rival = best.rank if best else np.inf
            found = self._descend(self._start(values, moving), moving, rival=rival)
            best = found if not best or found.rank < best.rank else best
        assert best
        return best

    def _filters(self, moving: np.ndarray) -> list[np.ndarray]:
        return [moving | self._mask(kind) for kind in ("bessel", "pole")]

    def _widen(self, best: Optimum, final: bool) -> Optimum:
        """Free what the sweeps call for. A filter of any kind shows as a pole."""
        scores = None
        for group in ("colour", "timing", "pole", "drift"):
            filtered = np.sum(best.moving & self._mask("pole", "bessel")) > len(_TIMING)
            if scores is None:
                sweeps = self.sweeps if final else self.sample
                scores = self.evaluate(best.search.point, sweeps).scores
            if (group == "pole" and filtered) or not self._calls_for(
                best, scores, group
            ):
                continue
            scores, point = None, best.search.point
            moving = best.moving | self._mask("timing" if group == "pole" else group)
            if self._is_timed(moving) and not self._is_timed(best.moving):
                self._dither(blurred=True)
                point = self._explore(
                    moving, best=self._descend(point, moving)
                ).search.point
            best = self._descend(point, moving, final)
            if group == "pole":
                search, moving = self._explore(*self._filters(moving))
                wider = self._descend(search.point, moving, final)
                best = min(best, wider, key=lambda x: x.rank)
        return best

    def information(self, optimum: Optimum) -> np.ndarray:
        """About the moving axes, with what their bounds add.

        Without saturation, the two kinds of variation in size look alike. But neither
        variance can be negative, so their sum limits both.
        """
        (point, local, *_), moving = optimum
        sizes = np.isin(self.coordinates.names, ("scale_cv", "size_cv"))
        bounded = np.diag(sizes / max(point[sizes].sum() / 2, 0.02) ** 2)
        return (local.information + bounded)[np.ix_(moving, moving)]

    def solve(self) -> Optimum:
        """The maximum of the likelihood."""
        found = self.found
        moving = ~self._mask(*_OPTIONAL)
        if (
            abs(self.means[0]["delay"]) + self.means[0]["jitter"] > found.rise / 4
            or found.cutoff
        ):
            moving |= self._mask("timing")
        self._dither(self._is_timed(moving))
        if abs(found.observation.colour[1]) > 0.3:
            moving |= self._mask("colour")
        # A spectrum that falls shows a filter, but perhaps of the noise alone.
        best = self._explore(*self._filters(moving) * bool(found.cutoff), moving)
        for final in (False, True):
            if final:
                best = self._descend(best.search.point, best.moving, final)
            if not np.isfinite(best.rank):
                raise InputError(DIVERGED)
            best = self._widen(best, final)
        return best


DIVERGED = (
    "the fit diverged: the likelihood is not finite at any start. Check the units of "
    "the sweeps and the times, and start from constants nearer to this synapse's"
)
