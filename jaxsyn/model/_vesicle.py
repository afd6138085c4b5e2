"""How many molecules a vesicle holds."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from ._errors import InputError

if TYPE_CHECKING:
    from ._release import Release

# This limit turns a slip into a quick error, before memory runs out.
MAX_VESICLE = 10_000_000  # molecules
# The table of a vesicle's contents ends where the chance of more falls to this, which
# is near the rounding error of the table's sum.
_SIZE_TAIL = 1e-13
# A standard deviation below this many molecules vanishes when contents are rounded.
_NO_SPREAD = 1e-3


class Vesicle(NamedTuple):
    """The fields of a `Release` that give the sizes of its vesicles."""

    size_cv: float
    sizes: tuple[float, ...] | None
    size_weights: tuple[float, ...] | None

    @classmethod
    def of(cls, release: "Release") -> "Vesicle":
        return cls(release.size_cv, release.sizes, release.size_weights)

    @property
    def varies(self) -> bool:
        return self.size_cv > 0 or len(set(self.sizes or ())) > 1

    def pmf(self, transmitters: int) -> np.ndarray:
        """The chance of 0, 1, 2, ... molecules, if sizes are multiples of `transmitters`."""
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


def _within_limit(molecules: float) -> int:
    """The largest content of a vesicle as an integer, unless it is over the limit."""
    if molecules > MAX_VESICLE:
        raise InputError(
            f"a vesicle may hold up to {MAX_VESICLE:,} molecules, but this one can "
            f"hold {molecules:,.0f}; lower transmitters, or use mean_field"
        )
    return int(molecules)
