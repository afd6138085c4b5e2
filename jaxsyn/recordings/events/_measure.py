"""The size and the kinetics of each event, and the statistics of a train."""

import collections
import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from ...model._errors import InputError, check_type
from .._recording import Recording
from ._assemble import as_events
from ._curves import Curves, best_shifts, fit_events, fit_mean
from ._edges import cut
from ._events import Events

PerEvent = Float[np.ndarray, " events"]
_GRID = 300  # times on each curve between which crossings are interpolated
# Fast noise moves the best match of simulated events by less than this share of half a
# rise time. Larger moves come from slow noise or varied decays, and would blur the rise.
_JITTER = 0.3
# A first mean response needs so many standard errors, for the others to have a ratio to it.
_LEAST_FIRST = 3
# A curve may peak between two samples, and so this many times above them.
_MOST_BEYOND = 1.25


class TrainStatistics(NamedTuple):
    """The responses to each stimulus of a train, over all trains with the same intervals.

    Protocols with other intervals follow one another, each from its first stimulus on.

    Attributes:
        stimulus: Its place in the train, counted from 0.
        time: Its mean time, in ms. Where a sweep has several trains, it is that in the first.
        responses: The number of responses, failures included.
        amplitude: Their mean amplitude, failures included.
        cv: The standard deviation of their amplitudes over the size of that mean.
        failure_rate: The share of them that are failures.
        ratio: Their mean amplitude over that of the first stimulus.
    """

    stimulus: np.ndarray
    time: np.ndarray
    responses: np.ndarray
    amplitude: np.ndarray
    cv: np.ndarray
    failure_rate: np.ndarray
    ratio: np.ndarray


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Measurements:
    """What `measure_events` found. Times are in ms. A failure has NaN for its kinetics.

    Attributes:
        unit: The unit of the amplitudes, "pA" or "mV".
        sweep: The sweep that each event came from, counted from 0.
        time: The time of its onset in that sweep, or of its stimulus.
        amplitude: Its peak above the baseline, with its sign.
        rise: The time from 10% to 90% of the peak.
        rise_20_80: The time from 20% to 80% of the peak.
        decay: The time constant of an exponential through 80% and 20% of the decay.
        half_width: The time that it spends above half its peak.
        charge: Its area, with its sign, in pA ms (fC) or mV ms.
        latency: The time from the stimulus to 10% of the peak, for evoked events.
        interval: The time since the last event of the sweep, kept or not. It is NaN for
            the first, and across a pulse, a spike or a stimulus.
        frequency: Spontaneous events per second, kept or not; None for other kinds.
        train: The `.amplitude`, `.cv`, `.failure_rate` and `.ratio` to the first, for
            each stimulus of a train; None unless the events were evoked.
        error: The standard error of each evoked amplitude, or None.
        flag: Why an event's curve could not be used, or "". Its amplitude is then read off
            the trace, and its kinetics are NaN.
        stimulus: The place of each evoked event's stimulus in its train, from 0, or None.
        protocol: A number that evoked trains with the same intervals share, or None.
        events: The events that were measured. Plain sweeps count as one aligned event each.
    """

    unit: str
    sweep: np.ndarray
    time: PerEvent
    amplitude: PerEvent
    rise: PerEvent
    rise_20_80: PerEvent
    decay: PerEvent
    half_width: PerEvent
    charge: PerEvent
    latency: PerEvent
    interval: PerEvent
    frequency: float | None
    train: TrainStatistics | None
    error: PerEvent | None = None
    flag: np.ndarray | None = None
    stimulus: np.ndarray | None = None
    protocol: np.ndarray | None = None
    events: Events | None = None

    @property
    def paired_pulse_ratio(self) -> float | None:
        """The mean second response over the mean first, if all trains have the same two."""
        if self.train is None or self.train.stimulus[:2].tolist() != [0, 1]:
            return None
        is_known = np.sum(self.train.stimulus == 1) == 1 and np.isfinite(
            self.train.ratio[1]
        )
        return float(self.train.ratio[1]) if is_known else None

    def columns(self) -> dict[str, np.ndarray]:
        """The measures that these events have, under headers with units.

        Returns:
            An array with a value for each event, under each header.

        Examples:
            >>> ts = 0.1 * np.arange(10_000)
            >>> age = (ts + 50) % 100
            >>> current = -20 * (np.exp(-age / 3) - np.exp(-age / 0.3))
            >>> current += np.random.default_rng(0).normal(0, 0.2, len(ts))
            >>> events = js.detect_events(js.Recording(ts=ts, sweeps=current, unit="pA"))
            >>> list(js.measure_events(events).columns())[:2]
            ['amplitude (pA)', 'rise 10-90% (ms)']
        """
        columns = {
            f"amplitude ({self.unit})": self.amplitude,
            "rise 10-90% (ms)": self.rise,
            "rise 20-80% (ms)": self.rise_20_80,
            "decay constant (ms)": self.decay,
            "half width (ms)": self.half_width,
            "charge (fC)" if self.unit == "pA" else "area (mV ms)": self.charge,
        }
        if self.train:
            columns["latency (ms)"] = self.latency
        if self.frequency is not None:
            columns["interval (ms)"] = self.interval
        return columns

    def __repr__(self) -> str:
        rate = "" if self.frequency is None else f", of {self.frequency:.3g} a second"
        lines = [f"Measurements: {len(self.time):,} events{rate}"]
        lines.append(f"{'':22}{_row('mean', 'SD', 'median')}")
        for name, column in self.columns().items():
            if (x := column[np.isfinite(column)]).size:
                lines.append(
                    f"{name:22}"
                    + _row(
                        x.mean(), x.std(ddof=1) if len(x) > 1 else np.nan, np.median(x)
                    )
                )
        if self.flag is not None:
            flags = collections.Counter(self.flag[self.flag != ""].tolist())
            lines += [f"{count:,} flagged: {why}" for why, count in flags.items()]
        if self.train and len(self.train.time) <= 50:
            lines.append(
                _row(
                    "stimulus",
                    "time (ms)",
                    f"mean ({self.unit})",
                    "CV",
                    "failures",
                    "ratio",
                )
            )
            lines += [
                _row(i + 1, time, *row)
                for i, time, _, *row in zip(*self.train, strict=True)
            ]
        if (ratio := self.paired_pulse_ratio) is not None:
            lines.append(f"paired-pulse ratio: {ratio:.3g}")
        return "\n  ".join(lines)


