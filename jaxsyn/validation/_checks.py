"""The statistics of simulated runs that are tested against the master equation."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..cme._choice import tolerance_for
from ..cme._contacts import convolved
from ..cme._distribution import Distribution, central_moments
from ..cme._solve import solve
from ..cme._two_time import autocovariance
from ..membrane._psp import psp
from ..model._parameters import (
    Membrane,
    Synapse,
    has_ambient,
    has_two_states,
    is_spatial,
)
from ..model._release import is_uncertain
from ..sampling._runs import Runs
from ..terminal._sites import vesicles_pmf
from ._statistics import Outcome, compare_distribution, compare_mean

#: The chance that any test at all reports a gap where there is none.
FALSE_ALARM_RATE = 1e-3
# The tests are made when these shares of the occupancy's integral have passed. That puts
# them early, midway and late in a response of any length.
_STAGES = (0.15, 0.45, 0.75)
_POTENTIAL_ACCURACY = 1e-6  # the error of psp, as a share of the potential's peak
# The l1 tolerance for a scheme. It is a third of the sampling noise of ten million runs,
# the most that can be made, and it avoids the higher orders, which take long to compile.
_SCHEME_TOLERANCE = 1e-4


class Prediction(NamedTuple):
    """What the master equation says, at the saved times."""

    ts: Float[np.ndarray, "time"]
    #: The saved times at which the tests are made.
    tested: Int[np.ndarray, "tested"]
    #: The pmfs of "occupied" and of "transmitters" at those times.
    pmfs: dict[str, Float[np.ndarray, "tested counts"]]
    #: The mean, the variance and the pmf's l1 error of each, at those times.
    moments: dict[str, Float[np.ndarray, "tested 3"]]
    occupied_mean: Float[np.ndarray, "time"]
    occupied_fourth_moment: Float[np.ndarray, "time"]
    #: The covariance of each tested time with the saved times from it on. The last has none.
    autocovariances: dict[int, Float[np.ndarray, "later"]]
    potential_mean: Float[np.ndarray, "time"]
    potential_std: Float[np.ndarray, "time"]
    potential_skewness: Float[np.ndarray, "time"]
    #: The mean and the variance of each state's count. The paper's receptor has none.
    states: dict[str, Float[np.ndarray, "2 time"]]
    #: The times of the spikes if their outcome is uncertain, and the vesicles of each.
    spikes: Float[np.ndarray, "spikes"]
    vesicles_pmf: Float[np.ndarray, "spikes sites+1"]
    #: The share by which a mean may be off, and half that for a variance. It is 0 unless the
    #: engine is the approximate one.
    slack: float = 0.0
    #: The relative error of the potential's mean and std.
    potential_error: Float[np.ndarray, "time"] | None = None


class RunCheck(NamedTuple):
    """One statistical test of the runs.

    Attributes:
        quantity: What was counted or measured, such as "occupied" or "potential".
        statistic: What was compared, such as "mean", "variance" or "distribution".
        times: The time in ms, or two for a covariance.
        unit: The unit of the statistic, or "" for counts.
        outcome: The simulated and the expected value, and the test's p-value.
    """

    quantity: str
    statistic: str
    times: tuple[float, ...]
    unit: str
    outcome: Outcome


def predict(
    synapse: Synapse,
    membrane: Membrane,
    ts: Float[np.ndarray, "time"],
    at: Sequence[float] = (),
) -> Prediction:
    """Solve the master equation. `at` picks the tested times from among `ts`."""
    usual = tolerance_for(synapse, None)
    tolerance: float | None = (
        usual if has_two_states(synapse) else max(usual, _SCHEME_TOLERANCE)
    )
    if synapse.contacts > 1 and not is_spatial(synapse):
        tolerance = None  # which each contact is allowed by itself
    solution = solve(synapse, ts, tolerance=tolerance)
    potential = psp(synapse, membrane, ts)
    mean, pmf = np.asarray(solution.occupied.mean), np.asarray(solution.occupied.pmf)
    tested = np.unique(np.searchsorted(ts, at)) if len(at) else _telling_times(ts, mean)
    pmfs = {"occupied": pmf[tested]}
    moments = {"occupied": _moments_and_error(solution.occupied)[tested]}
    if not has_ambient(synapse):  # The transmitters then have no pmf.
        # A train's pmf of transmitters is long, so it is solved only where it is tested.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            left = solve(synapse, ts[tested], tolerance=tolerance).transmitters
            pmfs["transmitters"] = np.asarray(left.pmf)
        moments["transmitters"] = _moments_and_error(left)
    offsets = np.arange(pmf.shape[1]) - mean[:, None]
    autocovariances = {
        int(i): np.asarray(autocovariance(synapse, ts[i], np.maximum(ts, ts[i])))[0, i:]
        for i in tested[tested < len(ts) - 1]
    }
    return Prediction(
        ts,
        tested,
        pmfs,
        moments,
        mean,
        np.sum(pmf * offsets**4, axis=1),
        autocovariances,
        np.asarray(potential.mean),
        np.asarray(potential.std),
        np.asarray(potential.skewness),
        {name: np.array([x.mean, x.variance]) for name, x in solution.states.items()},
        np.array(synapse.release.times if is_uncertain(synapse.release) else ()),
        convolved(np.asarray(vesicles_pmf(synapse.release)), synapse.contacts, [1]),
        usual if solution.method == "spatial" else 0.0,
        np.asarray(potential.error),
    )


def _moments_and_error(count: Distribution) -> Float[np.ndarray, "time 3"]:
    return np.column_stack([count.mean, count.variance, np.asarray(count.error)])


def _telling_times(ts: np.ndarray, occupied: np.ndarray) -> np.ndarray:
    """The last time and three earlier ones, which fall where receptors are open."""
    area = np.cumsum(occupied * np.diff(ts, prepend=0))
    earlier = np.searchsorted(area, np.multiply(_STAGES, area[-1]))
    return np.unique([*earlier, len(ts) - 1])


def run_checks(runs: Runs, model: Prediction) -> list[RunCheck]:
    """Make every test of these runs, which must hold the potential."""
    return [
        *(check for quantity in model.pmfs for check in _counts(quantity, runs, model)),
        *_autocovariances(runs, model),
        *_potential(runs, model),
        *_states(runs, model),
        *_vesicles(runs, model),
    ]


def gaps(checks: Sequence[RunCheck]) -> list[RunCheck]:
    """The checks that sampling noise cannot explain (Bonferroni), the surest first."""
    level = FALSE_ALARM_RATE / len(checks)
    return sorted((c for c in checks if c.outcome.p_value < level), key=strength)


def strength(check: RunCheck) -> tuple[float, float]:
    """A key that sorts the surest gap first. Where p-values underflow, the deviation decides."""
    simulated, expected, error, _, p_value = check.outcome
    return p_value, -abs(simulated - expected) / (error or 1)


def sample_autocovariance(runs: Runs, first: int) -> Float[np.ndarray, "later"]:
    """The runs' covariance of the occupancy at saved time `first` with that at later ones."""
    sweeps = np.asarray(runs.occupied)[:, first:]
    return (sweeps[:, 0] - sweeps[:, 0].mean()) @ sweeps / (len(sweeps) - 1)


