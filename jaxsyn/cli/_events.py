"""`jaxsyn events`: from a recording to tables of its events, and a figure. It needs no JAX."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..plot._events import report
from ..recordings.events._assemble import as_events
from ..recordings.events._events import Events
from ..recordings.events._measure import Measurements, measure_events
from ._events_input import given_arguments, recording_and_events
from ._folder import make_folder, new_results
from ._output import write_figure, write_summary, write_table, write_text


def main(arguments: argparse.Namespace) -> int:
    folder, name = arguments.out, arguments.recording.name
    with tqdm(desc="finding events", total=3, leave=False, disable=None) as bar:
        recording, found = recording_and_events(arguments)
        make_folder(folder)
        bar.update()
        bar.set_description("measuring")
        events = as_events(found)
        measured = measure_events(events)
        bar.update()
        bar.set_description("writing")
        text = f"{name}\n{events}\n{measured}\n"
        inputs = given_arguments(arguments)
        with new_results(folder, [arguments.recording]) as draft:
            write_text(draft / "report.txt", text)
            _write_tables(draft, events, measured)
            write_figure(
                draft / "events.png", report(recording, events, measured, name)
            )
            write_summary(draft, "events", inputs, _results(events, measured))
    print(f"{text}Wrote the report, tables and events.png to {folder}")
    return 0


def _write_tables(folder: Path, events: Events, measured: Measurements) -> None:
    unit, (sweep, time, reason) = events.unit, events.detections
    columns = {"sweep": measured.sweep, "time (ms)": measured.time}
    if measured.train:
        columns |= {"stimulus": events.stimulus, "failure": events.failures}
    columns |= measured.columns() | {f"baseline ({unit})": events.baselines}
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


def _results(events: Events, measured: Measurements) -> dict[str, Any]:
    def plain(values: np.ndarray) -> list[Any]:
        return [x if np.isfinite(x) else None for x in values.tolist()]

    def statistics(values: np.ndarray) -> dict[str, Any]:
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
