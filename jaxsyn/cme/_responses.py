"""The responses to the releases of a train."""

import dataclasses
from types import ModuleType

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from ..calls._door import checked_synapse
from ..calls._guards import refuse_if
from ..calls._progress import shows_progress
from ..calls._summary import is_plain
from ..model._errors import InputError
from ..model._parameters import Synapse
from ..model._release import Release
from ..numerics._light import light
from ..numerics._precision import has_tracer, in_float64
from ..terminal._sites import Chances, vesicles_pmf
from ._choice import Method, engine_for
from ._contacts import summed
from ._distribution import Distribution, central_moments, shape_of, statistics
from ._engine import Lagged
from ._mean_field import at_mean_size

_LONGEST_RISE = 1e3  # ms; the last response must peak within this time of its release
# A peak is sought on a logarithmic grid of so many times, and then on an even one between
# the best time's neighbours. The first grid starts at this share of the interval.
_POINTS, _EARLIEST = 200, 1e-9
_PLATEAU = 1e-9  # values within this share of the peak count as the peak
_CERTAIN = 1e-3  # receptors; an amplitude with a smaller standard deviation is certain


class Responses(eqx.Module):
    """The amplitude of the response to each release of a train.

    An amplitude is the number of open receptors at the response's peak, less the number
    at its start. Under voltage clamp the current is in proportion, so the ratios and
    correlations are the current's too, as long as all open states conduct alike.

    Attributes:
        peak_times: The time at which each response peaks if every spike releases one
            vesicle, in ms.
        mean: The mean of each amplitude, failures included.
        std: The standard deviation of each amplitude.
        paired_pulse_ratio: The second mean amplitude divided by the first.
        correlation: The correlation of each amplitude with the next. It is 0 where one
            of them is certain.
        vesicles: The distribution of the number of vesicles that each spike releases.
        depletion: The share of the sites that are filled when each spike comes.
        facilitation: The chance that a filled site releases, relative to the first spike's.
        receptor_gain: The mean amplitude for each vesicle that is released, relative to the
            first response's. It is below 1 where receptors saturate or desensitise, and 0
            where nothing is released. `mean / mean[0]` is the product of these three.
    """

    peak_times: Float[Array, "releases"]
    mean: Float[Array, "releases"]
    std: Float[Array, "releases"]
    paired_pulse_ratio: Float[Array, ""]
    correlation: Float[Array, "releases-1"]
    vesicles: Distribution | None = None
    depletion: Float[Array, "releases"] | None = None
    facilitation: Float[Array, "releases"] | None = None
    receptor_gain: Float[Array, "releases"] | None = None

    def __repr__(self) -> str:
        if not is_plain(self.mean) or self.mean.ndim > 1:
            return f"Responses(shape {self.mean.shape})"
        return (
            f"Responses({len(self.mean)} releases, paired-pulse ratio "
            f"{float(self.paired_pulse_ratio):.4g}, first two correlate by "
            f"{np.asarray(self.correlation)[0]:.3g})"
        )


def peak_times(synapse: Synapse) -> np.ndarray:
    """When the mean field peaks between each spike and the next, if each releases a vesicle."""
    release, chances = synapse.release, Chances.of(synapse.release).release
    possible = 1.0 if has_tracer(chances) else 1.0 * (chances > 0)
    certain = Release(
        times=release.times, probability=possible, sizes=(release.mean_size,)
    )
    synapse = synapse.replace(release=certain)
    starts = np.array(synapse.release.times, float)
    gaps = np.diff(starts, append=starts[-1] + _LONGEST_RISE)
    low, high = np.zeros(len(starts)), gaps
    for fractions in (
        np.append(0, np.geomspace(_EARLIEST, 1, _POINTS - 1)),
        np.linspace(0, 1, _POINTS),
    ):
        lags = low[:, None] + (high - low)[:, None] * fractions
        ts, index = np.unique(starts[:, None] + lags, return_inverse=True)
        with jax.core.eval_context():  # All numbers here are plain, even under `jit`.
            o = np.asarray(at_mean_size(synapse, ts).occupied)[index]
        # On a plateau, take the first time and not the one that rounding favours.
        best = np.argmax(o >= o.max(1, keepdims=True) * (1 - _PLATEAU), axis=1)
        around = np.clip(best[:, None] + [-1, 0, 1], 0, len(fractions) - 1)
        low, peak, high = np.take_along_axis(lags, around, 1).T
    return np.minimum(starts + peak, np.append(starts[1:], np.inf))


