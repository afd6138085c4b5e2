"""Fits to counts of occupied receptors, through the exact master equation."""

import warnings
from collections.abc import Callable, Sequence

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike
from scipy import stats

from ..calls._guards import checked
from ..cme._choice import Method
from ..cme._plan import Plan
from ..cme._solve import plan, solve
from ..cme._two_time import autocovariance
from ..model._errors import InputError
from ..model._numbers import are_numbers
from ..model._parameters import Synapse, has_two_states, whole_counts
from ..model._times import as_times
from ..numerics._precision import in_float64, is_traced
from .likelihood._derivatives import along
from .report._goodness import Goodness, worst_of
from .report._result import NOT_CONVERGED, Inference
from .report._uncertainty import covariances, summarise
from .search._coordinates import Coordinates, constant_axes, rate_names, with_values
from .search._descent import Descent, minimise
from .search._scoring import Local

_FLOOR = 1e-10  # the chance of a count outside the solver's window
# Searches end within this much log-likelihood of their optimum: the one on the mean, and
# the exact one. The second leaves an estimate a tenth of a standard error off.
_ROUGH_TOLERANCE, _TOLERANCE = 0.5, 0.005
_MOST_STEPS = 40
_MIN_RUNS = 5
# Pearson's test has a bin for so many runs, which is twice the textbook's least.
_RUNS_PER_BIN, _MOST_BINS = 10, 12


