"""The synapse as a channel for bits: how well one count of open receptors tells each."""

import warnings
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import special, stats

from ..calls._door import checked_synapse
from ..calls._guards import check_size, checked_scalar
from ..calls._progress import progress, shows_progress
from ..calls._warnings import warn_beyond
from ..model._constants import Range
from ..model._errors import InputError
from ..model._parameters import Synapse, is_spatial, whole_counts
from ..numerics._precision import in_float64, is_traced, on_demand
from ._bits import counting, given_each_bit, memory_for
from ._choice import real_histories, tolerance_for
from ._contacts import convolved
from ._distribution import central_moments
from ._solve import solve

_TIMES = 127  # candidates for the sampling time, which fill one leg of the driver
_TOLERANCES = Range("", 1e-10, high=1.0)
_TIE = 1e-12  # error rates that differ by less than this differ by rounding
_MARGIN = 2.0  # on the effect of forgotten bits, which is known only from the mean
_LONGEST_INTERVAL = 1e6  # ms


class DetectionAccuracy(NamedTuple):
    """By how much each figure of a `Detection` may be off.

    Attributes:
        error_rate: For the error rate.
        information: For the information, in bits.
        sampling_time: For the sampling time, in ms. Further away, the error rate is surely higher.
        threshold: For the threshold. It covers the best ones at all those times.
    """

    error_rate: float
    information: float
    sampling_time: float
    threshold: int


