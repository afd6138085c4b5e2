"""From a command's arguments to a recording and its events."""

import argparse
import re
from pathlib import Path

import numpy as np

from ..model._errors import InputError
from ..model._toml import Table
from ..model._units import parse_quantity
from ..recordings._recording import Recording
from ..recordings.events._detect import detect_events
from ..recordings.formats._read import read_recording

# With a threshold in pA or mV, edges are sought from so many standard deviations on.
_FAINTEST = 4.0


def quantity(flag: str, text: str | None, unit: str) -> float | None:
    """The value of a flag in `unit`, or None if it was not given."""
    return None if text is None else parse_quantity(flag, text, unit)


def _pair(flag: str, texts: list[str] | None) -> tuple | None:
    return tuple(parse_quantity(flag, text, "ms") for text in texts) if texts else None


def checked_options(arguments: argparse.Namespace) -> Table:
    """The options of `detect_events` that do not depend on the file."""
    if arguments.aligned and arguments.stimuli:
        raise InputError("--aligned takes the sweeps as they are; leave out --stimuli")
    return {
        "sign": arguments.sign,
        "window": _pair("--window", arguments.window),
        "stimuli": arguments.stimuli and _times(arguments.stimuli),
        "kind": arguments.kind,
        "blank": quantity("--blank", arguments.blank, "ms"),
        "latency": _pair("--latency", arguments.latency),
    }


def has_absolute_threshold(arguments: argparse.Namespace) -> bool:
    return arguments.threshold.strip()[-1:].upper() in ("A", "V")


def read_part(path: Path, arguments: argparse.Namespace) -> Recording:
    """The part of a file that the arguments ask for."""
    recording = read_recording(
        path,
        arguments.channel,
        arguments.series,
        unit=arguments.unit,
        time_unit=arguments.time_unit,
        sampling_rate=quantity("--sampling-rate", arguments.sampling_rate, "kHz"),
    )
    if arguments.sweeps is None and arguments.between is None:
        return recording
    part = recording.part(
        sweeps=arguments.sweeps, times=_pair("--between", arguments.between)
    )
    note = f"{len(part.sweeps):,} of {len(recording.sweeps):,} sweeps were taken, and counted anew"
    return (
        part.replace(notes=(*part.notes, note)) if len(recording.sweeps) > 1 else part
    )


def events_in(recording: Recording, arguments: argparse.Namespace) -> Recording:
    """The events that the arguments ask for."""
    options = checked_options(arguments)
    if arguments.aligned:
        return recording
    if not has_absolute_threshold(arguments):
        return detect_events(
            recording,
            threshold=parse_quantity("--threshold", arguments.threshold, ""),
            **options,
        )
    least = abs(parse_quantity("--threshold", arguments.threshold, recording.unit))
    return detect_events(
        recording, threshold=_FAINTEST, least_amplitude=least, **options
    )


def recording_and_events(arguments: argparse.Namespace) -> tuple[Recording, Recording]:
    """What the arguments of `add_recording` ask for."""
    checked_options(arguments)
    recording = read_part(arguments.recording, arguments)
    return recording, events_in(recording, arguments)


def _times(words: list[str]) -> list[float]:
    """Times in ms, from "20,40", "20 40" or "0.02,0.04 s". A last unit is that of all."""
    parts = re.split(r"\s*[,;]\s*|\s+(?=[-+.\d])", " ".join(words).strip(" ,;[]"))
    unit = re.sub(r"^[-+.\d]+(?:[eE][-+]?\d+)?\s*", "", parts[-1])
    return [
        parse_quantity("--stimuli", x if x[-1:].isalpha() else f"{x} {unit}", "ms")
        for x in parts
    ]


def given_arguments(arguments: argparse.Namespace) -> Table:
    """The arguments, as `summary.json` keeps them."""
    given = {
        name: x for name, x in vars(arguments).items() if name not in ("command", "out")
    }
    paths = list(map(str, np.atleast_1d(arguments.recording)))
    given["recording"] = paths[0] if len(paths) == 1 else paths
    if not has_absolute_threshold(arguments):
        given["threshold"] = parse_quantity("--threshold", arguments.threshold, "")
    return {name: str(x) if isinstance(x, Path) else x for name, x in given.items()}
