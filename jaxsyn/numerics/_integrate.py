"""The loop that takes a diffrax solver from one time to another.

`diffrax.diffeqsolve` checks its times by a call to the host, and JAX keeps no program that
calls the host in its cache on disk. Our times are checked before they get here.
"""

from collections.abc import Callable
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from ._control import LoadController, just_after
from ._kernel import put, take


class Integral(NamedTuple):
    """The outcome of `integrate`.

    Attributes:
        saved: What was saved, with a leading axis of time.
        end: The state after the last step.
        steps: The steps that were tried.
        finished: Whether the last time was reached.
        knots: The start of each step that was kept, and then the end of the last. The
            places that are left over hold ∞.
        recorded: What was recorded of each of those steps.
    """

    saved: PyTree
    end: PyTree
    steps: Int[Array, ""]
    finished: Bool[Array, ""]
    knots: Float[Array, "steps+1"]
    recorded: PyTree


class _Loop(NamedTuple):
    t0: Array
    t1: Array
    y: PyTree
    solver: PyTree
    controller: PyTree
    healthy: Array
    tried: Array
    kept: Array
    done: Array  # the number of times that are saved
    saved: PyTree
    knots: Array
    recorded: PyTree


def integrate(
    solver: diffrax.AbstractSolver,
    term: diffrax.ODETerm | None,
    controller: LoadController,
    start: tuple[Array, PyTree],
    ts: Float[Array, "time"],
    args: PyTree,
    *,
    first_step: Array | float,
    max_steps: int,
    save: Callable[[Array, PyTree], PyTree] = lambda _, y: y,
    record: Callable[[dict], PyTree] | None = None,
) -> Integral:
    """Integrate from `start`, a time and a state, to the last of the sorted times `ts`.

    It has forward derivatives only. The steps themselves have none, so derivatives in
    `ts` are those of the solver's interpolation.

    Args:
        solver: The solver.
        term: The equation, unless the solver finds it in `args`.
        controller: The control of its steps.
        start: The first time, and the state then.
        ts: The times to save. Repeats of the last cost nothing.
        args: The equation's constants.
        first_step: The length of the first step that is tried.
        max_steps: The most steps that are tried.
        save: What to keep of each of `ts` and the interpolated state then.
        record: What to keep of each step's dense output, if anything.
    """
    t0, y0 = jax.tree.map(jnp.asarray, start)
    end, wanted = lax.stop_gradient(just_after(ts[-1])), jnp.sum(ts < ts[-1]) + 1

    def step(t0: Array, t1: Array, y: PyTree, state: PyTree) -> tuple:
        return solver.step(term, t0, t1, y, args, state, False)

    def value(t0: Array, t1: Array, dense: dict, t: Array) -> PyTree:
        return save(t, solver.interpolation_cls(t0=t0, t1=t1, **dense).evaluate(t))

    def advance(now: _Loop) -> _Loop:
        y, verdict, dense, state, result = step(now.t0, now.t1, now.y, now.solver)
        keep, t0, t1, _, control, judged = controller.adapt_step_size(
            now.t0, now.t1, now.y, y, args, verdict, None, now.controller
        )

        def is_due(carry: tuple) -> Array:
            t = take(ts, jnp.minimum(carry[0], len(ts) - 1))
            return keep & (carry[0] < wanted) & (t <= now.t1)

        def save_one(carry: tuple) -> tuple:
            row, saved = carry
            new = value(now.t0, now.t1, dense, take(ts, row))
            return row + 1, jax.tree.map(lambda *both: put(*both, row), saved, new)

        done, saved = lax.while_loop(is_due, save_one, (now.done, now.saved))
        knots, recorded = now.knots, now.recorded
        if record is not None:  # The next step overwrites one that is not kept.
            knots = put(knots, jnp.stack([now.t0, now.t1]), now.kept)
            recorded = jax.tree.map(
                lambda *x: put(*x, now.kept), recorded, record(dense)
            )
        y, state = jax.tree.map(
            lambda *both: jnp.where(keep, *both), (y, state), (now.y, now.solver)
        )
        healthy = (result == _SUCCESS) & (judged == _SUCCESS)
        counts = now.tried + 1, now.kept + keep, done
        t1 = jnp.minimum(t1, end)
        return _Loop(
            t0, t1, y, state, control, healthy, *counts, saved, knots, recorded
        )

    t1, control = controller.init(term, t0, end, y0, first_step)
    t1, state = jnp.minimum(t1, end), solver.init(term, t0, t1, y0, args)
    dense = jax.eval_shape(step, t0, t1, y0, state)[2]
    rows = 0 if record is None else max_steps
    zero = jnp.zeros((), int)
    last = lax.while_loop(
        lambda now: now.healthy & (now.done < wanted) & (now.tried < max_steps),
        advance,
        _Loop(
            *(t0, t1, y0, state, control, jnp.array(True), zero, zero, zero),
            _blank(len(ts), jax.eval_shape(value, t0, t1, dense, t0)),
            jnp.full(rows + 1, jnp.inf),
            record and _blank(rows, jax.eval_shape(record, dense)),
        ),
    )
    rows_saved = jnp.minimum(jnp.arange(len(ts)), wanted - 1)
    saved = jax.tree.map(lambda x: x[rows_saved], last.saved)
    finished = last.healthy & (last.done == wanted)
    return Integral(saved, last.y, last.tried, finished, last.knots, last.recorded)


_SUCCESS = diffrax.RESULTS.successful


def _blank(rows: int, shapes: PyTree) -> PyTree:
    return jax.tree.map(lambda x: jnp.zeros((rows, *x.shape), x.dtype), shapes)
