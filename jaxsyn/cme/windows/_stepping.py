"""The CME as a diffrax solve, with a solver that moves its window at every step."""

import functools
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from ...diffusion._cleft import Trajectory, first_step
from ...diffusion._kinetics import Kinetics, ReleaseTrain
from ...model._constants import Scalar
from ...model._toml import Table
from ...numerics._control import LoadController, SelfJudgingSolver, Verdict, just_after
from ...numerics._devices import map_batches
from ...numerics._integrate import integrate
from ...numerics._light import namespace
from ...numerics._tuning import tuned_jit
from .._filtered import MembraneFilter
from ._accuracy import AT_REST, Allowance, filter_load, series_for, step_share
from ._generator import columns, framed, largest_exit_rate, product, shifted
from ._pair_rate import NODES, hyperbola, pair_rate_load
from ._rates import Rates
from ._series import Ledger, Series, marginals_at
from ._state import Capacity, Marginals, Vesicles, WindowState, release
from ._tiles import Region, advance
from ._walk import MAX_TERMS, Walk
from ._window import choose

MAX_STEPS = 2_000_000

# The margins below were chosen by trial. They trade work against repeated steps.
# With a filter the series is cut this much later, since higher moments have longer tails.
_FILTER_MARGIN = 1000
# Each tile may omit the series' allowance over (4 × tiles + 16), so all stay within it.
_SHARES_PER_TILE, _SPARE_SHARES = 4, 16
# An allowance is only an aim. A step is repeated if it loses this multiple of the mass
# that it aimed at, or leaves out this multiple of the series.
_MOST_LEAK, _MOST_LEFT_OUT = 10, 100
_ROUNDING_PER_TERM = 3e-16  # of the total mass; a little over float64's epsilon


class WindowProblem(NamedTuple):
    """Everything that a solve on windows needs, apart from its start and its times."""

    kinetics: Kinetics
    response: MembraneFilter | None
    train: ReleaseTrain
    vesicles: Vesicles
    field: Trajectory
    tolerance: Scalar
    until: Float[Array, ""]

    @property
    def rates(self) -> Rates:
        return Rates.of(self.kinetics)


class WindowStatus(NamedTuple):
    """How one solve went, or the worst of several."""

    cramped: Float[Array, "2"]  # 1 where the rows, or the columns, were too few
    lost: Float[Array, ""]  # the probability that left the windows
    stalled: Float[Array, ""]  # 1 if the solve did not reach its last time
    no_field: Float[Array, ""]  # 1 if the mean field failed

    @classmethod
    def worst(cls, *statuses: "WindowStatus") -> "WindowStatus":
        """The worst value of each field, over statuses that each have a leading axis."""
        xp = namespace(statuses)
        return cls(*(xp.concatenate(x).max(0) for x in zip(*statuses, strict=True)))


class Evolution(NamedTuple):
    """The saved marginals of a solve, its last state, and how it went."""

    saved: Marginals  # with a leading axis of time
    end: WindowState
    status: WindowStatus


