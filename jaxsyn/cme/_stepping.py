"""The CME as a diffrax solve: a solver that moves its window at every step."""

import functools
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float
from numpy.polynomial import Legendre, Polynomial, legendre

from ..diffusion._cleft import Trajectory, controller
from ..diffusion._kinetics import Kinetics, Train
from ..numerics._control import SelfJudgingSolver, Verdict, just_after
from ..numerics._devices import map_batches
from ..numerics._kernel import one_kernel, take
from ..numerics._light import namespace
from ..numerics._tuning import tuned_jit
from ._generator import Filter, columns, largest_exit_rate, product
from ._series import MAX_TERMS, Terms, Walk, advance
from ._state import Capacity, Marginals, State, Vesicles, release
from ._window import Window, choose

MAX_STEPS = 2_000_000
_LOOSEST = 1e-7  # tolerance that the time stepping ever works to
_DEGREE = 2  # of the polynomial that stands for k(t) in a step

_x, _w = legendre.leggauss(8)
_NODES = (_x + 1) / 2
_TO_LEGENDRE = (legendre.legvander(_x, 7) * _w[:, None] * (np.arange(8) + 0.5)).T
_TO_POWERS = np.transpose(
    [
        np.pad(
            Legendre.basis(m, [0, 1]).convert(kind=Polynomial).coef, (0, _DEGREE - m)
        )
        for m in range(_DEGREE + 1)
    ]
)


class Problem(NamedTuple):
    """Everything that a solve needs but its start and its times."""

    kinetics: Kinetics
    response: Filter | None
    train: Train
    vesicles: Vesicles
    field: Trajectory
    tolerance: Float[Array, ""]
    until: Float[Array, ""]


class Status(NamedTuple):
    """How one solve went, or the worst of several."""

    cramped: Float[Array, "2"]  # 1 where the rows, or the columns, were too few
    lost: Float[Array, ""]
    stalled: Float[Array, ""]
    no_field: Float[Array, ""]

    @classmethod
    def worst(cls, *statuses: "Status") -> "Status":
        """Of statuses that each have a leading axis."""
        xp = namespace(statuses)
        return cls(*(xp.concatenate(x).max(0) for x in zip(*statuses, strict=True)))


class Evolution(NamedTuple):
    saved: Marginals  # with a leading axis of time
    end: State
    status: Status


def master_equation(t: Any, y: State, args: tuple[Problem, Array]) -> State:
    """dP/dt on a window that stands still. A stock solver can integrate it as a check."""
    problem, _ = args
    _, rows, width = y.fields.shape
    high = jnp.minimum(y.occupied[-1], problem.kinetics.receptors)
    operator = columns(
        problem.kinetics, problem.response, y.centre, y.occupied, y.left, high
    )
    padded = jnp.pad(y.fields, ((0, 0), (1, 0), (1, 1)))

    def fields(dn: int, do: int) -> Array:
        return padded[:, 1 - dn : 1 - dn + rows, 1 + do : 1 + do + width]

    def paired(dn: int, do: int) -> Array:
        return problem.field.pair_rate(t) * fields(dn, do)

    slope = product(operator, y.transmitters, fields, paired)
    return jax.tree.map(jnp.zeros_like, y)._replace(fields=slope)


def _allowance(y: State, h: Array, problem: Problem) -> Array:
    """The mass that a step may lose: a share by count, and a share by duration."""
    by_count = 30 / (30 + y.steps) ** 2 / len(problem.train.times)
    return problem.tolerance * 0.1 * (by_count + h / problem.until) + 1e-17


def _pair_rate_load(
    series: Array, h: Array, window: Window, saving: Array, allowed: Array
) -> Array:
    """The load from the part of k(t) that the polynomial leaves out.

    That part is orthogonal to the polynomials, so by the end of the step it has all but
    cancelled, unless the occupancy forgets faster. Inside the step it has not.
    """
    residual = jnp.abs(series[_DEGREE + 1 : _DEGREE + 3]).sum()
    forgetting = window.relaxation * h
    inside = window.sensitivity * residual * h / (2 * _DEGREE + 4 + forgetting)
    cancelled = jnp.minimum((forgetting / 4) ** (_DEGREE + 1), 1)
    quadrature = window.sensitivity * h * jnp.abs(series[-1]) / 100
    return jnp.maximum(
        jnp.where(saving, inside / allowed, 0) ** (1 / (_DEGREE + 2)),
        ((inside * cancelled + quadrature) / allowed) ** (1 / (2 * _DEGREE + 2)),
    )


