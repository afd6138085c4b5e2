"""The potential of all contacts on one membrane, from the part of one among the others.

With the other contacts at their mean, one contact's part is a problem for an engine. The parts
then add as if they were independent, about the path that the mean conductance would give. This
is the first order of Hoeffding's decomposition. It leaves out only how the deviations of two
contacts act together, which is estimated from how that path bends with the conductance.
"""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ..calls._guards import check_size
from ..calls._warnings import warn_beyond
from ..cme._choice import Method, engine_for
from ..cme._filtered import HistoryMoments, MembraneFilter, MembraneMoments, scale_of
from ..cme._surroundings import Others, OthersCourse, Surroundings, weighted
from ..model._constants import Scalar
from ..model._errors import InputError
from ..model._parameters import Synapse, is_spatial
from ..numerics._light import Values, frozen, light, namespace, padded
from ..numerics._tuning import tuned_jit

#: Unless a tolerance is given, a warning comes once these approximations cost more than this.
USUAL_ALLOWANCE = 0.02
# The mean conductance is followed at so many times after each spike, which fill one leg of the
# driver. They are evenly spaced in the logarithm, from this time in ms on.
_KNOTS, _EARLIEST = 120, 2e-3
_SUBSTEPS = 8  # of the mean path, between two of those times
# That conductance is solved to this tolerance. With the grid, it then moves the result by less
# than this share of how far the membrane is from linear.
_ROUGH_TOLERANCE, _GRID_ERROR = 1e-2, 3e-3
# The path is also followed with the conductance raised by these multiples of a small share. The
# rows of the matrix give the first three terms of its Taylor series in that share.
_NUDGE, _NUDGES = 0.05, np.arange(-2, 3)
_TAYLOR = np.linalg.inv(np.vander(_NUDGE * _NUDGES, increasing=True))[1:4]
# The least slope where populations pull both ways, as a share of the steepest so far.
_LEAST_SLOPE = 0.05
# That series corrects the std by up to about this share. The whole of the correction, times this
# margin, counts as an error. It holds on the cases of benchmarks/contacts.py.
_MOST_CHANGE, _MARGIN = 0.2, 1.3
# A density has up to so many peaks, which span the histories that are not less likely than this.
_PEAKS, _UNLIKELY = 32, 1e-9
_TIMES_AT_ONCE = 256  # which keeps the working memory of that near 100 MB


class SharedMembrane(NamedTuple):
    """How the part of one contact makes up the filter of all.

    Attributes:
        response: The filter that gives that part.
        offset: What the mean has beyond the sum of the parts.
        series: The Taylor terms of the mean path, in a share by which the conductance grows.
    """

    response: MembraneFilter
    offset: Float[Values, "time"] | float = 0.0
    series: Float[Values, "3 time"] | None = None

    @classmethod
    def of(
        cls, synapse: Synapse, response: MembraneFilter, ts: Values, method: Method
    ) -> "SharedMembrane":
        """Solve for the mean of the other contacts, if the synapse has any that matter."""
        if not contacts_interact(synapse, response):
            return cls(response)
        knots, around = _knots(synapse, ts), response.surroundings or Surroundings()
        room, xp = padded(knots), namespace(knots)
        # An empty background of the same shape lets both solves share a compiled program.
        nothing = Others(0 * room, (0 * room,) * len(response.at_rest.gains))
        alone = around._replace(background=OthersCourse(room, nothing))
        tolerance = 1.0 if response.gains else _ROUGH_TOLERANCE
        engine = engine_for(synapse, "moments", method, tolerance, None)
        each = engine.filtered(response._replace(surroundings=alone), knots).conducting
        shares = np.arange(_SUBSTEPS) / _SUBSTEPS
        steps = knots[:-1, None] + xp.diff(knots)[:, None] * shares[None]
        steps = padded(xp.sort(xp.concatenate([steps.ravel(), frozen(ts)])))
        others, offset, series = _mean_paths(
            response._replace(surroundings=around),
            np.float64(synapse.contacts),
            (room, padded(each.T), steps, padded(ts)),
        )
        xp = namespace(offset)
        among = around._replace(background=OthersCourse(room, others))
        return cls(
            response._replace(surroundings=among),
            xp.asarray(offset)[: len(ts)],
            xp.asarray(series)[:, : len(ts)],
        )

    def whole(
        self, one: MembraneMoments, contacts: int, tolerance: float | None
    ) -> MembraneMoments:
        """The moments of all contacts, with the error of every approximation in the membrane."""
        if contacts == 1 and self.response.surroundings is None:
            return one
        found, error = _together(self, one, contacts)
        allowed = USUAL_ALLOWANCE if tolerance is None else tolerance
        warn_beyond(allowed, _wording, error)
        return found


