"""Stimuli in trains, and trains in protocols."""

from typing import NamedTuple

import numpy as np

# A sweep holds several trains if its long intervals are this many times its short ones, and
# divide it into at least so many equal parts. Stimuli that are all further apart than the last
# number, in ms, each stand alone.
_PAUSE, _FEWEST_TRAINS, _ALONE = 2.5, 3, 1999.0
# Two intervals count as the same if they differ by so many samples, or by this share.
_SAME_SAMPLES, _SAME_SHARE = 2, 0.02
# With more protocols, every sweep has times of its own, and all count as one.
_MOST_PROTOCOLS = 50


class Grouping(NamedTuple):
    """For each stimulus: its train, its place in that train, and that train's protocol."""

    train: np.ndarray
    place: np.ndarray
    protocol: np.ndarray


def group(sweep: np.ndarray, sample: np.ndarray, interval: float) -> Grouping:
    """Group stimuli, which are in the order of their sweeps and samples."""
    rows = np.split(sample, np.flatnonzero(np.diff(sweep)) + 1)
    trains = [train for row in rows for train in _trains(row, interval)]
    patterns: list[np.ndarray] = []
    protocols = []
    for train in trains:
        gaps = np.diff(train)
        number = next(
            (i for i, x in enumerate(patterns) if _is_same(x, gaps)), len(patterns)
        )
        if number == len(patterns) <= _MOST_PROTOCOLS:
            patterns.append(gaps)
        protocols.append(number)
    if len(patterns) > _MOST_PROTOCOLS:
        protocols = [0] * len(trains)
    lengths = list(map(len, trains))
    places = np.concatenate(list(map(np.arange, lengths)))
    return Grouping(
        np.repeat(np.arange(len(trains)), lengths),
        places,
        np.repeat(protocols, lengths),
    )


def _is_same(pattern: np.ndarray, gaps: np.ndarray) -> bool:
    return len(pattern) == len(gaps) and np.allclose(
        gaps, pattern, _SAME_SHARE, _SAME_SAMPLES
    )


def _trains(samples: np.ndarray, interval: float) -> list[np.ndarray]:
    """The trains of one sweep. The last may be cut short by the sweep's end."""
    gaps = np.diff(samples)
    if len(gaps) < _FEWEST_TRAINS - 1:
        return [samples]
    if gaps.min() * interval > _ALONE:
        return list(samples[:, None])
    lengths = np.unique(gaps)
    for longest in lengths[:-1][lengths[1:] >= _PAUSE * lengths[:-1]][::-1]:
        trains = np.split(samples, np.flatnonzero(gaps > longest) + 1)
        *whole, last = map(len, trains)
        if (
            len(trains) >= _FEWEST_TRAINS
            and set(whole) == {whole[0]}
            and 1 < whole[0] >= last
        ):
            return trains
    return [samples]
