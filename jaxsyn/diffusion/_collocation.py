"""A diffrax solver for the cleft: Radau collocation on the flux into the receptors.

Every mode is linear in that one flux, so a stiff implicit step of high order comes down
to a Newton iteration on the receptors' states at a dozen nodes.
"""

import functools
from typing import ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree
from numpy.polynomial import chebyshev, legendre

from ..model._constants import Scalar
from ..numerics._backend import on_cpu
from ..numerics._control import SelfJudgingSolver, Verdict
from ..numerics._kernel import one_kernel, take
from ..numerics._light import Values
from ._chain import Chain
from ._kinetics import Kinetics
from ._modes import COUPLINGS, RATES, free_density

# These constants were chosen by trial. They trade the number of steps against the error,
# which the tests hold under 1e-8 on the reference tables.
STAGES = 12
_NEGLIGIBLE = 1e-100  # below this share of a vesicle, accuracy is no longer relative
_PRESENT = 1e10  # with less solute than this multiple of that, the crowding is held
_RARE = 1e-4  # a state below this share of the fullest needs only absolute accuracy
_LEAST_CROWDING = 1e-4  # likewise for the crowding, once the first vesicle has crossed
_CROSSING = 0.05  # a vesicle counts as crossing up to this age, in units of a² / D

_MAX_NEWTON = 12
# Newton's iteration ends when the slopes change by less than the precision, as a share of
# their size.
# Near an equilibrium they cancel, so that size includes a share of the gross flows.
_TURNOVER_SHARE = 1e-3
_UNCONVERGED_LOAD = 3.0  # if it does not converge, the step is cut by about this factor