def state_outcomes(
    runs: Runs, model: Prediction, name: str, times: Iterable[int]
) -> list[Outcome]:
    """The test of one state's mean count, at the saved times with these numbers."""
    sweeps, (mean, variance) = np.asarray(runs.states[name]), model.states[name]
    resolution = 1 / len(sweeps)
    return [
        compare_mean(sweeps[:, i], mean[i], variance[i], resolution, model.slack)
        for i in times
    ]


def _counts(quantity: str, runs: Runs, model: Prediction) -> Iterator[RunCheck]:
    """Test the mean, the variance and the distribution of a count at each tested time."""
    sweeps = np.asarray(getattr(runs, quantity))
    resolution = 1 / len(sweeps)
    each = zip(model.tested, model.pmfs[quantity], model.moments[quantity], strict=True)
    for i, pmf, (mean, variance, error) in each:
        samples, times = sweeps[:, i], (float(model.ts[i]),)
        fourth = pmf @ (np.arange(len(pmf)) - mean) ** 4 / pmf.sum()
        # A pmf is tested on no more runs than would show its own error.
        few = samples[: int(min(len(samples), 1 / (error**2 + 1e-300)))]
        squares = _products(samples, samples)
        # An approximate variance is no better than the pmf that it shapes.
        slack = 2 * max(model.slack, error) if model.slack else 0.0
        outcomes = {
            "mean": compare_mean(samples, mean, variance, resolution, model.slack),
            "variance": compare_mean(
                squares, variance, fourth - variance**2, resolution, slack
            ),
            "distribution": compare_distribution(few, pmf) if len(few) else None,
        }
        for statistic, outcome in outcomes.items():
            if outcome is not None:
                yield RunCheck(quantity, statistic, times, "", outcome)


