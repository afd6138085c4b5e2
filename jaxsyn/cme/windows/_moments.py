"""The first three moments of a membrane's filter, from the CME's moment fields."""

from types import ModuleType

import jax
import numpy as np
from jaxtyping import Array

from ...numerics._light import light, padded
from .._distribution import central_moments
from .._filtered import MembraneMoments
from ._state import Capacity, Marginals, WindowState
from ._stepping import WindowProblem, WindowStatus, evolve


def filtered(
    capacity: Capacity, problem: WindowProblem, ts: Array
) -> tuple[MembraneMoments, WindowStatus]:
    """Solve from an empty cleft for the filter's moments at the times `ts`."""
    start = WindowState.empty(capacity, filtered=True)
    saved, _, status = evolve(capacity, False, problem, start, np.zeros(()), padded(ts))
    return _central(saved, len(ts)), status


@light
def _central(xp: ModuleType, saved: Marginals, times: int) -> MembraneMoments:
    """Turn the saved moments about the centre into central moments."""
    saved = jax.tree.map(lambda x: x[:times], saved)
    mass, *about_centre = saved.occupied.sum(2).T
    shift, second, third = (moment / mass for moment in about_centre)
    pmf = saved.occupied[:, 0]
    middle, variance, _ = central_moments(xp, pmf, np.arange(pmf.shape[1])[None]).T
    lost = xp.maximum(1 - mass, 0)
    return MembraneMoments(
        saved.centre + shift,
        xp.maximum(second - shift**2, 0),
        third - 3 * shift * second + 2 * shift**3,
        saved.left + middle,
        xp.maximum(variance, 0),
        lost,
        lost,
    )
