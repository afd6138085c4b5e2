"""The public log-likelihood of amplitudes."""

import functools
from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...calls._guards import checked_scalar
from ...model._constants import Range, Scalar
from ...model._errors import InputError, check_count
from ...model._release import MAX_SITES, TERMINAL
from ...numerics._precision import has_tracer, in_float64
from ...numerics._tuning import tuned_jit
from ...recordings.amplitudes._amplitudes import AmplitudesLike, as_protocols
from ._forward import ForwardShape, block_log_likelihood
from ._layout import StimulusRows, SweepLayout
from ._terminal import BY_CONDITION, Terminal

_RANGES = TERMINAL | {
    "quantal_size": Range("", 0, strict=True),
    "quantal_cv": Range("", 0, high=1),
    "noise": Range("", 0, strict=True),
    "sweep_cv": Range("", 0, high=2),
}


@in_float64
def amplitude_log_likelihood(
    data: AmplitudesLike,
    *,
    sites: int,
    probability: Scalar | Mapping[str, Scalar],
    quantal_size: Scalar,
    quantal_cv: Scalar,
    noise: Scalar,
    recovery_time: Scalar = 0.0,
    facilitation: Scalar | Mapping[str, Scalar] = 0.0,
    facilitation_time: Scalar = 0.0,
    sweep_cv: Scalar = 0.0,
    skewed: bool = True,
) -> Float[Array, ""]:
    """The exact log-likelihood of amplitudes, which `fit_release` climbs.

    It sums over every history of the sites. Given k quanta, an amplitude has the mean k q and
    the variance noise² + k (cv q)². It works under `jit`, `vmap` and `grad` in every constant
    but `sites`.

    Args:
        data: The amplitudes of one cell, in one protocol or several.
        sites: The number of release sites, up to 500.
        probability: The chance that a filled site releases at rest: one for all conditions,
            or a mapping with one for each.
        quantal_size: The magnitude q of one quantum's mean, in the data's unit.
        quantal_cv: The coefficient of variation of a quantum.
        noise: The standard deviation of the recording's noise, in the data's unit.
        recovery_time: As in `Release`, in ms.
        facilitation: As in `Release`: one for all conditions, or a mapping.
        facilitation_time: As in `Release`, in ms.
        sweep_cv: The standard deviation of the logarithm of a factor on each sweep's quanta.
        skewed: Whether quanta are gamma distributed, as in `fit_release`, or else Gaussian. The
            density of gamma quanta in noise is a saddle-point formula. It is within 0.3% up to
            a cv of 0.5, and 4% at the limit of 1.

    Returns:
        The logarithm of the amplitudes' joint density.

    Examples:
        >>> data = js.Amplitudes(times=[0, 20], values=[[-41, -18], [-22, 1]], unit="pA")
        >>> quanta = {"quantal_size": 20, "quantal_cv": 0.2, "noise": 3}
        >>> value = js.amplitude_log_likelihood(data, sites=3, probability=0.5, **quanta)
        >>> round(float(value), 2)
        -15.09
    """
    layout = SweepLayout.of(as_protocols(data))
    if has_tracer(sites):
        raise InputError(
            "sites fixes the sizes of arrays, so it cannot be traced; give a plain number"
        )
    check_count("sites", sites, 1, MAX_SITES)

    def checked(name: str, value: Scalar | Mapping[str, Scalar]) -> Scalar:
        if name not in BY_CONDITION:
            return checked_scalar(name, value, _RANGES[name])
        if not isinstance(value, Mapping):
            value = dict.fromkeys(layout.conditions, value)
        if lacking := [x for x in layout.conditions if x not in value]:
            raise InputError(f"{name} has no value for the condition {lacking[0]!r}")
        each = [
            checked_scalar(name, value[x], _RANGES[name]) for x in layout.conditions
        ]
        return jnp.stack(each)

    quanta = quantal_size, quantal_cv, noise
    plastic = recovery_time, facilitation, facilitation_time
    given = probability, *quanta, *plastic, sweep_cv
    terminal = Terminal(float(sites), *map(checked, Terminal._fields[1:], given))
    depletes, sweeps_differ = (
        has_tracer(x) or bool(x) for x in (recovery_time, sweep_cv)
    )
    return _summed(
        ForwardShape.of(sites, depletes, sweeps_differ, bool(skewed)),
        terminal,
        layout.blocks,
    )


@tuned_jit(0)
def _summed(program: ForwardShape, terminal: Terminal, blocks: StimulusRows) -> Array:
    @functools.partial(jax.checkpoint, prevent_cse=False)  # one block's memory, not all
    def of_block(block: StimulusRows) -> Array:
        return block_log_likelihood(program, terminal.at_each(block), block)

    return jax.lax.map(of_block, blocks).sum()
