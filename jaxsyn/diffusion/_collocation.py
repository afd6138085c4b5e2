"""A diffrax solver for the cleft: Radau collocation on the flux into the receptors.

Every mode is linear in that one flux, so a stiff implicit step of high order comes down
to a Newton iteration on the receptors' states at a dozen nodes.
"""

from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev, legendre

from ..numerics._control import SelfJudgingSolver, Verdict
from ..numerics._kernel import one_kernel
from ._chain import Chain
from ._kinetics import Kinetics, ReleaseTrain
from ._modes import COUPLINGS, RATES, free_density

# These constants were chosen by trial. They trade the number of steps against the error,
# which the tests hold under 1e-8 on the reference tables.
STAGES = 12
_TOLERANCE = 2e-9  # for the last two Chebyshev terms; the true error is far below them
_NEGLIGIBLE = 1e-100  # below this share of a vesicle, accuracy is no longer relative
_PRESENT = 1e10  # with less solute than this multiple of that, the crowding is held
_RARE = 1e-4  # a state below this share of the fullest needs only absolute accuracy
# Likewise for the crowding: while the first vesicle crosses the cleft, and afterwards.
_LEAST_EARLY_CROWDING, _LEAST_CROWDING = 1e-12, 1e-4
_CROSSING = 0.05  # a vesicle counts as crossing up to this age, in units of a² / D

_MAX_NEWTON = 12
# Newton's iteration ends when the slopes change by less than this share of their size.
# Near an equilibrium they cancel, so that size includes a share of the gross flows.
_NEWTON_TOLERANCE, _TURNOVER_SHARE = 1e-9, 1e-3
_UNCONVERGED_LOAD = 3.0  # if it does not converge, the step is cut by about this factor