def contacts_interact(synapse: Synapse, response: MembraneFilter) -> bool:
    """Whether one contact changes what another does. With the linear filter none does."""
    shunts = response.at_rest.shunts
    is_linear = namespace(shunts) is np and not np.any(shunts)
    return synapse.contacts > 1 and not is_linear


def method_for(synapse: Synapse, response: MembraneFilter, method: Method) -> Method:
    """The engine that was asked for, or else one that can follow other contacts."""
    if not contacts_interact(synapse, response) or is_spatial(synapse):
        return method
    if method == "windows":
        raise InputError(
            "windows cannot follow contacts that share a membrane; leave the method out, or use "
            'filter="linear"'
        )
    return method or "cumulants"


def histories_of_all(one: HistoryMoments, contacts: int) -> HistoryMoments:
    """The histories of so many contacts whose parts add. Those with like means are merged."""

    def merged(many: HistoryMoments) -> HistoryMoments:
        means = many.moments[:, :, 0, 0]
        likely = np.where(many.weight > _UNLIKELY, means, np.nan)
        low, high = (x(likely, 1, keepdims=True) for x in (np.nanmin, np.nanmax))
        place = np.clip((means - low) / (high - low + 1e-290), 0, 1)
        pattern = np.rint((_PEAKS - 1) * place).astype(int)
        return many._replace(pattern=pattern).by_pattern()

    def added(first: HistoryMoments, second: HistoryMoments) -> HistoryMoments:
        weight = (first.weight[:, :, None] * second.weight[:, None]).reshape(
            len(first.weight), -1
        )
        moments = first.moments[:, :, None] + second.moments[:, None]
        return merged(
            HistoryMoments(weight, weight, moments.reshape(*weight.shape, 2, 3))
        )

    def of_all(one: HistoryMoments) -> HistoryMoments:
        whole = one = merged(one)
        for digit in f"{contacts:b}"[1:]:
            whole = added(whole, whole)
            whole = added(whole, one) if digit == "1" else whole
        return whole

    pieces = (
        of_all(HistoryMoments(*(x[start : start + _TIMES_AT_ONCE] for x in one)))
        for start in range(0, len(one.weight), _TIMES_AT_ONCE)
    )
    return HistoryMoments.joined(list(pieces))


def _knots(synapse: Synapse, ts: Values) -> Values:
    """Times that follow the conductance after each spike, up to the last of `ts`."""
    spikes, end = frozen((synapse.release.times, ts[-1]))
    xp = namespace(spikes, end)
    starts = xp.minimum(xp.append(0, xp.asarray(spikes, float)), end)
    gaps = xp.diff(starts, append=end)[:, None]
    check_size(
        "the other contacts' course",
        10 * gaps.size * _KNOTS * _SUBSTEPS,
        "solve a shorter train, or simulate it",
    )
    growth = xp.log1p(gaps / _EARLIEST) * np.arange(_KNOTS)[None] / _KNOTS
    knots = xp.append(starts[:, None] + _EARLIEST * xp.expm1(growth), end)
    return np.unique(knots) if xp is np else knots