def _row(*cells: str | float) -> str:
    """Cells in columns that never run together. A value that does not exist is blank."""
    texts = (
        x if isinstance(x, str) else (f"{x:.5g}" if np.isfinite(x) else "")
        for x in cells
    )
    return "".join(f" {text:>11}" for text in texts)


def measure_events(events: Recording) -> Measurements:
    """Measure each event, on a smooth curve that is fitted to it.

    Args:
        events: What `detect_events` returned, or sweeps that hold one event each.

    Returns:
        The amplitude, kinetics and charge of each event; the frequency of spontaneous
        events; and for evoked ones, the statistics of each stimulus of the train.

    Examples:
        >>> ts = 0.1 * np.arange(10_000)
        >>> age = (ts + 50) % 100
        >>> current = -20 * (np.exp(-age / 3) - np.exp(-age / 0.3))
        >>> current += np.random.default_rng(0).normal(0, 0.2, len(ts))
        >>> events = js.detect_events(js.Recording(ts=ts, sweeps=current, unit="pA"))
        >>> measured = js.measure_events(events)
        >>> round(float(measured.amplitude.mean())), round(float(measured.decay.mean()))
        (-14, 3)
    """
    check_type("events", events, Recording)
    interval = events.interval
    if len(events.ts) < 10:
        raise InputError("the events have fewer than 10 samples; use a longer window")
    events = as_events(events)
    aligned, evoked = events.kind == "aligned", events.kind == "evoked"
    upward = events.sign * (events.sweeps - aligned * events.baselines[:, None])
    if evoked:  # a window that was chosen by hand may take in the next response
        gaps = np.diff(events.origins[:, 1])[np.diff(events.origins[:, 0]) == 0]
        before_next = np.searchsorted(events.ts, gaps[gaps > 0].min(initial=np.inf))
        upward = upward[:, : max(10, int(before_next))]
    if not upward.mean(axis=0).max() > 0 and not evoked:
        raise InputError("the sweeps are flat, so there are no events to measure")
    zero = (
        0 if aligned else min(int(np.searchsorted(events.ts, 0)), upward.shape[1] - 2)
    )
    curves = _fitted(upward, events.failures, zero, evoked)
    peak, crossing, area = _read_off(curves, len(events.ts))
    heights, flag = _within_trace(curves.height * peak, upward, events.failures)
    known = np.where(events.failures | (flag != ""), np.nan, interval)
    charge = np.where(flag == "", events.sign * curves.height * area * interval, np.nan)
    (up10, up20, up50, up80, up90), (down80, down50, down20) = crossing
    sweep, time = events.origins.T
    amplitude = (
        events.sign * heights if events.amplitudes is None else events.amplitudes
    )
    latency = events.ts[0] + (curves.onset + up10) * known
    intervals, frequency = _intervals(events)
    return Measurements(
        unit=events.unit,
        sweep=sweep.astype(int),
        time=time,
        amplitude=amplitude,
        rise=(up90 - up10) * known,
        rise_20_80=(up80 - up20) * known,
        decay=(down20 - down80) / np.log(4) * known,
        half_width=(down50 - up50) * known,
        charge=charge,
        latency=latency if evoked else np.full(len(time), np.nan),
        interval=intervals,
        frequency=frequency,
        train=_train(events, amplitude) if evoked else None,
        error=events.errors,
        flag=flag,
        stimulus=events.stimulus if evoked else None,
        protocol=events.protocols if evoked else None,
        events=events,
    )


