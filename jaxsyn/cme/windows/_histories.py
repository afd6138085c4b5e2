"""The potential and the occupancy given which releases succeed.

These give the density its peaks, and the noise budget its parts. A short train takes
one exact solve for each history; a long one has too many, and takes a moment closure.
"""

import itertools
from typing import Any

import numpy as np
from jaxtyping import Array

from ...calls._guards import check_size
from ...diffusion._cleft import trajectory
from ...diffusion._kinetics import ReleaseTrain
from ...model._parameters import Synapse
from ...model._release import Release
from .._filtered import ByHistory, Given, MembraneFilter, MembraneMoments
from .._sizes import MOST_PEAKS, GaussRule
from ._closure import closed_moments
from ._job import Job
from ._moments import filtered
from ._state import Capacity, Vesicles
from ._stepping import WindowProblem, WindowStatus, map_solves

# Histories are solved exactly up to this number, and up to this many states over all
# histories and releases. That admits S0 with four uncertain releases. Both limit the wait.
_EXACT_HISTORIES, _EXACT_STATES = 256, 4_000_000
_PATTERN_BITS = 9  # the closure follows at most 2⁹ patterns of failures


def by_history(
    synapse: Synapse, response: MembraneFilter, ts: Any, tolerance: float
) -> ByHistory:
    """Solve for the moments in each history. The synapse must be checked and not traced."""
    release, transmitters = synapse.release, int(synapse.transmitters)
    pmf = release.size_pmf(transmitters)
    contents, chances = _few_contents(pmf)
    outcomes = [
        [(n, p * w) for n, w in zip(contents, chances, strict=True) if p > 0]
        + [(-1, 1 - p)] * bool(p < 1)
        for p in release.probabilities
    ]
    count = np.prod([float(len(choices)) for choices in outcomes[:100]])
    fullest = Release(
        times=release.times, sizes=(max(contents.max(), 1) / transmitters,)
    )
    job = Job.of(synapse.replace(release=fullest), ts[-1], tolerance, None, response)
    states = job.capacity.rows * job.capacity.columns * len(outcomes)
    if count <= _EXACT_HISTORIES and count * states <= _EXACT_STATES:
        table = np.array(list(itertools.product(*outcomes)))
        check_size("the histories", 8 * len(table) * len(ts), "ask for fewer times")
        moments, _ = job.run(_solve_each, np.maximum(table[..., 0], 0), ts)
        u, u2, u3, o, o2, *_ = (np.asarray(x).T for x in moments)
        _, pattern = np.unique(table[..., 0] < 0, axis=0, return_inverse=True)
        none = np.zeros_like(u)
        parts = Given(u, u2, none, u3), Given(o, o2, none, none)
        return ByHistory(table[..., 1].prod(1), pattern, *parts, True)

    succeeds, weight = _patterns(release.probabilities)
    check_size("the histories", 8 * len(weight) * len(ts), "ask for fewer times")
    mean = pmf @ np.arange(len(pmf))
    variance = pmf @ (np.arange(len(pmf)) - mean) ** 2
    added = succeeds * mean, succeeds * variance
    both = closed_moments(
        job.kinetics, response, ReleaseTrain.successful(release), *added, ts
    )
    potential, occupied = (Given(m, v, s, np.zeros_like(m)) for m, v, s in both)
    return ByHistory(weight, np.arange(len(weight)), potential, occupied, False)


def _solve_each(
    capacity: Capacity, problem: WindowProblem, molecules: Array, ts: Array
) -> tuple[MembraneMoments, WindowStatus]:
    moments, status = map_solves(_solve_one, molecules, capacity, problem, ts)
    return moments, WindowStatus.worst(status)


def _solve_one(
    molecules: Array, capacity: Capacity, problem: WindowProblem, ts: Array
) -> tuple[MembraneMoments, WindowStatus]:
    """Solve one history, with the pair rate of its own mean field."""
    train = ReleaseTrain(problem.train.times, molecules / problem.kinetics.transmitters)
    field = trajectory(problem.kinetics, train, ts[-1])
    vesicles = Vesicles(molecules, problem.vesicles.probability, None)
    problem = problem._replace(field=field, vesicles=vesicles)
    return filtered(capacity, problem, ts)


def _few_contents(pmf: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few whole numbers of molecules, with weights, that stand for `pmf`."""
    contents = np.flatnonzero(pmf)
    if len(contents) <= MOST_PEAKS:
        return contents, pmf[contents]
    rule = GaussRule.of(pmf, MOST_PEAKS)
    return np.rint(rule.contents), rule.weights


def _patterns(probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List which releases succeed, with weights: every pattern, or else a Sobol sample."""
    options = [{p > 0, p == 1} for p in probabilities.tolist()]
    if sum(len(option) - 1 for option in options) <= _PATTERN_BITS:
        succeeds = np.array(list(itertools.product(*options)))
        return succeeds, np.where(succeeds, probabilities, 1 - probabilities).prod(1)
    from scipy.stats import qmc  # slow to import

    points = qmc.Sobol(len(probabilities), seed=0).random_base2(_PATTERN_BITS)
    return points < probabilities, np.full(len(points), 1 / len(points))
