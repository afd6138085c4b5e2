"""Finding events of either kind, and cutting them out as aligned sweeps."""

import math
from collections.abc import Sequence

import numpy as np

from ...model._errors import InputError, check_known, check_type
from ...model._numbers import are_numbers, is_number
from .._recording import Recording
from .._units import option
from ._assemble import aligned_events, evoked_events, spontaneous_events
from ._events import Events
from ._evoked import Evoked, find_evoked
from ._mean_response import LONGEST
from ._pulses import pulse_mask, shared_waveform, unsettled
from ._shape import aligned_response, averaged_response, objection
from ._spontaneous import Masks, Options, find_spontaneous
from ._stimuli import (
    ARTEFACTS,
    RESPONSES,
    Stimuli,
    artefact_stimuli,
    given_stimuli,
    locked_stimuli,
    protocol_stimuli,
)
from ._transients import Transients, find_spikes, find_transients

KINDS = ("evoked", "spontaneous")
# The limits below were chosen by trial; see this folder's __init__.py.
# With this many spontaneous events for each stimulus, they are taken by default.
_OUTNUMBER = 8
# A response without a mark of its stimulus must end below the first share of its peak,
# and must not swing the other way by the second.
_DECAYED, _OVERSHOOT = 0.7, 0.3
# Artefacts without a response must be so many, and in a current briefer than a spike, in ms.
_FEWEST_MARKS, _BRIEFEST_SPIKE = 3, 0.4


def detect_events(
    recording: Recording,
    *,
    sign: int | None = None,
    threshold: float = 5.0,
    window: tuple[float, float] | None = None,
    stimuli: Sequence[float] | Sequence[Sequence[float]] | None = None,
    kind: str | None = None,
    least_amplitude: float | None = None,
    blank: float | None = None,
    latency: tuple[float, float] | None = None,
) -> Events:
    """Cut out evoked or spontaneous events, with their baselines taken off.

    Spontaneous events have their onsets at t = 0. Evoked ones have their stimuli there,
    with the artefacts blanked and the failures included. Sweeps that are aligned on one
    response already come back as they are. Steps and spikes are refused.

    Args:
        recording: Evenly sampled sweeps.
        sign: -1 for downward events, +1 for upward; by default the commoner kind.
        threshold: The least rise of a spontaneous event, in standard deviations of the
            noise.
        window: The time to keep before and after t = 0, in ms. By default it is 1.5
            and 6 times the events' decay time, and ends at the next stimulus.
        stimuli: The times of the stimuli in ms, or a list of them for each sweep. By
            default they are found from artefacts, triggers or the responses.
        kind: "evoked" or "spontaneous". By default it is "evoked" if stimuli are given,
            or are found and not outnumbered eightfold by spontaneous events.
        least_amplitude: The size in pA or mV below which a spontaneous event is left out, and
            an evoked one is a failure. Unlike `threshold`, it does not follow the noise.
        blank: The ms after each stimulus that are blanked. By default the artefact is.
        latency: The earliest and the latest onset of a response, in ms after its stimulus. By
            default latencies vary only as far as the clear responses show that they do.

    Returns:
        The events. Their `origins` say where each came from, and `dropped` counts what
        was left out, and why.

    Examples:
        >>> ts = 0.1 * np.arange(10_000)
        >>> age = (ts + 50) % 100
        >>> current = -20 * (np.exp(-age / 3) - np.exp(-age / 0.3))
        >>> current += np.random.default_rng(0).normal(0, 0.5, len(ts))
        >>> events = js.detect_events(js.Recording(ts=ts, sweeps=current, unit="pA"))
        >>> events.origins[:3, 1].round().tolist()
        [50.0, 150.0, 250.0]
    """
    check_type("recording", recording, Recording)
    _check_options(sign, threshold, window, kind)
    _check_measures(least_amplitude, blank, latency)
    options = Options(sign, threshold, window, least_amplitude, blank, latency)
    interval = recording.interval
    if len(recording.ts) < 10:
        raise InputError("no events: the sweeps have fewer than 10 samples")
    given = None if stimuli is None else given_stimuli(recording, stimuli)
    if not given and _is_cut_out(recording, kind):
        return recording  # type: ignore[return-value]
    sweeps, pulses = recording.sweeps, pulse_mask(recording, interval)
    moving = unsettled(pulses, interval)
    transients = find_transients(sweeps, moving, interval)
    evoked: Evoked | None
    if given:
        kind = kind or "evoked"
        evoked = find_evoked(sweeps, given, moving, recording.unit, interval, options)
    else:
        artefacts = artefact_stimuli(recording, transients, moving, interval)
        shape = None if kind or pulses.any() else averaged_response(sweeps)
        # Marks that all follow the one response are no stimuli of it.
        if shape is not None and not np.any(artefacts.sample < np.abs(shape).argmax()):
            return aligned_events(recording, shape)
        # One trigger may start a whole train of stimuli, so the longer list goes first.
        marks = sorted(
            [artefacts, protocol_stimuli(recording)], key=lambda x: -len(x.sweep)
        )
        evoked = _first_evoked(recording, marks, moving, options)
        evoked = evoked or _unanswered(
            recording, artefacts, transients, moving, options
        )
    if evoked and pulses[evoked.stimuli.sweep, evoked.stimuli.sample].any():
        evoked = evoked._replace(in_step=True)
    transients = transients.where(~pulses[transients.sweep, transients.sample])
    spikes, spiking = find_spikes(
        recording, transients, evoked.mask if evoked else None
    )

    if not evoked:
        locked = locked_stimuli(sweeps, pulses | spiking, interval, sign)
        shape = None if pulses.all(axis=0).any() else aligned_response(sweeps, interval)
        if shape is not None and not locked.place.any() and kind != "evoked":
            return aligned_events(recording, shape)
        evoked = _first_evoked(recording, [locked], pulses, options)
        evoked = evoked or _unanswered(recording, locked, transients, pulses, options)
        if not evoked and len(locked.sample):  # what the sweeps share is the command's
            pulses |= shared_waveform(sweeps, locked.sample, pulses, interval)[None]
    if kind == "evoked":
        if not evoked:
            raise InputError(
                "no stimuli with responses were found; give their times with "
                f"{option('stimuli')}"
            )
        return evoked_events(recording, evoked, None)

    masks = Masks(pulses, spiking, evoked.mask if evoked else np.zeros_like(pulses))
    unmarked = evoked and evoked.stimuli.source == RESPONSES
    reason = "at the same time in every sweep" if unmarked else "evoked"
    found = find_spontaneous(sweeps, masks, interval, options, reason)
    count = np.sum(found.reasons != reason) if found else 0
    if evoked and not kind and count < _OUTNUMBER * len(evoked.reasons):
        return evoked_events(recording, evoked, found, reason)
    return spontaneous_events(recording, found, masks, spikes, evoked, threshold)


