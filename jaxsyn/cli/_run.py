"""The command `jaxsyn run`, which computes the exact noise of a scenario."""

import argparse
import functools
import importlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from tqdm import tqdm

from ..cme._choice import tolerance_for
from ..cme._comparison import compare
from ..cme._responses import responses
from ..cme._solve import solve
from ..membrane._budget import budget_of
from ..membrane._current import current
from ..membrane._psp import analyse, potential_of
from ..model._constants import Range
from ..model._parameters import has_two_states
from ..model._scenario import as_tables, write_scenario
from ..model._units import parse_quantity
from ._folder import make_folder, new_results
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
    tolerance, folder = tolerance_for(synapse, arguments.tolerance), arguments.out
    options = {"tolerance": tolerance, "method": arguments.method}
    make_folder(folder)

    layout = "{desc:<12} {percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(total=5, bar_format=layout, disable=None, leave=False) as bar:

        def stage(name: str, function: Any, *args: Any, **options: Any) -> Any:
            bar.set_description_str(name)
            result = function(*args, **options)
            bar.update()
            return result

        potential = functools.partial(
            analyse, synapse, membrane, ts, "nonlinear", every_source=True, **options
        )
        # XLA compiles on one core, so the other loads Matplotlib and then the potential's
        # program. Ctrl-C cannot stop a thread, so an analysis of many solves stays here.
        background = ThreadPoolExecutor(1)
        try:
            background.submit(importlib.import_module, "._run_report", __package__)
            analysed: Callable = potential
            if has_two_states(synapse) and not synapse.release.is_random:
                analysed = background.submit(potential).result
            solution = stage("solving", solve, synapse, ts, **options)
            analysis = stage("potential", analysed)
        finally:
            background.shutdown(cancel_futures=True)
        from . import _run_report as report

        comparison = stage("comparing", compare, solution)
        clamp = current(solution, membrane, holding)
        release = synapse.release
        peak = np.max(np.asarray(solution.occupied.mean))
        shown = np.array(release.times) < ts[-1]
        train = shown.sum() > 1 and peak > 0 and release.probabilities[0] > 0
        results = report.Results(
            solution,
            potential_of(analysis),
            clamp,
            comparison,
            budget_of(analysis, clamp.unitary) if release.is_random else None,
            responses(_up_to(synapse, shown), **options) if train else None,
        )
        figure = stage("drawing", report.figure, results, str(arguments.scenario))
        tables, findings = report.tables(results), report.findings(results)
        inputs = {
            "scenario": arguments.scenario,
            **as_tables(scenario),
            "until_ms": ts[-1],
            "points": len(ts),
            "tolerance": tolerance,
            "holding_potential_mV": holding,
        }
        with new_results(folder, files_read(arguments)) as draft:
            for name, columns in tables.items():
                if name != "states.csv" or names_states(scenario):
                    write_table(draft / name, columns)
            write_scenario(scenario, draft / "scenario.toml")
            stage("writing", write_figure, draft / "figure.png", figure)
            write_summary(draft, "run", inputs, findings)

    print(report.text(inputs, findings))
    print(f"\nTables, figure.png and summary.json are in {folder}")
    return 0


def _up_to(synapse: Any, shown: np.ndarray) -> Any:
    """The synapse without the releases that come after the last time."""
    release = synapse.release
    times, chances = np.array(release.times)[shown], release.probabilities[shown]
    return synapse.replace(release=release.replace(times=times, probability=chances))
