"""`jaxsyn events`: from a recording to tables of its events, and a figure. It needs no JAX."""

import argparse
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ..model._toml import Table
from ..plot._events import report, time_course
from ..recordings.events._events import Events
from ..recordings.events._measure import Measurements
from ._events_cells import Cell, many_cells
from ._events_input import checked_options, given_arguments
from ._folder import check_folder, new_results
from ._output import write_figure, write_summary, write_table, write_text


def main(arguments: argparse.Namespace) -> int:
    checked_options(arguments)
    path, *others = arguments.recording
    if others or path.is_dir():
        return many_cells(arguments)
    folder, name = arguments.out, path.name
    with tqdm(desc="finding events", total=3, leave=False, disable=None) as bar:
        cell = Cell.of(path, arguments)
        check_folder(folder)
        bar.update(2)
        bar.set_description("writing")
        recording, events, measured = cell.recording, cell.events, cell.measured
        course, text = cell.time_course(), f"{name}\n{cell}\n"
        with new_results(folder, [path]) as draft:
            write_text(draft / "report.txt", text)
            results = {"tags": recording.tags, "problem": cell.problem}
            if events is not None and measured is not None:
                _write_tables(draft, events, measured)
                write_figure(
                    draft / "events.png", report(recording, events, measured, name)
                )
                results |= _results(events, measured)
            if course:
                write_table(draft / "time_course.csv", course)
                write_figure(
                    draft / "time_course.png", time_course(course, recording.tags, name)
                )
            write_summary(draft, "events", given_arguments(arguments), results)
    print(f"{text}Wrote the report, tables and figures to {folder}")
    return 0


def _write_tables(folder: Path, events: Events, measured: Measurements) -> None:
    unit, (sweep, time, reason) = events.unit, events.detections
    columns = {"sweep": measured.sweep, "time (ms)": measured.time}
    if measured.train:
        columns |= {"stimulus": events.stimulus, "failure": events.failures}
    columns |= measured.columns() | {f"baseline ({unit})": events.baselines}
    if measured.error is not None and events.protocols is not None:
        columns |= {
            f"error of the amplitude ({unit})": measured.error,
            "protocol": events.protocols,
        }
    if measured.flag is not None and any(measured.flag):
        columns["flag"] = measured.flag
    write_table(folder / "events.csv", columns)
    gone = reason != ""
    write_table(
        folder / "dropped.csv",
        {"sweep": sweep[gone], "time (ms)": time[gone], "reason": reason[gone]},
    )
    several = len(events.sweeps) > 1
    write_table(
        folder / "mean_event.csv",
        {
            "time (ms)": events.ts,
            f"mean ({unit})": events.sweeps.mean(axis=0),
            f"std ({unit})": events.sweeps.std(axis=0, ddof=1)
            if several
            else events.ts * np.nan,
        },
    )
    if measured.train:
        names = ["stimulus", "time (ms)", "responses", f"mean amplitude ({unit})", "CV"]
        names += ["failure rate", "ratio to the first"]
        write_table(
            folder / "stimuli.csv", dict(zip(names, measured.train, strict=True))
        )


def _results(events: Events, measured: Measurements) -> Table:
    def plain(values: np.ndarray) -> list[float | None]:
        return [x if np.isfinite(x) else None for x in values.tolist()]

    def statistics(values: np.ndarray) -> Table:
        known = values[np.isfinite(values)]
        return {
            "mean": known.mean() if len(known) else None,
            "median": np.median(known) if len(known) else None,
            "std": known.std(ddof=1) if len(known) > 1 else None,
        }

    train = measured.train
    return {
        "kind": events.kind,
        "sign": events.sign,
        "unit": events.unit,
        "kept": len(events.sweeps),
        "dropped": dict(events.dropped),
        "holding_potential": events.holding_potential,
        "frequency": measured.frequency,
        "searched": events.duration,
        "measures": {name: statistics(x) for name, x in measured.columns().items()},
        "train": train and {name: plain(x) for name, x in train._asdict().items()},
        "paired_pulse_ratio": measured.paired_pulse_ratio,
        "notes": events.notes,
    }
