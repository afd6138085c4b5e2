"""A diffrax solver of order 3 for stiff equations, by extrapolation of implicit Euler steps."""

from typing import ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from ...model._constants import Scalar
from ...numerics._control import SelfJudgingSolver, Verdict
from ._equations import Equations, Moments

MAX_STEPS = 100_000  # from one release, or one group of saved times, to the next
# A step is taken whole, in halves and in thirds. These weights cancel the first two orders of the
# error, and their difference from those that cancel only one estimates the rest.
_THIRD_ORDER, _ERROR = np.array([0.5, -4.0, 4.5]), np.array([0.5, -2.0, 1.5])
_PARTS, _TURNS = np.array([1, 2, 2, 3, 3, 3]), np.array([1, 1, 2, 1, 2, 3])
# What each Euler step's change adds to the whole change, to the slopes at the two ends, and to
# the error.
_WEIGHTS = np.column_stack(
    [
        _THIRD_ORDER[_PARTS - 1],
        _THIRD_ORDER[_PARTS - 1] * _PARTS * (_TURNS == 1),
        _THIRD_ORDER[_PARTS - 1] * _PARTS * (_TURNS == _PARTS),
        _ERROR[_PARTS - 1],
    ]
)
# A state's count has relative accuracy down to this share of the receptors that have left their
# first state, and to this number of receptors.
_FAINT_SHARE, _FAINT_COUNT = 1e-2, 1e-2
# An Euler step damps a covariance too much if both of its variables are fast, and longer steps all
# agree in that. So a step lasts at most so many of the membrane's time constants.
_MOST_LEAKED = 1.0


class SpatialProblem(NamedTuple):
    """The equations, the error that a step is allowed, and the ms in a unit of solver time."""

    equations: Equations
    tolerance: Array
    pace: Array


class _Hermite(diffrax.AbstractLocalInterpolation):
    t0: Array  # type: ignore[misc]
    t1: Array  # type: ignore[misc]
    start: Moments
    rises: Moments  # the whole change, and the slopes at the two ends times the step

    def evaluate(self, t0: Scalar, t1: Scalar = None, left: bool = True) -> Moments:
        x = (t0 - self.t0) / (self.t1 - self.t0)
        weights = x * x * (3 - 2 * x), x * (1 - x) ** 2, x * x * (x - 1)
        return jax.tree.map(
            lambda start, rises: (
                start + sum(w * rises[i] for i, w in enumerate(weights))
            ),
            self.start,
            self.rises,
        )


class SpatialStepper(SelfJudgingSolver):
    """The solver for `Moments`. Its equations come as a step, so it needs no term."""

    interpolation_cls: ClassVar = _Hermite

    def step(
        self,
        terms: PyTree,
        t0: Scalar,
        t1: Scalar,
        y0: Moments,
        args: SpatialProblem,
        solver_state: None,
        made_jump: Scalar,
    ) -> tuple[Moments, Verdict, dict[str, Moments], None, PyTree]:
        rises, end, load = _extrapolated(args, t0, t1, y0)
        dense = {"start": y0, "rises": rises}
        return (
            end,
            Verdict(load, jnp.zeros(())),
            dense,
            None,
            diffrax.RESULTS.successful,
        )


@jax.jit
def _extrapolated(
    problem: SpatialProblem, t0: Array, t1: Array, start: Moments
) -> tuple[Moments, Moments, Array]:
    equations, tolerance, pace = problem

    def take(carry: tuple, item: tuple) -> tuple[tuple, None]:
        (now, sums), (parts, turn, weights) = carry, item
        now = jax.tree.map(lambda *both: jnp.where(turn == 1, *both), start, now)
        h = pace * (t1 - t0) / parts
        t = pace * t0 + turn * h
        new = equations.about(now, t).step(now, t, h)
        sums = jax.tree.map(
            lambda whole, a, b: whole + jnp.tensordot(weights, b - a, 0), sums, now, new
        )
        return (new, sums), None

    blank = jax.tree.map(lambda x: jnp.zeros((_WEIGHTS.shape[1], *x.shape)), start)
    (_, sums), _ = lax.scan(take, (start, blank), (_PARTS, _TURNS, _WEIGHTS))
    end = jax.tree.map(lambda x, rises: x + rises[0], start, sums)
    error = jax.tree.map(lambda x: x[-1], sums)
    equations = equations.about(end, pace * t1)
    excess = _relative_error(*lax.stop_gradient((equations, end, error))) / tolerance
    load = jnp.maximum(excess ** (1 / 3), (t1 - t0) * _tally_pace(equations, end))
    return sums, end, jnp.nan_to_num(lax.stop_gradient(load), nan=jnp.inf)


def _faint_tally(equations: Equations, now: Moments) -> Array:
    """The variance that the faintest count gives the tally, in up to a millisecond."""
    effect = jnp.abs(equations.gains - equations.shunts * now.tally[0]).max()
    return (
        _FAINT_COUNT * (effect / (1 + equations.total_leak(now.chances))) ** 2 + 1e-200
    )


def _tally_pace(equations: Equations, now: Moments) -> Array:
    """The inverse of the longest step that follows the tally's noise, while it has any."""
    is_noisy = now.tally[1] > _faint_tally(equations, now)
    return is_noisy * equations.total_leak(now.chances) / _MOST_LEAKED


def _relative_error(equations: Equations, now: Moments, error: Moments) -> Array:
    """The largest relative error of a state's count or its variance, or of the tally's."""
    members, fields = equations.layout.members, len(equations.is_noisy) + 1
    counts = jnp.abs(now.chances @ members)
    counts += _FAINT_SHARE * counts[1:].sum(0, keepdims=True) + _FAINT_COUNT
    of_means = (jnp.abs(error.chances) @ members) / counts

    def variances(moments: Moments) -> Array:
        patches = jnp.diagonal(moments.excess)[fields:-1]
        return jnp.abs(patches.reshape(members.shape[1], -1, len(counts))).sum(1).T

    of_variances = variances(error) / (counts + variances(now))
    variance = jnp.abs(now.tally[1] + now.excess[-1, -1]) + _faint_tally(equations, now)
    of_tally = jnp.maximum(
        jnp.abs(error.tally[0]) / (jnp.abs(now.tally[0]) + jnp.sqrt(variance)),
        jnp.abs(error.tally[1] + error.excess[-1, -1]) / (2 * variance),
    )
    return jnp.maximum(jnp.maximum(of_means, of_variances).max(), of_tally)
