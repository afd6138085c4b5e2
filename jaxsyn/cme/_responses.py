"""The responses to the releases of a train."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from ..calls._door import checked_synapse
from ..diffusion._mean_field import at_mean_size
from ..model._errors import InputError
from ..model._parameters import Synapse
from ..numerics._precision import in_float64, is_traced
from ._choice import Method, engine_for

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
        peak_times: The time at which each response peaks if no release fails, in ms.
        mean: The mean of each amplitude, failures included.
        std: The standard deviation of each amplitude.
        paired_pulse_ratio: The second mean amplitude divided by the first.
        correlation: The correlation of each amplitude with the next. It is 0 where one
            of them is certain.
    """

    peak_times: Float[Array, "releases"]
    mean: Float[Array, "releases"]
    std: Float[Array, "releases"]
    paired_pulse_ratio: Float[Array, ""]
    correlation: Float[Array, "releases-1"]

    def __repr__(self) -> str:
        return (
            f"Responses({len(self.mean)} releases, paired-pulse ratio "
            f"{float(self.paired_pulse_ratio):.4g}, first two correlate by "
            f"{np.asarray(self.correlation)[0]:.3g})"
        )


def peak_times(synapse: Synapse) -> np.ndarray:
    """When the mean field peaks between each release and the next, if none fails."""
    release = synapse.release
    certain = release.replace(probability=np.ceil(release.probabilities))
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
        o = np.asarray(at_mean_size(synapse, ts).occupied)[index]
        # On a plateau, take the first time and not the one that rounding favours.
        best = np.argmax(o >= o.max(1, keepdims=True) * (1 - _PLATEAU), axis=1)
        around = np.clip(best[:, None] + [-1, 0, 1], 0, len(fractions) - 1)
        low, peak, high = np.take_along_axis(lags, around, 1).T
    return np.minimum(starts + peak, np.append(starts[1:], np.inf))


@in_float64
def responses(
    synapse: Synapse, *, tolerance: float | None = None, method: Method = None
) -> Responses:
    """The paired-pulse ratio of a train, and how successive responses correlate.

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
    if is_traced(synapse):
        raise InputError("responses does not work under jit, vmap or grad")
    release = checked_synapse(synapse).release
    if len(release.times) < 2:
        raise InputError("responses needs a train: give the Release two or more times")
    engine = engine_for(synapse, "moments", method, tolerance, None)
    peaks = peak_times(synapse)
    edges = np.column_stack([release.times, peaks]).ravel()  # start, peak, start, ...
    ahead = np.minimum(np.arange(len(edges))[:, None] + np.arange(4), len(edges) - 1)
    table, levels = map(np.asarray, engine.lagged(edges, edges[ahead]))
    mean = levels[1::2, 0] - levels[::2, 0]
    if not mean[0] > 0:
        raise InputError(
            "the first release opens no receptors, so there is no paired-pulse ratio"
        )
    start, peak = table[::2], table[1::2]
    std = np.sqrt(np.maximum(start[:, 0] + peak[:, 0] - 2 * start[:, 1], 0))
    covariance = (peak[:, 2] - peak[:, 1] - start[:, 3] + start[:, 2])[:-1]
    spread = std[:-1] * std[1:]
    certain = np.minimum(std[:-1], std[1:]) < _CERTAIN
    correlation = np.divide(covariance, spread, np.zeros_like(spread), where=~certain)
    return Responses(
        *jax.device_put((peaks, mean, std, mean[1] / mean[0], correlation))
    )
