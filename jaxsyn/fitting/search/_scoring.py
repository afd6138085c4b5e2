"""Fisher scoring with Levenberg–Marquardt damping and bounds, as an optax optimiser.

Constants trade off along narrow ridges, where first-order methods crawl.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

_FIRST_DAMPING = 1e-4
_LEAST_DAMPING = 1e-10  # keeps the solves regular along a flat ridge
# Marquardt's schedule: the damping's factor after a step that brought over 60% of its
# promise, over 25%, less than that, and no gain.
_GOOD, _FAIR = 0.6, 0.25
_FACTORS = 0.1, 1.0, 4.0, 30.0


class Box(NamedTuple):
    """Where each parameter may go. One whose `low` and `high` are equal is held."""

    low: Array
    high: Array
    reach: Array  # the longest step
    least_share: (
        Array  # of a positive value that a step must leave; 0 for no such limit
    )

    def around(self, point: Array) -> tuple[Array, Array]:
        """The lowest and the highest step from a point inside."""
        down = jnp.where(
            self.least_share > 0, (1 - self.least_share) * point, self.reach
        )
        low = jnp.maximum(self.low - point, -down)
        high = jnp.minimum(self.high - point, self.reach)
        return jnp.minimum(low, 0), jnp.maximum(high, 0)


class ScoringState(NamedTuple):
    """The best point so far, flattened, with the loss near it."""

    point: Float[Array, " n"]
    loss: Float[Array, ""]
    gradient: Float[Array, " n"]
    information: Float[Array, "n n"]
    damping: Float[Array, ""]
    promised: Float[Array, ""]  # the fall in loss that the last step predicted
    remaining: Float[Array, ""]  # the fall that an undamped step predicts


def fisher_scoring(box: Box) -> optax.GradientTransformationExtraArgs:
    """An optimiser whose `update` takes the loss's `value` and its `information` too.

    The information, and the box, are those of the flattened parameters. Each update leads
    one step from the best point so far, so a step that raised the loss is taken back.
    """

    def init(params: optax.Params) -> ScoringState:
        point, unknown = ravel_pytree(params)[0], jnp.array(jnp.inf, float)
        damping, unit = jnp.array(_FIRST_DAMPING, float), jnp.eye(len(point))
        return ScoringState(point, unknown, 0 * point, unit, damping, unknown, unknown)

    def update(
        updates: optax.Updates,
        state: Any,
        params: optax.Params | None = None,
        **extra: Any,
    ) -> tuple[optax.Updates, ScoringState]:
        if params is None:
            raise ValueError("fisher_scoring needs the parameters; pass them to update")
        point, unravel = ravel_pytree(params)
        here = point, extra["value"], ravel_pytree(updates)[0], extra["information"]
        finite = jnp.isfinite(sum(jnp.sum(part) for part in here))
        better = finite & (extra["value"] < state.loss)
        best, loss, gradient, information = optax.tree.where(better, here, state[:4])

        kept = (state.loss - loss) / jnp.maximum(state.promised, 1e-300)
        factor = jnp.select([kept > _GOOD, kept > _FAIR], _FACTORS[:2], _FACTORS[2])
        damping = jnp.where(
            better,
            state.damping * jnp.where(jnp.isfinite(state.loss), factor, 1),
            jnp.maximum(state.damping * _FACTORS[3], _FIRST_DAMPING),
        )
        steps = jax.lax.map(
            lambda damping: _bounded_step(
                gradient, information, damping, *box.around(best)
            ),
            jnp.stack([damping, 0]) + _LEAST_DAMPING,
        )
        promised, remaining = -jnp.sum(
            steps * (gradient[None] + steps @ information / 2), 1
        )
        state = ScoringState(
            best, loss, gradient, information, damping, promised, remaining
        )
        return unravel(best + steps[0] - point), state

    return optax.GradientTransformationExtraArgs(init, update)


def _bounded_step(
    gradient: Array, information: Array, damping: Array, low: Array, high: Array
) -> Array:
    """The minimum of the damped quadratic within the bounds, by the active-set method."""
    scale, unit = jnp.sqrt(jnp.diag(information)) + 1e-100, jnp.eye(len(gradient))
    curvature = information / jnp.outer(scale, scale) + damping * unit
    gradient, low, high = gradient / scale, low * scale, high * scale

    def advance(state: tuple) -> tuple:
        """`side` is −1 or 1 for a parameter that is held at a bound, and else 0."""
        step, side, _, rounds = state
        free = side == 0
        matrix = jnp.where(jnp.outer(free, free), curvature, unit)
        move = -jnp.linalg.solve(matrix, free * (gradient + curvature @ step))
        ahead = jnp.where(move > 0, high, low) - step
        room = jnp.where(free & (move != 0), ahead / move, jnp.inf)
        step += jnp.clip(room.min(), 0, 1) * move
        # Either a bound stopped the move, or one that holds the step back is let go.
        blocked, inward = (
            room.min() < 1,
            (low < high) * side * (gradient + curvature @ step),
        )
        which = jnp.where(blocked, room.argmin(), inward.argmax())
        side = side.at[which].set(blocked * jnp.sign(move[which]))
        return step, side, blocked | (inward.max() > 1e-9), rounds + 1

    side = jnp.select(
        [(high == 0) & ((low == 0) | (gradient < 0)), low == 0], [1.0, -1.0]
    )
    step, *_ = jax.lax.while_loop(
        lambda state: state[2] & (state[3] < 4 * len(gradient)),
        advance,
        (0 * gradient, side, True, 0),
    )
    return jnp.clip(step, low, high) / scale