def _walk(
    exit_rate: Array, transport: Array, h: Array, tail: Array
) -> tuple[Walk, Array]:
    """The series for a step, and the load from its length.

    The ellipse must curve no faster than the spectrum does at 0, or the terms grow.
    """
    total = exit_rate + 1 / h
    drift = jnp.minimum(0.7 * jnp.sqrt(total * transport), total)
    surprisal = -jnp.log(10 * tail)
    terms = drift * h + jnp.sqrt(2 * surprisal * total * h)
    terms += surprisal / 3 * drift / total + 4
    even = 2 * jnp.ceil(jnp.minimum(terms, MAX_TERMS) / 2).astype(int)
    return Walk((total + drift) / 2, (total - drift) / 2, even), terms / MAX_TERMS


def _filter_load(y: State, h: Array, response: Filter) -> tuple[Array, Array]:
    """The load from how far the filter's mean has left its centre, and that mean.

    Moments about a distant centre would lose their accuracy to cancellation.
    """
    mass, first, second, _ = y.fields.sum((1, 2))
    shift = first / mass
    spread = jnp.sqrt(jnp.maximum(second / mass - shift**2, 0))
    mean = y.centre + shift
    moved = jnp.abs(shift) / (30 * spread + 1e-3 * jnp.abs(mean) + 1e-90)
    fallen = jnp.maximum(-shift, 0) / (0.8 * jnp.abs(y.centre) + 1e-90)
    return jnp.maximum(moved, fallen), mean


def _attempt(
    capacity: Capacity, by_row: bool, t0: Array, t1: Array, y: State, args: tuple
) -> tuple[State, Verdict, dict[str, Any]]:
    problem, ts = args
    h = t1 - t0
    rates = problem.field.pair_rate(t0 + h * _NODES)
    series = jnp.sum(_TO_LEGENDRE * rates[None], axis=1)
    powers = jnp.sum(_TO_POWERS * series[None, : _DEGREE + 1], axis=1)

    # The choices that follow are no part of any derivative.
    fixed, fixed_y, fixed_rates = lax.stop_gradient((problem, y, rates))
    tail = _allowance(fixed_y, h, fixed)
    bracket = jnp.stack([fixed_rates.min(), fixed_rates.max()])
    varied = problem.vesicles.spread is not None
    window = choose(fixed_y, capacity, fixed.kinetics, bracket, h, tail, varied)
    mass = fixed_y.fields[0].sum()
    y = y.moved(window.top, window.low, window.low, window.high)
    operator = columns(
        problem.kinetics,
        problem.response,
        y.centre,
        y.occupied,
        window.low,
        window.high,
    )
    exit_rate = largest_exit_rate(lax.stop_gradient(operator), window.top, bracket[1])
    # A loose tolerance only narrows the window, so the error stays the lost mass.
    strict = jnp.minimum(_LOOSEST / fixed.tolerance, 1)
    cut = strict * tail / (1 if problem.response is None else 1000)
    walk, length_load = _walk(exit_rate, window.transport, h, cut)
    # Relative while almost nothing is bound, for the sake of the potential's first rise.
    scale = jnp.clip(100 * fixed.field.occupied(t1), 1e-9, 1)
    saving = jnp.any((ts > t0) & (ts <= t1))
    rate_load = _pair_rate_load(
        lax.stop_gradient(series),
        h,
        window,
        saving,
        0.1 * strict * fixed.tolerance * scale,
    )
    load = jnp.maximum(jnp.maximum(window.load, length_load), rate_load)

    # A step that is already known to fail computes nothing.
    tried = load <= 1
    active, weights = window.active & tried, one_kernel(walk.weights)(h)
    fields, terms, last = advance(
        y.fields,
        y.top,
        active,
        operator,
        powers / h ** np.arange(_DEGREE + 1.0),
        walk,
        weights,
        by_row,
    )
    states = active.sum() * capacity.tile_rows * capacity.columns
    y = y._replace(
        fields=fields,
        bounds=jnp.stack([window.bottom, window.top, window.low, window.high]),
        steps=y.steps + 1,
        work=y.work + states * walk.terms,
    )
    place = y.top, y.left, y.centre, y.bounds
    dense = {"terms": terms, "walk": walk, "place": place}
    leak = jnp.abs(mass - fields[0].sum())
    truncation = last * take(weights, walk.terms - 1)
    tight = leak <= 10 * tail + 3e-16 * walk.terms
    sound = tight & (truncation <= 100 * strict * tail)
    if problem.response is not None:
        drift_load, mean = _filter_load(*lax.stop_gradient((y, h, problem.response)))
        load = jnp.where(tried & sound, jnp.maximum(load, drift_load), load)
        y = y.centred(mean)
    cramped = window.cramped & tried & ~tight
    y = y._replace(cramped=cramped.astype(float))
    surprise = tried & ~sound & ~cramped.any()
    return y, Verdict(load, surprise.astype(float)), dense


