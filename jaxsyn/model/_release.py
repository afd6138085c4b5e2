"""When spikes come, how the terminal's sites answer them, and how full vesicles are."""

import numbers

import equinox as eqx
import jax
import numpy as np

from ._constants import Constants, Range, Scalar
from ._errors import InputError
from ._fixed import FixedNumber, FixedNumbers, is_traced_value
from ._numbers import is_number
from ._times import as_times
from ._vesicle import Vesicle

# These limits turn a slip into a quick error, before memory runs out.
MAX_RELEASES = 100_000
MAX_SITES = 500
MAX_SITES_IN_A_CLEFT = 32  # Each spike then takes 561 solves.

#: The constants of the terminal, which can be traced.
TERMINAL = {
    "probability": Range("", 0, high=1),
    "recovery_time": Range("ms", 0),
    "facilitation": Range("", 0, high=1),
    "facilitation_time": Range("ms", 0),
}


def _plain(value: object) -> object:
    """Arrays and lists as tuples, so that a release can be hashed. Tracers stay as they are."""
    if isinstance(value, np.ndarray | np.generic | jax.Array) and not is_traced_value(
        value
    ):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return tuple(_plain(item) for item in value)
    return float(value) if isinstance(value, FixedNumber) else value


def _sequence(value: object) -> object:
    value = _plain(value)
    is_array = isinstance(value, jax.Array) and value.ndim > 0
    return value if value is None or isinstance(value, tuple) or is_array else (value,)


def _constant(value: object) -> object:
    """Like `_plain`, but one number that is a JAX array stays one, as Equinox's filters expect."""
    return value if isinstance(value, jax.Array) and not value.ndim else _plain(value)


