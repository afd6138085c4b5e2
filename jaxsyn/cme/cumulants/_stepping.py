"""A diffrax solver for the hierarchy, whose steps follow accuracy and not stiffness.

A step that is short against the fastest rate is Tsitouras's explicit one. A longer one is
the backward differentiation formula (BDF) of order 5, on the last steps of either kind.
"""

import functools
from typing import ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from ...diffusion._cleft import Trajectory
from ...model._constants import Scalar
from ...numerics._control import RUNGS, SAFETY, SelfJudgingSolver, Verdict
from ...numerics._kernel import one_kernel, put, take
from ...numerics._light import Values
from ._hierarchy import HierarchyConstants, Inputs, Twins
from ._polynomials import total
from ._relaxation import Relaxation

MAX_STEPS = 1_000_000  # from one release, or one group of saved times, to the next
# Tsitouras's method is stable up to a step of 3.5 over the fastest rate. Just below that,
# fast modes still decay, so late tails and derivatives keep their relative accuracy.
_STABLE_STEP = 3.3
# Each step's relative and absolute error, as shares of the tolerance. With these, time
# stepping takes under a tenth of the tolerance on the reference tables.
_RELATIVE, _ABSOLUTE = 0.3, 0.03
# An explicit step is more accurate than its estimate says, and an implicit one is not. So
# the implicit one may use only this share of the allowance.
_IMPLICIT_SHARE = 0.02
# An implicit step costs about so many explicit ones, and is not begun unless it is that long.
_IMPLICIT_COST = 1.5
# BDF5 is stable if each step is up to 1.127 times the last. This load allows one rung, 1.122.
_ONE_RUNG = SAFETY / 2 ** (1.01 / RUNGS)
# Newton's iteration ends once a change is below this share of the allowance.
_SETTLED, _MOST_ITERATIONS = 0.5, 6
# Where few molecules bind tightly, Newton's matrix is too weak by up to half, and the iteration
# swings. Turns after the second are damped by this, which halves the steps of CH82.
_DAMPING = 0.7
# A state is at rest if its last steps together moved it by this share of the allowance, which
# is a few times the scatter that Newton's iteration leaves.
_AT_REST = 0.1
_POINTS = 6  # a step's dense output is the polynomial through so many

_TABLEAU = diffrax.Tsit5.tableau
_NODES = np.append(0, _TABLEAU.c)
_STAGES = len(_NODES)
_WEIGHTS = np.array(
    [np.pad(a, (0, _STAGES - len(a))) for a in (np.zeros(0), *_TABLEAU.a_lower)]
)
_DENSE_NODES = np.linspace(1, 0, _POINTS)


class CumulantProblem(NamedTuple):
    """What the slope depends on, and the error that is allowed."""

    constants: HierarchyConstants
    field: Trajectory
    tolerance: Float[Array, "terms"]

    def inputs(self, t: Array) -> Inputs:
        around = self.constants.tally and self.constants.tally.surroundings
        return Inputs(self.field.crowding(t), around.others_at(t) if around else None)


def _at_stage(inputs: Inputs, stage: Array | int) -> Inputs:
    return jax.tree.map(lambda values: take(values, stage), inputs)


class _Past(NamedTuple):
    """The ends of the last steps, the latest first, and the slope at that one."""

    ts: Float[Array, "points"]
    ys: Float[Array, "points terms"]
    slope: Float[Array, "terms"]
    steps: Int[Array, ""]  # the places beyond so many steps hold nothing yet


class _Step(NamedTuple):
    """A step's end, and the polynomial through its `rises` above its start at its `nodes`."""

    y: Float[Array, "terms"]
    slope: Float[Array, "terms"]
    nodes: Float[Array, "points"]
    rises: Float[Array, "points terms"]
    load: Float[Array, ""]


def _lagrange(nodes: Float[Array, "points"], t: Array) -> Float[Array, "points"]:
    """The weights that interpolate from the nodes to `t`."""
    own = np.eye(len(nodes), dtype=bool)
    gaps = jnp.where(own, 1, nodes[:, None] - nodes[None])
    return jnp.where(own, 1, (t - nodes[None]) / gaps).prod(1)


def _combined(weights: Float[Values, "more"], rows: Float[Array, "n terms"]) -> Array:
    """The sum of the rows times the first so many weights."""
    return total(weights[i] * rows[i] for i in range(len(rows)))