def _is_cut_out(recording: Recording, kind: str | None) -> bool:
    """Whether an earlier call made these sweeps."""
    return (
        isinstance(recording, Events)
        and len(recording.origins) == len(recording.sweeps)
        and kind in (None, recording.kind)
    )


def _unanswered(
    recording: Recording,
    marks: Stimuli,
    transients: Transients,
    pulses: np.ndarray,
    options: Options,
) -> Evoked | None:
    """The failures of a blocked or unconnected synapse, if these mark artefacts and no spikes."""
    is_brief = len(transients.width) and np.median(transients.width) <= _BRIEFEST_SPIKE
    if len(marks.sample) < _FEWEST_MARKS or not (is_brief or recording.unit == "mV"):
        return None
    evoked = find_evoked(
        recording.sweeps, marks, pulses, recording.unit, recording.interval, options
    )
    return (
        evoked
        if evoked.blanked and not evoked.responds and len(evoked.responses)
        else None
    )


def _first_evoked(
    recording: Recording, choices: list[Stimuli], pulses: np.ndarray, options: Options
) -> Evoked | None:
    """The responses to the first choice of stimuli that has synaptic ones."""
    unit, interval = recording.unit, recording.interval

    def responses(stimuli: Stimuli, chosen: Options) -> Evoked:
        return find_evoked(recording.sweeps, stimuli, pulses, unit, interval, chosen)

    for stimuli in choices:
        if len(stimuli.sweep):
            # The user's window may show too little of a response to judge it by.
            evoked = responses(stimuli, options._replace(window=None))
            if _is_synaptic(evoked, unit, interval):
                return responses(stimuli, options) if options.window else evoked
    return None


def _is_synaptic(evoked: Evoked, unit: str, interval: float) -> bool:
    if not (evoked.responds and len(evoked.responses)):
        return False
    if evoked.stimuli.source == ARTEFACTS and not evoked.blanked:
        return False  # they were fast events
    mean = evoked.sign * evoked.responses.mean(axis=0)
    if evoked.stimuli.source == RESPONSES:
        # With no mark of a stimulus, only its shape tells a response from a step or a
        # ramp: it has one sign, and decays unless the next of a train comes first.
        lasts = mean[-1] > _DECAYED * mean.max() and not evoked.stimuli.place.any()
        smooth = np.convolve(mean, np.ones(5) / 5)
        if lasts or smooth.min() < -_OVERSHOOT * smooth.max():
            return False
    return not objection(mean, unit, interval)


def _check_options(
    sign: object, threshold: float, window: Sequence[float] | None, kind: object
) -> None:
    def positive(x: float) -> bool:
        return is_number(x) and 0 < float(x) < math.inf

    if sign is not None and not (are_numbers(sign) and sign in (-1, 1)):
        raise InputError(f"{option('sign')} must be -1 or 1, but it is {sign!r}")
    if not positive(threshold):
        raise InputError(
            f"{option('threshold')} must be above 0, but it is {threshold!r}"
        )
    pair = isinstance(window, tuple | list) and len(window) == 2
    if window is not None and not (pair and all(map(positive, window))):
        raise InputError(
            f"{option('window')} must be the ms before and after an onset, both above "
            f"0, but it is {window!r}"
        )
    if kind is not None:
        check_known(kind, KINDS, "kind of event")


def _check_measures(
    least: float | None, blank: float | None, latency: tuple[float, float] | None
) -> None:
    for name, value in (("least_amplitude", least), ("blank", blank)):
        if value is not None and not (is_number(value) and 0 <= value < math.inf):
            raise InputError(
                f"{option(name)} must be a number from 0 up, but it is {value!r}"
            )
    is_pair = (
        isinstance(latency, tuple | list)
        and len(latency) == 2
        and all(map(is_number, latency))
    )
    if latency is not None and not (
        is_pair and 0 <= latency[0] <= latency[1] <= LONGEST
    ):
        raise InputError(
            f"{option('latency')} must be the earliest and the latest onset, from 0 to "
            f"{LONGEST:g} ms, but it is {latency!r}"
        )
