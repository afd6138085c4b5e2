"""Sweeps of any lengths, laid end to end in blocks of one shape.

So one compiled program serves all protocols of a cell, and little of its work is padding.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ...numerics._light import Values
from ...recordings.amplitudes._amplitudes import Amplitudes

#: The gap in ms before a sweep's first stimulus, after which the terminal is at rest.
REST = 1e100
# A block has so many rows, and short sweeps fill them up to this length. Larger blocks
# outgrow the cache, and smaller ones spend their time being started.
_ROWS, _FULL_ROW = 4, 512
_FEWEST_BLOCKS = 2  # so that a small cell uses a second core


class StimulusRows(NamedTuple):
    """Stimuli and their responses. A row holds whole sweeps, and then padding."""

    gap: Float[Values, "*rows length"]  # ms since the last stimulus
    value: Float[Values, "*rows length"]  # upward, and 0 if it is not seen
    seen: Bool[Values, "*rows length"]
    condition: Int[Values, "*rows length"]


class SweepLayout(NamedTuple):
    """The protocols of one cell, in blocks."""

    protocols: Sequence[Amplitudes]
    sign: int  # of the responses
    conditions: tuple[str, ...]
    blocks: StimulusRows  # with the axes (block, row, place)
    places: list[np.ndarray]  # each protocol's flat indices into the blocks, or -1

    @classmethod
    def of(cls, protocols: Sequence[Amplitudes]) -> "SweepLayout":
        sign = -1 if sum(np.nansum(x.values) for x in protocols) < 0 else 1
        conditions = tuple(dict.fromkeys(x.condition for x in protocols))
        times = [np.broadcast_to(x.times, x.values.shape) for x in protocols]
        counts = np.concatenate([np.isfinite(x).sum(axis=1) for x in times])
        starts, shape = _packed(counts)
        size = math.prod(shape)
        gap, value = np.full(size, REST), np.full(size, np.nan)
        condition, places = np.zeros(size, int), []
        firsts = np.split(starts, np.cumsum([len(x) for x in times[:-1]], dtype=int))
        for protocol, ts, first in zip(protocols, times, firsts, strict=True):
            exists = np.isfinite(ts)
            places.append(np.where(exists, first[:, None] + np.arange(ts.shape[1]), -1))
            at = places[-1][exists]
            gap[at] = np.diff(ts, prepend=-REST)[exists]
            value[at] = sign * protocol.values[exists]
            condition[at] = conditions.index(protocol.condition)
        flat = gap, np.nan_to_num(value), np.isfinite(value), condition
        blocks = StimulusRows(*(x.reshape(shape) for x in flat))
        return cls(protocols, sign, conditions, blocks, places)

    @property
    def sweeps(self) -> int:
        """How many sweeps have a response."""
        return sum(np.isfinite(x.values).any(axis=1).sum() for x in self.protocols)

    def unpacked(self, values: np.ndarray) -> list[np.ndarray]:
        """Values at each stimulus of the blocks, shaped as each protocol's amplitudes."""
        return [np.append(values, np.nan)[at] for at in self.places]

    def by_sweep(self, values: np.ndarray) -> np.ndarray:
        """The sum over each sweep of a vector at each stimulus. Empty sweeps are left out."""
        firsts = np.flatnonzero(np.ravel(self.blocks.gap) == REST)
        sums = np.add.reduceat(values.reshape(-1, values.shape[-1]), firsts)
        return sums[np.logical_or.reduceat(np.ravel(self.blocks.seen), firsts)]


def _packed(counts: np.ndarray) -> tuple[np.ndarray, tuple[int, int, int]]:
    """Where sweeps with so many stimuli start, and the shape of the blocks that hold them."""
    longest = int(counts.max())
    wanted = min(counts.sum() / (_FEWEST_BLOCKS * _ROWS), max(longest, _FULL_ROW))
    length = longest * math.ceil(wanted / longest)
    starts, end = np.empty(len(counts), int), 0
    for sweep in np.argsort(-counts, kind="stable"):
        if end % length + counts[sweep] > length:
            end += -end % length
        starts[sweep] = end
        end += counts[sweep]
    return starts, (math.ceil(end / length / _ROWS), _ROWS, length)