def _excess(error: Array, allowed: Array) -> Array:
    """The largest ratio of an error to its allowance."""
    return jnp.nan_to_num(
        lax.stop_gradient(jnp.abs(error) / allowed).max(), nan=jnp.inf
    )


class _Formula(NamedTuple):
    """BDF5 for a step to `t1`. Its end is y = base + γ × (the slope at y)."""

    gamma: Array
    base: Float[Array, "terms"]
    guess: Float[Array, "terms"]  # the polynomial through the past, at the end
    error_share: Array  # the step's error is this share of y − guess

    @classmethod
    def of(cls, past: _Past, t1: Array) -> "_Formula":
        ages = t1 - past.ts
        gamma = 1 / jnp.sum(1 / ages[:-1])
        weights = gamma / ages[:-1] * _lagrange(past.ts[:-1], t1)
        guess = _combined(_lagrange(past.ts, t1), past.ys)
        return cls(gamma, _combined(weights, past.ys[:-1]), guess, gamma / ages[-1])

    def load(self, y: Array, allowed: Array) -> Array:
        error = self.error_share * (y - self.guess)
        return _excess(error, _IMPLICIT_SHARE * allowed) ** (1 / _POINTS)


def _explicit(
    twins: Twins,
    past: _Past,
    h: Array,
    inputs: Inputs,
    allowed: Array,
    constants: HierarchyConstants,
) -> _Step:
    y, dense = past.ys[0], _dense_weights()

    @one_kernel
    def stages() -> tuple[Array, Array, Array, Array]:
        def stage(i: Array, state: tuple) -> tuple[Array, Array]:
            weights, slopes = take(jnp.asarray(_WEIGHTS), i), state[1]
            point = y + h * _combined(weights, slopes[:-1])
            return point, put(
                slopes, twins.slope(point, _at_stage(inputs, i), constants), i
            )

        # The last stage of a step is the first of the next.
        first = (past.steps > 0).astype(jnp.int32)
        slopes = jnp.broadcast_to(past.slope, (_STAGES, len(y)))
        end, slopes = lax.fori_loop(first, jnp.int32(_STAGES), stage, (y, slopes))
        rises = total(w[:, None] * k[None] for w, k in zip(dense, slopes, strict=True))
        return end, slopes[-1], h * rises, h * _combined(_TABLEAU.b_error, slopes)

    end, slope, rises, error = stages()
    return _Step(
        end, slope, h * _DENSE_NODES, rises, _excess(error, allowed) ** (1 / 5)
    )


def _dense_weights() -> Float[Array, "stages points"]:
    """What each stage's slope adds at `_DENSE_NODES`, by Tsitouras's interpolation."""
    zero, each = jnp.zeros(_STAGES), jnp.eye(_STAGES)
    curve = diffrax.Tsit5.interpolation_cls(t0=0.0, t1=1.0, y0=zero, y1=zero, k=each)
    return jax.vmap(curve.evaluate)(_DENSE_NODES).T


def _implicit(
    twins: Twins,
    past: _Past,
    h: Array,
    inputs: Inputs,
    allowed: Array,
    constants: HierarchyConstants,
) -> _Step:
    formula = _Formula.of(past, past.ts[0] + h)
    (gamma, base, guess, _), at_end = formula, _at_stage(inputs, _STAGES - 1)
    # Newton's matrix decides only how fast the iteration converges, so it needs no derivative.
    jacobian = twins.fine.jacobian(*lax.stop_gradient((guess, at_end, constants)))
    inverse = Relaxation.of(jacobian, gamma, twins.fine.order)

    def improve(carry: tuple) -> tuple:
        y, _, count = carry
        slope = one_kernel(twins.slope)(y, at_end, constants)
        change = twins.each(
            lambda part, x: inverse.solve(part.terms, x), base + gamma * slope - y
        )
        change *= jnp.where(count < 2, 1.0, _DAMPING)
        return y + change, _excess(change, _IMPLICIT_SHARE * allowed), count + 1

    def goes_on(carry: tuple) -> Array:
        # A second turn serves the derivatives, whose errors the first does not show.
        _, change, count = carry
        return (count < 2) | ((change > _SETTLED) & (count < _MOST_ITERATIONS))

    # Extrapolation magnifies what Newton's iteration left undone, which would keep the steps
    # short for ever. A state that has come to rest needs none.
    is_at_rest = _excess(past.ys[0] - past.ys[-1], allowed) < _AT_REST
    start = jnp.where(is_at_rest, past.ys[0], guess)
    y, change, _ = lax.while_loop(goes_on, improve, (start, jnp.inf, 0))
    load = jnp.maximum(formula.load(y, allowed), _ONE_RUNG)
    nodes = jnp.append(h, past.ts[:-1] - past.ts[0])
    rises = jnp.vstack([y, past.ys[:-1]]) - past.ys[:1]
    return _Step(
        y,
        (y - base) / gamma,
        nodes,
        rises,
        jnp.where(change > _SETTLED, jnp.maximum(load, 2), load),
    )


