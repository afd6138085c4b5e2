"""The first three moments of the potential, from the CME's moment fields."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from ..cme._distribution import moments
from ..cme.windows._generator import Filter
from ..cme.windows._state import Capacity, Marginals, State
from ..cme.windows._stepping import Problem, Status, evolve
from ..model._errors import check_known
from ..model._parameters import Membrane
from ..numerics._light import light, padded


class Moments(NamedTuple):
    """Of u, the potential above rest in units of `gain`, and of the occupancy."""

    mean: Float[Array, "time"]
    variance: Float[Array, "time"]
    third: Float[Array, "time"]
    occupied_mean: Float[Array, "time"]
    occupied_variance: Float[Array, "time"]
    lost: Float[Array, "time"]


def response_of(membrane: Membrane, filter: str) -> Filter:
    check_known(filter, ("nonlinear", "linear"), "filter")
    shunt = membrane.channel_rate if filter == "nonlinear" else np.float64(0)
    return Filter(membrane.leak_rate, shunt)


def gain(membrane: Membrane) -> Any:
    """How fast one open receptor moves the potential from rest, in mV/ms."""
    return membrane.channel_rate * membrane.driving_force


def filtered(
    capacity: Capacity, problem: Problem, ts: Array, by_row: bool = False
) -> tuple[tuple[Moments, Marginals], Status]:
    start = State.empty(capacity, filtered=True)
    saved, _, status = evolve(
        capacity, by_row, problem, start, np.zeros(()), padded(ts)
    )
    return (_central(saved, len(ts)), saved), status


@light
def _central(xp: Any, saved: Marginals, times: int) -> Moments:
    saved = jax.tree.map(lambda x: x[:times], saved)
    mass, *about_centre = saved.occupied.sum(2).T
    shift, second, third = (moment / mass for moment in about_centre)
    pmf = saved.occupied[:, 0]
    middle, variance, *_ = moments(xp, pmf, np.arange(pmf.shape[1])[None])
    return Moments(
        saved.centre + shift,
        xp.maximum(second - shift**2, 0),
        third - 3 * shift * second + 2 * shift**3,
        saved.left + middle,
        xp.maximum(variance, 0),
        xp.maximum(1 - mass, 0),
    )
