"""All that `jaxsyn events` measures in one cell, and the table of many cells."""

import argparse
import re
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ..model._errors import InputError
from ..model._files import natural_order
from ..recordings._recording import Recording
from ..recordings.events._events import Events
from ..recordings.events._measure import Measurements, measure_events
from ._events_input import events_in, given_arguments, has_absolute_threshold, read_part
from ._folder import SUMMARY, check_folder, new_results
from ._output import write_cells, write_summary, write_text

MAX_FILES = 100_000
# What a folder may hold besides recordings.
_NO_RECORDING = re.compile(
    r"(?i)[.~].*|.*\.(?:png|jpe?g|tiff?|pdf|md|docx?|json|toml|pro|sta|rlt|py|ipynb|m|ini|db|log)"
)
# The shortest bin in ms, and the most bins, in the time course of one long sweep.
_LEAST_BIN, _MOST_BINS = 1000.0, 60
_NOISE_MATTERS = (
    "The threshold follows each cell's noise, so a noisier cell loses more of its small events "
    "and seems to have fewer, larger ones. To compare cells, give it in pA or mV, as in "
    "--threshold 10pA."
)


class Cell(NamedTuple):
    """A recording with its measures. If it has only a test pulse, `problem` says why."""

    recording: Recording
    events: Events | None
    measured: Measurements | None
    problem: str = ""

    @classmethod
    def of(cls, path: Path, arguments: argparse.Namespace) -> "Cell":
        recording = read_part(path, arguments)
        try:
            events = events_in(recording, arguments)
        except InputError as error:
            # A series of test pulses is worth its time course, even without events.
            if (
                recording.resistances is None
                or recording.starts is None
                or not str(error).startswith("no events")
            ):
                raise
            return cls(recording, None, None, str(error))
        measured = measure_events(events)
        return cls(recording, measured.events, measured)

    def __str__(self) -> str:
        if self.events is None:
            lines = [repr(self.recording), self.problem]
        else:
            lines = [
                repr(self.events.replace(tags=self.recording.tags)),
                repr(self.measured),
            ]
        for name, values in self._resistances().items():
            first, last = (
                np.median(x)
                for x in np.array_split(values[np.isfinite(values)].repeat(2), 2)
            )
            lines.append(
                f"{name}: {first:.4g} in the first half, and {last:.4g} in the second"
            )
        return "\n".join(lines)

    def _resistances(self) -> dict[str, np.ndarray]:
        found = self.recording.resistances
        each = found._asdict().items() if found else ()
        return {
            f"{name} resistance (Mohm)": x for name, x in each if np.isfinite(x).any()
        }

    def time_course(self) -> dict[str, np.ndarray]:
        """Measures for each sweep or each stretch of a long one, if the file has a clock."""
        recording, events, measured = self.recording, self.events, self.measured
        ts, unit, count = recording.ts, recording.unit, len(recording.sweeps)
        bins = min(int((ts[-1] - ts[0]) / _LEAST_BIN), _MOST_BINS) if count == 1 else 1
        if count * bins < 2 or (count > 1 and recording.starts is None):
            return {}
        span = (ts[-1] - ts[0]) / bins
        parts = np.array_split(recording.sweeps, bins, axis=1)
        starts = ts[0] + span * np.arange(bins) if count == 1 else recording.starts
        assert starts is not None  # Sweeps without starts have no time course.
        levels = np.concatenate(
            [np.median(x[:, :: x.shape[1] // 2000 + 1], axis=1) for x in parts]
        )
        if recording.test_pulse and count > 1:
            levels = np.median(
                recording.sweeps[:, ts < recording.test_pulse[0]], axis=1
            )
        columns = {"time (s)": np.divide(starts, 1e3), f"baseline ({unit})": levels}
        if events is not None and measured is not None:

            def place(sweep: np.ndarray, time: np.ndarray) -> np.ndarray:
                return sweep * bins + np.minimum(
                    (time - ts[0]) // span, bins - 1
                ).astype(int)

            first = events.stimulus <= 0
            places = place(measured.sweep, measured.time)[first]
            found = np.bincount(places, minlength=len(levels))
            sums = np.bincount(places, measured.amplitude[first], len(levels))
            columns[f"amplitude ({unit})"] = sums / np.where(found, found, np.nan)
            if measured.frequency is not None:
                real = events.detections.is_event
                each = np.bincount(
                    place(events.detections.sweep[real], events.detections.time[real]),
                    minlength=len(levels),
                )
                columns["frequency (1/s)"] = each / each.mean() * measured.frequency
        return columns | (self._resistances() if count > 1 else {})

    def row(self) -> dict[str, object]:
        """The cell's line in the table of many."""
        recording, events, measured = self.recording, self.events, self.measured
        row: dict[str, object] = {
            "sweeps": len(recording.sweeps),
            "holding potential (mV)": recording.holding_potential,
        }
        if events is not None and measured is not None:
            row |= {
                "kind": events.kind,
                "events": len(events.sweeps),
                "frequency (1/s)": measured.frequency,
            }
            row[f"noise ({events.unit})"] = (
                np.median(np.std(events.sweeps[:, events.ts < 0], axis=1))
                if events.ts[1] < 0
                else None
            )
            first = events.stimulus <= 0
            for name, column in measured.columns().items():
                known = column[first & np.isfinite(column)]
                row[f"mean {name}"] = known.mean() if len(known) else None
            if measured.train:
                row["failure rate"] = (
                    events.failures[first].mean() if first.any() else None
                )
                row["paired-pulse ratio"] = measured.paired_pulse_ratio
        row |= {name: np.nanmedian(x) for name, x in self._resistances().items()}
        return row | {"problem": self.problem}


def files_in(paths: list[Path]) -> list[Path]:
    """The files that were named, and the recordings in the folders that were."""
    found = []
    for path in paths:
        if not path.is_dir():
            found.append(path)
        elif (path / SUMMARY).exists():
            raise InputError(
                f"{path} holds the results of a command; name the folder of the recordings"
            )
        else:
            inside = (
                x
                for x in path.iterdir()
                if x.is_file() and not _NO_RECORDING.fullmatch(x.name)
            )
            found += sorted(inside, key=lambda x: natural_order(x.name))
    if not 0 < len(found) <= MAX_FILES:
        raise InputError(
            f"give from 1 to {MAX_FILES:,} recordings, but these hold {len(found):,}"
        )
    return list(dict.fromkeys(found))


def many_cells(arguments: argparse.Namespace) -> int:
    """Write a row for each file. One that cannot be measured is reported, and the rest go on."""
    paths, rows, texts = files_in(arguments.recording), [], []
    check_folder(arguments.out)
    for path in tqdm(paths, desc="cells", leave=False, disable=None):
        try:
            cell = Cell.of(path, arguments)
            rows.append({"file": str(path), **cell.row()})
            texts.append(f"{path}\n{cell}")
        except InputError as error:
            rows.append({"file": str(path), "problem": str(error)})
            texts.append(f"{path}\n{error}")
            tqdm.write(f"{path.name} was left out: {error}", sys.stderr)
    measured = sum(len(row) > 2 for row in rows)
    if not measured:
        raise InputError(f"none of the {len(paths):,} files could be measured")
    lines = [f"{measured:,} of {len(paths):,} files were measured."]
    if any(
        row.get("kind") == "spontaneous" for row in rows
    ) and not has_absolute_threshold(arguments):
        lines.append(_NOISE_MATTERS)
    with new_results(arguments.out, paths) as draft:
        write_cells(draft, rows)
        write_text(draft / "report.txt", "\n\n".join([*lines, *texts]) + "\n")
        write_summary(draft, "events", given_arguments(arguments), {"cells": rows})
    print("\n".join([*lines, f"Wrote cells.csv and the report to {arguments.out}"]))
    return 0
