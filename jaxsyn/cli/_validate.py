"""`jaxsyn validate`: particles against the master equation."""

import argparse
import textwrap
from pathlib import Path

import numpy as np

from ..model._errors import InputError, check_count
from ..model._times import as_times
from ..model._toml import Table
from ..model._units import parse_quantity
from ..plot._validation import validation_figure
from ..sampling._runs import Runs
from ..sampling._simulate import MAX_REALISATIONS
from ..validation._checks import (
    FALSE_ALARM_RATE,
    Prediction,
    RunCheck,
    gaps,
    predict,
    run_checks,
    sample_autocovariance,
)
from ..validation._verdict import verdict
from ._folder import make_folder, new_results
from ._inputs import files_read, names_states, scenario_and_times
from ._output import write_figure, write_summary, write_table
from ._sampling import heading, inputs_of, simulated


def main(arguments: argparse.Namespace) -> int:
    scenario, ts = scenario_and_times(arguments)
    check_count("--realisations", arguments.realisations, 2, MAX_REALISATIONS)
    at = [parse_quantity("--at", text, "ms") for text in arguments.at]
    if at and as_times(at, "--at", ordered=False).max() > ts[-1]:
        raise InputError(f"--at {max(at):g} is after the last time; raise --until")
    ts = np.union1d(ts, at)
    folder = arguments.out
    make_folder(folder)
    runs = simulated(arguments, scenario, ts)
    # The engine for a geometry must see what the flags changed in it.
    synapse = scenario.synapse
    if synapse.geometry is not None:
        synapse = synapse.replace(geometry=runs.geometry)
    model = predict(synapse, scenario.membrane, ts, at)
    checks = run_checks(runs, model)
    found, words = gaps(checks), verdict(checks, arguments.realisations)

    tests = [_row(check, check in found) for check in checks]
    title = heading(arguments, runs)
    inputs = inputs_of(arguments, scenario, runs) | {"at": ts[model.tested]}
    results = {
        "real_gap": bool(found),
        "verdict": words,
        "false_alarm_rate": FALSE_ALARM_RATE,
        "tests": tests,
    }
    with new_results(folder, files_read(arguments)) as draft:
        columns = {key: [test[key] for test in tests] for key in tests[0]}
        write_table(draft / "tests.csv", columns)
        _write_curves(draft, runs, model)
        if names_states(scenario):
            _write_states(draft / "states.csv", runs, model)
        write_figure(draft / "validation.png", validation_figure(runs, model, title))
        write_summary(draft, "validate", inputs, results, arguments.seed)

    against = "the master equation"
    if model.slack:
        against = f"the spatial engine, whose means may be {model.slack:.0%} off"
    print(f"{title}, against {against}\n\n{_overview(checks)}\n")
    for line in words.split("\n"):
        print(textwrap.fill(line, 88, subsequent_indent="    " * line.startswith(" ")))
    print(f"\nTables and figure are in {folder}")
    return 1 if found else 0


def _row(check: RunCheck, real_gap: bool) -> Table:
    distance = check.statistic == "distribution"
    return {
        "quantity": check.quantity,
        "statistic": "total variation distance" if distance else check.statistic,
        "time (ms)": check.times[0],
        "later time (ms)": check.times[-1],
        "unit": check.unit,
        **check.outcome._asdict(),
        "real_gap": real_gap,
    }


def _overview(checks: list[RunCheck]) -> str:
    """The p-values, with a column for each tested time."""
    times = sorted({check.times[0] for check in checks})
    rows: dict[str, dict[float, str]] = {
        "p-value at (ms)": {t: f"{t:g}" for t in times}
    }
    found = gaps(checks)
    for check in checks:
        row = rows.setdefault(f"{check.quantity}, {check.statistic}", {})
        row[check.times[0]] = "*" * (check in found) + f"{check.outcome.p_value:.2g}"
    return "\n".join(
        f"  {name:28}" + "".join(f"{row.get(t, '-'):>11}" for t in times)
        for name, row in rows.items()
    )


def _write_curves(folder: Path, runs: Runs, model: Prediction) -> None:
    """The numbers behind the figure."""
    for quantity, pmfs in model.pmfs.items():
        sweeps = np.asarray(getattr(runs, quantity))
        size = max(pmfs.shape[1], sweeps.max() + 1)
        columns = {f"{quantity} (count)": np.arange(size)}
        for i, pmf in zip(model.tested, pmfs, strict=True):
            when = f"at {model.ts[i]:.12g} ms (probability)"
            columns[f"runs {when}"] = np.bincount(sweeps[:, i], minlength=size) / len(
                sweeps
            )
            columns[f"CME {when}"] = np.pad(pmf, (0, size - len(pmf)))
        write_table(folder / f"{quantity}.csv", columns)

    rows = [
        (model.ts[i], *values)
        for i, curve in model.autocovariances.items()
        for values in zip(
            model.ts[i:], sample_autocovariance(runs, i), curve, strict=True
        )
    ]
    names = "time (ms)", "later time (ms)", "runs (receptors^2)", "CME (receptors^2)"
    table = dict(zip(names, np.reshape(rows, (-1, len(names))).T, strict=True))
    write_table(folder / "autocovariance.csv", table)

    sweeps = np.asarray(runs.potential)
    within = np.abs(sweeps - model.potential_mean) <= 2 * model.potential_std
    table = {
        "time (ms)": model.ts,
        "runs mean (mV)": sweeps.mean(axis=0),
        "CME mean (mV)": model.potential_mean,
        "runs std (mV)": sweeps.std(axis=0, ddof=1),
        "CME std (mV)": model.potential_std,
        "runs within 2 CME std (share)": within.mean(axis=0),
    }
    write_table(folder / "potential.csv", table)


def _write_states(path: Path, runs: Runs, model: Prediction) -> None:
    table = {"time (ms)": model.ts}
    for name, (mean, _) in model.states.items():
        table[f"runs mean {name} (receptors)"] = np.mean(
            np.asarray(runs.states[name]), 0
        )
        table[f"CME mean {name} (receptors)"] = mean
    write_table(path, table)
