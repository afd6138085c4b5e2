"""The paper's Theorem 1: the linear filter's variance from the autocovariance."""

import itertools
import math

import jax
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from ..calls._door import checked_membrane
from ..cme._choice import windows_for
from ..diffusion._kinetics import Kinetics
from ..model._errors import InputError
from ..model._parameters import Membrane, Synapse
from ..model._times import Numbers, as_times
from ..numerics._precision import in_float64, is_traced
from ._filter import gain

MAX_TIMES = 100
# The quadrature has five Gauss points in each panel, and each panel is three times as long
# as its neighbour. The shortest are these shares of the time a² / D and of the fastest
# time constant. All were chosen by trial: they trade solves against an error near 1e-5.
_RATIO = 3
_X, _W = legendre.leggauss(5)
_OF_CROSSING, _OF_FASTEST = 0.05, 0.5


@in_float64
def variance_from_autocovariance(
    synapse: Synapse, membrane: Membrane, ts: Numbers
) -> Float[Array, "time"]:
    """The variance of the linear filter's potential, by the paper's Theorem 1.

    With K the autocovariance of the open receptors, α the membrane's leak rate and β the
    slope that one open receptor gives the potential, the theorem says

        Var v(t) = β² ∫∫ exp(−α (t − t1)) exp(−α (t − t2)) K(t1, t2) dt1 dt2

    This does not use the moments behind `psp`, which makes it a check on them. Each time
    takes some fifty solves, and the quadrature is good to about 1e-5. It works only for
    two-state receptors.

    Args:
        synapse: The synapse.
        membrane: The membrane.
        ts: Up to 100 increasing times, in ms.

    Returns:
        The variance at each time, in mV².

    Examples:
        >>> small = js.presets.S0.replace(transmitters=30, receptors=12, binding_rate=0.2)
        >>> variance = js.variance_from_autocovariance(small, js.Membrane(), [1.0])
        >>> std = js.psp(small, js.Membrane(), [1.0], filter="linear").std
        >>> round(float(variance[0]) / float(std[0]) ** 2, 3)
        1.0
    """
    if is_traced(synapse, membrane, ts):
        raise InputError('under jit, vmap or grad use psp(..., filter="linear")')
    remedy = 'use psp(..., filter="linear")'
    engine = windows_for(synapse, None, None, "the paper's double integral", remedy)
    synapse = engine.synapse
    membrane, ts = checked_membrane(membrane, synapse), as_times(ts)
    if len(ts) > MAX_TIMES:
        raise InputError(f"the limit here is {MAX_TIMES} times; psp takes any number")
    rates, leak = Kinetics.of(synapse), membrane.leak_rate
    fastest = rates.mixed_pair_rate * (rates.receptors + rates.transmitters - 1) + leak
    fastest += sum(rates.rates) + rates.degradation + 1e-9
    # K changes fastest just after a release, and just after t1.
    rise = min(_OF_CROSSING / rates.mixing, _OF_FASTEST / fastest)
    forgetting = _OF_FASTEST / fastest
    releases = np.array(synapse.release.times, float)

    def rule(start: float, end: float, first: float, last: float) -> np.ndarray:
        """Nodes and weights, with panels that shrink towards each end and release."""
        cuts = [start, *releases[(releases > start) & (releases < end)], end]
        edges = [np.array([start, end])]
        for left, right in itertools.pairwise(cuts):
            half = (right - left) / 2
            edges += [left + _graded(first if left == start else rise, half)]
            edges += [right - _graded(last, half)]
        knots = np.unique(np.concatenate(edges))
        widths = np.diff(knots)[:, None] / 2
        nodes = knots[:-1, None] + widths * (_X + 1)
        return np.stack([nodes, widths * _W * np.exp(-leak * (end - nodes))]).reshape(
            2, -1
        )

    outer = [
        (i, t1, weight)
        for i, t in enumerate(ts)
        if t > releases[0]
        for t1, weight in rule(releases[0], t, rise, forgetting).T
    ]
    if not outer:
        return jax.device_put(np.zeros(len(ts)))
    outer.sort(key=lambda node: node[1])
    inner = [rule(t1, ts[i], forgetting, 1 / (leak + 1e-9)) for i, t1, _ in outer]
    longest = max(nodes.shape[1] for nodes in inner)
    t2 = np.array([np.pad(t, (0, longest - len(t)), "edge") for t, _ in inner])
    w2 = np.array([np.pad(w, (0, longest - len(w))) for _, w in inner])
    index, t1, w1 = map(np.array, zip(*outer, strict=True))
    covariance = np.asarray(engine.lagged(t1, t2).covariance)
    triangle = np.bincount(index, w1 * np.sum(w2 * covariance, 1), len(ts))
    return jax.device_put(2 * synapse.contacts * gain(membrane) ** 2 * triangle)


def _graded(shortest: float, length: float) -> np.ndarray:
    """Distances from 0 to `length` that grow by `_RATIO`, from about `shortest` on."""
    levels = max(math.ceil(math.log(length / shortest, _RATIO)), 0)
    return np.append(0, length / _RATIO ** np.arange(levels + 1.0))
