"""The choice of a model, and the likelihood against the number of sites.

The moments alone rank the models and find starts. The exact likelihood then climbs from one
number of sites to the next, each time from its neighbour's best constants.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..report._result import Rung
from ..search._descent import Descent
from ._checks import Residuals, misfit
from ._layout import REST, SweepLayout
from ._objective import Hold, Mechanisms, Objective, least_noise
from ._terminal import Terminal

# The numbers of sites that are tried. 15, 39 and 103 are the most that a program holds.
_SITES = (*range(1, 11), 12, 15, 19, 24, 30, 39, 52, 72, 103, 140, 200, 270, 370)
# The next four are in units of log-likelihood. A true model loses to a richer one about 3 times
# in 100 at this price for a constant. With many sweeps it rises, as in Schwarz's criterion.
_PRICE = 2.0
_DROP = 3.5  # below the best, where no more sites are tried; an interval ends near 2
_HOPELESS = 20.0  # for a simpler model, behind the leader by its moments
_WORTH_A_FIT = 0.1  # that a number of sites between two that were tried must promise
# A richer model whose moments leave this share of its price unpaid has an idle mechanism.
_IDLE_SHARE = 0.85
_USUAL_CV = 0.3  # of a quantum, which the moments cannot tell from its size
# Among so many sites or fewer, quanta may show as peaks, and the likelihood has a maximum for each
# way to count them. The first fit then tries these factors on the quantal size.
_COUNTABLE, _SIZE_FACTORS = 39, np.geomspace(0.6, 1.5, 9)
# A likelihood gives up the mean to mend a wrong model of the noise. So the mean is held where it
# is off by this share of the largest beyond chance, and by so many times what chance explains.
_LOOSE_MEAN, _BEYOND_CHANCE = 0.06, 1.5
# A response's distance from a held mean also counts as if this share of the largest were its
# standard deviation. That brings Chamberland's protocols within 0.5% of least squares.
_HELD_WITHIN = 0.1


class Profile(NamedTuple):
    """A model's best constants at each number of sites that was tried."""

    objective: Objective
    fits: dict[int, Descent]

    @property
    def sites(self) -> int:
        return min(self.fits, key=lambda sites: self.fits[sites].local.loss)

    @property
    def best(self) -> Descent:
        return self.fits[self.sites]


class _Sketch(NamedTuple):
    """A model that was fitted by its moments alone."""

    objective: Objective
    descent: Descent

    def at(self, sites: int) -> Descent:
        start = _moved(self.objective, self.descent.point, sites)
        return self.objective.descend_gaussian(
            [start], _seen_by_moments(self.objective)
        )


def search(
    layout: SweepLayout, max_sites: int, tick: Callable[[], object]
) -> tuple[Profile, tuple[Rung, ...]]:
    """The simplest model that the data support, and how each model fared."""
    price = max(_PRICE, math.log(layout.sweeps) / 2)
    sketch_all = functools.partial(_sketches, layout, max_sites, tick)
    sketches = sketch_all(Hold(), price)
    if (hold := _hold(sketches[-1])).stiffness:
        sketches = sketch_all(hold, price)
    kept, ladder = _chosen(sketches, max_sites, price)
    # Moments take the peaks of quanta for noise, and may find sweeps unlike that are not.
    alike = np.where(kept.objective.fields == "sweep_cv", -np.inf, kept.best.point)
    if kept.objective.mechanisms.sweeps_differ and (
        kept.objective.scores(kept.objective.inside(alike))[0]
        < kept.objective.scores(kept.best.point)[0] + price
    ):
        return _chosen(sketch_all(hold, math.inf), max_sites, price)
    return kept, ladder


