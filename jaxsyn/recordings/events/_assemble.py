"""From what the detector found to `Events`, or to an error that says what was dropped."""

import collections
from typing import Any

import numpy as np

from ...model._errors import InputError
from .._recording import Recording, check_sample_count
from .._units import option
from ..formats._protocol import runs
from ._edges import first_where
from ._events import BY_PULSE, Detections, Events, account
from ._evoked import Evoked
from ._shape import about_baseline, objection
from ._spontaneous import Masks, Spontaneous

PULSE, SPIKE = "test pulse", "spike or artefact"


def as_events(recording: Recording) -> Events:
    """Events as they are, or plain sweeps taken for one event each, without looking."""
    if isinstance(recording, Events) and len(recording.origins) == len(
        recording.sweeps
    ):
        return recording
    return aligned_events(
        recording, about_baseline(recording.sweeps.mean(axis=0)), False
    )


def aligned_events(
    recording: Recording, shape: np.ndarray, check: bool = True
) -> Events:
    """Sweeps that share the response `shape`, as they are."""
    top, count = int(np.abs(shape).argmax()), len(recording.sweeps)
    sign = 1 if shape[top] > 0 else -1
    if check:
        _check_synaptic(sign * shape, recording, {})
    onset = max(0, top - first_where(sign * shape[top::-1] <= 0.05 * abs(shape[top])))
    lead = max(onset - (top - onset) // 2, onset // 2)
    # Without samples before the onset, the baseline is at whichever end `shape` says.
    levels = recording.sweeps[:, :lead].mean(axis=1) if lead >= 3 else None
    if levels is None:
        levels = np.full(count, np.median(recording.sweeps.mean(axis=0) - shape))
    rows, times = np.arange(count), np.full(count, recording.ts[onset])
    note = "the sweeps are aligned already, so no events were cut out"
    return Events(
        ts=recording.ts,
        sweeps=recording.sweeps,
        unit=recording.unit,
        holding_potential=recording.holding_potential,
        dropped=recording.dropped,
        notes=tuple(dict.fromkeys((*recording.notes, note))),
        kind="aligned",
        sign=sign,
        origins=np.c_[rows, times],
        baselines=levels,
        stimulus=np.full(count, -1),
        failures=np.zeros(count, bool),
        detections=Detections(rows, times, np.full(count, "")),
    )


def spontaneous_events(
    recording: Recording,
    found: Spontaneous | None,
    masks: Masks,
    spikes: tuple[np.ndarray, ...],
    evoked: Evoked | None,
    threshold: float,
) -> Events:
    """The events that no reason drops."""
    pulses = [(i, x[0]) for i, row in enumerate(masks.pulses) for x in runs(row)]
    parts = [(*np.reshape(pulses, (-1, 2)).T, PULSE), (*spikes, SPIKE)]
    if found:
        parts.append((found.found.sweep, found.found.sample, found.reasons))
    detections, dropped = _detections(recording, parts)
    count = len(found.reasons) if found else 0
    if recording.unit == "pA" and len(spikes[0]) > max(count, 4):
        raise InputError(
            f"no events: the recording holds {len(spikes[0])} spikes or artefacts, as in "
            "a cell-attached patch, which are not synaptic responses; check "
            f"{option('channel')}, or give {option('stimuli')} if they are stimuli"
        )
    searched = ~(masks.pulses | masks.spikes | masks.evoked)
    if not found:
        raise InputError(
            f"no events rise by {threshold:g} standard deviations of the noise in the "
            f"{searched.mean():.0%} of the recording that could be searched; dropped: "
            f"{account(dropped)}. {_remark(dropped)}Check "
            f"{option('channel')}, or lower {option('threshold')}"
        )
    kept = found.found.where(found.reasons == "")
    _check_any(len(kept.sweep), dropped)
    check_sample_count(len(kept.sweep) * len(found.offsets))
    sweeps, baselines = found.cut(recording.sweeps)
    _check_synaptic(found.sign * sweeps.mean(axis=0), recording, dropped)
    notes = [
        f"{len(sweeps)} {_way(found.sign)} events kept; dropped: {account(dropped)}"
    ]
    if evoked:
        notes.append(
            f"{len(evoked.reasons)} stimuli were set apart, by {evoked.stimuli.source}; "
            '--evoked (kind="evoked" in Python) takes their responses'
        )
    return _events(
        recording,
        found.offsets,
        notes,
        sweeps=sweeps,
        dropped=dropped,
        kind="spontaneous",
        holding_potential=recording.holding_potential,
        sign=found.sign,
        origins=np.c_[kept.sweep, recording.ts[kept.sample]],
        baselines=baselines,
        stimulus=np.full(len(sweeps), -1),
        failures=np.zeros(len(sweeps), bool),
        detections=detections,
        duration=float(searched.sum() * recording.interval),
    )


def evoked_events(
    recording: Recording, evoked: Evoked, others: Spontaneous | None, reason: str = ""
) -> Events:
    """The responses. `others` are spontaneous events, but for those dropped by `reason`."""
    stimuli, kept = evoked.stimuli, evoked.reasons == ""
    parts: list[tuple] = [(stimuli.sweep, stimuli.sample, evoked.reasons)]
    if others:
        apart = others.found.where(others.reasons != reason)
        parts.append((apart.sweep, apart.sample, "spontaneous"))
    detections, dropped = _detections(recording, parts)
    _check_any(kept.sum(), dropped)
    if evoked.responds and not evoked.failures.all():
        _check_synaptic(evoked.sign * evoked.responses.mean(axis=0), recording, dropped)
    notes = [
        f"{kept.sum()} {_way(evoked.sign)} responses kept, of which "
        f"{evoked.failures.sum()} are failures; dropped: {account(dropped)}",
        f"the stimuli were taken from {stimuli.source}",
    ]
    if evoked.blanked:
        notes[1] += (
            f", and {evoked.blanked * recording.interval:.2g} ms of each blanked"
        )
    if evoked.in_step:
        notes.append(
            "stimuli came during a step, so the holding potential is not known"
        )
    if not evoked.responds:
        notes.append("the mean response does not stand out of the noise")
    if "spontaneous" in dropped:
        notes.append(
            '--spontaneous (kind="spontaneous" in Python) takes the other events'
        )
    return _events(
        recording,
        evoked.offsets,
        notes,
        sweeps=evoked.responses,
        dropped=dropped,
        kind="evoked",
        holding_potential=None if evoked.in_step else recording.holding_potential,
        sign=evoked.sign,
        origins=np.c_[stimuli.sweep, recording.ts[stimuli.sample]][kept],
        baselines=evoked.baselines,
        stimulus=evoked.grouping.place[kept],
        protocols=evoked.grouping.protocol[kept],
        amplitudes=evoked.amplitudes,
        errors=evoked.errors,
        failures=evoked.failures,
        detections=detections,
    )


def _events(
    recording: Recording, offsets: np.ndarray, notes: list[str], **fields: Any
) -> Events:
    return Events(
        ts=offsets * recording.interval,
        unit=recording.unit,
        notes=(*recording.notes, *notes),
        **fields,
    )


def _detections(
    recording: Recording, parts: list[tuple]
) -> tuple[Detections, dict[str, int]]:
    """One list from several of sweeps, samples and reasons; and each reason's count."""
    sweep, sample = (np.concatenate([x[i] for x in parts]).astype(int) for i in (0, 1))
    reason = np.concatenate([np.broadcast_to(x[2], len(x[0])) for x in parts])
    order = np.lexsort((sample, sweep))
    found = Detections(sweep[order], recording.ts[sample[order]], reason[order])
    return found, dict(collections.Counter(reason[reason != ""].tolist()).most_common())


def _way(sign: int) -> str:
    return "upward" if sign > 0 else "downward"


def _remark(dropped: dict[str, int]) -> str:
    names = {
        PULSE: "The transients of steps",
        BY_PULSE: "The transients of steps",
        SPIKE: "Spikes",
    }
    found = next((names[why] for why in dropped if why in names), None)
    return f"{found} are not synaptic responses. " if found else ""


def _check_any(kept: int, dropped: dict[str, int]) -> None:
    if not kept:
        raise InputError(
            f"no events are left; dropped: {account(dropped)}. {_remark(dropped)}"
            f"If events overlap, or do not fit, try a shorter {option('window')}"
        )


def _check_synaptic(
    mean: np.ndarray, recording: Recording, dropped: dict[str, int]
) -> None:
    if why := objection(mean, recording.unit, recording.interval):
        raise InputError(
            f"no events: what was found is not synaptic, but looks like {why}; also "
            f"dropped: {account(dropped)}. Check {option('channel')} and {option('sign')}"
        )
