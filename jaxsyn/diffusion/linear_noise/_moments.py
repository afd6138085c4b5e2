"""The public face of the linear-noise approximation."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ...calls._door import checked_membrane
from ...calls._guards import checked, checked_times
from ...calls._warnings import warn_beyond
from ...model._errors import InputError
from ...model._parameters import BLOCK_SLOPE, Membrane, Scalar, Synapse, has_ambient
from ...model._release import Release, is_uncertain
from ...numerics._precision import in_float64
from .._kinetics import Kinetics
from ._equations import jumps, readout, resting_covariance
from ._path import Path, grid, interpolate, vesicle_paths
from ._propagators import Propagator, coefficients, propagators

MAX_VESICLE_CV = 0.6  # three sizes stand for a gamma distribution up to here
_FIXED_BLOCK_ALLOWANCE = 0.02  # about the error that the equations have anyway
_DOUBLINGS = 10  # enough for rates of a million a step
# Each step of the grid is taken in two parts. The second is shorter, because the end of
# a stiff step matters most.
_PARTS = np.array([0.6, 0.4])


def one_release(synapse: Synapse) -> tuple[Synapse, Release]:
    """The checked synapse without its release, and that release."""
    release = (synapse := checked("synapse", synapse, Synapse)).release
    if len(release.times) > 1 or release.sizes or release.sites > 1:
        raise InputError(
            "the moment equations describe the release of one vesicle, with a "
            "size_cv at most; cut a train into single responses, and pass "
            "synapse.replace(release=jaxsyn.Release())"
        )
    if release.size_cv > MAX_VESICLE_CV:
        raise InputError(
            f"the moment equations hold for a size_cv up to {MAX_VESICLE_CV}, "
            f"but it is {release.size_cv}; lower it"
        )
    if has_ambient(synapse):
        raise InputError(
            "the moment equations start from a cleft without transmitter; leave ambient out, "
            "or use solve and psp"
        )
    return synapse.replace(release=Release(), ambient=None), release


class MeanAndVariance(eqx.Module):
    """The mean, the variance and the standard deviation of a quantity over time.

    Attributes:
        mean: The mean at each time.
        variance: The variance at each time.
        std: The standard deviation at each time.
    """

    mean: Float[Array, " time"]
    variance: Float[Array, " time"]
    std: Float[Array, " time"]


class LinearNoise(eqx.Module):
    """Approximate moments of a synapse's response. Each has `mean`, `variance` and `std`.

    Attributes:
        ts: The times, in ms.
        occupied: The moments of the number of open receptors.
        transmitters: The moments of the number of molecules that are not yet degraded.
        potential: The moments of the potential above rest, in mV.
        conducting: The moments of the open receptors, each counted by its share of the
            channel conductance.
    """

    ts: Float[Array, " time"]
    occupied: MeanAndVariance
    transmitters: MeanAndVariance
    potential: MeanAndVariance
    conducting: MeanAndVariance

    def __repr__(self) -> str:
        if isinstance(self.occupied.mean, jax.core.Tracer) or self.ts.ndim > 1:
            return f"LinearNoise(times={self.ts.shape})"
        ts, mean, std = map(
            np.asarray, (self.ts, self.occupied.mean, self.occupied.std)
        )
        peak = mean.argmax()
        return (
            f"LinearNoise at {len(ts)} times: at most {mean[peak]:.4g} ± "
            f"{std[peak]:.3g} occupied receptors, at {ts[peak]:g} ms"
        )


@in_float64
def linear_noise(
    synapse: Synapse, ts: ArrayLike, membrane: Membrane | None = None
) -> LinearNoise:
    """Means and variances from closed moment equations, for any scheme.

    They approximate the master equation, but take fractional counts, and are
    differentiable in every constant.

    Args:
        synapse: The synapse, with one release that does not fail.
        ts: Increasing times, in ms.
        membrane: The membrane; by default the paper's.

    Returns:
        The moments of the open receptors, the transmitters and the potential.

    Examples:
        >>> moments = js.linear_noise(js.presets.S0, [1.0])
        >>> round(float(moments.occupied.std[0]), 1)
        6.2
    """
    synapse, release = one_release(synapse)
    if is_uncertain(release) or release.probabilities[0] == 0:
        raise InputError(
            "the moment equations describe one release that does not fail; use solve "
            "and psp, or pass synapse.replace(release=jaxsyn.Release())"
        )
    membrane = checked_membrane(Membrane() if membrane is None else membrane, synapse)
    ts, released = checked_times(ts), release.times[0] + np.float64(0)
    kinetics, contacts = Kinetics.of(synapse), np.float64(synapse.contacts)
    found = _linear_noise(
        kinetics, membrane, contacts, ts, released, float(release.size_cv)
    )
    if membrane.magnesium is not None:
        change = BLOCK_SLOPE * jnp.abs(found.potential.mean).max()
        warn_beyond(_FIXED_BLOCK_ALLOWANCE, _fixed_block_wording, change)
    return found


def _fixed_block_wording(change: float) -> str:
    return (
        "linear_noise keeps the magnesium block at its resting value, so the potential may be "
        f"off by {change:.0%} or more; use psp, in which the block follows the potential"
    )


def _fluctuations(
    kinetics: Kinetics, membrane: Membrane, path: Path, until: Scalar
) -> tuple[Float[Array, "grid n"], Float[Array, "grid n n"]]:
    """The mean's shift and the covariance, on the grid.

    The shift is the first correction to the mean field: solute molecules and free
    receptors rise and fall together, so they bind faster than their means would.
    """
    h = jnp.outer(jnp.diff(grid(until)), jnp.asarray(_PARTS)).reshape(-1)
    middles = path.at(jnp.cumsum(h) - h / 2, until)
    steps = propagators(*coefficients(kinetics, membrane, middles), h, _DOUBLINGS)
    binding = kinetics.chain.binding
    by_pair = jnp.pad(jumps(kinetics) @ (binding[1:] - binding[:1]).T, ((0, 1), (1, 1)))

    def advance(moments: tuple, inputs: tuple[Propagator, Array]) -> tuple:
        (shift, before), ((move, noise, response), crowding) = moments, inputs
        after = move @ before @ move.T + noise
        force = crowding * by_pair @ (before[0] + after[0]) / 2
        return (move @ shift + response @ force, after), moments

    start = jnp.zeros(len(by_pair)), jnp.pad(resting_covariance(kinetics), (0, 1))
    saved: tuple[Array, Array]
    last, saved = jax.lax.scan(advance, start, (steps.by_step(), middles.crowding))
    return jax.tree.map(
        lambda earlier, end: jnp.concatenate([earlier[::2], end[None]]), saved, last
    )


@jax.jit
def _linear_noise(
    kinetics: Kinetics,
    membrane: Membrane,
    contacts: Scalar,
    ts: Array,
    released: Scalar,
    size_cv: Scalar,
) -> LinearNoise:
    # One contact with the conductance of all gives their mean potential, and so many times
    # their variance.
    membrane = membrane.replace(
        channel_conductance=contacts * membrane.channel_conductance
    )
    since = ts - released
    until = jnp.maximum(jax.lax.stop_gradient(since[-1]), 1e-3)
    paths = vesicle_paths(kinetics, membrane, size_cv, until)
    path = Path(*(values[0] for values in paths))
    shift, covariance = _fluctuations(kinetics, membrane, path, until)

    def moments(
        states: np.ndarray, solute: int = 0, potential: int = 0
    ) -> MeanAndVariance:
        """The moments of the sum that has these weights."""
        shapes = jnp.tensordot(np.asarray(states, float), paths.states, (0, 1))
        shapes += solute * paths.solute + potential * paths.potential
        row = np.r_[solute, readout(states)[1:], potential]
        variance = covariance @ row @ row + jnp.sum(shapes[1:] ** 2, axis=0)
        curves = interpolate(
            jnp.stack([shapes[0] + shift @ row, variance]), since, until
        )
        mean, variance = jnp.where(solute * since[None] < 0, 0, curves)
        mean, variance = (
            (mean, variance / contacts)
            if potential
            else (contacts * mean, contacts * variance)
        )
        spread = variance > 0  # the root has no derivative at 0
        return MeanAndVariance(
            mean if potential else jnp.maximum(mean, 0),
            spread * variance,
            spread * jnp.sqrt(jnp.where(spread, variance, 1)),
        )

    shares = np.array(kinetics.conductances)
    return LinearNoise(
        ts,
        occupied=moments(np.sign(shares)),
        transmitters=moments(np.array(kinetics.graph.bound), solute=1),
        potential=moments(0 * shares, potential=1),
        conducting=moments(shares),
    )
