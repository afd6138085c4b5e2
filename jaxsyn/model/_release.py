"""When vesicles are released, how reliably, and how full they are."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
import scipy

from ._constants import Constants, Range
from ._errors import InputError
from ._numbers import is_number
from ._times import as_times

# These limits turn a slip into a quick error, before memory runs out.
MAX_RELEASES = 1_000
MAX_VESICLE = 10_000_000  # molecules
# The table of a vesicle's contents ends where the chance of more falls to this, which
# is near the rounding error of the table's sum.
_SIZE_TAIL = 1e-13
# A standard deviation below this many molecules vanishes when contents are rounded.
_NO_SPREAD = 1e-3


def _plain(value: Any) -> Any:
    """Arrays and lists as tuples, so that a release can be hashed."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        raise InputError(
            "a Release fixes array sizes, so it cannot be traced; "
            "build it from plain numbers, outside jit, vmap and grad"
        )
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return tuple(_plain(item) for item in value)
    return value


def _sequence(value: Any) -> Any:
    value = _plain(value)
    return value if value is None or isinstance(value, tuple) else (value,)


def _static(default: Any, converter: Any) -> Any:
    return eqx.field(default=default, converter=converter, static=True, kw_only=True)


class Release(Constants):
    """A train of releases. Each adds one vesicle to what is still in the cleft.

    Releases succeed, and vesicles are filled, independently of each other. A result
    saved at the time of a release includes that release.

    Attributes:
        times: Increasing times of the releases, in ms.
        probability: The chance that a release succeeds: one value, or one for each.
        size_cv: The coefficient of variation of a vesicle's content. The content is
            gamma distributed about `Synapse.transmitters`, and rounded to molecules.
        sizes: In place of `size_cv`, the contents that a vesicle can have, as
            multiples of `Synapse.transmitters`.
        size_weights: How likely each of `sizes` is, to any scale. Equal by default.

    Examples:
        >>> train = js.Release(times=[0, 10, 20], probability=0.5)
        >>> js.presets.S0.replace(release=train).release.probabilities.tolist()
        [0.5, 0.5, 0.5]
    """

    times: tuple[float, ...] = _static((0.0,), _sequence)
    probability: float | tuple[float, ...] = _static(1.0, _plain)
    size_cv: float = _static(0.0, _plain)
    sizes: tuple[float, ...] | None = _static(None, _sequence)
    size_weights: tuple[float, ...] | None = _static(None, _sequence)

    def __check_init__(self) -> None:
        count = len(as_times(self.times, "release times"))
        if count > MAX_RELEASES:
            raise InputError(
                f"a train may have {MAX_RELEASES:,} releases, but it has {count:,}"
            )
        if isinstance(self.probability, tuple) and len(self.probability) != count:
            raise InputError(
                f"probability must be one value, or one for each of the {count} "
                f"release times, but it has {len(self.probability)}"
            )
        for chance in _sequence(self.probability) or (None,):
            _check_fraction("probability", chance)
        _check_fraction("size_cv", self.size_cv)
        self._check_sizes()

    def _check_sizes(self) -> None:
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
        """The chance of each release."""
        return np.broadcast_to(np.asarray(self.probability, float), len(self.times))

    @property
    def is_random(self) -> bool:
        """Whether the molecules released differ from trial to trial."""
        chances = self.probabilities
        varies = self.size_cv > 0 or len(set(self.sizes or ())) > 1
        return bool(np.any((chances > 0) & (varies | (chances < 1))))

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
        if self.size_cv * transmitters > _NO_SPREAD:
            shape = self.size_cv**-2
            scale = transmitters / shape
            largest = _within_limit(
                scipy.special.gammainccinv(shape, _SIZE_TAIL) * scale + 1
            )
            above = scipy.special.gammaincc(shape, (np.arange(largest) + 0.5) / scale)
            return -np.diff(above, prepend=1.0, append=0.0)
        contents = np.rint(np.multiply(self.sizes or (1.0,), transmitters))
        _within_limit(contents.max())
        weights = np.bincount(contents.astype(int), self.size_weights)
        return weights / weights.sum()


def _check_fraction(name: str, value: Any) -> None:
    if not (is_number(value) and 0 <= value <= 1):
        raise InputError(f"{name} must be a number from 0 to 1, but it is {value!r}")


def _within_limit(molecules: float) -> int:
    """The largest content of a vesicle as an integer, unless it is over the limit."""
    if molecules > MAX_VESICLE:
        raise InputError(
            f"a vesicle may hold up to {MAX_VESICLE:,} molecules, but this one can "
            f"hold {molecules:,.0f}; lower transmitters, or use mean_field"
        )
    return int(molecules)
