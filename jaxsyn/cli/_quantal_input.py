"""From the files of `jaxsyn quantal` to the amplitudes of each cell."""

import argparse
from pathlib import Path

from ..model._errors import InputError
from ..recordings.amplitudes._amplitudes import Amplitudes
from ..recordings.amplitudes._read import read_amplitudes
from ..recordings.events._measure import measure_events
from ..recordings.formats._read import COARSEST, AmplitudeTable
from ._events_input import checked_options, events_in, read_part

# These flags find and measure responses, so they would do nothing to a table.
_FOR_RECORDINGS = ("between", "sign", "blank", "latency", "window", "sampling_rate")


def cells_in(
    paths: list[Path], arguments: argparse.Namespace
) -> dict[str, list[Amplitudes] | InputError]:
    """The protocols of each cell by its name, or why a file could not be read."""
    checked_options(arguments)
    conditions = arguments.conditions or [None] * len(paths)
    if len(conditions) != len(paths):
        raise InputError(
            f"--conditions needs a name for each of the {len(paths)} files, but it has "
            f"{len(conditions)}"
        )
    together = len(paths) > 1 and (arguments.together or arguments.conditions)
    are_distinct = len({path.name for path in paths}) == len(paths)
    cells: dict[str, list[Amplitudes]] = {}
    unread: dict[str, InputError] = {}
    for path, condition in zip(paths, conditions, strict=True):
        file = path.name if are_distinct else str(path)
        try:
            protocols = _amplitudes(path, arguments)
        except InputError as error:
            if together:
                raise
            unread[file] = error
            continue
        for each in protocols:
            name = ", ".join(filter(None, (file, each.cell and f"cell {each.cell}")))
            if together:
                name = (
                    f"cell {each.cell}" if each.cell else f"{len(paths)} files together"
                )
                protocol = " ".join(
                    filter(None, ("" if condition else path.stem, each.protocol))
                )
                each = each.replace(protocol=protocol)
            cells.setdefault(name, []).append(
                each.replace(condition=condition or each.condition)
            )
    return {**cells, **unread}


def _amplitudes(path: Path, arguments: argparse.Namespace) -> list[Amplitudes]:
    """The amplitudes that a table holds, or those that a recording's responses have."""
    if arguments.columns or arguments.where:
        return _tabulated(path, arguments)
    try:
        recording = read_part(path, arguments)
    except AmplitudeTable:
        return _tabulated(path, arguments)
    except InputError as error:
        if path.suffix.lower() not in (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".ods"):
            raise
        try:
            return _tabulated(path, arguments)
        except InputError as other:
            if str(other) == str(error):
                raise
            causes = (str(x).removeprefix(f"{path}: ") for x in (other, error))
            raise InputError(
                "{}: as a table of amplitudes, {}. As a recording, {}".format(
                    path, *causes
                )
            ) from None
    if recording.ts[1] - recording.ts[0] >= COARSEST:
        return _tabulated(path, arguments)
    events = events_in(recording, arguments)
    protocols = Amplitudes.from_measurements(measure_events(events))
    return [x.replace(notes=events.notes) for x in protocols]


def _tabulated(path: Path, arguments: argparse.Namespace) -> list[Amplitudes]:
    for flag in _FOR_RECORDINGS:
        if getattr(arguments, flag) is not None:
            raise InputError(
                f"--{flag.replace('_', '-')} is for recordings, but {path} is read as a table "
                "of amplitudes; leave it out"
            )
    protocols = read_amplitudes(
        path,
        times=checked_options(arguments)["stimuli"],
        unit=arguments.unit,
        time_unit=arguments.time_unit,
        columns=_pairs("--column", arguments.columns),
        where=_pairs("--where", arguments.where),
        series=arguments.series,
    )
    return [_part(x, *arguments.sweeps) if arguments.sweeps else x for x in protocols]


def _part(whole: Amplitudes, first: int, last: int) -> Amplitudes:
    if not 0 <= first <= last < len(whole.values):
        raise InputError(
            f"--sweeps must name a first and a last sweep from 0 to {len(whole.values) - 1}"
        )
    times = whole.times if whole.times.ndim == 1 else whole.times[first : last + 1]
    return whole.replace(times=times, values=whole.values[first : last + 1])


def _pairs(flag: str, texts: list[str]) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise InputError(f"{flag} needs two parts joined by =, but it is {text!r}")
    return {key.strip(): x.strip() for key, _, x in (y.partition("=") for y in texts)}