@functools.partial(jax.jit, static_argnums=0)
def _step(
    twins: Twins, t0: Array, t1: Array, past: _Past, problem: CumulantProblem
) -> tuple[_Step, _Past]:
    constants, _, tolerance = problem
    h, y = t1 - t0, past.ys[0]
    inputs = problem.inputs(t0 + h * _NODES)
    fixed_y, most, fixed = lax.stop_gradient(
        (y, jax.tree.map(jnp.max, inputs), constants)
    )
    stiffness = h * twins.fine.fastest_rate(fixed_y, most, fixed) / _STABLE_STEP
    allowed = tolerance * (
        _RELATIVE * abs(fixed_y) + _ABSOLUTE * twins.units(fixed_y, fixed)
    )
    has_past: Bool[Array, ""] = past.steps >= _POINTS - 1

    def explicit() -> _Step:
        step = _explicit(twins, past, h, inputs, allowed, constants)
        # Steps may outgrow the limit of stability once implicit ones would gain by it.
        would_be = _IMPLICIT_COST * _Formula.of(past, t1).load(step.y, allowed)
        beyond = jnp.where(has_past, jnp.maximum(would_be, _ONE_RUNG), jnp.inf)
        return step._replace(
            load=jnp.maximum(step.load, jnp.minimum(stiffness, beyond))
        )

    step = lax.cond(
        has_past & (stiffness > 1),
        lambda: _implicit(twins, past, h, inputs, allowed, constants),
        explicit,
    )
    # No step from a diverged state is kept, which ends the solve after a dozen tries.
    load = jnp.where(twins.has_diverged(fixed_y, fixed), jnp.inf, step.load)
    ts, ys = jnp.append(t1, past.ts[:-1]), jnp.vstack([step.y, past.ys[:-1]])
    return step._replace(load=load), _Past(ts, ys, step.slope, past.steps + 1)


class _ThroughPoints(diffrax.AbstractLocalInterpolation):
    t0: Array  # type: ignore[misc]
    t1: Array  # type: ignore[misc]
    start: Float[Array, "terms"]
    nodes: Float[Array, "points"]
    rises: Float[Array, "points terms"]

    def evaluate(self, t0: Scalar, t1: Scalar = None, left: bool = True) -> Array:
        return self.start + _combined(_lagrange(self.nodes, t0 - self.t0), self.rises)


class CumulantStepper(SelfJudgingSolver):
    """Tsit5 or BDF5 for the `Twins` of a hierarchy, whichever a step's length calls for."""

    twins: Twins = eqx.field(static=True)
    interpolation_cls: ClassVar = _ThroughPoints

    @property
    def term(self) -> diffrax.ODETerm:
        """The equation that the steps solve."""
        return diffrax.ODETerm(
            lambda t, y, args: self.twins.slope(y, args.inputs(t), args.constants)
        )

    def init(
        self, terms: PyTree, t0: Scalar, t1: Scalar, y0: PyTree, args: PyTree
    ) -> _Past:
        ys = jnp.broadcast_to(y0, (_POINTS, len(y0)))
        return _Past(t0 - jnp.arange(float(_POINTS)), ys, 0 * y0, jnp.zeros((), int))

    def step(
        self,
        terms: PyTree,
        t0: Scalar,
        t1: Scalar,
        y0: PyTree,
        args: CumulantProblem,
        solver_state: _Past,
        made_jump: Scalar,
    ) -> tuple[Array, Verdict, dict[str, Array], _Past, PyTree]:
        step, past = _step(self.twins, t0, t1, solver_state, args)
        dense = {"start": y0, "nodes": step.nodes, "rises": step.rises}
        verdict = Verdict(step.load, jnp.zeros(()))
        return step.y, verdict, dense, past, diffrax.RESULTS.successful
