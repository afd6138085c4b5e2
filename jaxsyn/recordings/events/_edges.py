"""Sudden changes in a sweep, and the other small measures that the detector shares."""

import numpy as np

SURVEYED = 1_000_000  # samples of a long sweep that its noise is judged from
MEDIAN_SAMPLES = 200_000  # values that a median is taken of, to bound its cost
FASTEST_EDGE = 0.1  # ms; this width shows artefacts, and the noise between samples
_MAD_TO_STD = 1.4826  # the standard deviation of a Gaussian over its median deviation
_MOST_IGNORED = 0.95  # If more than this share is masked, the mask is disregarded.
_COARSE = 0.85  # the quantile of the changes that shows the step of a coarse digitiser
_LEAST_NOISE = 1e-4  # of a trace's range, so that one without noise can be searched


def robust_std(values: np.ndarray, ignored: np.ndarray | None = None) -> float:
    """The standard deviation, from the median deviation, so that events do not count."""
    values = values.ravel()
    stride = len(values) // MEDIAN_SAMPLES + 1
    some = values[::stride]
    if ignored is not None and np.mean(ignored.ravel()[::stride]) < _MOST_IGNORED:
        some = some[~ignored.ravel()[::stride]]
    deviations = np.abs(some - np.median(some))
    spread, step = _MAD_TO_STD * np.median(deviations), np.quantile(deviations, _COARSE)
    if spread < _LEAST_NOISE * step:  # A coarse digitiser makes most changes exactly 0.
        spread = np.sqrt(np.mean(np.minimum(deviations, 2 * step) ** 2))
    return float(max(spread, _LEAST_NOISE * np.ptp(values)) or 1.0)


def edges(sweeps: np.ndarray, width: int) -> np.ndarray:
    """The mean of the next `width` samples less that of the last. It ignores drift."""
    width = max(1, min(width, (sweeps.shape[-1] - 1) // 2))
    sums = np.zeros((*sweeps.shape[:-1], sweeps.shape[-1] + 1))
    np.subtract(sweeps, sweeps[..., :1], out=sums[..., 1:])
    np.cumsum(sums, axis=-1, out=sums)
    change = np.zeros(sweeps.shape)
    inner = change[..., width:-width]
    np.add(sums[..., 2 * width : -1], sums[..., : -2 * width - 1], out=inner)
    inner -= sums[..., width : -width - 1]
    inner -= sums[..., width : -width - 1]
    inner /= width
    return change


def samples(duration: float, interval: float) -> int:
    """The number of samples in `duration` ms, and at least one."""
    return max(1, round(duration / interval))


def widths(scales: tuple[float, ...], interval: float, length: int) -> list[int]:
    """The edge widths for `scales` in ms, without those too wide for sweeps this long."""
    return sorted({max(1, min(samples(x, interval), length // 8)) for x in scales})


def typical_sweep(sweeps: np.ndarray) -> np.ndarray:
    """What most sweeps share, about a level of 0."""
    return np.median(sweeps - np.median(sweeps, axis=1)[:, None], axis=0)


def cut(
    sweeps: np.ndarray, sweep: np.ndarray, sample: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """A row around each sample. Beyond its ends, a sweep repeats its end value."""
    columns = np.clip(sample[:, None] + offsets[None], 0, sweeps.shape[1] - 1)
    return sweeps[sweep[:, None], columns]


def spans(
    shape: tuple[int, ...], sweep: np.ndarray, start: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """A mask that is True from each start to its stop."""
    mask = np.zeros(shape, bool)
    for row, first, last in zip(sweep, start.clip(0), stop.clip(0), strict=True):
        mask[row, first:last] = True
    return mask


def touches(
    mask: np.ndarray, sweep: np.ndarray, start: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """Whether the mask is True anywhere from each start to its stop."""
    if not mask.any():
        return np.zeros(len(sweep), bool)
    stretches = zip(sweep, start.clip(0), stop.clip(0), strict=True)
    return np.array(
        [mask[row, first:last].any() for row, first, last in stretches], bool
    )


def first_where(mask: np.ndarray) -> int:
    """The index of the first True, or the length if there is none."""
    return int(mask.argmax()) if mask.any() else len(mask)