def _within_trace(
    heights: np.ndarray, upward: np.ndarray, failures: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The curves' peaks, or the trace's where a curve goes beyond it, and a flag for those."""
    is_beyond = ~(np.abs(heights) <= _MOST_BEYOND * np.ptp(upward, axis=1))
    heights = heights.copy()
    smooth = ndimage.uniform_filter1d(upward[is_beyond], max(1, upward.shape[1] // 50))
    heights[is_beyond] = np.where(
        failures[is_beyond], smooth.mean(axis=1), smooth.max(axis=1)
    )
    return heights, np.where(is_beyond, "its curve goes beyond the trace", "")


def _fitted(
    upward: np.ndarray, failures: np.ndarray, zero: int, evoked: bool
) -> Curves:
    """Each event's curve. A failure gets the mean's, scaled, so that noise averages 0."""
    count, length = upward.shape
    good = ~failures if not failures.all() else failures
    mean = fit_mean(upward[good].mean(axis=0), zero)
    shifts, times, shapes = np.zeros(count), np.arange(length), upward
    if evoked:
        # Latencies vary, so responses are brought into line, and then again with the sharper mean.
        for _ in range(2):
            top = int(mean.at(times).argmax())
            late = min(top - zero + int(mean.decay[0]), (length - top) * 2 // 3)
            shifts = (
                best_shifts(upward, mean, int(zero - mean.onset[0]), late) * ~failures
            )
            shapes = cut(upward, np.arange(count), shifts.astype(int), times)
            shapes = shapes[:, : max(length - int(shifts.max()), (length + top) // 2)]
            mean = fit_mean(shapes[good].mean(axis=0), zero)
    else:
        # Noise that helped to place the onsets steepens the mean's rise. Matching whole
        # events is swayed by it far less.
        reach = max(1, int(mean.at(times).argmax() - mean.onset[0]) // 2)
        moves = best_shifts(upward, mean, -reach, reach).astype(int)
        if moves.std() < _JITTER * reach:
            lined_up = cut(upward, np.arange(count), moves, times)
            mean = fit_mean(lined_up.mean(axis=0), max(0, zero - reach))
    curves = fit_events(shapes[good], mean)
    columns = np.repeat(np.array(mean[:-1]), count, axis=1)
    template = mean.at(times)[0]
    columns[0] = upward @ template / (template @ template + 1e-300)
    if not failures.all():
        columns[:, good] = curves._replace(onset=curves.onset + shifts[good])[:-1]
    return Curves._make([*columns, mean.ratio])


def _read_off(curves: Curves, length: int) -> tuple[np.ndarray, tuple, np.ndarray]:
    """For a height of 1: the peaks, the times at which shares of them are crossed on the
    way up and on the way down, and the areas. Times are in samples from the onset."""
    first = np.minimum(curves.rise, curves.decay) / 200
    since = np.geomspace(first, 12 * curves.ratio * curves.decay, _GRID, axis=1)
    shapes = curves.after_onset(since)
    peak, rows = shapes.max(axis=1), np.arange(len(since))
    shapes /= peak[:, None]

    def crossing(share: float, down: bool) -> np.ndarray:
        above = shapes >= share
        i = _GRID - above[:, ::-1].argmax(axis=1) if down else above.argmax(axis=1)
        i = i.clip(1, _GRID - 1)
        low, high = shapes[rows, i - 1], shapes[rows, i]
        part = (share - low) / (high - low)
        return since[rows, i - 1] + part * (since[rows, i] - since[rows, i - 1])

    ups = [crossing(share, False) for share in (0.1, 0.2, 0.5, 0.8, 0.9)]
    downs = [crossing(share, True) for share in (0.8, 0.5, 0.2)]
    # A slow part is followed to the window's end, or for about six decay times.
    end = np.maximum(length - curves.onset, 3.5 * downs[-1])
    area = np.trapezoid(shapes * (since <= end[:, None]), since, axis=1)
    return peak, (ups, downs), peak * area


def _intervals(events: Events) -> tuple[np.ndarray, float | None]:
    """The time from the last event to each kept one, and the frequency in Hz."""
    if events.kind != "spontaneous":
        return np.full(len(events.sweeps), np.nan), None
    sweep, time, _ = events.detections
    real = events.detections.is_event
    follows = (np.diff(sweep) == 0) & real[:-1]
    gaps = np.r_[np.nan, np.where(follows, np.diff(time), np.nan)]
    by_origin = dict(zip(zip(sweep, time, strict=True), gaps, strict=True))
    intervals = [by_origin.get(tuple(origin), np.nan) for origin in events.origins]
    return np.array(intervals), float(1e3 * real.sum() / events.duration)


def _train(events: Events, amplitude: np.ndarray) -> TrainStatistics:
    protocols = (
        np.zeros(len(amplitude), int) if events.protocols is None else events.protocols
    )
    kinds, firsts, group, count = np.unique(
        np.c_[protocols, events.stimulus],
        axis=0,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    group = group.ravel()

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values) / count

    means, first = mean(amplitude), np.searchsorted(kinds[:, 0], kinds[:, 0])
    with np.errstate(divide="ignore", invalid="ignore"):  # one sweep has no spread
        spread = np.sqrt(mean((amplitude - means[group]) ** 2) * count / (count - 1))
        cv, ratio = spread / np.abs(means), means / means[first]
    failure_rate, (sweep, time) = mean(events.failures), events.origins.T
    # A ratio to a response that is lost in the noise would be a ratio of noise.
    if events.errors is not None:
        is_lost = np.abs(means) < _LEAST_FIRST * np.sqrt(mean(events.errors**2) / count)
        ratio[is_lost[first] | (failure_rate[first] == 1)] = np.nan
    repeats = len(np.unique(np.c_[sweep, group], axis=0)) < len(group)
    return TrainStatistics(
        kinds[:, 1],
        time[firsts] if repeats else mean(time),
        count,
        means,
        cv,
        failure_rate,
        ratio,
    )
