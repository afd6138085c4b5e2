"""The figure of `jaxsyn events`."""

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..recordings._recording import Recording
from ..recordings.events._edges import cut
from ..recordings.events._events import Events
from ..recordings.events._measure import Measurements
from ._style import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    ORANGE,
    PANEL,
    PURPLE,
    RED,
    SKY,
    labelled,
    legend,
    legend_above,
)

_COLUMNS = 3000  # of the trace, each drawn from its least to its greatest sample
_SHOWN = 40  # events behind the mean
_DETAIL = 12  # events in the close view


def report(
    recording: Recording, events: Events, measured: Measurements, title: str
) -> Figure:
    """The trace with its events marked, a close view, the mean event and the amplitudes."""
    figure = Figure((3 * PANEL[0], 2.6 * PANEL[1]), layout="constrained")
    figure.suptitle(title, parse_math=False)
    axes = figure.subplot_mosaic("aaa;bbb;cde")
    for letter, ax in axes.items():
        ax.set_title(letter, loc="left", fontweight="bold")
    quantity = "current (pA)" if events.unit == "pA" else "potential (mV)"
    end_to_end = (
        "sweeps end to end: time (ms)" if len(recording.sweeps) > 1 else "time (ms)"
    )
    _trace(labelled(axes["a"], end_to_end, quantity), recording, events, slice(None))
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    legend(axes["a"], ncols=4, **place)
    if events.kind == "evoked":
        _trains(
            labelled(axes["b"], "time from the first stimulus (ms)", quantity),
            recording,
            events,
        )
    else:
        detail = _detail(recording, events)
        _trace(labelled(axes["b"], end_to_end, quantity), recording, events, detail)
    _mean(labelled(axes["c"], "time (ms)", quantity), events)
    _amplitudes(
        labelled(axes["d"], f"amplitude ({events.unit})", "events"), events, measured
    )
    _kinetics(axes["e"], events, measured)
    return figure


