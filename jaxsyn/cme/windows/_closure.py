"""Means and variances for hundreds of release histories at once, by linear noise.

They only split a variance or shape a density. The total moments come from an exact solve.
"""

from typing import Any

import diffrax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...diffusion._cleft import trajectory
from ...diffusion._kinetics import Kinetics, ReleaseTrain
from ...diffusion.linear_noise._equations import MeanState, drift_and_diffusion
from ...diffusion.linear_noise._matrices import matmul
from ...model._errors import InputError
from ...numerics._control import just_after
from ...numerics._tuning import tuned_jit
from .._filtered import MembraneFilter
from ._rates import Rates

_MAX_STEPS = 1_000_000
_RTOL, _ATOL = 1e-7, 1e-9  # far below the error of the linear-noise approximation
_FIRST_STEP = 0.01  # in units of a² / D, so before a vesicle has crossed the cleft


def closed_moments(
    kinetics: Kinetics,
    response: MembraneFilter,
    train: ReleaseTrain,
    molecules: Float[np.ndarray, "histories releases"],
    variances: Float[np.ndarray, "histories releases"],
    ts: Any,
) -> Float[np.ndarray, "2 3 time histories"]:
    """Integrate the linear-noise equations for each history.

    `molecules` and `variances` are the mean and the variance of what each release adds.
    The result's first axis is the filter and then the occupancy. Its second is the
    mean, the variance from the reactions, and the variance from the vesicles' sizes.
    """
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
    """The slopes of the solute count, of o, of the filter u, and of their covariance.

    The state leaves out what the releases have added, so that it has no jumps. The
    covariance has two parts: one from the reactions, and one from the vesicles.
    """
    kinetics, response, times, molecules, variances, field = args
    (solute, o, u), covariance = y
    released = (times <= t) * 1.0
    solute += molecules @ released
    covariance = covariance.at[0, 0, 1].add(variances @ released)
    rates, crowding = Rates.of(kinetics), jnp.broadcast_to(field.crowding(t), o.shape)
    free, decay = rates.receptors - o, rates.degradation
    leak, drive = response.leak + response.shunt * o, 1 - response.shunt * u
    flux = field.pair_rate(t) * free * solute - rates.unbinding * o
    state = MeanState(solute, jnp.stack([free, o]), crowding)
    drift, diffusion = drift_and_diffusion(kinetics, state, (drive, leak))
    moved = matmul(drift[:, :, None], covariance)
    spreading = (moved + moved.swapaxes(0, 1)).at[:, :, 0].add(diffusion)
    return (-decay * solute - flux, flux, o - leak * u), spreading


def _save(t: Array, y: tuple, args: tuple) -> Array:
    (_, o, u), covariance = y
    return jnp.stack(
        [jnp.vstack([u, covariance[2, 2]]), jnp.vstack([o, covariance[1, 1]])]
    )


@tuned_jit()
def _integrate(args: tuple, ts: Array) -> tuple[Array, Array]:
    kinetics, _, times, molecules, *_ = args
    zeros = jnp.zeros(len(molecules))
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(_slopes),
        diffrax.Tsit5(),
        t0=0.0,
        t1=just_after(ts[-1]),
        dt0=_FIRST_STEP / kinetics.mixing,
        y0=((zeros,) * 3, jnp.zeros((3, 3, 2, len(molecules)))),
        args=args,
        saveat=diffrax.SaveAt(ts=ts, fn=_save),
        stepsize_controller=diffrax.ClipStepSizeController(
            diffrax.PIDController(rtol=_RTOL, atol=_ATOL), jump_ts=times
        ),
        adjoint=diffrax.ForwardMode(),
        max_steps=_MAX_STEPS,
        throw=False,
    )
    return solution.ys, solution.result == diffrax.RESULTS.successful