class Detection(eqx.Module):
    """The best detector that counts the open receptors once in each interval.

    Attributes:
        interval: The time from one bit to the next, in ms.
        error_rate: The chance that a bit is read wrongly.
        threshold: The least count that is read as a release.
        sampling_time: When the receptors are counted, in ms from the start of the interval.
        information: The mutual information between a bit and its count, in bits.
        accuracy: By how much each of those four may be off.
        pmfs: The distribution of the count, without a release and with one.
        memory: The earlier bits whose interference was followed.
        synapse: The synapse.
    """

    interval: float
    error_rate: float
    threshold: int
    sampling_time: float
    information: float
    accuracy: DetectionAccuracy
    pmfs: Float[Array, "2 receptors+1"]
    memory: int
    synapse: Synapse

    @on_demand
    def binomial_error_rate(self) -> float:
        """The error rate if receptors were independent, given each history of releases.

        It is that of the same sampling time, with the threshold that would then be best. It is
        solved for on first use.
        """
        receptors = whole_counts(self.synapse)[1]

        def binomial(train: Synapse, ts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            weight, _, moments = real_histories(*counting(train), ts)
            chances = np.clip(moments[0, :, 1, 0] / receptors, 0, 1)
            each = stats.binom.pmf(
                np.arange(receptors + 1)[None], receptors, chances[:, None]
            )
            return convolved(weight @ each, train.contacts, [1]), np.zeros(1)

        with progress("detection"), warnings.catch_warnings(action="ignore"):
            lags = np.array([self.sampling_time])
            pmfs, _ = given_each_bit(
                binomial, self.synapse, self.interval, self.memory, lags
            )
        return float(_error_rates(pmfs)[0].min())

    def __repr__(self) -> str:
        return (
            f"Detection(every {self.interval:g} ms: error rate {self.error_rate:.3g} ± "
            f"{self.accuracy.error_rate:.1g} with at least {self.threshold} open at "
            f"{self.sampling_time:.3g} ms, {self.information:.3g} bits)"
        )


@in_float64
@shows_progress
def detection(
    synapse: Synapse,
    interval: float,
    *,
    sampling_time: float | None = None,
    tolerance: float = 1e-2,
) -> Detection:
    """The error rate of a synapse that sends a random bit in each interval.

    A 1 is a spike at the start of the interval, and a 0 is none. Both are equally likely, and
    bits have been sent for ever. The receiver counts the open receptors once, and compares them
    with a threshold.

    Args:
        synapse: The synapse. The bits take the place of its release's `times`. Its sites fail,
            deplete and facilitate as usual.
        interval: The time from one bit to the next, in ms.
        sampling_time: When to count, in ms from the start of the interval. By default it is the
            time with the lowest error rate.
        tolerance: The l1 error that the distributions of the count aim at, from 1e-10 to 1. A
            warning comes if the error rate may be off by more than this.

    Returns:
        The best sampling time and threshold, the error rate and the information, and the accuracy
        of each.

    Examples:
        >>> small = js.presets.S0.replace(transmitters=30, receptors=12, binding_rate=0.2)
        >>> found = js.detection(small, interval=5.0)
        >>> found.threshold, round(found.error_rate, 3)
        (4, 0.004)
    """
    if is_traced(synapse, interval, sampling_time):
        raise InputError("detection does not work under jit, vmap or grad")
    release = checked_synapse(synapse).release
    interval = float(checked_scalar("interval", interval, Range("ms", 0, strict=True)))
    tolerance = float(checked_scalar("tolerance", tolerance, _TOLERANCES))
    if interval > _LONGEST_INTERVAL:
        raise InputError(
            f"interval must be at most {_LONGEST_INTERVAL:g} ms; give it in ms"
        )
    if np.size(release.probability) > 1:
        raise InputError(
            "the release has a probability for each of its own spikes; give it one"
        )
    lags = interval * np.linspace(0, 1, _TIMES + 1)[1:] ** 3
    if sampling_time is not None:
        allowed = Range("ms", 0, high=interval)
        lags = checked_scalar("sampling_time", sampling_time, allowed)[None]
    counts = synapse.contacts * whole_counts(synapse)[1] + 1
    check_size("the distributions", 8 * len(lags) * counts, "give a sampling_time")
    memory, shifts = memory_for(synapse, interval, lags, tolerance)

    def exact(train: Synapse, ts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tighter = not is_spatial(train) and tolerance < tolerance_for(train, None)
        solution = solve(train, ts, tolerance=tolerance if tighter else None)
        return np.asarray(solution.occupied.pmf), np.asarray(solution.error)

    # Each solve's error is counted in the accuracy, and one warning speaks for all.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        pmfs, errors = given_each_bit(exact, synapse, interval, memory, lags)
    rates, thresholds = _error_rates(pmfs)
    lowest = rates[np.arange(len(lags)), thresholds]
    # Among times whose errors are all lost to rounding, the furthest distributions are best.
    best = int(
        np.argmax(np.where(lowest <= lowest.min() + _TIE, _separation(pmfs), -1))
    )
    accuracy = _accuracy(pmfs, errors, _MARGIN * shifts, lags, best)
    warn_beyond(tolerance, _wording, accuracy.error_rate)
    return Detection(
        interval,
        float(lowest[best]),
        int(thresholds[best]),
        float(lags[best]),
        float(_entropy(pmfs[:, best].mean(0)) - _entropy(pmfs[:, best]).mean()),
        accuracy,
        jax.device_put(pmfs[:, best]),
        memory,
        synapse,
    )


def _error_rates(
    pmfs: Float[np.ndarray, "2 time counts"],
) -> tuple[Float[np.ndarray, "time counts+1"], Int[np.ndarray, "time"]]:
    """The error rate of each threshold, and the best one. Of several, that is the middle one."""
    false_alarms = np.pad(pmfs[0, :, ::-1].cumsum(1)[:, ::-1], [(0, 0), (0, 1)])
    rates = (false_alarms + np.pad(pmfs[1].cumsum(1), [(0, 0), (1, 0)])) / 2
    ties = np.cumsum(rates <= rates.min(1, keepdims=True) + _TIE, 1)
    return rates, np.argmax(2 * ties >= ties[:, -1:], 1)


def _separation(pmfs: Float[np.ndarray, "2 time counts"]) -> Float[np.ndarray, "time"]:
    """The distance between the two means, over the sum of the standard deviations and 1."""
    means, variances, _ = central_moments(
        np, pmfs, np.arange(pmfs.shape[-1])
    ).transpose(2, 0, 1)
    return abs(means[1] - means[0]) / (1 + np.sqrt(variances).sum(0))


def _entropy(pmf: np.ndarray) -> np.ndarray:
    return special.entr(pmf).sum(-1) / np.log(2)


def _accuracy(
    pmfs: Float[np.ndarray, "2 time counts"],
    errors: Float[np.ndarray, "time"],
    shifts: Float[np.ndarray, "time"],
    lags: Float[np.ndarray, "time"],
    best: int,
) -> DetectionAccuracy:
    """The accuracy, given the pmfs' mean l1 error, and how far forgotten bits may shift them."""
    (rates, thresholds), times = _error_rates(pmfs), np.arange(len(lags))
    lowest, either = rates[times, thresholds], np.pad(pmfs.mean(0), [(0, 0), (1, 1)])
    at_threshold = np.maximum(either[times, thresholds], either[times, thresholds + 1])
    slack = errors / 2 + shifts * at_threshold
    # The best time lies between the neighbours of the best candidate, where the rate is a parabola.
    near = np.clip(best + np.arange(-1, 2), 0, len(lags) - 1)
    between = (
        abs(np.diff(rates[near, thresholds[best]], 2)[0]) / 4 * (best < len(lags) - 1)
    )
    rivals = lowest - slack <= lowest[best] + slack[best]
    rivals[near] = True
    steps = np.abs(np.diff(pmfs[:, best], prepend=0, append=0)).sum(1).mean()
    distance = min((errors[best] + shifts[best] * steps) / 2, 0.5)
    return DetectionAccuracy(
        float(min(slack[best] + between, 0.5)),
        # This is the bound of Alhejji and Smith (2020) on the entropy of the bit, given the count.
        float(_entropy(np.array([distance, 1 - distance]))),
        float(abs(lags[rivals] - lags[best]).max()),
        int(abs(thresholds[rivals] - thresholds[best]).max()),
    )


def _wording(error: float) -> str:
    return (
        f"the error rate may be off by {error:.1e}, since bits interfere for longer than can be "
        "followed exactly; accept that with a larger tolerance, or simulate the bits"
    )