@tuned_jit(short_runs=True)
def _mean_paths(
    response: MembraneFilter, contacts: Scalar, courses: tuple[Array, ...]
) -> tuple[Others, Array, Array]:
    """The other contacts at the knots, and the `offset` and `series` at the saved times."""
    knots, each, steps, ts = courses
    around, at_rest = response.surroundings, response.at_rest
    assert around is not None
    lengths = jnp.diff(steps, append=steps[-1])
    middles = steps + lengths / 2
    conducting = tuple(jnp.interp(middles, knots, course) for course in each)

    def path(equation: Callable, start: Array, *inputs: PyTree) -> Array:
        """Exponential Rosenbrock steps, which are stable however long they are."""

        def advance(level: Array, step: tuple) -> tuple[Array, Array]:
            h, own, *others = step
            leak, gains, shunts, drift = equation(level, *others)
            rate = leak + weighted(shunts, own)
            rise = drift + weighted(gains, own) - rate * level
            growth = jnp.where(abs(h * rate) < 1e-9, 1e-9, jnp.minimum(-h * rate, 1))
            return level + h * rise * jnp.expm1(growth) / growth, level

        return jax.lax.scan(advance, start, (lengths, *inputs))[1]

    counts = jnp.append(contacts - 1, contacts * (1 + _NUDGE * _NUDGES))
    paths = path(
        lambda level: around.linearised(at_rest, None, level, 0 * level),
        0 * counts,
        tuple(jnp.outer(x, counts) for x in conducting),
    )
    others = Others(jnp.interp(knots, steps, paths[:, 0]), tuple((contacts - 1) * each))
    # One contact's part sees the same interpolated others as the engine, so that error cancels.
    part = path(
        lambda level, others: around.linearised(at_rest, others, level, 0 * level),
        jnp.zeros(()),
        conducting,
        Surroundings(None, OthersCourse(knots, others)).others_at(middles),
    )
    nudged = jax.vmap(jnp.interp, (None, None, 1))(ts, steps, paths[:, 1:])
    offset = nudged[len(nudged) // 2] - contacts * jnp.interp(ts, steps, part)
    return others, offset, jnp.dot(_TAYLOR, nudged)


@light
def _together(
    xp: ModuleType, shared: SharedMembrane, one: MembraneMoments, contacts: int
) -> tuple[MembraneMoments, Values]:
    """The moments of all contacts, and the largest error that the membrane adds to them."""
    mean, variance, third = (contacts * x for x in one[:3])
    mean, error = mean + shared.offset, 0 * one.error
    around = shared.response.surroundings
    steepness = abs(around.block.steepness) if around and around.block else 0.0
    size, spread = frozen((abs(mean), xp.sqrt(variance)))
    if around and around.block:
        # One contact's deviation counts as Gaussian, where the block bends over its range.
        own = spread / contacts**0.5
        skewed = size * abs(frozen(one.third)) / (own**2 + 1e-290)
        error += _so_far(steepness**2 * (own**2 + skewed) / 2)
    if shared.series is not None:
        slope, bend, twist = shared.series
        slope = xp.maximum(abs(slope), _LEAST_SLOPE * _so_far(abs(slope))) + 1e-100
        # Were all deviations of one shape, the filter would be a cubic in one Gaussian number.
        pairs = 1 - 1 / contacts
        third += 6 * pairs * bend * (variance / slope) ** 2
        share = spread / slope
        by_bend = pairs * (share * bend / slope) ** 2
        by_twist = pairs * 3 * share**2 * twist / slope
        # The change of the std, as a share of it.
        change = xp.sign(shared.series[0]) * by_twist + by_bend
        variance = variance * xp.exp(2 * _MOST_CHANGE * xp.tanh(change / _MOST_CHANGE))
        shunt = xp.asarray(shared.response.at_rest.shunts)
        force = abs(xp.asarray(shared.response.at_rest.gains)) + 1e-100
        nonlinear = xp.minimum(
            size * (steepness + xp.minimum(shunt / force, 1).max()), 1
        )
        error += _so_far(_MARGIN * (by_bend + abs(by_twist)) + _GRID_ERROR * nonlinear)
    error = frozen(error)
    # The parts may add up to more than the whole, where the membrane saturates.
    weight = frozen(xp.maximum(contacts * xp.abs(one.mean) / scale_of(mean), 1))
    whole = MembraneMoments(
        mean,
        variance,
        third,
        contacts * one.conducting_mean,
        contacts * one.conducting_variance,
        contacts * one.lost,
        weight * one.error + error,
    )
    return whole, error.max()


def _so_far(values: Values) -> Values:
    """The highest value up to each time. What the membrane once got wrong may stay wrong."""
    if namespace(values) is np:
        return np.maximum.accumulate(values)
    return jax.lax.cummax(frozen(values))


def _wording(error: float) -> str:
    return (
        f"the potential's mean or std may be off by {error:.1e}, since it varies widely where the "
        "magnesium block or the driving force changes with it. Accept that with a larger "
        "tolerance, or check it by simulation"
    )
