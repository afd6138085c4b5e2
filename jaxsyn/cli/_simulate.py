"""`jaxsyn simulate`: random sweeps, as tables."""

import argparse
from pathlib import Path

import numpy as np
from jaxtyping import Array

from ..model._scenario import Scenario
from ..model._toml import Table
from ..plot._runs import runs as plot_runs
from ..plot._style import panels
from ..sampling._runs import Runs
from ._folder import check_folder, new_results
from ._inputs import files_read, names_states, scenario_and_times
from ._output import write_figure, write_summary, write_table
from ._sampling import heading, inputs_of, simulated

_UNITS = {"occupied": "receptors", "transmitters": "molecules", "potential": "mV"}


def main(arguments: argparse.Namespace) -> int:
    scenario, ts = scenario_and_times(arguments)
    folder = arguments.out
    check_folder(folder)
    options = {"filter": arguments.filter, "events": arguments.events}
    runs = simulated(arguments, scenario, ts, **options)

    figure, axes = panels(1, len(_UNITS), heading(arguments, runs))
    for quantity, ax in zip(_UNITS, axes, strict=True):
        plot_runs(runs, ax, quantity=quantity)
    peaks = {quantity: _peak(runs, quantity) for quantity in ("occupied", "potential")}
    inputs = inputs_of(arguments, scenario, runs) | options
    with new_results(folder, files_read(arguments)) as draft:
        _write_tables(draft, scenario, runs)
        if names_states(scenario):
            _write_states(draft, runs)
        write_figure(draft / "sweeps.png", figure)
        write_summary(draft, "simulate", inputs, {"peaks": peaks}, arguments.seed)

    print(heading(arguments, runs))
    for quantity, peak in peaks.items():
        print(
            f"  {quantity} peaks at {peak['time']:g} ms: mean {peak['mean']:.4g}, "
            f"standard deviation {peak['std']:.3g} {peak['unit']}"
        )
    print(f"Tables and figure are in {folder}")
    return 0


def _peak(runs: Runs, quantity: str) -> Table:
    sweeps = np.asarray(getattr(runs, quantity))
    index = np.abs(sweeps.mean(axis=0)).argmax()
    return {
        "time": np.asarray(runs.ts)[index],
        "mean": sweeps[:, index].mean(),
        "std": sweeps[:, index].std(ddof=len(sweeps) > 1),
        "unit": _UNITS[quantity],
    }


def _write_tables(folder: Path, scenario: Scenario, runs: Runs) -> None:
    for quantity, unit in _UNITS.items():
        _write_sweeps(folder / f"{quantity}.csv", runs, getattr(runs, quantity), unit)
    released = np.asarray(runs.released)
    run, release = np.indices(released.shape).reshape(2, -1)
    columns = {
        "run": run,
        "time (ms)": np.array(scenario.synapse.release.times, float)[release],
        "released (molecules)": released.ravel(),
    }
    write_table(folder / "releases.csv", columns)
    if events := runs.events:
        columns = {"run": events.run, "time (ms)": events.time, "kind": events.kind}
        if names_states(scenario):
            columns |= {"source": events.source, "target": events.target}
        if scenario.synapse.contacts > 1:
            columns["contact"] = events.contact
        write_table(folder / "events.csv", columns)


def _write_states(folder: Path, runs: Runs) -> None:
    """Write the count of each state, and the conductance."""
    _write_sweeps(folder / "conducting.csv", runs, runs.conducting, "full channels")
    ts = np.asarray(runs.ts)
    run, time = np.indices(runs.occupied.shape).reshape(2, -1)
    counts = {f"{name} (receptors)": np.ravel(x) for name, x in runs.states.items()}
    write_table(folder / "states.csv", {"run": run, "time (ms)": ts[time], **counts})


def _write_sweeps(path: Path, runs: Runs, sweeps: Array, unit: str) -> None:
    columns = {f"run {n} ({unit})": row for n, row in enumerate(np.asarray(sweeps))}
    write_table(path, {"time (ms)": runs.ts, **columns})
