"""The moments of the bins with their derivatives, in forward mode.

Each number reaches only a part of the model. So the numbers are taken in groups, and the
derivatives of a group cost only what that part costs.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from ...numerics._tuning import tuned_jit
from ._bins import Bins
from ._sweep_model import Gaussian, SweepModel, background, response_moments

#: The observation's numbers that move the synapse's own response.
TIMING = ("delay", "jitter", "time_cv")
#: Those that act on it afterwards.
SHAPING = ("scale_cv", "dendrite", "dendrite_cv", "filter_time", "filter_shape")


class Linearised(NamedTuple):
    """Moments and their slopes, with a row for each direction, of two kinds of sweep."""

    success: tuple[Gaussian, Gaussian]
    failure: tuple[Gaussian, Gaussian]


def along(
    function: Callable, point: PyTree, directions: PyTree
) -> tuple[PyTree, PyTree]:
    """A function's value, and its derivative in each of a stack of directions."""
    return jax.vmap(lambda d: jax.jvp(function, (point,), (d,)), out_axes=(None, 0))(
        directions
    )


def _along_some(
    function: Callable, model: SweepModel, directions: SweepModel, moves: Callable
) -> tuple[PyTree, PyTree]:
    """`along`, for directions in which only the leaves whose paths `moves` takes move."""
    mask = jax.tree.map_with_path(lambda path, _: moves(path), model)
    moving, fixed = eqx.partition(model, mask)
    return along(
        lambda part: function(eqx.combine(part, fixed)),
        moving,
        eqx.filter(directions, mask),
    )


def _observed(path: tuple) -> str | None:
    return path[-1].name if path[0].name == "observation" else None


@tuned_jit(0, 1, short_runs=True)
def linearised(
    unit: str,
    groups: tuple[int, int],
    model: SweepModel,
    directions: SweepModel,
    bins: Bins,
) -> Linearised:
    """The moments of the bins, and their slopes.

    The directions come in three groups, and `groups` says where the first two end: the
    constants with `TIMING`, then `SHAPING`, then the baseline and the noise.
    """
    first, second = groups

    def rows(start: int, stop: int | None) -> SweepModel:
        return jax.tree.map(lambda stack: stack[start:stop], directions)

    def response(model: SweepModel) -> Gaussian:
        return response_moments(model, bins, unit)

    moments, early = _along_some(
        response, model, rows(0, first), lambda path: _observed(path) in (None, *TIMING)
    )
    _, late = _along_some(
        response, model, rows(first, second), lambda path: _observed(path) in SHAPING
    )
    noise, by_noise = along(lambda m: background(m, bins), model, rows(first, None))
    last = len(by_noise.mean) - len(late.mean)
    by_noise = jax.tree.map(lambda slopes: _padded(slopes, first, 0), by_noise)
    slopes = jax.tree.map(
        lambda a, b: _padded(jnp.concatenate([a, b]), 0, last), early, late
    )
    failure = noise, by_noise
    return Linearised(jax.tree.map(jnp.add, failure, (moments, slopes)), failure)


def _padded(stack: jax.Array, before: int, after: int) -> jax.Array:
    return jnp.pad(stack, [(before, after)] + [(0, 0)] * (stack.ndim - 1))
