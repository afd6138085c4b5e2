"""Statistics of the open receptors across two times."""

from types import ModuleType

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..calls._guards import check_size, checked_times
from ..calls._progress import shows_progress
from ..model._errors import InputError
from ..model._parameters import Synapse
from ..model._times import Numbers, as_times
from ..numerics._light import light, namespace
from ..numerics._precision import in_float64, is_traced
from ._choice import Method, engine_for, shared_out, tolerance_for, windows_for
from ._contacts import convolved
from ._plan import Plan


class TwoTime(eqx.Module):
    """The distribution of the occupied receptors O at two times.

    Attributes:
        t1: The time of the rows, in ms.
        t2: The time of the columns, in ms.
        joint: The joint distribution P(O(t1), O(t2)).
        conditional: The conditional distribution P(O(t2) | O(t1)). A row is 0 where
            O(t1) is too rare to be kept. A row's error is at most about `lost_mass`
            divided by that row's probability.
        lost_mass: The probability that was left out, which is 1 − `joint.sum()`.
        error: The l1 error of `joint`, which includes the lost mass.
    """

    t1: float = eqx.field(static=True)
    t2: float = eqx.field(static=True)
    joint: Float[Array, "receptors+1 receptors+1"]
    conditional: Float[Array, "receptors+1 receptors+1"]
    lost_mass: Float[Array, ""]
    error: Float[Array, ""] | None = None

    def __repr__(self) -> str:
        lost = float(self.lost_mass)
        return f"TwoTime({self.t1:g} and {self.t2:g} ms, lost mass {lost:.1e})"


@in_float64
@shows_progress
def autocovariance(
    synapse: Synapse,
    t1: Numbers,
    t2: Numbers,
    *,
    tolerance: float | None = None,
    plan: Plan | None = None,
    method: Method = None,
) -> Float[Array, "t1 t2"]:
    """The covariance of the open receptors between every pair of times, in either order.

    It takes one solve for each time that is the earlier of some pair.

    Args:
        synapse: The synapse.
        t1: The times of the rows, in ms.
        t2: The times of the columns, in ms.
        tolerance: The error that is allowed, relative to the largest covariance. On
            windows it is the most probability that each solve may lose.
        plan: A result of `jaxsyn.plan`, for use under `jit`, `vmap` and `grad`.
        method: The engine, "cumulants" or "windows". The default is that of `psp`.

    Returns:
        The covariances of the open receptors, with a row for each of `t1`.

    Examples:
        >>> js.autocovariance(js.presets.S0, [1.0], [1.0, 1.1]).shape
        (1, 2)
    """
    engine = engine_for(synapse, "moments", method, tolerance, plan)
    t1 = checked_times(t1, "t1", ordered=False)
    t2 = checked_times(t2, "t2", ordered=False)
    xp = namespace(t1, t2)
    if xp is jnp:
        grid = starts = xp.sort(xp.concatenate([t1, t2]))
        lasts = xp.full_like(grid, grid[-1])
    else:
        grid = np.union1d(t1, t2)
        starts = np.union1d(t1[t1 <= t2.max()], t2[t2 <= t1.max()])
        lasts = np.maximum(
            np.isin(starts, t1) * t2.max(), np.isin(starts, t2) * t1.max()
        )
    size = len(starts) * len(grid) + len(t1) * len(t2)
    check_size("the autocovariance", size, "ask for fewer times")
    targets = xp.clip(grid[None], starts[:, None], lasts[:, None])
    table = engine.lagged(starts, targets).covariance
    earlier = xp.minimum(t1[:, None], t2[None])
    later = xp.maximum(t1[:, None], t2[None])
    places = xp.searchsorted(starts, earlier), xp.searchsorted(grid, later)
    return _pick(table, *places, synapse.contacts)


def two_time_joint(
    synapse: Synapse, t1: float, t2: float, *, tolerance: float | None = None
) -> Float[Array, "receptors+1 receptors+1"]:
    """The joint distribution of the occupied receptors at two times.

    This is the attribute `joint` of `two_time`, and works only for two-state receptors.

    Args:
        synapse: The synapse.
        t1: The time of the rows, in ms.
        t2: The time of the columns, in ms. It may be earlier or later than `t1`.
        tolerance: The most probability that may be left out. The default is 1e-7.

    Returns:
        P(O(t1), O(t2)), with a row for each O(t1). Its sum falls short of 1 by the
        probability that was left out.

    Examples:
        >>> small = js.presets.S0.replace(transmitters=30, receptors=12, binding_rate=0.2)
        >>> joint = np.asarray(js.two_time_joint(small, 0.5, 0.6))
        >>> joint.shape, round(float(joint.sum()), 6)
        ((13, 13), 1.0)
    """
    return two_time(synapse, t1, t2, tolerance=tolerance).joint


@in_float64
@shows_progress
def two_time(
    synapse: Synapse, t1: float, t2: float, *, tolerance: float | None = None
) -> TwoTime:
    """The joint and the conditional distribution of the occupancy at two times.

    This is the paper's Algorithm 2, with one solve for all states that have the same
    occupancy. It works only for two-state receptors.

    Args:
        synapse: The synapse.
        t1: The time of the rows, in ms.
        t2: The time of the columns, in ms. It may be earlier or later than `t1`.
        tolerance: The most probability that may be left out. The default is 1e-7.

    Returns:
        Both distributions, and the probability that was left out.

    Examples:
        >>> small = js.presets.S0.replace(transmitters=30, receptors=12, binding_rate=0.2)
        >>> given = np.asarray(js.two_time(small, 0.5, 0.6).conditional)
        >>> means = given @ np.arange(13)  # at 0.6 ms, for each occupancy at 0.5 ms
        >>> means[[4, 8]].round(1).tolist()
        [6.4, 7.0]
    """
    if is_traced(synapse, t1, t2):
        raise InputError("the two-time joint does not work under jit, vmap or grad")
    if np.ndim(t1) or np.ndim(t2):
        raise InputError("t1 and t2 must each be one time, in ms")
    t1, t2 = as_times(t1, "t1")[0], as_times(t2, "t2")[0]
    if tolerance is not None:
        tolerance = shared_out(tolerance_for(synapse, tolerance), synapse)
    engine = windows_for(
        synapse,
        tolerance,
        None,
        "the joint of two times",
        "use autocovariance or simulate",
    )
    joint, error = engine.two_time(min(t1, t2), max(t1, t2))
    if synapse.contacts > 1:
        joint = convolved(joint, synapse.contacts, [0, 1])
        error *= synapse.contacts
    joint = joint if t1 <= t2 else joint.T
    marginal = joint.sum(1, keepdims=True)
    conditional = np.divide(joint, marginal, np.zeros_like(joint), where=marginal > 0)
    lost = np.maximum(1 - joint.sum(), 0)
    return TwoTime(
        float(t1), float(t2), *jax.device_put((joint, conditional, lost, lost + error))
    )


@light
def _pick(
    _: ModuleType, table: Array, rows: Array, columns: Array, contacts: int
) -> Array:
    return contacts * table[rows, columns]