@in_float64
def fit_counts(
    synapse: Synapse,
    ts: ArrayLike,
    *,
    counts: ArrayLike | None = None,
    histograms: ArrayLike | None = None,
    free: Sequence[str] | None = None,
) -> Inference:
    """Fit constants to counts of open receptors, by their exact distribution at each time.

    Args:
        synapse: The fixed constants, and starts for the free ones.
        ts: Increasing times, in ms.
        counts: Open receptors, with a row for each run and a column for each time.
        histograms: In place of `counts`, a row for each time, that says how many runs
            had 0, 1, 2, ... occupied receptors.
        free: The constants to fit; by default the degradation rate, and the receptors'
            named rates if they are at most 8. Transmitters and receptors must stay fixed.

    Returns:
        The estimates with their intervals, and the test of fit.

    Examples:
        >>> synapse = js.presets.S0.replace(transmitters=30, receptors=8, binding_rate=0.1)
        >>> ts = [0.1, 0.5, 1.0]
        >>> histograms = np.round(1000 * js.solve(synapse, ts).occupied.pmf)
        >>> start, free = synapse.replace(unbinding_rate=3.0), ["unbinding_rate"]
        >>> fit = js.fit_counts(start, ts, histograms=histograms, free=free)
        >>> round(fit.estimates["unbinding_rate"].value, 1)
        8.5
    """
    if is_traced(synapse, ts):
        raise InputError("fit_counts cannot run inside jit, vmap or grad")
    model, ts = checked("synapse", synapse, Synapse), as_times(ts)
    if free is None:
        free = [*rate_names(model), "degradation_rate"]
    axes = constant_axes(free, model)
    method: Method = "windows" if has_two_states(model) else "cumulants"
    if any(axis.name in ("transmitters", "receptors") for axis in axes):
        raise InputError(
            "the master equation takes whole numbers of transmitters and receptors, so "
            "they cannot be free here; compare log_likelihood over a few values"
        )
    receptors = synapse.contacts * whole_counts(synapse)[1]
    runs, tallies = _tallies(counts, histograms, len(ts), receptors)
    coordinates = Coordinates(model, axes)

    def pmfs(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        here = coordinates.model(point)
        pmf, slopes = _pmfs(
            here, coordinates.directions(point), ts, plan(here, ts, method=method)
        )
        return np.maximum(pmf, 0) + _FLOOR, np.asarray(slopes)

    def search_by(loss: Callable, start: np.ndarray, tolerance: float) -> Descent:
        def losses(points: np.ndarray) -> list[Local]:
            return [loss(tallies, *pmfs(points[0]))]

        return minimise(
            losses, coordinates, start[None], tolerance=tolerance, steps=_MOST_STEPS
        )[0]

    # Far from the data their exact probability is 0, and gives no direction.
    search = search_by(_mean_loss, coordinates.start, _ROUGH_TOLERANCE)
    search = search_by(_exact_loss, search.point, _TOLERANCE)
    if not (converged := search.settled):
        warnings.warn(NOT_CONVERGED, RuntimeWarning, stacklevel=3)
    fitted = with_values(synapse, coordinates.values(search.point))
    pmf, slopes = pmfs(search.point)
    mean, variance, by_mean = _moments(pmf, slopes)
    totals = tallies.sum(axis=1)
    scores = (
        None if runs is None else (slopes / pmf)[:, np.arange(len(ts)), runs].sum(2).T
    )
    spreads = covariances(search.local.information, scores)
    if runs is None and np.ptp(totals) == 0 and len(ts) > 1:
        # Equal totals suggest the same runs at every time, which correlates the scores.
        between = np.array(autocovariance(fitted, ts, ts, method=method)) * (
            1 - np.eye(len(ts))
        )
        influence = spreads[0] @ (by_mean / variance)
        shared = spreads[0] + totals[0] * influence @ between @ influence.T
        spreads = np.stack([spreads[0], shared])
    uncertainty = summarise(axes, search.point, spreads, totals.max())
    return Inference(
        **uncertainty._asdict(),
        converged=converged,
        goodness=_check(ts, tallies, pmf),
        log_likelihood=float(np.sum(tallies * np.log(pmf))),
        synapse=fitted,
        ts=ts,
        mean=mean,
        std=np.sqrt(variance),
    )


@eqx.filter_jit
def _pmfs(synapse: Synapse, directions: Synapse, ts: np.ndarray, plan: Plan) -> tuple:
    return along(lambda s: solve(s, ts, plan=plan).occupied.pmf, synapse, directions)


def _moments(pmf: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, ...]:
    """The mean, the variance and the mean's derivatives."""
    levels = np.arange(pmf.shape[1])
    mean = pmf @ levels
    return mean, np.sum(pmf * (levels - mean[:, None]) ** 2, axis=1), slopes @ levels


def _mean_loss(tallies: np.ndarray, pmf: np.ndarray, slopes: np.ndarray) -> Local:
    totals = tallies.sum(axis=1)
    target, spread, _ = _moments(tallies / totals[:, None], slopes)
    mean, _, by_mean = _moments(pmf, slopes)
    weights = np.sqrt(totals / (spread + 1))
    miss, by_miss = (mean - target) * weights, by_mean * weights
    return Local(miss @ miss / 2, by_miss @ miss, by_miss @ by_miss.T)


def _exact_loss(tallies: np.ndarray, pmf: np.ndarray, slopes: np.ndarray) -> Local:
    scores = slopes / pmf
    return Local(
        -np.sum(tallies * np.log(pmf)),
        -np.einsum("pto,to->p", scores, tallies),
        np.einsum("pto,qto,t->pq", scores, slopes, tallies.sum(axis=1)),
    )


def _check(ts: np.ndarray, tallies: np.ndarray, pmf: np.ndarray) -> Goodness:
    """Pearson's test at each time, on bins of about equal probability."""
    p_values = np.ones(len(ts))
    for i, (seen, chances) in enumerate(zip(tallies, pmf, strict=True)):
        bins = int(np.clip(seen.sum() // _RUNS_PER_BIN, 2, _MOST_BINS))
        which = ((chances.cumsum() - chances / 2) * bins).astype(int).clip(0, bins - 1)
        expected = np.bincount(which, chances) * seen.sum()
        squares = (np.bincount(which, seen) - expected) ** 2 / np.maximum(expected, 1)
        p_values[i] = stats.chi2.sf(squares.sum(), max(len(set(which)) - 1, 1))
    places = [f"the counts differ from the model at {t:.4g} ms" for t in ts]
    return Goodness({"distribution": worst_of(p_values, places)})


def _whole(name: str, values: ArrayLike | None) -> np.ndarray:
    array = np.asarray(values if are_numbers(values) else np.nan, dtype=float)
    if array.ndim != 2 or not np.all(
        (array >= 0) & (array < 1e15) & (array == array.round())
    ):
        raise InputError(f"{name} must be a matrix of whole numbers from 0 on")
    return array.astype(int)


def _tallies(
    counts: ArrayLike | None, histograms: ArrayLike | None, times: int, receptors: int
) -> tuple[np.ndarray | None, np.ndarray]:
    """The checked counts, if they were given, and their histograms."""
    if (counts is None) == (histograms is None):
        raise InputError("give either counts or histograms")
    runs = None if counts is None else _whole("counts", counts)
    given = _whole("histograms", histograms) if runs is None else runs.T
    if len(given) != times:
        raise InputError(
            f"there are {times} times, but data for {len(given)}; counts have a column "
            "for each time, and histograms a row"
        )
    most = (np.flatnonzero(given.any(axis=0)) if runs is None else runs).max(initial=0)
    if most > receptors:
        raise InputError(
            f"up to {most} receptors are occupied, but the synapse has only "
            f"{receptors}; raise receptors"
        )
    if runs is None:
        tallies = np.pad(given[:, : most + 1], ((0, 0), (0, receptors - most)))
    else:
        tallies = np.array([np.bincount(row, minlength=receptors + 1) for row in given])
    if (fewest := tallies.sum(axis=1).min()) < _MIN_RUNS:
        raise InputError(
            f"too few runs: each time needs at least {_MIN_RUNS}, but one has {fewest}"
        )
    return runs, tallies