def _radau() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Radau nodes on [0, 1] after a 0, the Butcher matrix, and the map to Chebyshev terms."""
    x = legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real
    lagrange = np.linalg.inv(legendre.legvander(x, STAGES - 1))
    matrix = legendre.legval(x, legendre.legint(lagrange, lbnd=-1)).T / 2
    x = np.concatenate([[-1], x[:-1], [1]])
    return (x + 1) / 2, matrix, np.linalg.inv(chebyshev.chebvander(x, STAGES))


_NODES, _MATRIX, _TO_CHEBYSHEV = _radau()


class Precision(NamedTuple):
    """How accurate each step must be."""

    # The tolerance for the last two Chebyshev terms. The true error is far below them.
    relative: Scalar
    # While the first vesicle crosses the cleft, the crowding is relatively accurate from this on.
    least_crowding: Scalar


FINEST = Precision(2e-9, 1e-12)


class Cleft(NamedTuple):
    """The state of the mean field, in molecules. The solute counts beyond the ambient level."""

    # All of the density, except the free solution of the last vesicle.
    modes: Float[Array, "modes"]
    solute: Float[Array, ""]
    states: Float[Array, "states-1"]  # receptors in each state but the first
    crowding: Float[Array, ""]  # the density at the receptors over the mean density
    # What degradation alone would have left of the last vesicle.
    fresh: Float[Array, ""]
    age: Float[Array, ""]  # of that vesicle, in ms


def density(x: Scalar, age: Array, fresh: Array, level: Array, solute: Array) -> Array:
    """The last vesicle's free density at `x`, plus mode 0, whose amplitude is `level`.

    `age` is in units of a² / D. The sum has two forms, and each avoids the cancellation that
    threatens at its time. While the vesicle crosses, its density is tiny at the far wall.
    Later, the solute count may be tiny.
    """
    whole, ripple = free_density(x, age)
    return jnp.where(age < _CROSSING, level + fresh * whole, solute + fresh * ripple)


def cleft_field(t: Scalar, y: Cleft, args: tuple[Kinetics, Precision]) -> Cleft:
    """The slope of the mean field between releases. `crowding` is not integrated."""
    kinetics, _ = args
    wall = density(1.0, kinetics.mixing * y.age, y.fresh, y.modes[0], y.solute)
    wall += y.modes[1:].sum() + kinetics.resting_solute
    slopes, _ = _slopes(wall, y.states, kinetics, kinetics.chain)
    flux = slopes @ _molecules(kinetics)
    decay = kinetics.mixing * RATES + kinetics.degradation
    return Cleft(
        -decay * y.modes - COUPLINGS * flux,
        -kinetics.degradation * y.solute - flux,
        slopes,
        jnp.zeros_like(y.crowding),
        -kinetics.degradation * y.fresh,
        jnp.ones_like(y.age),
    )


def _molecules(kinetics: Kinetics) -> np.ndarray:
    """The molecules that each state but the first holds."""
    return np.array(kinetics.graph.bound[1:], float)


def _slopes(
    wall: Array, states: Float[Array, "states-1"], kinetics: Kinetics, chain: Chain
) -> tuple[Array, Array]:
    """How fast each state but the first fills, and its derivative by the density `wall`."""
    every = jnp.append(kinetics.receptors - states.sum(), states)
    by_wall = _times(chain.binding.T[1:], every)
    return _times(chain.spontaneous.T[1:], every) + wall * by_wall, by_wall


def _gauss_jordan(matrix: Array, right: Array) -> Array:
    """Solve small linear systems whose leading minors are positive, so without pivots.

    Any axes after the first two count the systems.
    """

    def eliminate(i: Array, table: Array) -> Array:
        row = lax.dynamic_slice_in_dim(table, i, 1, 0)
        column = lax.dynamic_slice_in_dim(table, i, 1, 1)
        row *= 1 / lax.dynamic_slice_in_dim(row, i, 1, 1)
        rows = lax.broadcasted_iota(i.dtype, table.shape, 0)
        return jnp.where(rows == i, row, table - column * row)

    @one_kernel
    def eliminated() -> Array:
        table = jnp.concatenate([matrix, right], axis=1)
        return lax.fori_loop(jnp.int32(0), STAGES, eliminate, table)

    return eliminated()[:, STAGES:]


def _pivoted(matrix: Array, right: Array) -> Array:
    """Like `jnp.linalg.solve`, which on a CPU spends most of its time on ordering the rows."""
    factors, pivots, order = lax.linalg.lu(matrix)

    def swap(row: Array, order: Array) -> Array:
        other, places = take(pivots, row), jnp.arange(len(pivots), dtype=pivots.dtype)
        order_of = functools.partial(take, order)
        return jnp.where(
            places == row,
            order_of(other),
            jnp.where(places == other, order_of(row), order),
        )

    if on_cpu():
        rows = jnp.arange(len(pivots), dtype=pivots.dtype)
        order = one_kernel(
            lambda: lax.fori_loop(jnp.int32(0), len(pivots), swap, rows)
        )()
    solve = functools.partial(lax.linalg.triangular_solve, factors, left_side=True)
    return solve(solve(right[order], lower=True, unit_diagonal=True), lower=False)


def _times(matrix: Values, vector: Values) -> Array:
    """A matrix times a vector, as a sum that XLA fuses with its neighbours."""
    return jnp.sum(matrix * jnp.broadcast_to(vector, matrix.shape), axis=-1)


def _solve_slopes(
    wall: Array,
    response: Array,
    start: Array,
    integral: Array,
    kinetics: Kinetics,
    precision: Scalar,
) -> tuple[Float[Array, "nodes states-1"], Scalar]:
    """The slopes of the states at the nodes, and whether Newton's iteration converged."""
    chain, molecules, size = kinetics.chain, _molecules(kinetics), STAGES * len(start)
    # A receptor that enters a state is missing from the first.
    spontaneous, binding = ((rates[1:, 1:] - rates[:1, 1:]).T for rates in chain)

    def improve(carry: tuple) -> tuple:
        slopes, _, count = carry
        at_wall = wall - _times(response, _times(slopes, molecules))
        states = start[None] + _integrated(integral, slopes)
        wanted, by_wall = jax.vmap(_slopes, (0, 0, None, None))(
            at_wall, states, kinetics, chain
        )
        by_state = spontaneous[None] + at_wall[:, None, None] * binding[None]
        # The axes are the node and state of a slope, then those of its cause.
        jacobian = (
            np.eye(size).reshape(*slopes.shape, *slopes.shape)
            + (by_wall[:, :, None] * response[:, None])[..., None]
            * molecules[None, None, None]
            - by_state[:, :, None] * integral[:, None, :, None]
        ).reshape(size, size)
        # With one state the leading minors are positive; with more, pivots are needed.
        solve = _gauss_jordan if len(start) == 1 else _pivoted
        change = solve(
            lax.stop_gradient(jacobian), (wanted - slopes).reshape(size, 1)
        ).reshape(slopes.shape)
        turnover = jnp.abs(by_state * states[:, None]).max()
        scale = jnp.abs(slopes).max() + _TURNOVER_SHARE * turnover + 1e-250
        return (
            slopes + change,
            jnp.abs(change).max() <= precision * scale,
            count + 1,
        )

    slopes, converged, _ = lax.while_loop(
        lambda carry: ~carry[1] & (carry[2] < _MAX_NEWTON),
        improve,
        (jnp.zeros((STAGES, len(start))), False, 0),
    )
    return slopes, converged


def _integrated(integral: Array, slopes: Float[Array, "nodes states-1"]) -> Array:
    return jnp.sum(integral[:, :, None] * slopes[None], axis=1)


