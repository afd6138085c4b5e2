"""The loop around the optimiser, and when it stops."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import optax

from ...numerics._tuning import tuned_jit
from ._coordinates import Coordinates
from ._scoring import Box, ScoringState, fisher_scoring

_PATIENCE = 6  # steps over which a search must gain something
_STALLED = 4  # tolerances; a search that gains less in that time has ended
_HOPE = 4  # a search may yet gain this many times what its next step promises


class Local(NamedTuple):
    """A loss near one point. The loss is minus a log-likelihood."""

    loss: float
    gradient: np.ndarray
    information: np.ndarray


class Descent(NamedTuple):
    """The best point of a search, with the loss near it."""

    point: np.ndarray
    local: Local
    settled: bool  # whether it is a minimum, which no step could improve on


def _pulled(local: Local, coordinates: Coordinates, point: np.ndarray) -> Local:
    """The loss with the faint pull towards the start added."""
    stiffness, offset = coordinates.pull**-2, point - coordinates.start
    return Local(
        np.float64(local.loss + stiffness @ offset**2 / 2),
        local.gradient + stiffness * offset,
        local.information + np.diag(stiffness),
    )


@jax.jit
def _begin(box: Box, point: optax.Params) -> optax.OptState:
    return fisher_scoring(box).init(point)


@tuned_jit(short_runs=True)
def _step(box: Box, point: optax.Params, state: ScoringState, local: Local) -> tuple:
    updates, after = fisher_scoring(box).update(
        local.gradient, state, point, value=local.loss, information=local.information
    )
    moved = optax.apply_updates(point, updates)
    return optax.projections.projection_box(moved, box.low, box.high), after


def minimise(
    losses: Callable[[np.ndarray], list[Local]],
    coordinates: Coordinates,
    starts: np.ndarray,
    *,
    tolerance: float,
    steps: int,
    moving: np.ndarray | None = None,
    rival: float = np.inf,
) -> list[Descent]:
    """Search from each start, in step, so that `losses` can take all points at once.

    A search that has no hope of reaching the loss `rival` is given up.
    """
    points = np.clip(starts, coordinates.low, coordinates.high)
    boxes = [coordinates.box(point, moving) for point in points]
    states = list(map(_begin, boxes, points))
    histories: list[list[float]] = [[] for _ in points]
    running, settled = list(range(len(points))), np.zeros(len(points), bool)
    for _ in range(steps):
        found = losses(points)
        for i in list(running):
            local = _pulled(found[i], coordinates, points[i])
            moved = _step(boxes[i], points[i].copy(), states[i], local)
            points[i], states[i] = jax.device_get(moved)
            loss, remaining = float(states[i].loss), float(states[i].remaining)
            histories[i].append(loss)
            if np.isfinite(loss):
                settled[i] = remaining < tolerance or _stalled(histories[i], tolerance)
            hopeless = len(histories[i]) > 2 and loss - _HOPE * remaining > rival
            if settled[i] or hopeless or not np.isfinite(loss):
                running.remove(i)
        if not running:
            break
    return [
        Descent(state.point, Local(float(state.loss), *state[2:4]), bool(done))
        for state, done in zip(states, settled, strict=True)
    ]


def _stalled(losses: list[float], tolerance: float) -> bool:
    """Whether the last few steps gained next to nothing.

    That happens at a kink, or where the model misses the data, since the information is
    then a poor guide to the curvature.
    """
    recent = losses[-_PATIENCE - 1 :]
    return len(recent) > _PATIENCE and recent[0] - recent[-1] < _STALLED * tolerance
