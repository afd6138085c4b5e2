"""The statistics of simulated runs that are tested against the master equation."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..cme._solve import solve
from ..cme._two_time import autocovariance
from ..membrane._psp import psp
from ..model._parameters import Membrane, Synapse, has_two_states
from ..sampling._runs import Runs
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
    occupied_mean: Float[np.ndarray, "time"]
    occupied_fourth_moment: Float[np.ndarray, "time"]
    #: The covariance of each tested time with the saved times from it on. The last has none.
    autocovariances: dict[int, Float[np.ndarray, "later"]]
    potential_mean: Float[np.ndarray, "time"]
    potential_std: Float[np.ndarray, "time"]
    potential_skewness: Float[np.ndarray, "time"]
    #: The mean and the variance of each state's count. The paper's receptor has none.
    states: dict[str, Float[np.ndarray, "2 time"]]


class RunCheck(NamedTuple):
    """One statistical test of the runs. `times` has one entry, or two for an autocovariance."""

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
    tolerance = None if has_two_states(synapse) else _SCHEME_TOLERANCE
    solution = solve(synapse, ts, tolerance=tolerance)
    potential = psp(synapse, membrane, ts)
    mean = np.asarray(solution.occupied.mean)
    tested = np.unique(np.searchsorted(ts, at)) if len(at) else _telling_times(ts, mean)
    pmfs = {
        name: np.asarray(getattr(solution, name).pmf)
        for name in ("occupied", "transmitters")
    }
    offsets = np.arange(pmfs["occupied"].shape[1]) - mean[:, None]
    autocovariances = {
        int(i): np.asarray(autocovariance(synapse, ts[i], np.maximum(ts, ts[i])))[0, i:]
        for i in tested[tested < len(ts) - 1]
    }
    return Prediction(
        ts,
        tested,
        {name: pmf[tested] for name, pmf in pmfs.items()},
        mean,
        np.sum(pmfs["occupied"] * offsets**4, axis=1),
        autocovariances,
        np.asarray(potential.mean),
        np.asarray(potential.std),
        np.asarray(potential.skewness),
        {name: np.array([x.mean, x.variance]) for name, x in solution.states.items()},
    )


def _telling_times(ts: np.ndarray, occupied: np.ndarray) -> np.ndarray:
    """The last time and three earlier ones, which fall where receptors are open."""
    area = np.cumsum(occupied * np.diff(ts, prepend=0))
    earlier = np.searchsorted(area, np.multiply(_STAGES, area[-1]))
    return np.unique([*earlier, len(ts) - 1])


def run_checks(runs: Runs, model: Prediction) -> list[RunCheck]:
    """Make every test of these runs, which must hold the potential."""
    return [
        *_counts("occupied", runs, model),
        *_counts("transmitters", runs, model),
        *_autocovariances(runs, model),
        *_potential(runs, model),
        *_states(runs, model),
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
    return [compare_mean(sweeps[:, i], mean[i], variance[i], resolution) for i in times]


def _counts(quantity: str, runs: Runs, model: Prediction) -> Iterator[RunCheck]:
    """Test the mean, the variance and the distribution of a count at each tested time."""
    sweeps = np.asarray(getattr(runs, quantity))
    resolution = 1 / len(sweeps)
    for i, pmf in zip(model.tested, model.pmfs[quantity], strict=True):
        samples, times = sweeps[:, i], (float(model.ts[i]),)
        pmf, counts = pmf / pmf.sum(), np.arange(len(pmf))
        mean = pmf @ counts
        variance, fourth = (pmf @ (counts - mean) ** power for power in (2, 4))
        squares = _products(samples, samples)
        outcomes = {
            "mean": compare_mean(samples, mean, variance, resolution),
            "variance": compare_mean(
                squares, variance, fourth - variance**2, resolution
            ),
            "distribution": compare_distribution(samples, pmf),
        }
        for statistic, outcome in outcomes.items():
            if outcome is not None:
                yield RunCheck(quantity, statistic, times, "", outcome)


def _autocovariances(runs: Runs, model: Prediction) -> Iterator[RunCheck]:
    """Test each autocovariance at the lag where it has halved, or else at the longest lag."""
    sweeps, fourth = np.asarray(runs.occupied), model.occupied_fourth_moment
    for i, curve in model.autocovariances.items():
        lag = 1 + int(np.argmax(np.append(curve[1:-1] < curve[0] / 2, True)))
        pair = [i, i + lag]
        products = _products(sweeps[:, i], sweeps[:, i + lag])
        # By Cauchy and Schwarz, the most that the product's variance can be.
        variance = np.sqrt(fourth[pair].prod()) - curve[lag] ** 2
        outcome = compare_mean(products, curve[lag], variance, 1 / len(sweeps))
        times = tuple(model.ts[pair].tolist())
        yield RunCheck("occupied", "autocovariance", times, "", outcome)


def _potential(runs: Runs, model: Prediction) -> Iterator[RunCheck]:
    """Test the mean and the variance of the potential at each tested time."""
    sweeps = np.asarray(runs.potential)
    resolution = _POTENTIAL_ACCURACY * np.abs(model.potential_mean).max()
    for i in model.tested:
        samples, times = sweeps[:, i], (float(model.ts[i]),)
        std, skewness = model.potential_std[i], model.potential_skewness[i]
        outcome = compare_mean(samples, model.potential_mean[i], std**2, resolution)
        yield RunCheck("potential", "mean", times, "mV", outcome)
        # The fourth moment is not known; a kurtosis of 3 + 2 skewness² is more than a
        # gamma distribution has, or a moderately skewed lognormal.
        spread = 2 * (1 + skewness**2) * std**4
        outcome = compare_mean(
            _products(samples, samples), std**2, spread, resolution**2
        )
        yield RunCheck("potential", "variance", times, "mV^2", outcome)


def _states(runs: Runs, model: Prediction) -> Iterator[RunCheck]:
    # Of two states, each only repeats the open receptors.
    for name in model.states if len(model.states) > 2 else ():
        outcomes = state_outcomes(runs, model, name, model.tested)
        for i, outcome in zip(model.tested, outcomes, strict=True):
            yield RunCheck(f"state {name}", "mean", (float(model.ts[i]),), "", outcome)


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """One value for each run, whose mean is the unbiased covariance."""
    runs = len(first)
    return (first - first.mean()) * (second - second.mean()) * runs / (runs - 1)