def _autocovariances(runs: Runs, model: Prediction) -> Iterator[RunCheck]:
    """Test each autocovariance at the lag where it has halved, or else at the longest lag.

    Depletion makes it negative at a later response, so it is tested there as well.
    """
    sweeps, fourth = np.asarray(runs.occupied), model.occupied_fourth_moment
    for i, curve in model.autocovariances.items():
        halved = 1 + int(np.argmax(np.append(curve[1:-1] < curve[0] / 2, True)))
        lags = {"autocovariance": halved}
        if len(model.spikes) > 1 and (lowest := int(np.argmin(curve))) > halved:
            lags["lowest covariance"] = lowest
        for statistic, lag in lags.items():
            pair = [i, i + lag]
            products = _products(sweeps[:, i], sweeps[:, i + lag])
            # By Cauchy and Schwarz, the most that the product's variance can be.
            variance = np.sqrt(fourth[pair].prod()) - curve[lag] ** 2
            outcome = compare_mean(
                products, curve[lag], variance, 1 / len(sweeps), 2 * model.slack
            )
            times = tuple(model.ts[pair].tolist())
            yield RunCheck("occupied", statistic, times, "", outcome)


def _potential(runs: Runs, model: Prediction) -> Iterator[RunCheck]:
    """Test the mean and the variance of the potential at each tested time."""
    sweeps = np.asarray(runs.potential)
    resolution = _POTENTIAL_ACCURACY * np.abs(model.potential_mean).max()
    for i in model.tested:
        samples, times = sweeps[:, i], (float(model.ts[i]),)
        std, skewness = model.potential_std[i], model.potential_skewness[i]
        slack = model.slack
        if not slack and model.potential_error is not None:
            slack = model.potential_error[i]
        outcome = compare_mean(
            samples, model.potential_mean[i], std**2, resolution, slack
        )
        yield RunCheck("potential", "mean", times, "mV", outcome)
        # The fourth moment is not known; a kurtosis of 3 + 2 skewness² is more than a
        # gamma distribution has, or a moderately skewed lognormal.
        spread = 2 * (1 + skewness**2) * std**4
        outcome = compare_mean(
            _products(samples, samples), std**2, spread, resolution**2, 2 * slack
        )
        yield RunCheck("potential", "variance", times, "mV^2", outcome)


def _states(runs: Runs, model: Prediction) -> Iterator[RunCheck]:
    # Of two states, each only repeats the open receptors.
    for name in model.states if len(model.states) > 2 else ():
        outcomes = state_outcomes(runs, model, name, model.tested)
        for i, outcome in zip(model.tested, outcomes, strict=True):
            yield RunCheck(f"state {name}", "mean", (float(model.ts[i]),), "", outcome)


def _vesicles(runs: Runs, model: Prediction) -> Iterator[RunCheck]:
    """Test the mean number of vesicles at the last spike before each tested time."""
    spikes = np.searchsorted(model.spikes, model.ts[model.tested], side="right") - 1
    for spike, first in zip(*np.unique(spikes, return_index=True), strict=True):
        if spike >= 0:
            samples = np.asarray(runs.vesicles)[:, spike]
            pmf = model.vesicles_pmf[spike]
            mean, variance, _ = central_moments(np, pmf, np.arange(len(pmf)))
            outcome = compare_mean(samples, mean, variance, 1 / len(samples))
            time = float(model.ts[model.tested[first]])
            yield RunCheck("vesicles", "mean", (time,), "", outcome)


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """One value for each run, whose mean is the unbiased covariance."""
    runs = len(first)
    return (first - first.mean()) * (second - second.mean()) * runs / (runs - 1)
