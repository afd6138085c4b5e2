"""The search for the best constants, and for the plainest model of the recording.

It begins with every part of that model free. A free filter or onset costs precision, so
each optional part is then taken out, unless the sweeps call for it.
"""

from typing import NamedTuple

import numpy as np

from ...model._errors import InputError
from ._coordinates import IDLE
from ._descent import Descent, minimise
from ._nuisances import OPTIONAL
from ._problem import DIVERGED, Problem
from ._screening import count_share, outliers

# Tolerances in log-likelihood, with the most steps that each stage may take.
_ROUGH, _CLOSE, _FINAL = (2.0, 15), (0.3, 40), (0.02, 150)
# A group of n axes must gain 2.5 + 2n in log-likelihood, which is a test at p ≈ 0.003.
_GROUP_PRICE, _AXIS_PRICE = 2.5, 2.0
_SURE = 8  # prices; a group that seems worth this many is kept without a trial
_ROUNDS = 3  # of looking for outliers, since gross ones hide others
_SETTLED_PARTS = 5  # the outliers have settled once at most one in so many changes
# A likelihood ratio is judged by this percentile of the axes' dispersions. Like the
# numbers above that state no origin, it was chosen by trial.
_DISPERSION_PERCENTILE = 75


class Optimum(NamedTuple):
    """Where a search ended."""

    descent: Descent
    moving: np.ndarray  # the axes that it moved
    nuisances: dict[str, float]  # as they were with every part free
    dispersion: float  # by how much a likelihood ratio overstates the evidence

    @property
    def loss(self) -> float:
        return self.descent.local.loss


def _descend(
    problem: Problem,
    point: np.ndarray,
    moving: np.ndarray,
    effort: tuple[float, int],
    rival: float = np.inf,
) -> Descent:
    return minimise(
        problem.losses,
        problem.coordinates,
        point[None],
        moving=moving,
        tolerance=effort[0],
        steps=effort[1],
        rival=rival,
    )[0]


def maximise(problem: Problem, other: Optimum | None = None) -> Optimum:
    """The maximum with every part free, closely enough to compare it with another.

    `other` is the best fit so far of another scheme to the same, screened evidence.
    """
    moving = np.not_equal(problem.coordinates.names, IDLE.name)
    known = other.nuisances if other else {}
    best = _race(
        problem, [problem.start(mean, known) for mean in problem.means], moving
    )
    if other is None:
        best = _screened(problem, best, moving)
    rival = other.loss if other else np.inf
    best = _descend(problem, best.point, moving, _CLOSE, rival)
    values = problem.coordinates.values(best.point)
    own = {axis.name for axis in problem.constants} | {"delay", *OPTIONAL["dendrite"]}
    nuisances = {name: x for name, x in values.items() if name not in own}
    typical = np.nanpercentile(
        _dispersions(problem, best, moving), _DISPERSION_PERCENTILE
    )
    return Optimum(best, moving, nuisances, max(float(typical), 1.0))


def _race(problem: Problem, starts: list[np.ndarray], moving: np.ndarray) -> Descent:
    """The best of the rough searches from these starts.

    A search that has run out of steps may be behind and yet lead to the higher maximum, so each of
    those gets a second turn. One without hope gives up in a few steps.
    """
    found: list[Descent] = []

    def best() -> Descent:
        return min(found, key=lambda each: each.local.loss)

    for start in starts:
        rival = best().local.loss if found else np.inf
        found.append(_descend(problem, start, moving, _ROUGH, rival))
    if not np.isfinite(best().local.loss):
        raise InputError(DIVERGED)
    if len(found) > 1:
        for point, local, settled in list(found):
            if not settled and np.isfinite(local.loss):
                found.append(
                    _descend(problem, point, moving, _ROUGH, best().local.loss)
                )
    return best()


def polish(problem: Problem, optimum: Optimum) -> Optimum:
    """Settle the model of the recording, and find the maximum closely."""
    for group in OPTIONAL:
        optimum = _pruned(problem, optimum, group)
    problem.count_share = count_share(problem, optimum.descent.point)
    if not optimum.moving[problem.mask("timing")].any():
        problem.sharpen()
    effort = _FINAL[0] * optimum.dispersion, _FINAL[1]
    descent = _descend(problem, optimum.descent.point, optimum.moving, effort)
    return optimum._replace(descent=descent)


def _screened(problem: Problem, best: Descent, moving: np.ndarray) -> Descent:
    """The optimum after outliers have been set aside."""
    for _ in range(_ROUNDS):
        found = outliers(problem, best.point)
        if (
            np.sum(found != problem.evidence.outliers)
            <= problem.evidence.outliers.sum() / _SETTLED_PARTS
        ):
            break
        problem.revise(outliers=found)
        best = _descend(problem, best.point, moving, _ROUGH)
    return best


def _dispersions(problem: Problem, best: Descent, moving: np.ndarray) -> np.ndarray:
    """Each axis's variance by the sandwich estimate, over that by the information."""
    scores = problem.evidence.scores(problem.linearised(best.point))[:, moving]
    inverse = np.linalg.inv(best.local.information[np.ix_(moving, moving)])
    ratios = np.full(len(moving), np.nan)
    ratios[moving] = np.sum((scores @ inverse) ** 2, axis=0) / np.diag(inverse)
    return ratios


def _pruned(problem: Problem, best: Optimum, group: str) -> Optimum:
    """The optimum without an optional group, unless that fits clearly worse."""
    if group == "timing" and best.moving[problem.mask("filter", "dendrite")].any():
        return best  # a filter has a delay of its own
    chosen, (point, local, _) = problem.mask(group), best.descent
    price = best.dispersion * (_GROUP_PRICE + _AXIS_PRICE * min(chosen.sum(), 2))
    start, moving = problem.without(group, point), best.moving & ~chosen
    rise = _expected_rise(local.information, best.moving, chosen, start - point)
    starts = [start] if rise <= _SURE * price else []
    if group == "dendrite":
        # Fast gating behind a dendrite looks like slower gating without one. The two
        # optima lie far apart, so the second is sought from the first starts too.
        firsts = (problem.start(mean, best.nuisances) for mean in problem.means)
        starts += [problem.without(group, first) for first in firsts]
    for start in starts:
        found = _descend(problem, start, moving, _CLOSE, best.loss + price)
        if found.local.loss < best.loss + price:
            return best._replace(descent=found, moving=moving)
    return best


def _expected_rise(
    information: np.ndarray, moving: np.ndarray, chosen: np.ndarray, step: np.ndarray
) -> float:
    """Wald's forecast of the rise in loss, if the chosen axes step and the rest follow."""
    covariance = np.linalg.inv(information[np.ix_(moving, moving)])
    part = covariance[np.ix_(chosen[moving], chosen[moving])]
    return float(step[chosen] @ np.linalg.solve(part, step[chosen]) / 2)
