"""The linear-noise approximation: means and covariances in closed equations."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..diffusion._linear_noise import Exchange, drift_and_diffusion, matmul
from ..model._errors import InputError
from ..model._parameters import Membrane, Scalar, Synapse, refuse_scheme
from ..model._release import Release
from ..numerics._guards import checked, checked_times
from ..numerics._precision import in_float64
from ._kinetics import Path, grid, interpolate, mean_path

OCCUPIED, POTENTIAL = 1, 2
MAX_VESICLE_CV = 0.6
_DOUBLINGS = 10
_STIFFEST = 100.0  # a rate times a step
# Gauss–Hermite rule over a vesicle's content. Its rows give the mean of a function,
# and the function's first two orthonormal Hermite coefficients.
_NODES = np.sqrt(3) * np.array([-1.0, 0.0, 1.0])
_RULE = np.stack([_NODES**0, _NODES, (_NODES**2 - 1) / np.sqrt(2)]) * [[1, 4, 1]] / 6


class Steps(NamedTuple):
    """From one time to the next, x becomes `transition` x + N(0, `noise`).

    A steady extra binding flux would add `response` times that flux.
    """

    transition: Float[Array, "n n time"]
    noise: Float[Array, "n n time"]
    response: Float[Array, "n 1 time"]

    def then(self, later: "Steps") -> "Steps":
        move = later.transition
        spread = matmul(matmul(move, self.noise), move.swapaxes(0, 1))
        return Steps(
            matmul(move, self.transition),
            spread + later.noise,
            matmul(move, self.response) + later.response,
        )


def one_release(synapse: Synapse) -> tuple[Synapse, float, float]:
    """The checked synapse without its release, and that release's time and size_cv."""
    refuse_scheme(synapse, "the linear-noise model and its fit", "use solve and psp")
    release = (synapse := checked("synapse", synapse, Synapse)).release
    if len(release.times) > 1 or release.probabilities[0] < 1 or release.sizes:
        raise InputError(
            "the moment equations describe one release that does not fail, with a "
            "size_cv at most; cut a train into single responses, drop the failures, "
            "and pass synapse.replace(release=jaxsyn.Release())"
        )
    if release.size_cv > MAX_VESICLE_CV:
        raise InputError(
            f"the moment equations hold for a size_cv up to {MAX_VESICLE_CV}, "
            f"but it is {release.size_cv}; lower it"
        )
    return synapse.replace(release=Release()), release.times[0], release.size_cv


def vesicle_paths(
    synapse: Synapse, membrane: Membrane, size_cv: Scalar, until: Scalar
) -> Path:
    """The mean path (row 0), and two shapes in which vesicles differ (rows 1, 2)."""
    sizes = (1 - size_cv**2 / 9 + size_cv / 3 * _NODES) ** 3  # Wilson–Hilferty gamma

    def path(size: Array) -> Path:
        filled = eqx.tree_at(lambda s: s.transmitters, synapse, replace_fn=size.__mul__)
        return mean_path(filled, membrane, until)

    return jax.tree.map(lambda values: _RULE @ values, jax.vmap(path)(sizes))


def _frozen(
    synapse: Synapse, membrane: Membrane, at: Path, begun: Array, h: Array, n: int
) -> Steps:
    """Steps of length `h` with constant coefficients, by scaling and squaring."""
    solute, occupied = jnp.maximum(at.solute, 0), jnp.maximum(at.occupied, 0)
    free = jnp.maximum(synapse.receptors - occupied, 0)
    exchange = Exchange.at(solute, occupied, free, at.pair_rate, synapse.unbinding_rate)
    drive = membrane.channel_rate * (membrane.driving_force - at.potential)
    leak = membrane.leak_rate + membrane.channel_rate * occupied
    # What settles hundreds of times within a step may be slowed without a trace, and
    # must be for the series to converge.
    binding_pace, loss_pace, leak_pace = (
        1 / jnp.maximum(1, rate * h / _STIFFEST)
        for rate in (exchange.capture + exchange.escape, synapse.degradation_rate, leak)
    )
    drift, diffusion = drift_and_diffusion(
        Exchange(*(binding_pace * rate for rate in exchange)),
        solute,
        loss_pace * synapse.degradation_rate,
        leak_pace * drive,
        leak_pace * leak,
    )
    h = h[None, None] / 2**_DOUBLINGS
    a, identity = drift[:n, :n] * h, jnp.eye(n)[..., None]
    half = identity + a / 2
    small = Steps(
        identity + matmul(a, half),
        matmul(
            matmul(half, diffusion[:n, :n] * begun[None, None] * h),
            half.swapaxes(0, 1),
        ),
        (half[:, 1:2] - half[:, :1]) * binding_pace[None, None] * h,
    )
    return jax.lax.fori_loop(0, _DOUBLINGS, lambda _, s: s.then(s), small)


