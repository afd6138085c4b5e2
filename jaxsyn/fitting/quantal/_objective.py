"""One model of a cell's terminal as a loss to minimise, exactly or by its moments alone."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...numerics._devices import map_items
from ...numerics._light import Values
from ...numerics._tuning import tuned_jit
from ..search._coordinates import IDLE, Axis, Coordinates, named_values
from ..search._descent import Descent, minimise
from ..search._scoring import Local
from ._forward import ForwardShape, block_log_likelihood
from ._layout import REST, StimulusRows, SweepLayout
from ._moments import AmplitudeMoments, block_moments, squared_misses
from ._terminal import Terminal

TOLERANCE = 0.02  # of the log-likelihood: far below what moves an interval or a choice
_STEPS = 60  # A search takes about 5 from a neighbour's result, and 20 from a guess.
_PULL = 10.0  # in the logarithm; it is felt only where the data say nothing
# The pull on a quantum's cv is a prior, about its start of 0.3, with 95% between 0.1 and 1.
# Without it, a fit of few responses finds narrow peaks in chance clusters.
_CV_PULL = 0.6
# The noise is at least this share of the amplitudes' rms. Failures that were typed as 0 would
# otherwise have an infinite density.
_LEAST_NOISE = 0.005
# The constants, their directions, and the stiffness of the hold.
_Along = tuple[Terminal, Terminal, Values]


class Mechanisms(NamedTuple):
    """What a model has besides binomial release."""

    depletes: bool = False
    facilitates: bool = False
    sweeps_differ: bool = False

    @property
    def name(self) -> str:
        has = {"depletion": self.depletes, "facilitation": self.facilitates}
        return " and ".join(name for name in has if has[name]) or "binomial"

    @property
    def absent(self) -> list[str]:
        """The constants that stay at 0."""
        has = {
            "recovery_time": self.depletes,
            "facilitation": self.facilitates,
            "facilitation_time": self.facilitates,
            "sweep_cv": self.sweeps_differ,
        }
        return [name for name in has if not has[name]]


class Hold(NamedTuple):
    """A penalty that keeps the model's mean near the data's. The default is none."""

    stiffness: float = 0.0  # on half the responses' squared misses
    # The penalty lets a constant gain more by chance than a likelihood does. This factor on the
    # whole loss undoes that, so that prices and tolerances keep their meaning.
    temper: float = 1.0


def least_noise(layout: SweepLayout) -> float:
    """The noise that was measured, or else the least that a fit may find."""
    values = np.asarray(layout.blocks.value)[layout.blocks.seen]
    measured = min((x.noise for x in layout.protocols if x.noise), default=0.0)
    return max(measured, _LEAST_NOISE * float(np.sqrt(np.mean(values**2))))


def _ranges(layout: SweepLayout, max_sites: int) -> dict[str, tuple[float, float]]:
    """Where each constant is sought. Beyond these ends, no data could tell values apart."""
    largest = float(np.abs(layout.blocks.value).max())
    gaps = np.asarray(layout.blocks.gap)[layout.blocks.gap < REST]
    longest = max(np.nanmax(x.times) - np.nanmin(x.times) for x in layout.protocols)
    times = (gaps.min() / 10, 100 * longest) if len(gaps) else (1.0, 1.0)
    return {
        "sites": (1, max_sites),
        "probability": (1e-5, 1),
        "quantal_size": (largest / max_sites / 100, 2 * largest),
        "quantal_cv": (0.01, 1),
        "noise": (least_noise(layout), 2 * largest),
        "recovery_time": times,
        "facilitation": (1e-5, 1),
        "facilitation_time": times,
        "sweep_cv": (0.005, 2),
    }


class Objective:
    """Minus the log-likelihood, at points that hold the logarithms of the constants.

    Every model has the same axes, so that all share their programs. The first is the sites'.
    """

    def __init__(
        self,
        layout: SweepLayout,
        mechanisms: Mechanisms,
        guess: Terminal,
        max_sites: int,
        tick: Callable[[], object],
        hold: Hold,
    ) -> None:
        self.hold = hold
        self.layout, self.mechanisms, self._tick = layout, mechanisms, tick
        guess = guess._replace(**{x: 0 * getattr(guess, x) for x in mechanisms.absent})
        ranges, fields = _ranges(layout, max_sites), []
        axes = []
        for name in named_values(guess):
            fields.append(name.partition("[")[0])
            low, high = np.log(ranges[fields[-1]])
            pull = _CV_PULL if name == "quantal_cv" else _PULL
            axis = Axis(name, "log", low=low, high=high, pull=pull)
            axes.append(IDLE if fields[-1] in mechanisms.absent else axis)
        self.fields = np.array(fields)  # of `Terminal`, one for each axis
        self.coordinates = Coordinates(guess, axes)
        #: The axes that move at a given number of sites.
        self.free = ~np.isin(self.fields, ["sites", *mechanisms.absent])
        self._scores = functools.lru_cache(16)(self._computed_scores)

    def point(self, terminal: Terminal) -> np.ndarray:
        return self.coordinates.point(named_values(terminal))

    def terminal(self, point: np.ndarray) -> Terminal:
        return self.coordinates.model(point)

    def inside(self, point: np.ndarray) -> np.ndarray:
        return np.clip(point, self.coordinates.low, self.coordinates.high)

    def moments(self, point: np.ndarray) -> AmplitudeMoments:
        return self._gaussian(point)[1]

    def gaussian(self, point: np.ndarray) -> Local:
        """The loss if sweeps were Gaussian, with Fisher's information."""
        parts = self._gaussian(point)[0]
        return Local(*(self.hold.temper * np.sum(x, axis=0) for x in parts))

    def _gaussian(self, point: np.ndarray) -> tuple[Local, AmplitudeMoments]:
        self._tick()
        return map_items(_gaussian, self._along(point), self.layout.blocks)

    def _along(self, point: np.ndarray) -> _Along:
        directions = self.coordinates.directions(point)
        return self.terminal(point), directions, np.array(self.hold.stiffness)

    def scores(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The exact loss, and the gradient of each sweep's part of it."""
        return self._scores(tuple(point))

    def _computed_scores(self, key: tuple[float, ...]) -> tuple[float, np.ndarray]:
        self._tick()
        point, mechanisms = np.array(key), self.mechanisms
        sites = round(float(np.exp(point[0])))
        terminal, *rest = self._along(point)
        along = terminal._replace(sites=np.array(float(sites))), *rest
        program = ForwardShape.of(sites, mechanisms.depletes, mechanisms.sweeps_differ)
        exact = _exact(program, bool(self.hold.stiffness))
        values, slopes = map_items(exact, along, self.layout.blocks)
        factor = -self.hold.temper
        return factor * float(values.sum()), factor * self.layout.by_sweep(slopes)

    def log_likelihood(self, point: np.ndarray) -> float:
        blocks, (stiffness, temper) = self.layout.blocks, self.hold
        misses = blocks.seen * (blocks.value - self.moments(point).mean)
        return float(stiffness * np.sum(misses**2) / 2 - self.scores(point)[0] / temper)

    def descend_gaussian(
        self, starts: Sequence[np.ndarray], moving: np.ndarray
    ) -> Descent:
        """The best of the searches from these starts."""
        found = [self._minimise(self.gaussian, start, moving) for start in starts]
        return min(found, key=lambda x: x.local.loss)

    def descend(
        self,
        starts: Sequence[np.ndarray],
        moving: np.ndarray | None = None,
        tolerance: float = TOLERANCE,
    ) -> Descent:
        """Minimise the exact loss at one number of sites, from the best of these starts.

        The moments miss the curvature that the peaks of quanta give, and the scores of a few sweeps
        miss some directions. So the search begins with the mean of both, and learns the rest.
        """
        start = min(map(self.inside, starts), key=lambda x: self.scores(x)[0])
        scores = self.scores(start)[1]
        centred = scores - scores.mean(axis=0)
        curvature = (self.gaussian(start).information + centred.T @ centred) / 2
        last = start, scores.sum(axis=0)

        def local(point: np.ndarray) -> Local:
            nonlocal curvature, last
            loss, scores = self.scores(point)
            gradient = scores.sum(axis=0)
            curvature = _learnt(curvature, point - last[0], gradient - last[1])
            last = point.copy(), gradient
            return Local(loss, gradient, curvature)

        moving = self.free if moving is None else moving
        return self._minimise(local, start, moving, tolerance)

    def _minimise(
        self,
        local: Callable[[np.ndarray], Local],
        start: np.ndarray,
        moving: np.ndarray,
        tolerance: float = TOLERANCE,
    ) -> Descent:
        return minimise(
            lambda points: [local(points[0])],
            self.coordinates,
            start[None],
            tolerance=tolerance,
            steps=_STEPS,
            moving=moving,
        )[0]


def _learnt(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The BFGS update of a curvature, with Powell's damping, which keeps it positive."""
    expected = curvature @ step
    along, found = step @ expected, step @ change
    if not (along > 0 and np.isfinite(found)):
        return curvature
    if found < 0.2 * along:
        share = 0.8 * along / (along - found)
        change = share * change + (1 - share) * expected
    gained = np.outer(change, change) / (step @ change)
    return curvature - np.outer(expected, expected) / along + gained


@functools.cache
def _exact(program: ForwardShape, is_held: bool) -> Callable:
    """Minus a block's loss, and each stimulus's part of its slope in each direction."""

    @tuned_jit()
    def exact(along: _Along, block: StimulusRows) -> tuple[Array, Array]:
        terminal, directions, stiffness = along

        def gain(each: Terminal) -> Array:
            penalty = stiffness * squared_misses(each, block) / 2 if is_held else 0.0
            return block_log_likelihood(program, each, block) - penalty

        value, slopes = jax.value_and_grad(gain)(terminal.at_each(block))

        def towards(direction: Terminal) -> Array:
            return sum(map(operator.mul, direction.at_each(block), slopes))

        return value, jax.vmap(towards, out_axes=-1)(directions)

    return exact


@tuned_jit()
def _gaussian(along: _Along, block: StimulusRows) -> tuple[Local, AmplitudeMoments]:
    terminal, directions, stiffness = along
    of_block = functools.partial(block_moments, block=block)
    moments, slopes = jax.vmap(
        lambda direction: jax.jvp(of_block, (terminal,), (direction,)),
        out_axes=(None, 0),
    )(directions)
    seen, variance = jnp.ravel(block.seen), moments.unexplained.ravel()
    miss = (block.value - moments.predicted).ravel() / jnp.sqrt(variance)
    shifts = slopes.predicted.reshape(-1, len(seen)) * (seen / jnp.sqrt(variance))[None]
    widenings = slopes.unexplained.reshape(-1, len(seen)) * (seen / variance)[None]
    held = seen * jnp.sqrt(stiffness)
    off = held * (block.value - moments.mean).ravel()
    moves = slopes.mean.reshape(-1, len(seen)) * held[None]
    local = Local(
        (seen @ (miss**2 + jnp.log(2 * np.pi * variance)) + off @ off) / 2,
        widenings @ (1 - miss**2) / 2 - shifts @ miss - moves @ off,
        shifts @ shifts.T + widenings @ widenings.T / 2 + moves @ moves.T,
    )
    return local, moments
