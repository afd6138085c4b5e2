"""Means and variances for hundreds of release histories at once, by linear noise."""

from typing import Any

import diffrax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..cme._generator import Filter
from ..diffusion._cleft import trajectory
from ..diffusion._kinetics import Kinetics, Train
from ..model._errors import InputError
from ..numerics._control import just_after
from ..numerics._tuning import tuned_jit

_MAX_STEPS = 1_000_000


def closed_moments(
    kinetics: Kinetics,
    response: Filter,
    train: Train,
    molecules: Float[np.ndarray, "histories releases"],
    variances: Float[np.ndarray, "histories releases"],
    ts: Any,
) -> Float[np.ndarray, "2 3 time histories"]:
    """For the filter, then the occupancy: mean, molecular variance, size variance."""
    field = trajectory(kinetics, train, ts[-1])
    args = kinetics, response, train.times, molecules, variances, field
    saved, finished = _integrate(args, ts)
    if not finished:
        raise InputError(
            "binding is too fast to follow this many release histories for this long; "
            "use fewer uncertain releases, or simulate"
        )
    return np.maximum(np.moveaxis(np.asarray(saved), 0, 2), 0)


def _slopes(t: Any, y: tuple, args: tuple) -> tuple:
    """Of n, o, u and their covariances; n and its variance count from what was added."""
    kinetics, response, times, molecules, variances, field = args
    (n, o, u), (nn, no, oo, nu, ou, uu) = y
    released = (times <= t) * 1.0
    solute, free = n + molecules @ released - o, kinetics.receptors - o
    k, unbinding, decay = field.pair_rate(t), kinetics.unbinding, kinetics.degradation
    leak, drive = response.leak + response.shunt * o, 1 - response.shunt * u
    binding = k * solute * free
    means = -decay * solute, binding - unbinding * o, o - leak * u

    # Row 0 of each covariance is driven by the reactions, and row 1 by the vesicles.
    def rows(first: Any, second: Any) -> Array:
        return jnp.stack(jnp.broadcast_arrays(first, second))

    nn += rows(0.0, variances @ released)
    by_n, by_o = (k * free)[None], -(k * (solute + free) + unbinding)[None]
    leak, drive = leak[None], drive[None]
    return means, (
        2 * decay * (no - nn) + rows(decay * solute, 0.0),
        decay * (oo - no) + by_n * nn + by_o * no,
        2 * (by_n * no + by_o * oo) + rows(binding + unbinding * o, 0.0),
        decay * (ou - nu) + drive * no - leak * nu,
        by_n * nu + (by_o - leak) * ou + drive * oo,
        2 * (drive * ou - leak * uu),
    )


def _save(t: Array, y: tuple, args: tuple) -> Array:
    (_, o, u), (_, _, oo, _, _, uu) = y
    return jnp.stack([jnp.vstack([u, uu]), jnp.vstack([o, oo])])


@tuned_jit()
def _integrate(args: tuple, ts: Array) -> tuple[Array, Array]:
    kinetics, _, times, molecules, *_ = args
    zeros = jnp.zeros(len(molecules))
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(_slopes),
        diffrax.Tsit5(),
        t0=0.0,
        t1=just_after(ts[-1]),
        dt0=0.01 / kinetics.mixing,
        y0=((zeros,) * 3, (jnp.stack([zeros, zeros]),) * 6),
        args=args,
        saveat=diffrax.SaveAt(ts=ts, fn=_save),
        stepsize_controller=diffrax.ClipStepSizeController(
            diffrax.PIDController(rtol=1e-7, atol=1e-9), jump_ts=times
        ),
        adjoint=diffrax.ForwardMode(),
        max_steps=_MAX_STEPS,
        throw=False,
    )
    return solution.ys, solution.result == diffrax.RESULTS.successful