def master_equation(
    t: Scalar, y: WindowState, args: tuple[WindowProblem, Array]
) -> WindowState:
    """The slope dP/dt on a fixed window. The tests integrate it with a stock solver."""
    problem, _ = args
    high = jnp.minimum(y.occupied[-1], problem.kinetics.receptors)
    operator = columns(problem.rates, problem.response, y.centre, y.occupied, high)
    fields = functools.partial(shifted, framed(y.fields))

    def paired(dn: int, do: int) -> Array:
        return problem.field.pair_rate(t) * fields(dn, do)

    slope = product(operator, y.transmitters, fields, paired)
    return jax.tree.map(jnp.zeros_like, y)._replace(fields=slope)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _step(
    capacity: Capacity, by_row: bool, t0: Array, t1: Array, y: WindowState, args: tuple
) -> tuple[WindowState, Verdict, Table]:
    """Take one step, and return the new state, its verdict and its dense output."""
    problem, ts = args
    h, filtered = t1 - t0, problem.response is not None
    due = jnp.sum(problem.train.times <= t0) > y.released
    y = lax.cond(due, release, lambda y, _: y, y, problem.vesicles)
    crowding = problem.field.crowding(t0 + h * NODES)
    pair_rate, misfit = hyperbola(problem.field.mixed_pair_rate, crowding, h)

    # The choice of window and series is no part of any derivative.
    fixed, start, crowding, misfit = lax.stop_gradient((problem, y, crowding, misfit))
    share = step_share(y.steps, len(problem.train.times), h / problem.until)
    allowed = Allowance.of(fixed.tolerance, share, fixed.field.occupied(t0), filtered)
    bracket = fixed.field.mixed_pair_rate * jnp.stack([crowding.min(), crowding.max()])
    several_peaks = problem.vesicles.spread is not None
    window = choose(
        start, capacity, fixed.rates, bracket, h, allowed.mass, several_peaks
    )
    y, response = y._replace(top=window.top, left=window.low), problem.response
    if filtered:
        # Once the cleft is empty and the filter is at rest, its rates must not limit the step.
        awake = (window.top > 0) | (jnp.abs(y.centre) > AT_REST)
        response = jax.tree.map(lambda rate: awake * rate, response)
        y = y._replace(centre=awake * y.centre)
    operator = columns(problem.rates, response, y.centre, y.occupied, window.high)
    exit_rate = largest_exit_rate(
        lax.stop_gradient(operator), window.top, window.high, bracket[1]
    )
    cut = allowed.series / (_FILTER_MARGIN if filtered else 1)
    walk, load = series_for(exit_rate, window.transport, h, cut)
    saving = jnp.any((ts > t0) & (ts <= t1))
    load = jnp.maximum(
        load, pair_rate_load(misfit, h, window, allowed.pair_rate, saving, filtered)
    )
    load = jnp.maximum(load, window.load)

    # A step that is already known to fail computes nothing.
    tried = load <= 1
    region = Region(
        window.top,
        jnp.where(tried, window.tiles, 0),
        (window.high - window.low + 1).astype(int),
        (start.top - window.top).astype(int),
        (window.low - start.left).astype(int),
    )
    fields, ledger, mass, left_out, work = advance(
        y.fields,
        capacity,
        region,
        Series.of(operator, pair_rate, walk),
        h,
        cut / (_SHARES_PER_TILE * window.tiles + _SPARE_SHARES),
        by_row,
    )
    leak = jnp.abs(window.mass - mass)
    tight = leak <= _MOST_LEAK * allowed.mass + _ROUNDING_PER_TERM * walk.terms
    sound = tight & (left_out <= _MOST_LEFT_OUT * allowed.series)
    cramped = window.cramped & tried & ~tight
    y = y._replace(
        fields=fields,
        bounds=jnp.stack([window.bottom, window.top, window.low, window.high]),
        steps=y.steps + 1,
        work=y.work + work,
        cramped=cramped.astype(float),
    )
    dense = {
        "ledger": ledger,
        "walk": walk,
        "place": (y.top, y.left, y.centre, y.bounds),
    }
    if filtered:
        moved, mean = filter_load(lax.stop_gradient(y))
        load = jnp.where(tried & sound, jnp.maximum(load, moved), load)
        y = y.centred(mean)
    surprise = tried & ~sound & ~cramped.any()
    return y, Verdict(load, surprise.astype(float)), dense


class _StepInterpolation(diffrax.AbstractLocalInterpolation):
    """The marginals anywhere inside a step."""

    t0: Array  # type: ignore[misc]
    t1: Array  # type: ignore[misc]
    ledger: Ledger
    walk: Walk
    place: tuple[Array, ...]

    def evaluate(self, t0: Scalar, t1: Scalar = None, left: bool = True) -> Marginals:
        return Marginals(
            *marginals_at(self.ledger, self.walk, t0 - self.t0), *self.place
        )


class WindowedSeries(SelfJudgingSolver):
    """Steps `master_equation` by a Faber series, on a window chosen for each step.

    A step that begins on a release adds the vesicle.
    """

    capacity: Capacity = eqx.field(static=True)
    by_row: bool = eqx.field(static=True)
    interpolation_cls: ClassVar = _StepInterpolation

    def step(
        self,
        terms: PyTree,
        t0: Scalar,
        t1: Scalar,
        y0: WindowState,
        args: PyTree,
        *_: object,
    ) -> tuple[WindowState, Verdict, Table, None, diffrax.RESULTS]:
        y1, verdict, dense = _step(self.capacity, self.by_row, t0, t1, y0, args)
        result = diffrax.RESULTS.where(
            y1.cramped.any(), diffrax.RESULTS.event_occurred, diffrax.RESULTS.successful
        )
        return y1, lax.stop_gradient(verdict), dense, None, result


@tuned_jit(0, 1, in_place=True)
def evolve(
    capacity: Capacity,
    by_row: bool,
    problem: WindowProblem,
    start: WindowState,
    t0: Array,
    ts: Float[Array, "time"],
) -> Evolution:
    """Advance a distribution of mass about 1 from `t0` to the last of `ts`.

    It has forward derivatives only. `by_row` asks for the marginal of n as well.
    """
    releases, mixing = jnp.asarray(problem.train.times), problem.kinetics.mixing
    found = integrate(
        WindowedSeries(capacity, by_row),
        diffrax.ODETerm(master_equation),
        LoadController(releases, first_step(mixing)),
        (t0, start),
        ts,
        (problem, ts),
        first_step=just_after(ts[-1]) - t0,
        max_steps=MAX_STEPS,
    )
    saved, end, stalled = found.saved, found.end, ~found.finished
    lost = 1 - end.fields[0].sum()
    status = WindowStatus(end.cramped, lost, stalled * 1.0, problem.field.failed * 1.0)
    return Evolution(saved, end, lax.stop_gradient(status))


def map_solves(
    function: Callable, items: PyTree, capacity: Capacity, *shared: PyTree
) -> PyTree:
    """Call `function(item, capacity, *shared)` for each item, in batches that fit memory."""
    numbers = capacity.rows * (12 * capacity.columns + 2 * MAX_TERMS)
    return map_batches(function, items, capacity, *shared, item_bytes=32 * numbers)
