"""The noise budget: how much of the variance comes from each source."""

from typing import Literal

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from ..calls._progress import shows_progress
from ..calls._summary import describe
from ..cme._choice import Method, variance_sources
from ..model._errors import InputError
from ..model._parameters import Membrane, Synapse
from ..model._times import Numbers, as_times
from ..numerics._precision import in_float64, is_traced
from ._current import unitary_currents
from ._filter import response_of
from ._shared import SharedMembrane, method_for


class Variances(eqx.Module):
    """A variance at each time, and four parts that add up to it.

    Attributes:
        total: The whole variance.
        failures: The part that comes from which releases succeed.
        size: The part that comes from the vesicles' sizes, given which releases succeed.
        molecular: The part that is left when all vesicles are known. It comes from
            binding, gating and degradation.
        location: The part that comes from where the vesicles open, given their sizes. It is 0
            unless the geometry has a `release_radius`.
    """

    total: Float[Array, "time"]
    failures: Float[Array, "time"]
    size: Float[Array, "time"]
    molecular: Float[Array, "time"]
    location: Float[Array, "time"] | None = None


class NoiseBudget(eqx.Module):
    """The variance of the potential and of the current, by source.

    Attributes:
        ts: The times, in ms.
        potential: The variance of the potential and its parts, in mV².
        current: The variance of the current under voltage clamp and its parts, in pA².
        exact: Whether the parts come from a solve of the CME for each history of
            releases. If there are too many histories, the total is still exact, and
            the parts come from merged histories.
    """

    ts: Float[Array, "time"]
    potential: Variances
    current: Variances
    exact: bool = eqx.field(static=True)

    def __repr__(self) -> str:
        parts = {
            name: getattr(self.potential, name)
            for name in ("failures", "size", "location", "molecular")
        }
        return describe(self, self.ts, "in mV²", **parts)


@in_float64
@shows_progress
def noise_budget(
    synapse: Synapse,
    membrane: Membrane,
    ts: Numbers,
    *,
    holding_potential: float | None = None,
    filter: Literal["nonlinear", "linear"] = "nonlinear",
    tolerance: float | None = None,
    method: Method = None,
) -> NoiseBudget:
    """Split the variance into failures, vesicle size, place of release and molecular noise.

    Args:
        synapse: The synapse, with its `Release`.
        membrane: The membrane.
        ts: Increasing times, in ms.
        holding_potential: The potential at which the current flows, in mV. The default is
            the resting potential.
        filter: The membrane's equation, "nonlinear" or "linear", as in `psp`.
        tolerance: The relative error that is allowed, as in `psp`.
        method: The engine, "cumulants" or "windows". The default is that of `psp`.

    Returns:
        The variance of the potential and of the current, each with its four parts.

    Examples:
        >>> unreliable = js.presets.S0.replace(release=js.Release(probability=0.5))
        >>> parts = js.noise_budget(unreliable, js.Membrane(), [3.5]).potential
        >>> bool(parts.failures[0] > 100 * parts.molecular[0])
        True
    """
    if is_traced(synapse, membrane, ts, holding_potential):
        raise InputError("noise_budget does not work under jit, vmap or grad")
    unitary, *others = unitary_currents(synapse, membrane, holding_potential)
    (response, scale) = response_of(synapse, membrane, filter, method)
    times = as_times(ts)
    if others:  # The engine then adds up the currents.
        response, unitary = response._replace(weights=(unitary, *others)), 1.0
    method = method_for(synapse, response, method)
    shared = SharedMembrane.of(synapse, response, times, method)
    one, sources, exact = variance_sources(
        synapse, method, tolerance, shared.response, times
    )
    whole = shared.whole(one, synapse.contacts, tolerance)
    totals = (
        scale**2 * np.asarray(whole.variance),
        np.asarray(unitary) ** 2 * np.asarray(whole.conducting_variance),
    )
    # The shares are applied to the total, which may come from another engine.
    parts = np.array(sources._replace(molecular=sources.molecular + 1e-300))
    shares = (parts / parts.sum(0)).transpose(2, 0, 1)
    potential, current = (
        Variances(total, *(total * own))
        for total, own in zip(totals, shares, strict=True)
    )
    return jax.device_put(NoiseBudget(jax.device_put(times), potential, current, exact))