@in_float64
@shows_progress
def responses(
    synapse: Synapse, *, tolerance: float | None = None, method: Method = None
) -> Responses:
    """The paired-pulse ratio of a train, and how successive responses correlate.

    It also splits each response's depression into that of the terminal and that of the
    receptors. It works under `jit`, `vmap` and `grad` in the terminal's four constants.

    Args:
        synapse: A synapse whose `Release` has two or more times.
        tolerance: The error that is allowed in the covariances, as in `autocovariance`.
        method: The engine, "cumulants" or "windows". The default is that of `psp`.

    Returns:
        The mean and the spread of each response, and how they relate.

    Examples:
        >>> pair = js.presets.S0.replace(release=js.Release(times=(0.0, 1.0)))
        >>> bool(js.responses(pair).paired_pulse_ratio < 1)
        True
    """
    release = checked_synapse(synapse).release
    if has_tracer(
        release.times, [x for name, x in vars(synapse).items() if name != "release"]
    ):
        raise InputError(
            "responses seeks its peaks in plain numbers, so under jit, vmap or grad only the "
            "probability, the facilitation and their time constants may vary"
        )
    if len(release.times) < 2:
        raise InputError("responses needs a train: give the Release two or more times")
    engine = engine_for(synapse, "moments", method, tolerance, None)
    peaks = peak_times(synapse)
    edges = np.column_stack([release.times, peaks]).ravel()  # start, peak, start, ...
    # A start and a peak are each needed together with all edges up to the next peak.
    places = np.arange(len(edges))[:, None]
    ahead = np.minimum(
        places + np.arange(4), np.minimum(places // 2 * 2 + 3, len(edges) - 1)
    )
    found = _from_covariances(
        peaks,
        engine.lagged(edges, edges[ahead]),
        Chances.of(release),
        vesicles_pmf(release),
        synapse.contacts,
    )
    assert found.vesicles is not None
    return dataclasses.replace(found, vesicles=summed(found.vesicles, synapse.contacts))


@light
def _from_covariances(
    xp: ModuleType,
    peaks: Array,
    found: Lagged,
    each: Chances,
    pmf: Array,
    contacts: int,
) -> Responses:
    mean = found.mean[1::2, 0] - found.mean[::2, 0]
    nothing = "the first release opens no receptors, so there is no paired-pulse ratio"
    mean = refuse_if(mean, ~(mean[0] > 0) | (each.release[0] == 0), nothing)
    start, peak = found.covariance[::2], found.covariance[1::2]
    std, *_ = shape_of(xp, mean, start[:, 0] + peak[:, 0] - 2 * start[:, 1], 0.0)
    covariance = (peak[:, 2] - peak[:, 1] - start[:, 3] + start[:, 2])[:-1]
    varies = xp.minimum(std[:-1], std[1:]) >= _CERTAIN
    correlation = varies * covariance / xp.where(varies, std[:-1] * std[1:], 1)

    moments = central_moments(xp, pmf, np.arange(pmf.shape[1])[None])
    vesicles = Distribution(pmf, *statistics(moments), error=0 * mean)  # type: ignore[misc]
    is_any = vesicles.mean > 0
    each_vesicle = is_any * mean / xp.where(is_any, vesicles.mean, 1)
    return Responses(
        peak_times=peaks,
        mean=contacts * mean,
        std=contacts**0.5 * std,
        paired_pulse_ratio=mean[1] / mean[0],
        correlation=correlation,
        vesicles=vesicles,
        depletion=xp.asarray(each.filled),
        facilitation=xp.asarray(each.release / each.release[0]),
        receptor_gain=each_vesicle / each_vesicle[0],
    )
