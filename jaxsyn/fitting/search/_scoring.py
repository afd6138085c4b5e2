"""Fisher scoring with Levenberg–Marquardt damping and bounds, as an optax optimiser.

Constants trade off along narrow ridges, where first-order methods crawl. The steps come from SciPy,
so the optimiser takes a plain vector, and cannot be traced.
"""

from typing import NamedTuple

import numpy as np
import optax
from jaxtyping import Float
from scipy import optimize

_FIRST_DAMPING = 1e-4
_LEAST_DAMPING = 1e-10  # keeps the solves regular along a flat ridge
# Marquardt's schedule: the factor on the damping after a step that brought over each share of its
# promise, and after one that brought nothing.
_SCHEDULE, _AFTER_NO_GAIN = ((0.6, 0.1), (0.25, 1.0), (0.0, 4.0)), 30.0
# This is SciPy's tolerance. Along a ridge, its default stops before the minimum.
_EXACT = 1e-14


class Box(NamedTuple):
    """Where each parameter may go. One whose `low` and `high` are equal is held.

    Attributes:
        low: The lower bounds.
        high: The upper bounds.
        reach: The longest step.
        least_share: The share of a positive value that a step must leave, or 0 for no such limit.
    """

    low: Float[np.ndarray, "n"]
    high: Float[np.ndarray, "n"]
    reach: Float[np.ndarray, "n"]
    least_share: Float[np.ndarray, "n"]

    def around(self, point: Float[np.ndarray, "n"]) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest step from a point inside."""
        down = np.where(
            self.least_share > 0, (1 - self.least_share) * point, self.reach
        )
        low = np.maximum(self.low - point, -down)
        high = np.minimum(self.high - point, self.reach)
        return np.minimum(low, 0), np.maximum(high, 0)


class Local(NamedTuple):
    """A loss near one point. The loss is minus a log-likelihood."""

    loss: float
    gradient: Float[np.ndarray, "n"]
    information: Float[np.ndarray, "n n"]

    def fall(self, step: Float[np.ndarray, "n"]) -> float:
        """By how much a step would lower the loss, were that quadratic."""
        return float(-step @ (self.gradient + self.information @ step / 2))


class ScoringState(NamedTuple):
    """The best point so far, with the loss near it."""

    point: Float[np.ndarray, "n"]
    local: Local
    damping: float = _FIRST_DAMPING
    promised: float = np.inf  # the fall in loss that the last step predicted
    remaining: float = np.inf  # the fall that an undamped step predicts


def fisher_scoring(box: Box) -> optax.GradientTransformationExtraArgs:
    """An optimiser whose `update` takes the loss's `value` and its `information` too.

    Each update leads one step from the best point so far, so a step that raised the loss is
    taken back.
    """

    def init(params: np.ndarray) -> ScoringState:
        return ScoringState(
            np.array(params), Local(np.inf, 0 * params, np.eye(len(params)))
        )

    def update(
        updates: np.ndarray,
        state: ScoringState,
        params: np.ndarray,
        *,
        value: float,
        information: np.ndarray,
    ) -> tuple[np.ndarray, ScoringState]:
        here = Local(value, updates, information)
        if (
            all(np.isfinite(x).all() for x in (params, *here))
            and value < state.local.loss
        ):
            best, local = np.array(params), here
            damping = state.damping * _factor(state.local.loss - value, state.promised)
        else:
            best, local = state.point, state.local
            damping = max(state.damping * _AFTER_NO_GAIN, _FIRST_DAMPING)
        step, undamped = (
            _bounded_step(local, x, *box.around(best)) for x in (damping, 0)
        )
        after = ScoringState(
            best, local, damping, local.fall(step), local.fall(undamped)
        )
        return best + step - params, after

    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]


def _factor(fall: float, promised: float) -> float:
    """The factor on the damping after a step that lowered the loss. The first had no promise."""
    if fall == np.inf:
        return 1.0
    return next(
        factor for share, factor in _SCHEDULE if fall > share * max(promised, 0)
    )


def _bounded_step(
    local: Local,
    damping: float,
    low: Float[np.ndarray, "n"],
    high: Float[np.ndarray, "n"],
) -> Float[np.ndarray, "n"]:
    """The minimum of the damped quadratic within the bounds.

    With a curvature C = RᵀR, that of gᵀx + xᵀCx / 2 is the least-squares solution of R x = −R⁻ᵀ g.
    """
    step, moves = np.zeros(len(low)), (low < high) & (np.diag(local.information) > 0)
    if not moves.any():
        return step
    information = local.information[np.ix_(moves, moves)]
    scale = np.sqrt(np.diag(information))
    curvatures, axes = np.linalg.eigh(information / np.outer(scale, scale))
    roots = np.sqrt(np.maximum(curvatures, 0) + damping + _LEAST_DAMPING)
    target = -axes.T @ (local.gradient[moves] / scale) / roots
    bounds = low[moves] * scale, high[moves] * scale
    found = optimize.lsq_linear(roots[:, None] * axes.T, target, bounds, "bvls", _EXACT)
    step[moves] = found.x / scale
    return np.clip(step, low, high)