@functools.partial(jax.jit, static_argnums=(0, 1))
def _step(
    capacity: Capacity, by_row: bool, t0: Array, t1: Array, y: State, args: tuple
) -> tuple[State, Verdict, dict[str, Any]]:
    problem, _ = args
    due = jnp.sum(problem.train.times <= t0) > y.released
    y = lax.cond(due, release, lambda y, _: y, y, problem.vesicles)
    return _attempt(capacity, by_row, t0, t1, y, args)


class _Series(diffrax.AbstractLocalInterpolation):
    """The marginals anywhere inside a step."""

    t0: Array
    t1: Array
    terms: Terms
    walk: Walk
    place: tuple[Array, ...]

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Marginals:
        return Marginals(*_sum_terms(self.terms, self.walk, t0 - self.t0), *self.place)


@jax.jit
def _sum_terms(terms: Terms, walk: Walk, elapsed: Array) -> Terms:
    def total(terms: Terms, walk: Walk, elapsed: Array) -> Terms:
        weights = walk.weights(elapsed)

        def add(j: Array, sums: Terms) -> Terms:
            weight = take(weights, j)
            return jax.tree.map(lambda s, term: s + weight * take(term, j), sums, terms)

        zeros = jax.tree.map(lambda term: jnp.zeros(term.shape[1:]), terms)
        return lax.fori_loop(0, walk.terms, add, zeros)

    return one_kernel(total)(terms, walk, elapsed)


class WindowedSeries(SelfJudgingSolver):
    """Steps `master_equation` by a Faber series, on a window chosen for each step.

    A step that begins on a release adds the vesicle.
    """

    capacity: Capacity = eqx.field(static=True)
    by_row: bool = eqx.field(static=True)
    interpolation_cls: ClassVar = _Series

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: State, args: Any, *_: Any
    ) -> tuple[State, Verdict, dict[str, Any], None, diffrax.RESULTS]:
        y1, verdict, dense = _step(self.capacity, self.by_row, t0, t1, y0, args)
        result = diffrax.RESULTS.where(
            y1.cramped.any(), diffrax.RESULTS.event_occurred, diffrax.RESULTS.successful
        )
        return y1, lax.stop_gradient(verdict), dense, None, result


@tuned_jit(0, 1)
def evolve(
    capacity: Capacity,
    by_row: bool,
    problem: Problem,
    start: State,
    t0: Array,
    ts: Float[Array, "time"],
) -> Evolution:
    """Advance a distribution of mass about 1 from `t0` to the last of `ts`.

    It has forward derivatives only. `by_row` asks for the marginal of n as well.
    """
    control = controller(problem.kinetics, problem.train)

    def save(t: Any, y: State | Marginals, args: Any) -> Marginals:
        return y.marginals(by_row) if isinstance(y, State) else y

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(master_equation),
        WindowedSeries(capacity, by_row),
        t0=t0,
        t1=just_after(ts[-1]),
        dt0=just_after(ts[-1]) - t0,
        y0=start,
        args=(problem, ts),
        saveat=diffrax.SaveAt(
            subs=(diffrax.SubSaveAt(ts=ts, fn=save), diffrax.SubSaveAt(t1=True))
        ),
        stepsize_controller=control,
        adjoint=diffrax.ForwardMode(),
        max_steps=MAX_STEPS,
        throw=False,
    )
    saved, end = solution.ys[0], jax.tree.map(lambda leaf: leaf[0], solution.ys[1])
    stalled = solution.result != diffrax.RESULTS.successful
    lost = 1 - end.fields[0].sum()
    status = Status(end.cramped, lost, stalled * 1.0, problem.field.failed * 1.0)
    return Evolution(saved, end, lax.stop_gradient(status))


def map_solves(function: Any, items: Any, capacity: Capacity, *shared: Any) -> Any:
    """`function(item, capacity, *shared)` for each item, in batches that bound memory."""
    numbers = capacity.rows * (12 * capacity.columns + 2 * MAX_TERMS)
    return map_batches(function, items, capacity, *shared, item_bytes=32 * numbers)
