"""The log-likelihood of sweeps, as a pure function of the constants."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..model._constants import Range
from ..model._errors import InputError, check_type
from ..model._parameters import Membrane, Scalar, Synapse
from ..numerics._guards import checked, refuse_if
from ..numerics._precision import in_float64
from ..recordings._recording import Recording
from ._kalman import innovations, log_densities, predictor
from ._moments import one_release
from ._observation import Observation
from ._sweep_model import SweepModel, state_space

MIN_SAMPLES, MAX_SAMPLES = 20, 20_000
MAX_VALUES = 50_000_000


def setting(
    events: Recording,
    synapse: Synapse,
    membrane: Membrane | None,
    holding_potential: Scalar | None,
) -> tuple[SweepModel, np.ndarray]:
    """The checked model, and evenly spaced times that count from the release."""
    check_type("events", events, Recording)
    synapse, released, size_cv = one_release(synapse)
    membrane = checked(
        "membrane", Membrane() if membrane is None else membrane, Membrane
    )
    if membrane.magnesium is not None:
        raise InputError(
            "a fit cannot take a magnesium block yet; leave magnesium out, and read "
            "channel_conductance as what the block leaves"
        )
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
    if held is None:
        held = membrane.resting_potential
    Range("mV").check("holding_potential", held)
    if np.ndim(held):
        raise InputError("holding_potential must be one number, in mV")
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
    """The Gaussian log-likelihood that `fit` maximises, summed over the sweeps.

    It works under `jit`, `vmap` and `grad` in all arguments but `events`.

    Args:
        events: Aligned sweeps.
        synapse: The synapse, with one release that does not fail.
        membrane: The membrane.
        observation: Noise, filter and onset; usually `Fit.observation`.
        holding_potential: For currents, in mV. By default that of `events`, or else
            the resting potential.
    """
    model, ts = setting(events, synapse, membrane, holding_potential)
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
    model = model._replace(observation=observation)
    model = jax.tree.map(lambda x: jnp.asarray(x, jnp.float64), model)
    sweeps = events.sweeps + dither[None] * unit_dither(events)
    return _log_likelihood(model, ts, sweeps, events.unit)


@functools.partial(jax.jit, static_argnames="unit")
def _log_likelihood(model: SweepModel, ts: Array, sweeps: Array, unit: str) -> Array:
    filter = predictor(state_space(model, ts, unit))
    total = log_densities(innovations(filter, sweeps.T), filter.variance).sum()
    return jnp.where(jnp.isnan(total), -jnp.inf, total)  # so that a sampler turns back