@jax.jit
def _step(
    t0: Array, t1: Array, y: Cleft, args: tuple[Kinetics, Precision]
) -> tuple[Cleft, Verdict, dict[str, Array]]:
    """Take one Radau step, and return the new state, its verdict and its dense output."""
    kinetics, precision = args
    h = t1 - t0
    # The solute count obeys the equation of mode 0, from another start.
    start = jnp.append(y.modes, y.solute)
    decay = kinetics.mixing * np.append(RATES, 0) + kinetics.degradation
    inverse = _gauss_jordan(
        np.eye(STAGES)[..., None] + _MATRIX[..., None] * (h * decay)[None, None],
        jnp.broadcast_to(
            np.column_stack([np.ones(STAGES), _MATRIX])[..., None],
            (STAGES, STAGES + 1, len(start)),
        ),
    )
    undisturbed = jnp.column_stack([start, start[:, None] * inverse[:, 0].T])
    responses = inverse[:, 1:]  # how each mode at each node follows each node's flux
    age = kinetics.mixing * (y.age + h * _NODES)
    fresh = y.fresh * jnp.exp(-kinetics.degradation * h * _NODES)
    wall = density(1.0, age, fresh, undisturbed[0], undisturbed[-1])
    wall += undisturbed[1:-1].sum(0) + kinetics.resting_solute
    response = responses @ (h * np.append(COUPLINGS, 0))
    slopes, converged = _solve_slopes(
        wall[1:], response, y.states, h * _MATRIX, kinetics, precision.relative
    )
    flux = _times(slopes, _molecules(kinetics))

    taken = sum(flux[node] * responses[:, node] for node in range(STAGES))
    taken *= h * np.append(COUPLINGS, 1)[None]
    values = undisturbed - jnp.pad(taken.T, ((0, 0), (1, 0)))
    wall -= jnp.pad(_times(response, flux), (1, 0))
    states = y.states[:, None] + jnp.pad(
        _integrated(h * _MATRIX, slopes).T, ((0, 0), (1, 0))
    )
    solute, tiny = values[-1], _NEGLIGIBLE * kinetics.transmitters
    whole = solute + kinetics.resting_solute
    present = jnp.min(whole) > _PRESENT * tiny
    crowding = jnp.where(present, wall / jnp.where(present, whole, 1.0), y.crowding)

    curves = jnp.vstack([solute, crowding, states])
    series = curves @ _TO_CHEBYSHEV.T
    is_first = (age[-1] < _CROSSING) & (y.modes[0] <= 0)
    floor = jnp.maximum(precision.least_crowding, ~is_first * _LEAST_CROWDING)
    capture = kinetics.receptors * jnp.abs(kinetics.chain.binding).max()
    rare = tiny + floor * h * capture * whole[0] + _RARE * jnp.abs(states).max()
    floors = jnp.hstack(
        [tiny + kinetics.resting_solute, floor, jnp.full(len(states), rare)]
    )
    scale = jnp.abs(curves).max(1) + floors
    error = jnp.max(jnp.abs(series[:, -2:]).sum(1) / scale) / precision.relative
    verdict = Verdict(
        jnp.where(converged, error ** (1 / STAGES), _UNCONVERGED_LOAD), jnp.zeros(())
    )
    end = Cleft(
        values[:-1, -1], solute[-1], states[:, -1], crowding[-1], fresh[-1], y.age + h
    )
    dense = {
        "curves": series,
        "modes": values[:-1],
        "vesicle": jnp.stack([y.fresh, y.age, kinetics.degradation]),
    }
    return end, lax.stop_gradient(verdict), dense


def chebyshev_sum(series: Float[Array, "... terms"], x: Float[Array, "..."]) -> Array:
    """Clenshaw's sum of a Chebyshev series at `x` in [-1, 1]."""
    after = last = 0 * x
    for term in range(STAGES, 0, -1):
        after, last = last, series[..., term] + 2 * x * last - after
    return series[..., 0] + x * last - after


class _Polynomial(diffrax.AbstractLocalInterpolation):
    t0: Array  # type: ignore[misc]
    t1: Array  # type: ignore[misc]
    curves: Float[Array, "states+1 terms"]
    # The modes' values, since few steps need their series.
    modes: Float[Array, "modes nodes"]
    # `fresh` and `age` at the start, and the degradation rate.
    vesicle: Float[Array, "3"]

    def evaluate(self, t0: Scalar, t1: Scalar = None, left: bool = True) -> Cleft:
        elapsed, (fresh, age, degradation) = t0 - self.t0, self.vesicle
        x = 2 * elapsed / (self.t1 - self.t0) - 1
        curves = chebyshev_sum(self.curves, x)
        return Cleft(
            modes=_times(self.modes, chebyshev_sum(jnp.asarray(_TO_CHEBYSHEV.T), x)),
            solute=curves[0],
            states=curves[2:],
            crowding=curves[1],
            fresh=fresh * jnp.exp(-degradation * elapsed),
            age=age + elapsed,
        )


class FluxCollocation(SelfJudgingSolver):
    """Radau IIA for `cleft_field`."""

    interpolation_cls: ClassVar = _Polynomial

    def step(
        self, terms: PyTree, t0: Scalar, t1: Scalar, y0: Cleft, args: PyTree, *_: object
    ) -> tuple[Cleft, Verdict, dict[str, Array], None, PyTree]:
        y1, verdict, dense = _step(t0, t1, y0, args)
        return y1, verdict, dense, None, diffrax.RESULTS.successful