def fluctuations(
    synapse: Synapse,
    membrane: Membrane,
    path: Path,
    ts: Array,
    until: Scalar,
    n: int,
    jitter: Scalar = 0.0,
) -> tuple[Steps, Float[Array, "time n"], Float[Array, "time n n"]]:
    """The steps that lead to each time, the mean's shift, and the covariance.

    The shift is the first correction to the mean field: solute molecules and free
    receptors rise and fall together, so they bind faster than their means would.
    With `jitter` in the time of release, the moments are averaged over it.
    """
    jitter += 1e-12
    ts = jnp.maximum(ts, -4 * jitter)
    h = jnp.diff(ts, prepend=-4 * jitter)
    # Two parts, the second shorter, because the end of a stiff step matters most.
    middles = jnp.concatenate([ts - 0.7 * h, ts - 0.2 * h])
    # Only the responses that have begun make noise, and they are older than average.
    z = jnp.minimum(middles / jitter, 8)
    begun = jax.scipy.stats.norm.cdf(z)
    middles += jitter * jax.scipy.stats.norm.pdf(z) / begun
    at = Path(*jax.vmap(interpolate, (0, None, None))(jnp.stack(path), middles, until))
    parts = _frozen(
        synapse, membrane, at, begun, jnp.concatenate([0.6 * h, 0.4 * h]), n
    )
    first = Steps(*(part[..., : len(ts)] for part in parts))
    steps = first.then(Steps(*(part[..., len(ts) :] for part in parts)))
    steps = Steps(*(jnp.moveaxis(part, -1, 0) for part in steps))

    def advance(moments: tuple[Array, Array], inputs: tuple[Steps, Array]) -> tuple:
        (shift, before), ((move, noise, response), pair_rate) = moments, inputs
        after = move @ before @ move.T + noise
        flux = -pair_rate * (before[0, 1] + after[0, 1]) / 2
        moments = move @ shift + response[:, 0] * flux, after
        return moments, moments

    start = jnp.zeros(n), jnp.zeros((n, n))
    saved: tuple[Array, Array]
    _, saved = jax.lax.scan(advance, start, (steps, at.pair_rate[len(ts) :]))
    return steps, saved[0], saved[1]


class Moments(eqx.Module):
    """The mean and the variance of a quantity over time."""

    mean: Float[Array, " time"]
    variance: Float[Array, " time"]
    std: Float[Array, " time"]


class LinearNoise(eqx.Module):
    """Approximate moments of a synapse's response.

    Attributes:
        ts: The times, in ms.
        occupied: Of the number of occupied receptors.
        transmitters: Of the number of molecules not yet degraded.
        potential: Of the potential above rest, in mV.
    """

    ts: Float[Array, " time"]
    occupied: Moments
    transmitters: Moments
    potential: Moments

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
    """Means and variances from closed moment equations.

    They approximate the master equation, but take fractional counts, and are
    differentiable in every constant.

    Args:
        synapse: The synapse, with one release that does not fail.
        ts: Increasing times, in ms.
        membrane: The membrane; by default the paper's.
    """
    synapse, released, size_cv = one_release(synapse)
    membrane = checked(
        "membrane", Membrane() if membrane is None else membrane, Membrane
    )
    times = checked_times(ts)
    return _linear_noise(synapse, membrane, times, float(released), float(size_cv))


@jax.jit
def _linear_noise(
    synapse: Synapse, membrane: Membrane, ts: Array, released: Scalar, size_cv: Scalar
) -> LinearNoise:
    since = ts - released
    until = jnp.maximum(jax.lax.stop_gradient(since[-1]), 1e-3)
    paths = vesicle_paths(synapse, membrane, size_cv, until)
    path = Path(*(values[0] for values in paths))
    _, shift, covariance = fluctuations(synapse, membrane, path, grid(until), until, 3)
    shapes = jnp.stack([paths.solute, paths.occupied, paths.potential], axis=-1)

    def moments(*weights: float) -> Moments:
        w = np.array(weights)
        mean = (shapes[0] + shift) @ w
        variance = covariance @ w @ w + jnp.sum((shapes[1:] @ w) ** 2, axis=0)
        mean, variance = (
            jnp.where(since < 0, 0, jnp.maximum(interpolate(x, since, until), low))
            for x, low in ((mean, -jnp.inf if weights[POTENTIAL] else 0), (variance, 0))
        )
        spread = variance > 0  # the root has no derivative at 0
        return Moments(
            mean, variance, spread * jnp.sqrt(jnp.where(spread, variance, 1))
        )

    return LinearNoise(ts, moments(0, 1, 0), moments(1, 1, 0), moments(0, 0, 1))
