"""The command `jaxsyn run`, which computes the exact noise of a scenario."""

import argparse
import functools
import importlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..calls._progress import progress
from ..cme._comparison import compare
from ..cme._responses import Responses, responses
from ..cme._solve import Solution, solve
from ..membrane._budget import noise_budget
from ..membrane._current import current
from ..membrane._psp import psp
from ..model._constants import Range
from ..model._parameters import scatters
from ..model._scenario import as_tables, write_scenario
from ..model._units import parse_quantity
from ._folder import check_folder, new_results
from ._inputs import files_read, names_states, scenario_and_times
from ._output import write_figure, write_summary, write_table


def main(arguments: argparse.Namespace) -> int:
    """Solve the scenario, write the results' folder, and print a summary."""
    scenario, ts = scenario_and_times(arguments)
    synapse, membrane = scenario.synapse, scenario.membrane
    holding = float(membrane.resting_potential)
    if arguments.holding_potential is not None:
        holding = parse_quantity(
            "--holding-potential", arguments.holding_potential, "mV"
        )
        Range("mV").check("--holding-potential", holding)
    options = {"tolerance": arguments.tolerance, "method": arguments.method}
    check_folder(folder := arguments.out)

    is_random = synapse.release.is_random or scatters(synapse)
    potential = functools.partial(psp, synapse, membrane, ts, **options)
    # XLA compiles on one core, so the other loads Matplotlib and then the potential's program.
    # Ctrl-C cannot stop a thread, so the potential of a train stays here.
    background = ThreadPoolExecutor(1)
    try:
        background.submit(importlib.import_module, "._run_report", __package__)
        is_short = len(synapse.release.times) == 1 and not is_random
        voltages = background.submit(potential).result if is_short else potential
        solution = solve(synapse, ts, **options)
        with progress("psp"):
            voltage = voltages()
    finally:
        background.shutdown(cancel_futures=True)
    from . import _run_report as report

    budget = None
    if is_random:
        budget = noise_budget(
            synapse, membrane, ts, holding_potential=holding, **options
        )
    clamp, train = current(solution, membrane, holding), _responses(solution, options)
    results = report.Results(solution, voltage, clamp, compare(solution), budget, train)
    tables, findings = report.tables(results), report.findings(results)
    inputs = {
        "scenario": arguments.scenario,
        **as_tables(scenario),
        "until_ms": ts[-1],
        "points": len(ts),
        "tolerance": solution.tolerance,
        "holding_potential_mV": holding,
    }
    with progress("writing"), new_results(folder, files_read(arguments)) as draft:
        for name, columns in tables.items():
            if name != "states.csv" or names_states(scenario):
                write_table(draft / name, columns)
        write_scenario(scenario, draft / "scenario.toml")
        write_figure(
            draft / "figure.png", report.figure(results, str(arguments.scenario))
        )
        write_summary(draft, "run", inputs, findings)

    print(report.text(inputs, findings))
    print(f"\nTables, figure.png and summary.json are in {folder}")
    return 0


def _responses(solution: Solution, options: dict) -> Responses | None:
    """The responses to the spikes before the last time, if they make a train that has a ratio."""
    synapse, release = solution.synapse, solution.synapse.release
    count = int(np.searchsorted(release.times, np.asarray(solution.ts)[-1]))
    if (
        count < 2
        or release.probabilities[0] == 0
        or not np.any(np.asarray(solution.occupied.mean))
    ):
        return None
    chances = release.probability
    shown = release.replace(
        times=release.times[:count],
        probability=chances[:count] if isinstance(chances, tuple) else chances,
    )
    return responses(synapse.replace(release=shown), **options)
