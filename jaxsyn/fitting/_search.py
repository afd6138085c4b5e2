"""The search for the maximum, from the plainest recording model that the sweeps allow.

A free filter or a free onset costs precision. So each is held at "none" until a score
test, which needs no new fit, finds it in the sweeps.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..model._errors import InputError
from ._nuisances import OPTIONAL
from ._problem import DIVERGED, Dithered, Problem
from ._scoring import Local, Search, minimise, newton_step

TOLERANCE = 0.01  # in log-likelihood
_CALLS_FOR = 0.003  # the p-value of a score test that frees a group of axes
_FILTERS = ("bessel", "pole")


class Optimum(NamedTuple):
    """Where a search ended, which axes it moved, and what it fitted."""

    search: Search
    moving: np.ndarray
    data: Dithered


def maximise(problem: Problem) -> Optimum:
    """The maximum of the likelihood: first on a sample of the sweeps, then on all."""
    found, mean = problem.found, problem.means[0]
    moving = ~problem.mask(*OPTIONAL)
    if found.cutoff or abs(mean["delay"]) + mean["jitter"] > found.rise / 4:
        moving |= problem.mask("timing")
    if abs(np.asarray(found.observation.colour)[1]) > 0.3:
        moving |= problem.mask("colour")
    # A spectrum that falls shows a filter, but perhaps of the noise alone.
    filtered = [moving | problem.mask(kind) for kind in _FILTERS if found.cutoff]
    best = _widen(problem, _explore(problem, [*filtered, moving]), final=False)
    best = _descend(problem, best.search.point, best.moving, final=True)
    return _widen(problem, best, final=True)


def _rank(optimum: Optimum) -> float:
    """The loss, with a price on each moving axis."""
    return optimum.search.local.loss + 2.0 * optimum.moving.sum()


def _is_free(problem: Problem, moving: np.ndarray, group: str) -> bool:
    return bool(moving[problem.mask(group)].all())


def _descend(
    problem: Problem,
    point: np.ndarray,
    moving: np.ndarray,
    final: bool = False,
    rival: float = np.inf,
) -> Optimum:
    data = problem.dithered(blurred=_is_free(problem, moving, "timing"))
    data = data if final else data.sample()

    def losses(points: np.ndarray) -> list[Local]:
        with np.errstate(all="ignore"):  # a step that overflows is refused
            values, scores, information, _ = problem.evaluate(points[0], data)
            return [Local(-values.sum(), -scores.sum(axis=0), information)]

    (search,) = minimise(
        losses,
        problem.coordinates,
        point[None],
        moving=moving,
        tolerance=TOLERANCE if final else 1.0,
        steps=150 if final else 30,
        rival=rival,
    )
    return Optimum(search, moving, data)


def _explore(problem: Problem, choices: list[np.ndarray], *known: Optimum) -> Optimum:
    """The best on the sample, of each choice of axes and each fit of the mean."""
    optima = list(known)
    for moving, values in itertools.product(choices, problem.means):
        rival = min(map(_rank, optima), default=np.inf)
        start = problem.start(values, moving)
        optima.append(_descend(problem, start, moving, rival=rival))
    return min(optima, key=_rank)


def _widen(problem: Problem, best: Optimum, final: bool) -> Optimum:
    """Free what the sweeps call for. A filter of any kind shows as a pole."""
    if not np.isfinite(_rank(best)):
        raise InputError(DIVERGED)
    scores = problem.evaluate(best.search.point, best.data).scores
    for group in ("colour", "timing", "pole", "drift"):
        kinds = _FILTERS if group == "pole" else (group,)
        if any(_is_free(problem, best.moving, kind) for kind in kinds):
            continue
        if _calls_for(problem, best, scores, group):
            best = _freed(problem, best, "timing" if group == "pole" else group, final)
            if group == "pole":
                choices = [best.moving | problem.mask(kind) for kind in _FILTERS]
                search, moving, _ = _explore(problem, choices)
                filtered = _descend(problem, search.point, moving, final)
                best = min(best, filtered, key=_rank)
            scores = problem.evaluate(best.search.point, best.data).scores
    return best


def _freed(problem: Problem, best: Optimum, group: str, final: bool) -> Optimum:
    point, moving = best.search.point, best.moving | problem.mask(group)
    if _is_free(problem, best.moving, group):
        return best
    if group == "timing":  # a wrong onset may have led the constants astray
        nearby = _descend(problem, point, moving)
        point = _explore(problem, [moving], nearby).search.point
    return _descend(problem, point, moving, final)


def _calls_for(problem: Problem, best: Optimum, scores: np.ndarray, group: str) -> bool:
    """A score test, scaled by the scores' own spread in case that is larger."""
    search, wider = best.search, best.moving | problem.mask(group)
    step, fall = newton_step(problem.coordinates, search.point, search.local, wider)
    expected = step @ search.local.information @ step + 1e-12
    spread = len(scores) * np.var(scores @ step) / expected
    gain = 2 * (fall - search.remaining) / max(spread, 1)
    return stats.chi2.sf(gain, np.sum(wider & ~best.moving)) < _CALLS_FOR
