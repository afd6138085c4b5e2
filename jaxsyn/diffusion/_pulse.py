"""Receptors under a concentration that is prescribed, as in a patch."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..calls._guards import check_size, checked_scalar, checked_scheme, checked_times
from ..calls._summary import describe
from ..model._constants import Range, Scalar
from ..model._graph import Graph
from ..model._scheme import Scheme, graph, shares, step_rates
from ..model._times import Numbers
from ..numerics._precision import in_float64
from ._chain import Chain

# After this many halvings a time of 1e9 ms is short against a rate of 1e9 /ms.
_MOST_HALVINGS = 64
_TAYLOR_TERMS = 14  # for a norm up to 1/4, the remainder is below 1e-20


class PulseResponse(eqx.Module):
    """The chance of each state of one receptor, during and after a pulse.

    Attributes:
        ts: The times, in ms.
        open_probability: The chance that the receptor is in a state that conducts.
        conducting: The mean conductance, as a share of the fully open channel's.
        states: The chance of each state, by the state's name.
    """

    ts: Float[Array, "time"]
    open_probability: Float[Array, "time"]
    conducting: Float[Array, "time"]
    states: dict[str, Float[Array, "time"]]

    def __repr__(self) -> str:
        return describe(self, self.ts, open_probability=self.open_probability)


@in_float64
def pulse_response(
    scheme: Scheme, ts: Numbers, *, concentration: Scalar = 1.0, duration: Scalar = 1.0
) -> PulseResponse:
    """The response of a receptor at rest to a square pulse of transmitter.

    It is differentiable in the rates, the concentration and the duration.

    Args:
        scheme: The receptor's scheme.
        ts: Increasing times from the start of the pulse, in ms.
        concentration: The concentration of transmitter during the pulse, in mM.
        duration: The length of the pulse, in ms.

    Returns:
        The open probability, and the chance of each state, at each time.

    Examples:
        >>> response = js.pulse_response(js.schemes.AMPA_JONAS_1993, [1.05])
        >>> round(float(response.open_probability[0]), 3)
        0.595
    """
    scheme, ts = checked_scheme(scheme), checked_times(ts)
    concentration = checked_scalar("concentration", concentration, Range("mM", 0))
    duration = checked_scalar("duration", duration, Range("ms", 0))
    check_size("the response", len(ts) * len(scheme.states), "ask for fewer times")
    chances = _chances(graph(scheme), step_rates(scheme), concentration, duration, ts)
    conductances = np.array(shares(scheme))
    return PulseResponse(
        jax.device_put(ts),
        chances @ np.sign(conductances),
        chances @ conductances,
        dict(zip(scheme.states, chances.T, strict=True)),
    )


@functools.partial(jax.jit, static_argnums=0)
def _chances(
    graph: Graph, rates: tuple, concentration: Array, duration: Array, ts: Array
) -> Float[Array, "time states"]:
    chain = Chain.of(graph, rates)
    rest = chain.at_rest(graph)
    during = chain.spontaneous + concentration * chain.binding

    def at(t: Array) -> Array:
        exposed = jnp.where(t <= duration, t, duration)
        after = _transition_matrix(chain.spontaneous * (t - exposed))
        return rest @ _transition_matrix(during * exposed) @ after

    return lax.map(at, ts, batch_size=256)


def _transition_matrix(generator: Float[Array, "states states"]) -> Array:
    """The exponential of a generator, by scaling and squaring.

    Each row is scaled back to a sum of 1 after each squaring. Without that, as in a
    library's `expm`, the rounding error would grow in proportion to the time.
    """
    norm = lax.stop_gradient(jnp.abs(generator).sum(1).max())
    halvings = jnp.clip(jnp.ceil(jnp.log2(4 * norm)), 0, _MOST_HALVINGS)
    small, identity = generator / 2**halvings, jnp.eye(len(generator))
    matrix = identity
    for term in range(_TAYLOR_TERMS, 0, -1):
        matrix = identity + small @ matrix / term

    def square(count: Array, matrix: Array) -> Array:
        squared = matrix @ matrix
        squared /= squared.sum(1, keepdims=True)
        return jnp.where(count < halvings, squared, matrix)

    return lax.fori_loop(0, _MOST_HALVINGS, square, matrix)
