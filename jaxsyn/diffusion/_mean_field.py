"""The public call for the mean field, and its result."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..calls._door import checked_synapse
from ..calls._guards import (
    check_size,
    checked_numbers,
    checked_times,
    refuse_if,
)
from ..calls._summary import describe
from ..calls._warnings import warn
from ..model._parameters import Synapse, scheme_of
from ..model._times import Numbers
from ..numerics._derivatives import transformable
from ..numerics._light import light
from ..numerics._precision import in_float64
from ._cleft import FAILED, Trajectory, trajectory
from ._collocation import density
from ._kinetics import Kinetics, ReleaseTrain
from ._modes import shapes


class MeanField(eqx.Module):
    """The solution of the reaction-diffusion equation, with receptors that saturate.

    Attributes:
        ts: The times, in ms.
        occupied: The expected number of open receptors at each time.
        transmitters: The expected number of molecules not yet degraded, solute or bound.
        pair_rate: The binding rate of one molecule and one free receptor, in 1/ms. For
            a scheme it is that of the first step that binds.
        synapse: The synapse that was solved.
        states: The expected number of receptors in each state, by the state's name. The
            paper's receptor has the states R and O.
    """

    ts: Float[Array, "time"]
    occupied: Float[Array, "time"]
    transmitters: Float[Array, "time"]
    pair_rate: Float[Array, "time"]
    synapse: Synapse
    states: dict[str, Float[Array, "time"]] = eqx.field(default_factory=dict)

    @in_float64
    def concentration(self, x: Numbers) -> Float[Array, "time x"]:
        """The profile c(x, t) of the solute molecules across the cleft.

        At the instant of a release the vesicle is a point at x = 0, and is left out.

        Args:
            x: Distances from the presynaptic wall, in µm, up to the cleft's width.

        Returns:
            The molecules per µm, with a row for each time and a column for each distance.

        Examples:
            >>> field = js.mean_field(js.presets.S0, [1.0])
            >>> round(float(field.concentration([0.01])[0, 0]), -2)
            36200.0
        """
        synapse = checked_synapse(self.synapse)
        check_size("the profile", self.ts.size * np.size(x), "ask for fewer points")
        x = checked_numbers("x", x).reshape(-1)
        inside = (x >= 0) & (x <= synapse.cleft_width * (1 + 1e-6))
        x = refuse_if(x, ~inside, "x must be from 0 to cleft_width (µm)")
        constants = Kinetics.of(synapse), jnp.asarray(synapse.cleft_width)
        train = ReleaseTrain.expected(synapse.release)
        return transformable(_profile, constants, train, self.ts, x)

    def __repr__(self) -> str:
        return describe(self, self.ts, occupied=self.occupied)


@in_float64
def mean_field(synapse: Synapse, ts: Numbers) -> MeanField:
    """Expected occupancy and transmitter count, by the reaction-diffusion equation.

    It is differentiable in every constant, and the counts may be fractions. Each
    release counts at its mean size, failures included. Receptors saturate, so that is not
    the mean response to a random release, and a warning says so.

    Args:
        synapse: The synapse.
        ts: Increasing times, in ms.

    Returns:
        The open receptors, the transmitters and the count of each state, at each time.

    Examples:
        >>> field = js.mean_field(js.presets.S0, [1.0])
        >>> round(float(field.occupied[0]), 1)
        52.4
    """
    field = at_mean_size(synapse, ts)
    if synapse.release.is_random:
        warn(
            "this release is random, and mean_field gives every vesicle its mean size, "
            "failures included. Receptors saturate, so that is not the mean response; "
            "jaxsyn.solve(synapse, ts).occupied.mean is"
        )
    return field


@in_float64
def at_mean_size(synapse: Synapse, ts: Numbers) -> MeanField:
    """`mean_field` without its warning, for those who want vesicles of the mean size."""
    kinetics, ts = Kinetics.of(checked_synapse(synapse)), checked_times(ts)
    check_size(
        "the states", len(ts) * len(kinetics.conductances), "ask for fewer times"
    )
    *curves, failed = transformable(
        _curves, kinetics, ReleaseTrain.expected(synapse.release), ts
    )
    occupied, transmitters, pair_rate, *counts = refuse_if(curves, failed, FAILED)
    states = dict(zip(scheme_of(synapse).states, counts, strict=True))
    return MeanField(
        jax.device_put(ts), occupied, transmitters, pair_rate, synapse, states
    )


def _curves(kinetics: Kinetics, train: ReleaseTrain, ts: Array) -> tuple[Array, ...]:
    return _sample(trajectory(kinetics, train, ts[-1]), ts)


@light
def _sample(_: Any, field: Trajectory, ts: Array) -> tuple[Array, ...]:
    curves = field.occupied(ts), field.transmitters(ts), field.pair_rate(ts)
    return *curves, *field.states(ts).T, field.failed


@jax.jit
def _profile(constants: tuple, train: ReleaseTrain, ts: Array, x: Array) -> Array:
    kinetics, width = constants
    field = trajectory(kinetics, train, ts[-1], True)
    modes, age = field.modes(ts), ts[:, None] - train.times[None]

    def at(depth: Array) -> Array:
        smooth, _ = density(
            depth, age, modes[:, 0], field.solute(ts), (kinetics, train)
        )
        return smooth + modes[:, 1:] @ shapes(depth)[1:]

    return jnp.maximum(jax.lax.map(at, x / width).T, 0) / width
