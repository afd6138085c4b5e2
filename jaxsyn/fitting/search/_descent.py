"""The loop around the optimiser, and when it stops."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree

from ._coordinates import Coordinates
from ._scoring import Local, fisher_scoring

_PATIENCE = 6  # steps over which a search must gain something
_STALLED = 4  # tolerances; a search that gains less in that time has ended
_HOPE = 4  # a search may yet gain this many times what its next step promises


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
        np.asarray(local.gradient) + stiffness * offset,
        np.asarray(local.information) + np.diag(stiffness),
    )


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
    optimisers = list(map(fisher_scoring, boxes))
    states: list[PyTree] = [
        x.init(point) for x, point in zip(optimisers, points, strict=True)
    ]
    histories: list[list[float]] = [[] for _ in points]
    running, settled = list(range(len(points))), np.zeros(len(points), bool)
    for _ in range(steps):
        found = losses(points)
        for i in list(running):
            value, gradient, information = _pulled(found[i], coordinates, points[i])
            step, states[i] = optimisers[i].update(
                gradient, states[i], points[i], value=value, information=information
            )
            points[i] = np.clip(points[i] + step, boxes[i].low, boxes[i].high)
            loss, remaining = float(states[i].local.loss), states[i].remaining
            histories[i].append(loss)
            if np.isfinite(loss):
                settled[i] = remaining < tolerance or _stalled(histories[i], tolerance)
            hopeless = len(histories[i]) > 2 and loss - _HOPE * remaining > rival
            if settled[i] or hopeless or not np.isfinite(loss):
                running.remove(i)
        if not running:
            break
    return [
        Descent(state.point, state.local, bool(done))
        for state, done in zip(states, settled, strict=True)
    ]


def _stalled(losses: list[float], tolerance: float) -> bool:
    """Whether the last few steps gained next to nothing.

    That happens at a kink, or where the model misses the data, since the information is
    then a poor guide to the curvature.
    """
    recent = losses[-_PATIENCE - 1 :]
    return len(recent) > _PATIENCE and recent[0] - recent[-1] < _STALLED * tolerance
