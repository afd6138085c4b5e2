"""From a command's arguments to a recording and its events."""

import argparse
import re
from pathlib import Path
from typing import Any

from ..model._errors import InputError
from ..model._units import parse_quantity
from ..recordings._recording import Recording
from ..recordings.events._detect import detect_events
from ..recordings.formats._read import read_recording


def quantity(flag: str, text: str | None, unit: str) -> Any:
    """The value of a flag in `unit`, or None if it was not given."""
    return None if text is None else parse_quantity(flag, text, unit)


def recording_and_events(arguments: argparse.Namespace) -> tuple[Recording, Recording]:
    """What the arguments of `add_recording` ask for."""
    if arguments.aligned and arguments.stimuli:
        raise InputError("--aligned takes the sweeps as they are; leave out --stimuli")
    window: Any = arguments.window and [
        parse_quantity("--window", text, "ms") for text in arguments.window
    ]
    stimuli = arguments.stimuli and _times(arguments.stimuli)
    recording = read_recording(
        arguments.recording,
        arguments.channel,
        arguments.series,
        unit=arguments.unit,
        time_unit=arguments.time_unit,
        sampling_rate=quantity("--sampling-rate", arguments.sampling_rate, "kHz"),
    )
    if arguments.aligned:
        return recording, recording
    return recording, detect_events(
        recording,
        sign=arguments.sign,
        threshold=arguments.threshold,
        window=window,
        stimuli=stimuli,
        kind=arguments.kind,
    )


def _times(words: list[str]) -> list[float]:
    """Times in ms, from "20,40", "20 40" or "0.02,0.04 s". A last unit is that of all."""
    parts = re.split(r"\s*[,;]\s*|\s+(?=[-+.\d])", " ".join(words).strip(" ,;[]"))
    unit = re.sub(r"^[-+.\d]+(?:[eE][-+]?\d+)?\s*", "", parts[-1])
    return [
        parse_quantity("--stimuli", x if x[-1:].isalpha() else f"{x} {unit}", "ms")
        for x in parts
    ]


def given_arguments(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments, as `summary.json` keeps them."""
    return {
        name: str(value) if isinstance(value, Path) else value
        for name, value in vars(arguments).items()
        if name not in ("command", "out")
    }
