"""Fisher scoring with Levenberg–Marquardt damping and bounds, as an optax optimiser.

Constants trade off along narrow ridges, where first-order methods crawl. A step costs
a solve of some twenty unknowns, so it runs on the host and compiles nothing.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import optax
from scipy import linalg, optimize

from ._coordinates import Coordinates

_PATIENCE = 5
_NO_GAIN = 0.04  # in log-likelihood; a tenth of the loss at one standard error


class Local(NamedTuple):
    """A loss near one point. The loss is minus a log-likelihood."""

    loss: float
    gradient: np.ndarray
    information: np.ndarray


class Search(NamedTuple):
    """The best point so far, and the optimiser's memory."""

    point: np.ndarray
    local: Local
    damping: float = 1e-4
    promised: float = np.inf  # the fall in loss that the last step predicted
    remaining: float = np.inf  # the fall that an undamped step predicts
    losses: tuple[float, ...] = ()

    def settled(self, tolerance: float) -> bool:
        """At a minimum, or next to one where the information is a poor Hessian."""
        recent = self.losses[-_PATIENCE - 1 :]
        stalled = len(recent) > _PATIENCE and recent[0] - recent[-1] < 4 * tolerance
        return self.remaining < tolerance or (stalled and self.remaining < 2)


def pulled(local: Local, coordinates: Coordinates, point: np.ndarray) -> Local:
    """The loss with the faint pull towards the start added."""
    stiffness, offset = coordinates.pull**-2, point - coordinates.start
    return Local(
        local.loss + stiffness @ offset**2 / 2,
        local.gradient + stiffness * offset,
        local.information + np.diag(stiffness),
    )


def newton_step(
    coordinates: Coordinates,
    point: np.ndarray,
    local: Local,
    moving: np.ndarray,
    damping: float = 0.0,
) -> tuple[np.ndarray, float]:
    """The best step in a box around the point, and the fall that it predicts."""
    kinds = np.array([axis.kind for axis in coordinates.axes])
    reach = np.where(np.isin(kinds, ("log", "tanh")), 0.7, np.inf)
    # A variance may shrink only tenfold in a step, lest a noise vanish on the way.
    low = np.maximum(
        coordinates.low - point, np.where(kinds == "root", -0.9 * point, -reach)
    )
    high = np.maximum(np.minimum(coordinates.high - point, reach), low + 1e-12)
    scale = np.sqrt(np.diag(local.information)[moving])
    scaled = local.information[np.ix_(moving, moving)] / np.outer(scale, scale)
    root = linalg.cholesky(scaled + (damping + 1e-12) * np.eye(len(scale)))
    target = linalg.solve_triangular(root, -local.gradient[moving] / scale, trans="T")
    bounds = low[moving] * scale, high[moving] * scale
    step = np.zeros_like(point)
    step[moving] = optimize.lsq_linear(root, target, bounds, method="bvls").x / scale
    step = np.clip(step, low, high)
    return step, -step @ (local.gradient + local.information @ step / 2)


def fisher_scoring(
    coordinates: Coordinates, moving: np.ndarray
) -> optax.GradientTransformationExtraArgs:
    """An optimiser whose `update` takes the `value` and the `information` too."""

    def init(point: np.ndarray) -> Search:
        return Search(point, Local(np.inf, point, point))

    def update(
        gradient: np.ndarray,
        search: Search,
        point: np.ndarray,
        *,
        value: float,
        information: np.ndarray,
    ) -> tuple[np.ndarray, Search]:
        best, local, damping = search[:3]
        finite = np.isfinite(value + gradient.sum() + information.sum())
        if finite and value < local.loss:
            if np.isfinite(local.loss):
                kept = (local.loss - value) / max(search.promised, 1e-300)
                damping *= 0.1 if kept > 0.6 else 1 if kept > 0.25 else 4
            best, local = point, Local(value, gradient, information)
        elif np.isfinite(local.loss):
            damping = max(30 * damping, 1e-4)
        else:
            return np.zeros_like(point), search
        _, remaining = newton_step(coordinates, best, local, moving)
        step, promised = newton_step(coordinates, best, local, moving, damping)
        losses = (*search.losses, local.loss)
        search = Search(best, local, damping, promised, remaining, losses)
        return best + step - point, search

    return optax.GradientTransformationExtraArgs(init, update)


def minimise(
    losses: Callable[[np.ndarray], list[Local]],
    coordinates: Coordinates,
    starts: np.ndarray,
    *,
    tolerance: float,
    steps: int,
    moving: np.ndarray | None = None,
    rival: float = np.inf,
) -> list[Search]:
    """Search from each start, in step, so that `losses` can take all points at once.

    A search that has no hope of reaching the loss `rival` is given up.
    """
    if moving is None:
        moving = np.ones(starts.shape[1], bool)
    optimiser = fisher_scoring(coordinates, moving)
    points = np.clip(starts, coordinates.low, coordinates.high)
    searches = [optimiser.init(point.copy()) for point in points]
    running = list(range(len(points)))
    for _ in range(steps):
        found = losses(points)
        for i in running:
            point = points[i].copy()
            loss, gradient, information = pulled(found[i], coordinates, point)
            update, searches[i] = optimiser.update(
                gradient, searches[i], point, value=loss, information=information
            )
            points[i] = np.clip(point + update, coordinates.low, coordinates.high)
        running = [i for i in running if _goes_on(searches[i], tolerance, rival)]
        if not running:
            break
    return searches


def _goes_on(search: Search, tolerance: float, rival: float) -> bool:
    if len(search.losses) > 2 and search.local.loss - 4 * search.remaining > rival + 10:
        return False
    # Where the model misses the data, a search can stick without ever settling.
    recent = search.losses[-2 * _PATIENCE - 1 :]
    if len(recent) > 2 * _PATIENCE and recent[0] - recent[-1] < _NO_GAIN:
        return False
    alive = np.isfinite(search.local.loss) and search.damping < 1e6
    return bool(alive) and not search.settled(tolerance)