def _chosen(
    sketches: list[_Sketch], max_sites: int, price: float
) -> tuple[Profile, tuple[Rung, ...]]:
    """Fit each model exactly that has hope, and keep the best at this price for a constant."""

    def cost(objective: Objective, descent: Descent) -> float:
        return descent.local.loss + price * objective.free.sum()

    leader = min(sketches, key=lambda x: cost(*x))

    def has_hope(sketch: _Sketch) -> bool:
        extra = sketch.objective.free.sum() - leader.objective.free.sum()
        behind = cost(*sketch) - cost(*leader)
        return behind < (_IDLE_SHARE * price * extra if extra > 0 else _HOPELESS)

    profiles = {x.objective: _profile(x, max_sites) for x in sketches if has_hope(x)}
    kept = min(profiles.values(), key=lambda x: cost(x.objective, x.best))

    def rung(sketch: _Sketch) -> Rung:
        """A hopeless model is as far behind the leader as its moments are."""
        objective = sketch.objective
        loss = profiles.get(objective, profiles[leader.objective]).best.local.loss
        if objective not in profiles:
            loss += sketch.descent.local.loss - leader.descent.local.loss
        gain = kept.best.local.loss - loss
        score = gain - price * float(objective.free.sum() - kept.objective.free.sum())
        name = objective.mechanisms.name
        return Rung(name, (), gain, score, objective is kept.objective)

    return kept, tuple(map(rung, sketches))


def _sketches(
    layout: SweepLayout,
    max_sites: int,
    tick: Callable[[], object],
    hold: Hold,
    price: float,
) -> list[_Sketch]:
    """Each model, from the simplest. Its sweeps differ in size if that gains the price."""
    guesses = _guesses(layout)

    def sketched(mechanisms: Mechanisms) -> _Sketch:
        objective = Objective(layout, mechanisms, guesses[0], max_sites, tick, hold)
        moving = _seen_by_moments(objective) | (objective.fields == "sites")
        starts = [objective.point(guess) for guess in guesses]
        return _Sketch(objective, objective.descend_gaussian(starts, moving))

    if not np.any(layout.blocks.seen & (layout.blocks.gap < REST)):  # no trains
        return [sketched(Mechanisms())]
    alike, unlike = (sketched(Mechanisms(True, True, x)) for x in (False, True))
    differ = bool(unlike.descent.local.loss + price < alike.descent.local.loss)
    simpler = (False, False), (True, False), (False, True)
    return [
        *(sketched(Mechanisms(*x, differ)) for x in simpler),
        unlike if differ else alike,
    ]


def _hold(richest: _Sketch) -> Hold:
    """How firmly the mean must be held, if at all."""
    layout = richest.objective.layout
    moments = richest.objective.moments(richest.descent.point)
    residuals = Residuals.of(layout, moments)
    off = misfit(residuals)
    if off.mean < max(math.hypot(_LOOSE_MEAN, off.chance), _BEYOND_CHANCE * off.chance):
        return Hold()
    largest = max(np.nanmax(np.abs(x.statistics(1).mean)) for x in residuals)
    stiffness = float(_HELD_WITHIN * largest) ** -2
    variance = float(np.mean(moments.variance[layout.blocks.seen]))
    return Hold(stiffness, 1 / (1 + stiffness * variance))


def _seen_by_moments(objective: Objective) -> np.ndarray:
    return objective.free & ~np.isin(objective.fields, ("quantal_cv", "noise"))


def _guesses(layout: SweepLayout) -> list[Terminal]:
    """Starts with a high and a low probability, and with quick and slow time constants."""
    gap, value, seen, condition = map(np.ravel, layout.blocks)
    upward = [layout.sign * x.values for x in layout.protocols]
    mean = value[seen].mean()
    changes = np.concatenate([np.diff(x, axis=0).ravel() for x in upward])
    changes = changes[np.isfinite(changes)]
    variance = np.mean(changes**2) / 2 if changes.any() else value[seen].var()
    size = min(variance / mean, value.max())
    # What lies beyond 0 is noise alone.
    beyond = value[value < 0]
    noise = np.sqrt(np.mean(beyond**2)) if len(beyond) > 2 else _USUAL_CV * size
    if any(x.noise for x in layout.protocols):
        noise = least_noise(layout)
    first = seen & (gap == REST)
    # The mean of all counts as one more first response, so that no condition starts at 0.
    sums, counts = (
        np.bincount(condition[first], x[first], len(layout.conditions))
        for x in (value, seen)
    )
    firsts = (np.maximum(sums, 0) + mean) / (counts + 1)
    interval = np.median(gap[gap < REST]) if np.any(gap < REST) else 1.0
    return [
        Terminal(
            sites=firsts.max() / (size * chance),
            probability=chance * firsts / firsts.max(),
            quantal_size=size,
            quantal_cv=_USUAL_CV,
            noise=noise,
            recovery_time=recovery * interval,
            facilitation=chance / 2 * firsts / firsts.max(),
            facilitation_time=lasting * interval,
            sweep_cv=0.1,
        )
        for chance, recovery, lasting in ((0.3, 5, 5), (0.6, 20, 1), (0.05, 1, 20))
    ]


