"""Pmfs that are 0 outside a band of counts, as those from windows are."""

from types import ModuleType

import equinox as eqx
import numpy as np
from jaxtyping import Float

from ...calls._guards import check_size
from ...numerics._light import Values, light, namespace
from .._distribution import (
    Distribution,
    Pmf,
    PmfSource,
    central_moments,
    mixed_moments,
    statistics,
)


class Bands(PmfSource):
    """A mixture of histories, each with the counts `first`, `first` + `step`, ... in a band."""

    values: Float[Values, "time histories band"]
    first: Float[Values, "time histories"]
    weight: Float[Values, "time histories"]
    error: Float[Values, "time"]
    step: int = eqx.field(static=True)
    size: int = eqx.field(static=True)  # the length of the whole pmf

    def make(self) -> Pmf:
        check_size("the pmf", self.error.size * self.size, "ask for fewer times")
        return _whole(self)

    def distribution(self, xp: ModuleType, now: bool) -> Distribution:
        """The distribution, whose pmf is made `now` or else on demand."""
        offsets = self.step * np.arange(self.values.shape[-1])[None, None]
        each = central_moments(xp, self.values, self.first[..., None] + offsets)
        moments = statistics(mixed_moments(self.weight, each))
        pmf, error = self.make() if now else (self, None)
        return Distribution(pmf, *moments, error=error)  # type: ignore[misc]


@light
def _whole(xp: ModuleType, bands: Bands) -> Pmf:
    values = bands.values * bands.weight[..., None]
    rows = values.reshape(-1, *values.shape[-2:])
    pmf = spread_out(rows, bands.first.reshape(rows.shape[:2]), bands.step, bands.size)
    return Pmf(pmf.reshape(*bands.error.shape, bands.size), bands.error)


def spread_out(bands: Values, first: Values, step: int, size: int) -> Values:
    """For each row, add up its bands among the counts from 0 to `size` − 1.

    `bands` has the axes (rows, histories, band), and `first` the first two of them.
    """
    xp = namespace(bands, first)
    counts = (
        first[..., None].astype(int) + step * np.arange(bands.shape[-1])[None, None]
    )
    bands = xp.where((counts >= 0) & (counts < size), bands, 0)
    places = np.arange(len(bands))[:, None, None], xp.clip(counts, 0, size - 1)
    if xp is not np:
        return xp.zeros((len(bands), size)).at[places].add(bands)
    whole = np.zeros((len(bands), size))
    np.add.at(whole, places, bands)
    return whole