def _radau() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Radau nodes on [0, 1] after a 0, the Butcher matrix, and the map to Chebyshev terms."""
    x = legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real
    lagrange = np.linalg.inv(legendre.legvander(x, STAGES - 1))
    matrix = legendre.legval(x, legendre.legint(lagrange, lbnd=-1)).T / 2
    x = np.concatenate([[-1], x[:-1], [1]])
    return (x + 1) / 2, matrix, np.linalg.inv(chebyshev.chebvander(x, STAGES))


_NODES, _MATRIX, _TO_CHEBYSHEV = _radau()


class Cleft(NamedTuple):
    """The state of the mean field, in molecules."""

    modes: Float[Array, "modes"]  # the response to binding; mode 0 is minus the uptake
    solute: Float[Array, ""]
    states: Float[Array, "states-1"]  # receptors in each state but the first
    crowding: Float[Array, ""]  # the density at the receptors over the mean density


def density(
    x: Any,
    age: Float[Array, "... releases"],
    uptake: Array,
    solute: Array,
    args: tuple[Kinetics, ReleaseTrain],
) -> tuple[Array, Array]:
    """The free density plus mode 0 at `x`, and whether the first vesicle is still crossing.

    The sum has two forms, and each avoids the cancellation that threatens at its time.
    While the vesicle crosses, the free density is tiny at the far wall. Later, the
    solute count may be tiny.
    """
    kinetics, train = args
    vesicles = jnp.where(age >= 0, kinetics.transmitters, 0.0) * jnp.broadcast_to(
        train.sizes, age.shape
    )
    alive = vesicles * jnp.exp(-kinetics.degradation * jnp.maximum(age, 0))
    whole, ripple = free_density(x, kinetics.mixing * age)
    crossing = jnp.all((kinetics.mixing * age < _CROSSING) | (vesicles == 0), axis=-1)
    early = uptake + jnp.sum(alive * whole, -1)
    return jnp.where(crossing, early, solute + jnp.sum(alive * ripple, -1)), crossing


def cleft_field(t: Any, y: Cleft, args: tuple[Kinetics, ReleaseTrain]) -> Cleft:
    """The slope of the mean field between releases. `crowding` is not integrated."""
    kinetics, train = args
    wall, _ = density(1.0, t - train.times, y.modes[0], y.solute, args)
    slopes, _ = _slopes(wall + y.modes[1:].sum(), y.states, kinetics, kinetics.chain)
    flux = slopes @ _molecules(kinetics)
    decay = kinetics.mixing * RATES + kinetics.degradation
    return Cleft(
        -decay * y.modes - COUPLINGS * flux,
        -kinetics.degradation * y.solute - flux,
        slopes,
        jnp.zeros_like(y.crowding),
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


def _times(matrix: Any, vector: Any) -> Array:
    """A matrix times a vector, as a sum that XLA fuses with its neighbours."""
    return jnp.sum(matrix * jnp.broadcast_to(vector, matrix.shape), axis=-1)


def _solve_slopes(
    wall: Array, response: Array, start: Array, integral: Array, kinetics: Kinetics
) -> tuple[Float[Array, "nodes states-1"], Any]:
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
        solve = _gauss_jordan if len(start) == 1 else jnp.linalg.solve
        change = solve(jacobian, (wanted - slopes).reshape(size, 1)).reshape(
            slopes.shape
        )
        turnover = jnp.abs(by_state * states[:, None]).max()
        scale = jnp.abs(slopes).max() + _TURNOVER_SHARE * turnover + 1e-250
        return (
            slopes + change,
            jnp.abs(change).max() <= _NEWTON_TOLERANCE * scale,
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
    t0: Array, t1: Array, y: Cleft, args: tuple[Kinetics, ReleaseTrain]
) -> tuple[Cleft, Verdict, dict[str, Array]]:
    """Take one Radau step, and return the new state, its verdict and its dense output."""
    kinetics, train = args
    h = t1 - t0
    released = kinetics.transmitters * jnp.sum(train.sizes * (train.times == t0))
    # The solute count obeys the equation of mode 0, from another start.
    start = jnp.append(y.modes, y.solute + released)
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
    age = (t0 - train.times)[None] + h * _NODES[:, None]
    # A release that ends this step belongs to the next.
    age = jnp.where(train.times[None] <= t0, age, -1.0)
    wall, crossing = density(1.0, age, undisturbed[0], undisturbed[-1], args)
    wall += undisturbed[1:-1].sum(0)
    response = responses @ (h * np.append(COUPLINGS, 0))
    slopes, converged = _solve_slopes(
        wall[1:], response, y.states, h * _MATRIX, kinetics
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
    present = jnp.min(solute) > _PRESENT * tiny
    crowding = jnp.where(present, wall / jnp.where(present, solute, 1.0), y.crowding)

    curves = jnp.vstack([solute, crowding, states])
    series = curves @ _TO_CHEBYSHEV.T
    floor = jnp.where(crossing.all(), _LEAST_EARLY_CROWDING, _LEAST_CROWDING)
    capture = kinetics.receptors * jnp.abs(kinetics.chain.binding).max()
    rare = tiny + floor * h * capture * solute[0] + _RARE * jnp.abs(states).max()
    floors = jnp.hstack([tiny, floor, jnp.full(len(states), rare)])
    scale = jnp.abs(curves).max(1) + floors
    error = jnp.max(jnp.abs(series[:, -2:]).sum(1) / scale) / _TOLERANCE
    verdict = Verdict(
        jnp.where(converged, error ** (1 / STAGES), _UNCONVERGED_LOAD), jnp.zeros(())
    )
    end = Cleft(values[:-1, -1], solute[-1], states[:, -1], crowding[-1])
    dense = {"curves": series, "modes": values[:-1] @ _TO_CHEBYSHEV.T}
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
    modes: Float[Array, "modes terms"]

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Cleft:
        x = 2 * (t0 - self.t0) / (self.t1 - self.t0) - 1
        curves = chebyshev_sum(self.curves, x)
        return Cleft(chebyshev_sum(self.modes, x), curves[0], curves[2:], curves[1])


class FluxCollocation(SelfJudgingSolver):
    """Radau IIA for `cleft_field`. A step that begins on a release adds the vesicle."""

    kept_modes: int = eqx.field(static=True)  # in the dense output
    interpolation_cls: ClassVar = _Polynomial

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Cleft, args: Any, *_: Any
    ) -> tuple[Cleft, Verdict, dict[str, Array], None, Any]:
        y1, verdict, dense = _step(t0, t1, y0, args)
        dense["modes"] = dense["modes"][: self.kept_modes]
        return y1, verdict, dense, None, diffrax.RESULTS.successful