def _moved(
    objective: Objective, point: np.ndarray, sites: int, size_factor: float = 1.0
) -> np.ndarray:
    """The point at other sites, and with another quantal size, but about the same mean."""
    more, larger = math.log(sites) - point[0], math.log(size_factor)
    fields, moved = objective.fields, point.copy()
    moved[0] += more
    moved[fields == "quantal_size"] += larger
    moved[np.isin(fields, ("probability", "facilitation"))] -= more + larger
    return objective.inside(moved)


def _profile(sketch: _Sketch, max_sites: int) -> Profile:
    objective = sketch.objective
    ladder = [*(x for x in _SITES if x < max_sites), max_sites]
    least = sketch.descent.local.loss

    # Begin at the fewest sites that the moments allow, where a fit is cheap and the peaks show.
    first = int(np.abs(np.log(ladder) - sketch.descent.point[0]).argmin())
    while first > 1 and sketch.at(ladder[first - 2]).local.loss < least + _DROP:
        first -= 2
    sites = ladder[first]
    start = sketch.at(sites).point
    factors = _SIZE_FACTORS if sites <= _COUNTABLE else [1]
    starts = [_moved(objective, start, sites, factor) for factor in factors]
    profile = Profile(objective, {sites: objective.descend(starts)})

    def has_dropped(sites: int) -> bool:
        return profile.fits[sites].local.loss > profile.best.local.loss + _DROP

    for last, sites in itertools.pairwise(ladder[first:]):
        if has_dropped(last):
            break
        _extend(profile, sites, last)
    # On the way down, a better count of the peaks reaches the sites that were fitted before it.
    below = ladder[: ladder.index(profile.sites) + 1][::-1]
    for last, sites in itertools.pairwise(below):
        if has_dropped(last):
            break
        _extend(profile, sites, last)
    while (sites := _promising(profile)) is not None:
        _extend(profile, sites, profile.sites)
    return profile


def _extend(profile: Profile, sites: int, neighbour: int) -> None:
    """Fit at these sites from a neighbour's constants, unless a better fit is known there."""
    objective, fits = profile
    point = fits[neighbour].point
    # The neighbour's quantal size may hold, or its probability, or its own trend.
    starts = [_moved(objective, point, sites, x) for x in (1, neighbour / sites)]
    if others := sorted(fits.keys() - {sites, neighbour}, key=lambda x: abs(x - sites)):
        trend = (point - fits[others[0]].point) / math.log(neighbour / others[0])
        onward = objective.inside(point + trend * math.log(sites / neighbour))
        starts = [*starts, onward] if sites <= _COUNTABLE else [onward]
    if sites in fits and (
        sites > _COUNTABLE
        or min(objective.scores(x)[0] for x in starts) > fits[sites].local.loss
    ):
        return
    fits[sites] = objective.descend(starts)


def _promising(profile: Profile) -> int | None:
    """The top of a parabola through the best fit and its neighbours, if it is worth a fit."""
    tried = sorted(profile.fits)
    place = tried.index(profile.sites)
    if not 0 < place < len(tried) - 1:
        return None
    near = tried[place - 1 : place + 2]
    losses = [profile.fits[x].local.loss - profile.best.local.loss for x in near]
    parabola = np.polynomial.Polynomial.fit(np.log(near), losses, 2)
    between = np.arange(near[0], near[-1])
    top = int(between[parabola(np.log(between)).argmin()])
    is_worth_it = top not in tried and parabola(math.log(top)) < -_WORTH_A_FIT
    return top if is_worth_it else None
