"""The log-likelihood of sweeps, as a pure function of the constants."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from ...calls._door import checked_membrane
from ...calls._guards import refuse_if
from ...diffusion.linear_noise._moments import one_release
from ...model._constants import Range
from ...model._errors import InputError, check_type
from ...model._parameters import Membrane, Scalar, Synapse
from ...numerics._precision import in_float64
from ...recordings._recording import Recording
from ._bins import Bins, bins_for
from ._observation import Observation, filter_lag
from ._sweep_model import (
    Gaussian,
    SweepModel,
    background,
    delayed,
    dither_covariance,
    response_moments,
)

MIN_SAMPLES, MAX_SAMPLES = 20, 20_000
MAX_VALUES = 50_000_000


def checked_model(
    events: Recording,
    synapse: Synapse,
    membrane: Membrane | None,
    holding_potential: Scalar | None,
) -> tuple[SweepModel, np.ndarray]:
    """The checked model, and evenly spaced times that count from the release."""
    check_type("events", events, Recording)
    synapse, release = one_release(synapse)
    if synapse.contacts > 1:
        raise InputError(
            "a fit of sweeps takes one contact, since it cannot tell several from a larger one; "
            "pass synapse.replace(contacts=1), and let the fit find the size of the events"
        )
    released, size_cv = release.times[0], release.size_cv
    samples = len(events.ts)
    if not MIN_SAMPLES <= samples <= MAX_SAMPLES or events.sweeps.size > MAX_VALUES:
        raise InputError(
            f"a fit takes sweeps of {MIN_SAMPLES} to {MAX_SAMPLES:,} samples, and "
            f"{MAX_VALUES:,} samples in all, but there are {len(events.sweeps):,} of "
            f"{samples:,}; detect_events cuts a continuous recording into events"
        )
    ts = events.ts[0] - released + events.interval * np.arange(samples)
    if ts[-1] <= 0:
        raise InputError(
            f"the sweeps end at {events.ts[-1]:g} ms, before the release at "
            f"{released:g} ms; shift ts so that the response begins near the release"
        )
    held = events.holding_potential if holding_potential is None else holding_potential
    if held is not None:
        Range("mV").check("holding_potential", held)
        if np.ndim(held):
            raise InputError("holding_potential must be one number, in mV")
    membrane = Membrane() if membrane is None else membrane
    membrane = checked_membrane(
        membrane, synapse, held if events.unit == "pA" else None
    )
    held = membrane.resting_potential if held is None else held
    model = SweepModel(synapse, membrane, Observation(), size_cv, held)
    return model, ts


def unit_dither(events: Recording) -> np.ndarray:
    """White noise that is the same in every call, and independent of any user's."""
    return np.random.default_rng(0x64697468).standard_normal(events.sweeps.shape)


@in_float64
def log_likelihood(
    events: Recording,
    synapse: Synapse,
    membrane: Membrane,
    observation: Observation,
    *,
    holding_potential: Scalar | None = None,
) -> Float[Array, ""]:
    """The log-likelihood of sweeps under the model of `fit`, summed over them.

    It is that of the means of up to 96 bins of each sweep, which depend on `events` alone. If the
    release may fail, it mixes a response and a failure for each sweep, whereas `fit` is told by the
    detector which sweeps failed. Nor does it have the penalties of `fit`, or leave out outliers.
    It works under `jit`, `vmap` and `grad` in all arguments but `events`.

    Args:
        events: Aligned sweeps.
        synapse: The synapse, with one release. If that may fail, each sweep is either a
            response or noise alone.
        membrane: The membrane.
        observation: Noise, filter and onset; usually `Fit.observation`.
        holding_potential: The holding potential of currents, in mV. By default it is
            that of `events`, or else the resting potential.

    Returns:
        The log-likelihood, or minus infinity where the constants leave the model's reach.

    Examples:
        >>> ts = 0.02 * np.arange(50)
        >>> mean = -7 * np.asarray(js.mean_field(js.presets.S0, ts).occupied)
        >>> events = js.Recording(ts=ts, sweeps=mean, unit="pA", holding_potential=-70)
        >>> model = js.Membrane(), js.Observation(white_noise=5.0)
        >>> right = js.log_likelihood(events, js.presets.S0, *model)
        >>> bool(right > js.log_likelihood(events, js.presets.S1, *model))
        True
    """
    model, ts = checked_model(events, synapse, membrane, holding_potential)
    check_type("observation", observation, Observation)
    observation = jax.tree.map(
        lambda x: jnp.asarray(x, float),
        observation,
        is_leaf=lambda x: isinstance(x, list | tuple),
    )
    if np.shape(observation.dither) not in ((), ts.shape):
        raise InputError("observation was fitted to sweeps with other times than these")
    dither = jnp.broadcast_to(observation.dither, ts.shape)
    names = ("input_noise", "white_noise", "coloured_noise")
    silent = sum(getattr(observation, name) for name in names) + dither.min() == 0
    observation = refuse_if(
        observation, silent, "observation has no noise; give it a white_noise above 0"
    )
    observation = delayed(observation, -filter_lag(observation, events.interval))
    model = model._replace(observation=observation)
    model = jax.tree.map(lambda x: jnp.asarray(x, jnp.float64), model)
    bins = bins_for(ts, events.sweeps)
    values = bins.average(events.sweeps + dither[None] * unit_dither(events))
    chance = synapse.release.probabilities[0]
    extra = dither_covariance(dither, bins)
    return _log_likelihood(model, bins, values, extra, chance, events.unit)


@functools.partial(jax.jit, static_argnames="unit")
def _log_likelihood(
    model: SweepModel,
    bins: Bins,
    values: Array,
    dither: Array,
    chance: float,
    unit: str,
) -> Array:
    level, noise = background(model, bins)
    failure = Gaussian(level, noise + dither)
    success = jax.tree.map(jnp.add, failure, response_moments(model, bins, unit))
    total = _mixed_log_densities(values, success, failure, chance).sum()
    return jnp.where(jnp.isnan(total), -jnp.inf, total)  # so that a sampler turns back


def _mixed_log_densities(
    values: Float[Array, "sweeps bins"],
    success: Gaussian,
    failure: Gaussian,
    chance: float,
) -> Float[Array, " sweeps"]:
    """The log-likelihood of each sweep, if a release succeeds with this `chance`."""

    def log_density(part: Gaussian) -> Array:
        root = jnp.linalg.cholesky(part.covariance)
        errors = solve_triangular(root, values.T - part.mean[:, None], lower=True)
        scale = jnp.log(np.sqrt(2 * np.pi) * jnp.diag(root)).sum()
        return -jnp.sum(errors**2, axis=0) / 2 - scale

    return jnp.logaddexp(
        jnp.log(chance) + log_density(success),
        jnp.log1p(-chance) + log_density(failure),
    )