def _places(recording: Recording, sweep: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Sample numbers, with the sweeps laid end to end."""
    within = np.searchsorted(recording.ts, time).clip(0, len(recording.ts) - 1)
    return sweep.astype(int) * len(recording.ts) + within


def _detail(recording: Recording, events: Events) -> slice:
    """A stretch with the first few kept events."""
    places = _places(recording, *events.origins[:_DETAIL].T)
    length = len(events.ts)
    last = min(places[-1], places[0] + 60 * length)
    return slice(max(0, places[0] - length), last + length + length // 2)


def _trains(ax: Axes, recording: Recording, events: Events) -> None:
    """Lay the trains over one another, with the mean of each protocol."""
    protocols = (
        np.zeros(len(events.sweeps), int)
        if events.protocols is None
        else events.protocols
    )
    firsts = events.stimulus == events.stimulus.min()
    interval = recording.interval
    ends = []
    for protocol, colour in zip(np.unique(protocols[firsts]), COLOURS, strict=False):
        own = np.flatnonzero(firsts & (protocols == protocol))
        later = np.flatnonzero(np.diff(events.stimulus[own[0] :], append=-1) <= 0)[0]
        span = events.origins[own[0] + later, 1] - events.origins[own[0], 1]
        offsets = np.arange(
            round(events.ts[0] / interval), round((span + events.ts[-1]) / interval)
        )
        offsets = offsets[:: len(offsets) // (4 * _COLUMNS) + 1]
        (sweep, time) = events.origins[own].T
        rows = cut(
            recording.sweeps,
            sweep.astype(int),
            np.asarray(np.searchsorted(recording.ts, time)),
            offsets,
        )
        rows -= events.baselines[own, None]
        ax.plot(
            interval * offsets, rows[:_SHOWN].T, color=GREY, linewidth=0.4, alpha=0.4
        )
        ax.plot(
            interval * offsets,
            rows.mean(axis=0),
            color=colour,
            label=f"mean of {len(own):,}",
            zorder=3,
        )
        ends.append(np.quantile(events.sign * rows, 0.995))
    # The axis spans the responses, so that artefacts do not flatten them.
    reach = max(*ends, np.abs(events.sweeps).max())
    ax.set_ylim(*sorted(events.sign * reach * np.array([-0.25, 1.1])))
    ax.margins(x=0)
    legend_above(ax, len(COLOURS) if len(ends) > 3 else 3)


def _trace(ax: Axes, recording: Recording, events: Events, part: slice) -> None:
    flat, interval = recording.sweeps.ravel(), recording.interval
    first, last, _ = part.indices(len(flat))
    starts = np.arange(first, last, (last - first) // _COLUMNS + 1)
    low, high = (f.reduceat(flat[:last], starts) for f in (np.minimum, np.maximum))
    times = recording.ts[0] + interval * starts
    ax.plot(times.repeat(2), np.c_[low, high].ravel(), color=GREY, linewidth=0.5)

    # The axis spans the kept events, so that steps and artefacts do not flatten them.
    about = events.baselines * (events.kind != "aligned")
    ends = np.r_[events.sweeps.min(axis=1) + about, events.sweeps.max(axis=1) + about]
    span = np.ptp(ends) or 1.0
    bottom = max(ends.min() - span / 5, low.min())
    top = min(ends.max() + span / 5, high.max())
    sweep, time, reason = events.detections
    places = _places(recording, sweep, time)
    failed = np.isin(places, _places(recording, *events.origins[events.failures].T))
    groups = {
        "kept": (reason == "") & ~failed,
        "kept as a failure": (reason == "") & failed,
    }
    groups |= {f"dropped: {why}": reason == why for why in events.dropped}
    colours = itertools.chain(
        [BLUE, SKY], itertools.cycle([RED, ORANGE, PURPLE, GREEN])
    )
    markers = itertools.chain("vv", itertools.cycle("x+1d*"))
    for (name, group), colour, marker in zip(
        groups.items(), colours, markers, strict=False
    ):
        shown = places[group & (places >= first) & (places < last)]
        if len(shown):
            ax.plot(
                recording.ts[0] + interval * shown,
                np.full(len(shown), 0.97 if marker == "v" else 0.92),
                marker,
                color=colour,
                markersize=4,
                label=f"{name} ({group.sum():,})",
                transform=ax.get_xaxis_transform(),
            )
    ax.margins(x=0)
    if top > bottom:
        ax.set_ylim(bottom - 0.03 * (top - bottom), top + 0.16 * (top - bottom))


def _mean(ax: Axes, events: Events) -> None:
    count = len(events.sweeps)
    shown = events.sweeps[:: -(-count // _SHOWN)]
    if events.kind == "evoked":  # a stride could hit the same stimulus in every sweep
        shown = events.sweeps[:_SHOWN]
    lines = ax.plot(events.ts, shown.T, color=GREY, linewidth=0.4, alpha=0.4)
    lines[0].set_label(f"{len(shown)} of {count:,} events")
    ax.plot(events.ts, events.sweeps.mean(axis=0), color=BLUE, label="mean")
    legend(ax, loc="lower right" if events.sign < 0 else "upper right")


def _amplitudes(ax: Axes, events: Events, measured: Measurements) -> None:
    amplitude, failures = measured.amplitude, events.failures
    bins = int(np.clip(2 * np.sqrt(len(amplitude)), 5, 60))
    groups = [amplitude[~failures], amplitude[failures]]
    ax.hist(
        groups, bins, stacked=True, color=[BLUE, SKY], label=["responses", "failures"]
    )
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    if failures.any():
        legend(ax)


def _kinetics(ax: Axes, events: Events, measured: Measurements) -> None:
    """A train's amplitudes by stimulus, or else the events' decays against their rises."""
    if measured.train is None or len(measured.train.time) < 2:
        labelled(ax, "rise 10–90% (ms)", "decay constant (ms)")
        ax.plot(measured.rise, measured.decay, ".", color=BLUE, markersize=4, alpha=0.6)
        ax.set(xlim=(0, None), ylim=(0, None))
        return
    labelled(ax, "stimulus", f"amplitude ({events.unit})")
    ax.plot(
        events.stimulus + 1, measured.amplitude, ".", color=GREY, label="each sweep"
    )
    train = measured.train
    starts = np.flatnonzero(np.diff(train.stimulus) <= 0) + 1
    each = zip(
        np.split(train.stimulus + 1, starts),
        np.split(train.amplitude, starts),
        strict=True,
    )
    for (numbers, means), colour in zip(each, COLOURS, strict=False):
        ax.plot(
            numbers, means, "o-", color=colour, label="mean" if colour == BLUE else ""
        )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_above(ax)


def time_course(
    columns: dict[str, np.ndarray], tags: Sequence[tuple[float, str]], title: str
) -> Figure:
    """Each measure against the time of the experiment, with the tags that were typed meanwhile."""
    (clock, seconds), *measures = columns.items()
    figure = Figure((2 * PANEL[0], 0.8 + 1.6 * len(measures)), layout="constrained")
    figure.suptitle(title, parse_math=False)
    axes = figure.subplots(len(measures), sharex=True, squeeze=False)[:, 0]
    shown = [
        (time / 1e3, text)
        for time, text in tags
        if seconds[0] <= time / 1e3 <= seconds[-1]
    ]
    for ax, (name, values) in zip(axes, measures, strict=True):
        labelled(ax, "", name.replace(" (", "\n(").replace("Mohm", "MΩ"))
        ax.plot(seconds, values, ".", color=BLUE, markersize=4)
        for time, _ in shown:
            ax.axvline(time, color=RED, linewidth=0.8)
    for time, text in shown:
        axes[0].text(
            time,
            1.02,
            text,
            color=RED,
            ha="center",
            transform=axes[0].get_xaxis_transform(),
            parse_math=False,
        )
    axes[-1].set_xlabel(clock)
    return figure
