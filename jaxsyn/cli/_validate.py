"""`jaxsyn validate`: particles against the master equation."""

import argparse
import textwrap

import numpy as np

from ..model._errors import InputError, check_count
from ..model._times import as_times
from ..model._toml import Table
from ..model._units import parse_quantity
from ..plot._validation import validation_figure
from ..sampling._simulate import MAX_REALISATIONS
from ..validation._validate import Validation, validate
from ._folder import check_folder, new_results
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
    check_folder(folder)
    runs = simulated(arguments, scenario, ts)
    # The engine for a geometry must see what the flags changed in it.
    synapse = scenario.synapse
    if synapse.geometry is not None:
        synapse = synapse.replace(geometry=runs.geometry)
    result = validate(runs, synapse, scenario.membrane, at=at)
    found, words = result.gaps, repr(result)

    tests = _rows(result)
    title = heading(arguments, runs)
    inputs = inputs_of(arguments, scenario, runs) | {"at": result.at}
    results = {
        "real_gap": bool(found),
        "verdict": words,
        "false_alarm_rate": result.false_alarm_rate,
        "tests": tests,
    }
    with new_results(folder, files_read(arguments)) as draft:
        columns = {key: [test[key] for test in tests] for key in tests[0]}
        write_table(draft / "tests.csv", columns)
        for name, table in result.tables.items():
            if name != "states" or names_states(scenario):
                write_table(draft / f"{name}.csv", table)
        write_figure(draft / "validation.png", validation_figure(result, title))
        write_summary(draft, "validate", inputs, results, arguments.seed)

    against = "the master equation"
    if result.slack:
        against = f"the spatial engine, whose means may be {result.slack:.0%} off"
    print(f"{title}, against {against}\n\n{_overview(result)}\n")
    for line in words.split("\n"):
        print(
            textwrap.fill(
                line, 88, subsequent_indent="    " if line.startswith(" ") else ""
            )
        )
    print(f"\nTables and figure are in {folder}")
    return 1 if found else 0


def _rows(result: Validation) -> list[Table]:
    """The lines of `tests.csv`."""
    found, names = result.gaps, {"distribution": "total variation distance"}
    return [
        {
            "quantity": check.quantity,
            "statistic": names.get(check.statistic, check.statistic),
            "time (ms)": check.times[0],
            "later time (ms)": check.times[-1],
            "unit": check.unit,
            **check.outcome._asdict(),
            "real_gap": check in found,
        }
        for check in result.checks
    ]


def _overview(result: Validation) -> str:
    """The p-values, with a column for each tested time."""
    checks, found = result.checks, result.gaps
    times = sorted({check.times[0] for check in checks})
    rows: dict[str, dict[float, str]] = {
        "p-value at (ms)": {t: f"{t:g}" for t in times}
    }
    for check in checks:
        row = rows.setdefault(f"{check.quantity}, {check.statistic}", {})
        row[check.times[0]] = (
            "*" if check in found else ""
        ) + f"{check.outcome.p_value:.2g}"
    return "\n".join(
        f"  {name:28}" + "".join(f"{row.get(t, '-'):>11}" for t in times)
        for name, row in rows.items()
    )
