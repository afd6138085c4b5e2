"""The chances that sites release and refill.

Each site holds at most one vesicle, and all start filled. At a spike a filled site releases
with the chance u, and an empty one refills after an exponential time. So the number of filled
sites is a Markov chain, whose mean is the model of Tsodyks and Markram.

All functions compute in NumPy on plain numbers, and in JAX on traced ones.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from ..model._constants import Scalar
from ..model._release import Release
from ..numerics._light import Values, namespace


class Chances(NamedTuple):
    """What can happen to one site, at each spike of a train."""

    refill: Float[Values, "spikes"]  # that an empty one has refilled by now
    release: Float[Values, "spikes"]  # that a filled one releases

    @classmethod
    def of(cls, release: Release) -> "Chances":
        xp = namespace(release)
        return chances(
            xp.diff(xp.asarray(release.times, float)),
            xp.asarray(release.probability, float),
            release.recovery_time,
            release.facilitation,
            release.facilitation_time,
        )

    def at(self, spike: int | Array) -> "Chances":
        """The chances at one spike."""
        return Chances(self.refill[spike], self.release[spike])

    @property
    def filled(self) -> Float[Values, "spikes"]:
        """The chance that the site is filled when each spike comes."""
        kept = (1 - self.refill[1:]) * (1 - self.release[:-1])
        return _recurrence(1.0, kept, self.refill[1:])


def chances(
    gaps: Float[Values, "spikes-1"],
    probability: Float[Values, "*spikes"],
    recovery_time: Scalar,
    facilitation: Scalar,
    facilitation_time: Scalar,
) -> Chances:
    """The chances at spikes with these gaps in ms. Each raises u by `facilitation` × (1 − u)."""
    xp = namespace(gaps, probability, recovery_time, facilitation, facilitation_time)
    at_rest = xp.broadcast_to(probability, (len(gaps) + 1,))
    lasting = _remaining(gaps, facilitation_time)
    gains = lasting * facilitation * (1 - at_rest[1:])
    excess = _recurrence(0.0, lasting * (1 - facilitation), gains)
    return Chances(
        xp.append(1.0, 1 - _remaining(gaps, recovery_time)), at_rest + excess
    )


def _remaining(gaps: Values, time_constant: Scalar) -> Values:
    """exp(−gap / time constant), which is 0 for a time constant of 0."""
    xp, is_set = namespace(gaps, time_constant), time_constant > 0
    return is_set * xp.exp(-gaps / xp.where(is_set, time_constant, 1.0))


def _recurrence(first: float, factors: Values, terms: Values) -> Values:
    """The sequence that begins with `first`, and goes on by x → factor × x + term."""
    xp = namespace(factors, terms)
    if xp is np:
        values = [first]
        for factor, term in zip(factors.tolist(), terms.tolist(), strict=True):
            values.append(factor * values[-1] + term)
        return np.array(values)

    def advance(value: Array, step: tuple[Values, Values]) -> tuple[Array, Array]:
        return step[0] * value + step[1], value

    last, earlier = jax.lax.scan(advance, xp.asarray(first, float), (factors, terms))
    # If a gradient does not need these values, JAX 0.10 hands the scan a symbolic zero that it
    # cannot transpose. The barrier makes that an array.
    return jax.lax.optimization_barrier(xp.append(earlier, last))


def successes(sites: int, chance: Scalar) -> Float[Values, "sites+1 sites+1"]:
    """The binomial chance of k successes (column) among n sites (row)."""
    xp, (n, k) = namespace(chance), np.indices((sites + 1,) * 2)
    # Running products have the right derivatives at chances of 0 and 1, where powers fail.
    hits, misses = (
        xp.cumprod(xp.append(1.0, xp.full(sites, x))) for x in (chance, 1 - chance)
    )
    return special.comb(n, k) * hits[k] * misses[np.maximum(n - k, 0)]


def refilling(sites: int, chance: Scalar) -> Float[Values, "sites+1 sites+1"]:
    """The chance of so many filled sites (column), given those that were filled before (row)."""
    before, after = np.indices((sites + 1,) * 2)
    gained = successes(sites, chance)[sites - before, np.maximum(after - before, 0)]
    return gained * (after >= before)


def outcomes(sites: int, at_spike: Chances) -> Float[Values, "before released left"]:
    """The chance that a spike releases k vesicles and leaves n, given those left by the last."""
    released, left = np.indices((sites + 1,) * 2)
    filled = np.minimum(released + left, sites)
    releasing = successes(sites, at_spike.release)[filled, released]
    possible = released + left <= sites
    return refilling(sites, at_spike.refill)[:, filled] * (releasing * possible)[None]


def vesicles_pmf(release: Release) -> Float[Values, "spikes sites+1"]:
    """The chance that each spike releases 0, 1, 2, ... vesicles. Sites are independent."""
    each = Chances.of(release)
    xp, k = namespace(each), np.arange(release.sites + 1)[None]
    chance = (each.filled * each.release)[:, None]
    return (
        special.comb(release.sites, k)
        * xp.power(chance, k)
        * (1 - chance) ** k[:, ::-1]
    )


def mean_vesicles(release: Release) -> Float[Values, "spikes"]:
    """The mean number of vesicles that each spike releases."""
    each = Chances.of(release)
    return release.sites * each.filled * each.release
