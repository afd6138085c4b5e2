"""`jaxsyn fit`: from a recording to constants, a scenario file and a figure."""

import argparse
import dataclasses
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..fitting._fit import MIN_SWEEPS, fit
from ..fitting._result import Fit
from ..model._errors import InputError
from ..model._files import replacing
from ..model._scenario import (
    UNITS,
    Scenario,
    as_tables,
    read_scenario,
    with_settings,
    write_scenario,
)
from ..plot._fit import report
from ..recordings._recording import Recording
from ..recordings.events._events import Events, account
from ._events_input import given_arguments, quantity, recording_and_events
from ._output import make_folder, write_figure, write_summary, write_table

_UNUSED_BY_CURRENTS = ("capacitance", "leak_conductance", "resting_potential", "area")


def main(arguments: argparse.Namespace) -> int:
    scenario = with_settings(read_scenario(arguments.scenario), arguments.settings)
    held = quantity("--holding-potential", arguments.holding_potential, "mV")
    free = arguments.free and ",".join(arguments.free).replace(",", " ").split()
    events = _fittable(recording_and_events(arguments)[1])
    make_folder(arguments.out)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The fit did NOT")  # the report says so
        result = fit(
            events,
            scenario.synapse,
            scenario.membrane,
            free=free,
            holding_potential=held,
            progress=True,
        )
    assumed = (*result.assumptions, *_assumptions(result, scenario, held))
    result = dataclasses.replace(result, assumptions=assumed)
    text = f"{arguments.recording.name}\n{events}\n{result}\n"

    folder = arguments.out
    with replacing(folder / "report.txt") as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")
    _write_tables(folder, result)
    write_scenario(_runnable(result), folder / "fitted.toml")
    write_figure(folder / "fit.png", report(result, arguments.recording.name))
    inputs = given_arguments(arguments)
    inputs |= {"free": list(result.estimates), "start": as_tables(scenario)}
    write_summary(folder, "fit", inputs, _results(result))
    print(f"{text}Wrote the report, tables and fit.png to {folder}, and fitted.toml,")
    print("which describes an event of mean size for jaxsyn run")
    return 0 if result.converged else 1


def _fittable(events: Recording) -> Recording:
    """The events that the model describes: single releases that did not fail."""
    if not isinstance(events, Events):
        return events
    if events.kind == "evoked":
        first = events.stimulus == 0
        chosen = first & ~events.failures
        dropped = {
            "failure": sum(first & events.failures),
            "later in a train": sum(~first),
        }
        note = f"the first responses that did not fail are fitted: {sum(chosen)}"
        events = events.select(chosen) if chosen.any() else events
        events = events.replace(
            dropped={**events.dropped, **{k: int(n) for k, n in dropped.items() if n}},
            notes=(*events.notes, note),
        )
        count = int(sum(chosen))
    else:
        count = len(events.sweeps)
    if count < MIN_SWEEPS:
        raise InputError(
            f"too few events: a fit needs at least {MIN_SWEEPS}, but {count} are left; "
            f"dropped: {account(events.dropped)}. jaxsyn events shows where they are"
        )
    return events


def _assumptions(result: Fit, scenario: Scenario, held: float | None) -> list[str]:
    """What neither the file nor the fit supplied."""
    unused = _UNUSED_BY_CURRENTS if result.events.unit == "pA" else ()
    tables = as_tables(scenario)
    fixed = ", ".join(
        f"{name} = {value:g} {UNITS[table][name]}".strip()
        for table in ("synapse", "membrane")
        for name, value in tables[table].items()
        if name not in (*result.estimates, *unused)
    )
    texts = [f"{fixed} (change them with --set)"] if fixed else []
    if held is None and result.events.holding_potential is not None:
        texts.append(
            "the file's command level is the true holding potential, with no junction "
            "or series-resistance error (change it with --holding-potential)"
        )
    return texts


def _runnable(result: Fit) -> Scenario:
    """The fitted scenario for an event of mean size, with whole molecules."""
    counts = {
        name: max(1, round(float(getattr(result.synapse, name))))
        for name in ("transmitters", "receptors")
    }
    release = result.synapse.release.replace(size_cv=0.0)
    return Scenario(result.synapse.replace(release=release, **counts), result.membrane)


def _write_tables(folder: Path, result: Fit) -> None:
    rows = result.estimates | result.combinations
    value, low, high, identifiable, units = zip(*rows.values(), strict=True)
    write_table(
        folder / "estimates.csv",
        {
            "constant": list(rows),
            "unit": units,
            "estimate": value,
            "low (95%)": low,
            "high (95%)": high,
            "identifiable": identifiable,
        },
    )
    names = list(result.estimates)
    columns = dict(zip(names, result.correlation, strict=True))
    write_table(folder / "correlation.csv", {"constant": names, **columns})
    sweeps, unit = result.events.sweeps, result.events.unit
    write_table(
        folder / "moments.csv",
        {
            "time (ms)": result.ts,
            f"data mean ({unit})": sweeps.mean(axis=0),
            f"model mean ({unit})": result.mean,
            f"data std ({unit})": sweeps.std(axis=0, ddof=1),
            f"model std ({unit})": result.std,
        },
    )


def _results(result: Fit) -> dict[str, Any]:
    events, classical, goodness = (
        result.events,
        result.fluctuation_analysis,
        result.goodness,
    )
    observation = dataclasses.asdict(result.observation)
    return {
        "converged": result.converged,
        "estimates": {name: x._asdict() for name, x in result.estimates.items()},
        "combinations": {name: x._asdict() for name, x in result.combinations.items()},
        "correlation": result.correlation,
        "log_likelihood": result.log_likelihood,
        "goodness": {
            "passed": goodness.passed,
            "p_value": goodness.p_value,
            "checks": {name: x._asdict() for name, x in goodness.checks.items()},
        },
        "fluctuation_analysis": classical and classical._asdict(),
        "observation": observation | {"dither": np.min(observation["dither"])},
        "size_cv": result.synapse.release.size_cv,
        "filter_cutoff": result.filter_cutoff,
        "holding_potential": result.holding_potential,
        "events": {
            "kept": len(events.sweeps),
            "dropped": dict(events.dropped),
            "unit": events.unit,
            "notes": events.notes,
        },
        "assumptions": result.assumptions,
    }
