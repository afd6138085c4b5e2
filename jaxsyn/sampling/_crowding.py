"""The crowding at the receptors in each Gillespie path, from the mean field of its own history.

Paths go through their releases together. Those whose clefts are too alike to bind differently
share one solve, so the cost does not grow with their number.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from ..calls._progress import track
from ..diffusion._cleft import FAILED, empty_cleft, evolve, with_vesicle
from ..diffusion._collocation import STAGES, Cleft, Precision
from ..diffusion._kinetics import Kinetics
from ..model._errors import InputError
from ..numerics._devices import map_items, stacked
from ..numerics._tuning import tuned_jit
from ._limits import capacity
from ._vesicles import RunVesicles

# Clefts count as alike if they would bind a vesicle's molecules within this share of each other.
# Each class is solved for one of its own members, so what is left has no bias to first order.
_ALIKE = 2e-4
# However fast the cleft mixes, its shares are told apart in steps of this size.
_COARSEST = 0.25
_PRECISION = Precision(1e-5, 1e-3)  # the crowding's true error is then some 1e-7
_ENDS = 31  # one solve gives the cleft at so many next releases


class Crowding(NamedTuple):
    """Chebyshev series that each hold from a start to an end, in ms since the last release.

    Attributes:
        spans: The start and the end of each piece. Piece 0 is for the time before any release.
        series: Its terms.
        bounds: The least and the most that it can be.
    """

    spans: Float[np.ndarray, "pieces 2"]
    series: Float[np.ndarray, "pieces terms"]
    bounds: Float[np.ndarray, "pieces 2"]


def crowding_of(
    kinetics: Kinetics, vesicles: RunVesicles, until: float, sizes: tuple[int, int]
) -> tuple[Crowding, Int[np.ndarray, "runs slots"]]:
    """The pieces of all runs, and the first of those that follow each release.

    `sizes` has the least length of the table, and the factor by which longer ones grow.
    """
    clefts = stacked([_empty_cleft(kinetics)])
    which = np.zeros(len(vesicles.times), int)  # each run's place among `clefts`
    firsts = np.zeros(vesicles.times.shape, np.int32)
    spans = [np.array([[0, np.inf]])]
    series = [np.eye(1, STAGES + 1)]
    # A solve always goes equally far, so that a run does not depend on which others there are.
    horizon = until + 1 / float(kinetics.mixing)
    nexts = np.pad(vesicles.times[:, 1:], [(0, 0), (0, 1)], constant_values=np.inf)
    for slot in track(range(np.isfinite(vesicles.times).any(0).sum())):
        runs = np.flatnonzero(vesicles.times[:, slot] < np.inf)
        molecules = np.asarray(vesicles.molecules[runs, slot])
        leaders = _leaders(kinetics, clefts, which[runs], molecules)
        gaps = np.minimum(nexts[runs, slot] - vesicles.times[runs, slot], horizon)
        # A job is a leader, with some of the gaps after which its followers release again.
        pairs, pair = np.unique(leaders + 1j * gaps, return_inverse=True)
        place = (
            np.arange(len(pairs)) - np.searchsorted(pairs.real, pairs.real)
        ) % _ENDS
        job, leaders = np.cumsum(place == 0) - 1, pairs.real[place == 0].astype(int)
        ts = np.full((len(leaders), _ENDS + 1), horizon)
        ts[job, place] = pairs.imag
        starts = jax.tree.map(lambda x, rows=which[runs[leaders]]: x[rows], clefts)
        ends, (knots, terms, failed) = map_items(
            _solved, kinetics, (starts, molecules[leaders] * 1.0, ts)
        )
        if failed.any():
            raise InputError(FAILED)
        clefts = jax.tree.map(lambda x, i=job, j=place: x[i, j], ends)
        which[runs] = pair

        # All jobs of one leader take the same course, which is kept once.
        is_new = np.diff(leaders, prepend=-1) != 0
        used = (knots[:, 1:] < np.inf) & is_new[:, None]
        before = sum(map(len, spans)) + np.cumsum(used.sum(1)) - used.sum(1)
        firsts[runs, slot] = before[is_new][np.cumsum(is_new) - 1][job[pair]]
        spans.append(np.column_stack([knots[:, :-1][used], knots[:, 1:][used]]))
        series.append(terms[used])
    return _table(np.concatenate(spans), np.concatenate(series), sizes), firsts


def _leaders(
    kinetics: Kinetics, clefts: Cleft, which: np.ndarray, molecules: np.ndarray
) -> np.ndarray:
    """For each run, the first of the runs whose cleft and vesicle are like its own."""
    _, firsts, kind = np.unique(
        which + 1j * molecules, return_index=True, return_inverse=True
    )
    order = np.argsort(firsts)
    which, molecules = which[firsts[order]], molecules[firsts[order]]
    # Free receptors thin the density at the wall, and solute that is left over binds while a
    # vesicle crosses the cleft. `unevenness` in diffusion/_cleft.py has both effects.
    binding = [
        rate
        for rate, n in zip(kinetics.rates, kinetics.graph.taken, strict=True)
        if n > 0
    ]
    pace = float(sum(binding) / kinetics.mixing)
    effects = pace * np.array(
        [kinetics.receptors / 3, kinetics.transmitters / 6], float
    )
    by_states, by_solute = np.maximum(
        np.maximum.accumulate(effects) / _ALIKE, 1 / _COARSEST
    )
    solute = clefts.solute[which]
    age = np.minimum(float(kinetics.mixing) * clefts.age[which], 1)
    marks = np.column_stack(
        [
            by_states * clefts.states[which] / float(kinetics.receptors),
            by_solute
            * np.column_stack([np.log(molecules), solute / (solute + molecules), age]),
        ]
    )
    _, leaders, group = np.unique(
        np.rint(marks), axis=0, return_index=True, return_inverse=True
    )
    return firsts[order][leaders][group.ravel()][np.argsort(order)][kind]


def _table(spans: np.ndarray, series: np.ndarray, sizes: tuple[int, int]) -> Crowding:
    """Pad the pieces, so that similar tables share a compiled program."""
    terms = np.zeros((capacity(len(spans) + 1, *sizes), STAGES + 1))
    terms[: len(spans)] = series
    spans = np.concatenate([spans, np.tile(spans[0], (len(terms) - len(spans), 1))])
    swing = np.abs(terms[:, 1:]).sum(axis=1, keepdims=True)
    return Crowding(spans, terms, np.maximum(terms[:, :1] + swing * [-1, 1], 0))


_empty_cleft = tuned_jit(short_runs=True)(empty_cleft)


@tuned_jit()
def _solved(kinetics: Kinetics, job: tuple[Cleft, Array, Array]) -> tuple[Cleft, tuple]:
    cleft, molecules, ts = job
    ends, course = evolve(
        kinetics, with_vesicle(kinetics, cleft, molecules), ts, _PRECISION
    )
    return ends, (course.knots, course.curves[:, 0], course.failed)