def as_count(value: object) -> object:
    """A whole number as an integer. Anything else stays, to be refused by name."""
    value = _plain(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


class Release(Constants):
    """A train of spikes at a terminal. Each vesicle adds to what is still in the cleft.

    Each site holds at most one vesicle, and all start filled. At a spike, a filled site
    releases by chance, independently of the others. A result saved at the time of a spike
    includes what it released.

    The times and the terminal's four constants can be traced. They are the leaves of this
    pytree, unless every spike is sure to release or to fail.

    Attributes:
        times: Increasing times of the spikes, in ms.
        probability: The chance that a filled site releases: one value for a terminal at
            rest, or one for each spike.
        size_cv: The coefficient of variation of a vesicle's content. The content is
            gamma distributed about `Synapse.transmitters`, and rounded to molecules.
        sizes: In place of `size_cv`, the contents that a vesicle can have, as
            multiples of `Synapse.transmitters`.
        size_weights: How likely each of `sizes` is, to any scale. Equal by default.
        sites: The release sites. In a `Synapse` they share one cleft, which holds up to 32.
        recovery_time: The mean time that an empty site takes to refill, in ms. With the
            default of 0, sites never deplete.
        facilitation: Each spike raises the chance of release by this share of what it
            lacks of 1.
        facilitation_time: The time constant with which that chance returns to
            `probability`, in ms.

    Examples:
        >>> train = js.Release(times=[0, 10, 20], probability=0.5, sites=3, recovery_time=30)
        >>> js.presets.AMPA.replace(release=train).release.times
        (0.0, 10.0, 20.0)
    """

    times: tuple[float, ...] = eqx.field(
        default=(0.0,), converter=_sequence, kw_only=True
    )
    probability: Scalar | tuple[float, ...] = eqx.field(
        default=1.0, converter=_constant, kw_only=True
    )
    size_cv: float = eqx.field(default=0.0, converter=_plain, static=True, kw_only=True)
    sizes: tuple[float, ...] | None = eqx.field(
        default=None, converter=_sequence, static=True, kw_only=True
    )
    size_weights: tuple[float, ...] | None = eqx.field(
        default=None, converter=_sequence, static=True, kw_only=True
    )
    sites: int = eqx.field(default=1, converter=as_count, static=True, kw_only=True)
    recovery_time: Scalar = eqx.field(default=0.0, converter=_constant, kw_only=True)
    facilitation: Scalar = eqx.field(default=0.0, converter=_constant, kw_only=True)
    facilitation_time: Scalar = eqx.field(
        default=0.0, converter=_constant, kw_only=True
    )

    def __check_init__(self) -> None:
        self._check_times()
        self._check_terminal()
        self._check_sizes()
        self._choose_leaves()

    def _choose_leaves(self) -> None:
        """Make leaves of the values that can matter, and fix the others in the structure.

        Programs that map over the leaves of a synapse must not move a plain release, and a
        feature that is not in use must not be traced.
        """
        leaves = jax.tree.leaves([getattr(self, name) for name in _TRACEABLE])
        fixed = (
            set()
            if is_uncertain(self) or any(isinstance(x, jax.Array) for x in leaves)
            else {*_TRACEABLE}
        )
        if _is_zero(self.recovery_time):
            fixed.add("recovery_time")
        if _is_zero(self.facilitation_time) or isinstance(self.probability, tuple):
            fixed |= {"facilitation", "facilitation_time"}
        for name in _TRACEABLE:
            value = getattr(self, name)
            value = jax.tree.map(lambda x: float(x) if is_number(x) else x, value)
            if name in fixed and not is_traced_value(value):
                value = (FixedNumbers if isinstance(value, tuple) else FixedNumber)(
                    value
                )
            object.__setattr__(self, name, value)

    def _check_times(self) -> None:
        if not is_traced_value(self.times):
            repeats = "for several vesicles at one spike, give the Release more sites"
            as_times(self.times, "release times", if_repeated=repeats)
        elif jax.numpy.asarray(self.times).ndim != 1:
            raise InputError("release times must be a flat sequence of times in ms")
        if len(self.times) > MAX_RELEASES:
            raise InputError(
                f"a train may have {MAX_RELEASES:,} releases, but it has {len(self.times):,}"
            )

    def _check_terminal(self) -> None:
        whole = isinstance(self.sites, numbers.Integral) and not isinstance(
            self.sites, bool
        )
        if not (whole and 1 <= self.sites <= MAX_SITES):
            raise InputError(
                f"sites must be a whole number from 1 to {MAX_SITES}, of which one cleft holds "
                f"{MAX_SITES_IN_A_CLEFT}, but it is {self.sites!r}"
            )
        for name, allowed in TERMINAL.items():
            value = getattr(self, name)
            each = name == "probability" and isinstance(value, tuple)
            for number in value if each else [value]:
                allowed.check(name, number)
            if name != "probability" and np.ndim(value):
                raise InputError(f"{name} must be one number; use jax.vmap for several")
        shape = (
            (len(self.probability),)
            if isinstance(self.probability, tuple)
            else np.shape(self.probability)
        )
        if shape not in ((), (len(self.times),)):
            raise InputError(
                f"probability must be one value, or one for each of the {len(self.times)} "
                f"release times, but it has {shape[0]}"
            )
        if not _is_zero(self.facilitation):
            if shape:
                raise InputError(
                    "facilitation sets the probability at each spike, so it cannot go with a "
                    "list of them; give one probability, or leave out facilitation"
                )
            if _is_zero(self.facilitation_time) and not is_traced_value(
                self.facilitation
            ):
                raise InputError(
                    "facilitation would have no effect, since facilitation_time is 0; give "
                    "the time in ms for which it lasts"
                )

    def _check_sizes(self) -> None:
        if is_traced_value([self.size_cv, self.sizes, self.size_weights]):
            raise InputError(
                "vesicle sizes fix the sizes of arrays, so they cannot be traced; give "
                "size_cv, sizes and size_weights as plain numbers"
            )
        if not (is_number(self.size_cv) and 0 <= self.size_cv <= 1):
            raise InputError(
                f"size_cv must be a number from 0 to 1, but it is {self.size_cv!r}"
            )
        for name in ("sizes", "size_weights"):
            values = getattr(self, name)
            for value in values or ():
                Range("", 0).check(name, value)
            if values is not None and not any(values):
                raise InputError(f"{name} must hold a value above 0")
        if self.sizes and self.size_cv:
            raise InputError("give either sizes or size_cv, not both")
        if self.size_weights and len(self.size_weights) != len(self.sizes or ()):
            raise InputError("size_weights must have one weight for each of sizes")

    @property
    def probabilities(self) -> np.ndarray:
        """The chance that a filled site releases at each spike, before any facilitation."""
        xp = jax.numpy if is_traced_value(self.probability) else np
        return xp.broadcast_to(xp.asarray(self.probability, float), (len(self.times),))

    @property
    def is_random(self) -> bool:
        """Whether the molecules released differ from trial to trial."""
        return is_uncertain(self) or bool(
            Vesicle.of(self).varies and self.probabilities.any()
        )

    @property
    def mean_size(self) -> float:
        """A vesicle's mean content, as a multiple of `Synapse.transmitters`."""
        if self.sizes is None:
            return 1.0
        return float(np.average(self.sizes, weights=self.size_weights))

    def size_pmf(self, transmitters: int) -> np.ndarray:
        """The chance that a released vesicle holds 0, 1, 2, ... molecules.

        Args:
            transmitters: The synapse's `transmitters`, which sizes are multiples of.

        Returns:
            The probability of each count, up to the largest that a vesicle can hold.

        Examples:
            >>> js.Release(sizes=[0.5, 1]).size_pmf(4).tolist()
            [0.0, 0.0, 0.5, 0.0, 0.5]
        """
        return Vesicle.of(self).pmf(transmitters)


_TRACEABLE = ("times", *TERMINAL)


def _is_zero(value: Scalar) -> bool:
    """Whether a constant is known to be 0. A traced one may be anything."""
    return not is_traced_value(value) and bool(value == 0)


def depletes(release: Release) -> bool:
    """Whether a site that has released may still be empty at the next spike."""
    return len(release.times) > 1 and not _is_zero(release.recovery_time)


def is_uncertain(release: Release) -> bool:
    """Whether the number of vesicles differs from trial to trial."""
    if is_traced_value([release.probability, release.facilitation]):
        return True
    chances = release.probabilities
    facilitates = (
        len(chances) > 1 and not _is_zero(release.facilitation) and chances[0] < 1
    )
    empties = depletes(release) and np.count_nonzero(chances) > 1
    return bool(np.any((chances > 0) & (chances < 1)) or facilitates or empties)
