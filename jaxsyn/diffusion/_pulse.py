"""Receptors under a concentration that is prescribed, as in a patch."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..calls._guards import (
    check_size,
    checked_numbers,
    checked_scalar,
    checked_scheme,
    checked_times,
    refuse_if,
)
from ..calls._summary import describe
from ..calls._warnings import warn_beyond
from ..model._constants import Range, Scalar
from ..model._errors import InputError
from ..model._graph import Graph
from ..model._scheme import Scheme, graph, shares, step_rates
from ..model._times import Numbers
from ..numerics._light import Values, namespace
from ..numerics._precision import in_float64, is_traced, on_demand
from ._chain import Chain

# After this many halvings a time of 1e9 ms is short against a rate of 1e9 /ms.
_MOST_HALVINGS = 64
_TAYLOR_TERMS = 14  # for a norm up to 1/4, the remainder is below 1e-20
_AT_ONCE = 256  # matrix exponentials
MAX_PULSES = 10_000
# A waveform is cut into at least so many ramps, and into twice as many until the chances change
# by less than this, or there are so many.
_FIRST_RAMPS, _WAVEFORM_ERROR, _MOST_RAMPS = 1024, 1e-6, 2**18
# A peak is sought on a logarithmic grid of so many times, which spans this share of the time to
# the next pulse, and then twice on an even one between the best time's neighbours.
_POINTS, _EARLIEST, _LONGEST_RISE = 64, 1e-7, 1e3


class Exposure(NamedTuple):
    """A concentration in mM that is constant from each edge to the next, from t = 0 on."""

    edges: Float[Values, "*rows pieces"]
    levels: Float[Values, "*rows pieces"]


class Receptor(eqx.Module):
    """A scheme without its names, and the concentration with which it rests."""

    graph: Graph = eqx.field(static=True)
    conductances: tuple[float, ...] = eqx.field(static=True)
    rates: tuple[Scalar, ...]
    ambient: Scalar | None


class PulseResponse(eqx.Module):
    """The chance of each state of one receptor, during and after some pulses.

    If several protocols were given at once, each array but `ts` has a leading axis for them.

    Attributes:
        ts: The times, in ms.
        open_probability: The chance that the receptor is in a state that conducts.
        conducting: The mean conductance, as a share of the fully open channel's.
        states: The chance of each state, by the state's name.
        starts: The start of each pulse, in ms. A waveform counts as one pulse.
        concentration: The concentration of the pulses, or the highest of the waveform, in mM.
    """

    ts: Float[Array, "time"]
    open_probability: Float[Array, "*protocols time"]
    conducting: Float[Array, "*protocols time"]
    states: dict[str, Float[Array, "*protocols time"]]
    starts: Float[Array, "*protocols pulses"]
    concentration: Float[Array, "*protocols"]
    _problem: tuple[Receptor, Exposure]

    @on_demand
    def peaks(self) -> Float[Array, "*protocols pulses"]:
        """By how much the open probability rises after each pulse's start, up to the next.

        The peaks are sought on first use, and do not depend on `ts`.
        """
        receptor, protocol = self._problem
        last = protocol.edges[..., -1:] + _LONGEST_RISE
        ends = jnp.concatenate([self.starts[..., 1:], last], -1)
        return _for_each(_peaks, receptor, protocol, jnp.stack([self.starts, ends], -1))

    def __repr__(self) -> str:
        return describe(self, self.ts, open_probability=self.open_probability)


@in_float64
def pulse_response(
    scheme: Scheme,
    ts: Numbers,
    *,
    concentration: Scalar = 1.0,
    duration: Scalar = 1.0,
    starts: Numbers = (0.0,),
    waveform: tuple[Numbers, Numbers] | None = None,
    ambient: Scalar | None = None,
) -> PulseResponse:
    """The response of a receptor at rest to square pulses of transmitter, or to any waveform.

    Several protocols can be given at once, as a list of concentrations or of durations, or as
    rows of `starts`. The result is differentiable in the rates and in the protocol.

    Args:
        scheme: The receptor's scheme.
        ts: Increasing times, in ms.
        concentration: The concentration of transmitter during a pulse in mM, or one for each
            protocol. It scales a waveform.
        duration: The length of a pulse in ms, or one for each protocol.
        starts: The increasing times at which pulses begin in ms, or a row of them for each
            protocol. Pulses that overlap add up.
        waveform: In place of pulses, increasing times in ms and the concentration at each in mM.
            It is linear between them, and 0 before and after. It is followed to 1e-6.
        ambient: A concentration that is always there too, in mM.

    Returns:
        The open probability and the chance of each state at each time, and the peak of each
        response.

    Examples:
        >>> ampa = js.schemes.AMPA_JONAS_1993
        >>> round(float(js.pulse_response(ampa, [1.05]).open_probability[0]), 3)
        0.595
        >>> pairs = js.pulse_response(ampa, [1.0], starts=[[0, 10], [0, 100]])
        >>> np.round(np.asarray(pairs.peaks), 1).tolist()
        [[0.6, 0.3], [0.6, 0.6]]
    """
    scheme, ts = checked_scheme(scheme), checked_times(ts)
    if ambient is not None:
        ambient = checked_scalar("ambient", ambient, Range("mM", 0))
    receptor = Receptor(graph(scheme), shares(scheme), step_rates(scheme), ambient)
    concentration, duration, starts = _checked_pulses(concentration, duration, starts)
    numbers = concentration.size * len(scheme.states) * (len(ts) + 2 * starts.shape[-1])
    check_size("the response", numbers, "ask for fewer times or protocols")
    if waveform is None:
        protocol = _pulses(concentration, duration, starts)
        chances = _for_each(_chances, receptor, protocol, None, ts)
    else:
        is_given = (duration != 1).any() | (starts != 0).any()
        mixed = "a waveform takes the place of pulses; leave out duration and starts"
        times, values = refuse_if(_checked_waveform(waveform), is_given, mixed)
        protocol, chances = _followed(receptor, times, values, concentration, ts)
        starts, concentration = starts + times[0], concentration * values.max()
    conductances = np.array(receptor.conductances)
    return PulseResponse(
        jax.device_put(ts),
        chances @ np.sign(conductances),
        chances @ conductances,
        dict(zip(scheme.states, jnp.moveaxis(chances, -1, 0), strict=True)),
        *jax.device_put((starts, concentration, (receptor, protocol))),
    )


def _at_least_zero(name: str, values: Numbers, unit: str, most_axes: int) -> Values:
    allowed = Range(unit, 0)
    if not isinstance(values, list | tuple):
        allowed.check(name, values)
    array = checked_numbers(name, values)
    if array.ndim > most_axes or not array.size:
        raise InputError(
            f"{name} must have a value, and at most {most_axes} axes, but its shape is "
            f"{array.shape}"
        )
    allowed.check(name, array)
    return refuse_if(array, array < 0, allowed.demand(name))


def _checked_pulses(
    concentration: Numbers, duration: Numbers, starts: Numbers
) -> tuple[Values, Values, Values]:
    """The three, with one value or row for each protocol if there are several."""
    concentration = _at_least_zero("concentration", concentration, "mM", 1)
    duration = _at_least_zero("duration", duration, "ms", 1)
    starts = _at_least_zero("starts", starts, "ms", 2)
    xp = namespace(concentration, duration, starts)
    starts = xp.atleast_1d(starts)
    if starts.shape[-1] > MAX_PULSES:
        raise InputError(f"the limit is {MAX_PULSES:,} pulses; give fewer starts")
    starts = refuse_if(
        starts, (xp.diff(starts) <= 0).any(), "starts must be increasing; sort them"
    )
    shapes = {concentration.shape, duration.shape, starts.shape[:-1]} - {()}
    if len(shapes) > 1:
        raise InputError(
            "concentration, duration and the rows of starts must each be one value, or one for "
            f"each protocol, but they have {' and '.join(str(x[0]) for x in sorted(shapes))}"
        )
    shape = shapes.pop() if shapes else ()
    return (
        xp.broadcast_to(concentration, shape),
        xp.broadcast_to(duration, shape),
        xp.broadcast_to(starts, (*shape, starts.shape[-1])),
    )


def _checked_waveform(waveform: tuple[Numbers, Numbers]) -> tuple[Values, Values]:
    if not (isinstance(waveform, tuple | list) and len(waveform) == 2):
        raise InputError(
            "waveform must be a pair: the times in ms, and the concentrations in mM"
        )
    times = checked_times(waveform[0], "the waveform's times")
    values = _at_least_zero("the waveform's concentrations", waveform[1], "mM", 1)
    if values.shape != times.shape or not 2 <= len(times) <= _MOST_RAMPS // 2:
        raise InputError(
            f"a waveform must have from 2 to {_MOST_RAMPS // 2:,} times and as many "
            f"concentrations, but it has {times.size:,} and {values.size:,}"
        )
    return times, values


def _pulses(concentration: Values, duration: Values, starts: Values) -> Exposure:
    xp, pulses = namespace(concentration, duration, starts), starts.shape[-1]
    edges = xp.concatenate(
        [0 * starts[..., :1], starts, starts + duration[..., None]], -1
    )
    order = xp.argsort(edges, -1, stable=True)
    rises = xp.asarray(np.repeat([0, 1, -1], [1, pulses, pulses]))[order]
    levels = concentration[..., None] * xp.cumsum(rises, -1)
    return Exposure(xp.take_along_axis(edges, order, -1), levels)


def _followed(
    receptor: Receptor, times: Values, values: Values, scales: Values, ts: Values
) -> tuple[Exposure, Array]:
    """A protocol that stands for a waveform, and the chances at `ts`.

    A ramp is two halves that hold its values at 1/6 and at 5/6. That is the Magnus method of
    order 4 without commutators (Blanes and Moan, 2006).
    """
    xp = namespace(times, values, scales, ts)

    def cut(parts: int) -> tuple[Exposure, Array]:
        knots = (
            times[:-1, None] + xp.diff(times)[:, None] * np.arange(parts)[None] / parts
        )
        inside = xp.clip(ts, times[0], times[-1])
        knots = xp.sort(xp.concatenate([knots.ravel(), times[-1:], inside]))
        edges, places = (
            (knots[:-1, None] + xp.diff(knots)[:, None] * np.array([shares])).ravel()
            for shares in ([0, 1 / 2], [1 / 6, 5 / 6])
        )
        levels = xp.pad(xp.interp(places, times, values), 1)
        levels = xp.tensordot(scales, levels, 0)
        edges = xp.concatenate([xp.zeros(1), edges, times[-1:]])
        check_size(
            "the waveform",
            levels.size * len(receptor.conductances),
            "give fewer samples",
        )
        protocol = Exposure(xp.broadcast_to(edges, levels.shape), levels)
        return protocol, _for_each(_chances, receptor, protocol, None, ts)

    parts = -(-_FIRST_RAMPS // len(times))
    rough = cut(parts)[1]
    while True:
        protocol, chances = cut(parts := 2 * parts)
        change = lax.stop_gradient(jnp.abs(chances - rough).max())
        is_last = is_traced(change) or 2 * parts * len(times) > _MOST_RAMPS
        if is_last or change <= _WAVEFORM_ERROR:
            warn_beyond(_WAVEFORM_ERROR, _wording, change)
            return protocol, chances
        rough = chances


def _wording(error: float) -> str:
    return f"the chances may be off by {error:.1e}; give the waveform more samples where it changes"


@functools.partial(jax.jit, static_argnums=0)
def _for_each(
    function: Callable[..., Array],
    receptor: Receptor,
    protocol: Exposure,
    own: Array | None,
    *shared: Array,
) -> Array:
    """Call `function(chances_at, is_open, own, *shared)` for each protocol, and row of `own`."""
    if protocol.edges.ndim > 1:
        return lax.map(
            lambda row: _for_each(function, receptor, *row, *shared), (protocol, own)
        )
    chain, (edges, levels) = Chain.of(receptor.graph, receptor.rates), protocol
    if receptor.ambient is not None:
        levels += receptor.ambient

    def over(piece: tuple[Array, Array]) -> Array:
        level, duration = piece
        return _transition_matrix(
            (chain.spontaneous + level * chain.binding) * duration
        )

    matrices = lax.map(
        over, (levels, jnp.diff(edges, append=edges[-1])), batch_size=_AT_ONCE
    )
    rest = chain.at_rest(receptor.graph, receptor.ambient)
    at_edges = lax.scan(lambda now, matrix: (now @ matrix, now), rest, matrices)[1]

    def chances_at(ts: Array) -> Float[Array, "time states"]:
        # A time at an edge belongs to the piece before, except at 0.
        piece = jnp.maximum(jnp.searchsorted(edges, ts) - 1, 0)
        return lax.map(
            lambda x: x[0] @ over(x[1:]),
            (at_edges[piece], levels[piece], ts - edges[piece]),
            batch_size=_AT_ONCE,
        )

    return function(chances_at, np.sign(receptor.conductances), own, *shared)


def _chances(chances_at: Callable, is_open: np.ndarray, _: None, ts: Array) -> Array:
    return chances_at(ts)


def _peaks(
    chances_at: Callable, is_open: np.ndarray, spans: Float[Array, "pulses 2"]
) -> Array:
    """The rise of the open probability from each start to its highest value before the next."""

    def opened(ts: Array) -> Array:
        return (chances_at(ts.ravel()) @ is_open).reshape(ts.shape)

    def narrowed(bracket: Array, fractions: Values) -> tuple[Array, tuple]:
        ts = bracket[:, :1] + jnp.diff(bracket) * fractions[None]
        values = opened(lax.stop_gradient(ts))
        best = jnp.argmax(values, 1, keepdims=True)
        around = jnp.clip(best + np.array([[-1, 1]]), 0, _POINTS - 1)
        return jnp.take_along_axis(ts, around, 1), (values[:, 0], values.max(1))

    even = np.linspace(0, 1, _POINTS)
    grids = np.stack(
        [np.append(0, np.geomspace(_EARLIEST, 1, _POINTS - 1)), even, even]
    )
    firsts, highest = lax.scan(narrowed, spans, grids)[1]
    return highest.max(0) - firsts[0]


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
