"""`jaxsyn fit`: from a recording to constants, a scenario file and a figure."""

import argparse
import dataclasses
from pathlib import Path

import numpy as np

from ..fitting._fit import fit
from ..fitting._ladder import STARTS, fit_ladder
from ..fitting.report._result import Fit
from ..model._scenario import (
    UNITS,
    Scenario,
    as_tables,
    read_scenario,
    with_settings,
    write_scenario,
)
from ..model._toml import Table
from ..plot._fit import report
from ._events_input import given_arguments, quantity, recording_and_events
from ._folder import check_folder, new_results
from ._inputs import files_read, with_given_scheme
from ._output import (
    goodness_summary,
    write_estimates,
    write_figure,
    write_summary,
    write_table,
    write_text,
)

_UNUSED_BY_CURRENTS = ("capacitance", "leak_conductance", "resting_potential", "area")


def main(arguments: argparse.Namespace) -> int:
    scenario = with_given_scheme(read_scenario(arguments.scenario), arguments)
    scenario = with_settings(scenario, arguments.settings)
    held = quantity("--holding-potential", arguments.holding_potential, "mV")
    free = arguments.free and ",".join(arguments.free).replace(",", " ").split()
    given = _given(arguments, scenario)
    check_folder(arguments.out)
    cell = recording_and_events(arguments)[1], scenario.synapse, scenario.membrane
    options: Table = {
        "holding_potential": held,
        "resting_potential": given.get("resting_potential"),
        "infer_reversal": "reversal_potential" not in given,
        "progress": True,
    }
    if free or scenario.synapse.scheme is not None:
        result = fit(*cell, free=free, **options)
    else:
        starts = {name: x for name, x in given.items() if name in STARTS}
        result = fit_ladder(*cell, starts=starts, **options)
    assumed = (*result.assumptions, *_assumptions(result, held))
    result = dataclasses.replace(result, assumptions=assumed)
    text = f"{result}\n\n{arguments.recording.name}\n{result.events}\n"

    folder = arguments.out
    inputs = given_arguments(arguments)
    inputs |= {"free": list(result.estimates), "start": as_tables(scenario)}
    with new_results(folder, [arguments.recording, *files_read(arguments)]) as draft:
        write_text(draft / "report.txt", text)
        _write_tables(draft, result)
        write_scenario(_runnable(result), draft / "fitted.toml")
        write_figure(draft / "fit.png", report(result, arguments.recording.name))
        write_summary(draft, "fit", inputs, _results(result))
    print(f"{text}Wrote the report, tables and fit.png to {folder}, and fitted.toml,")
    print("which describes an event of mean size for jaxsyn run")
    return 1 if result.verdict == "unusable" else 0


def _given(arguments: argparse.Namespace, scenario: Scenario) -> dict[str, float]:
    """The constants that the user chose: by --set, or away from S0's in a file."""
    named = {
        text.partition("=")[0].strip().rpartition(".")[2] for text in arguments.settings
    }
    is_file = Path(arguments.scenario).is_file()
    tables, usual = as_tables(scenario), as_tables(read_scenario("S0"))
    return {
        name: value
        for table in ("synapse", "membrane")
        for name, value in tables[table].items()
        if name in named or (is_file and value != usual[table].get(name))
    }


def _assumptions(result: Fit, held: float | None) -> list[str]:
    """What neither the file nor the fit supplied."""
    unused = _UNUSED_BY_CURRENTS if result.events.unit == "pA" else ()
    tables = as_tables(Scenario(result.synapse, result.membrane))
    scheme = result.synapse.scheme
    fixed = ", ".join(
        f"{name} = {value:g} {UNITS[table][name]}".strip()
        for table in ("synapse", "membrane")
        for name, value in tables[table].items()
        if name not in (*result.estimates, *unused)
    )
    texts = [f"{fixed} (change them with --set)"] if fixed else []
    if scheme and (
        rates := [name for name in scheme.rates if name not in result.estimates]
    ):
        texts.append(f"the scheme's {', '.join(rates)} as given (fit them with --free)")
    if (
        result.events.unit == "pA"
        and held is None
        and result.events.holding_potential is not None
    ):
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
    synapse = result.synapse.replace(release=release, **counts)
    # Without a scheme the file stays one that every release of jaxsyn reads.
    duration = float(f"{np.ptp(result.ts):.2g}") if synapse.scheme else None
    return Scenario(synapse, result.membrane, duration=duration)


def _estimates(result: Fit) -> Table:
    chance = result.release_probability
    return result.estimates | ({"release_probability": chance} if chance else {})


def _write_tables(folder: Path, result: Fit) -> None:
    write_estimates(folder / "estimates.csv", _estimates(result) | result.combinations)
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


def _results(result: Fit) -> Table:
    events, classical = result.events, result.fluctuation_analysis
    observation = dataclasses.asdict(result.observation)
    return {
        "verdict": result.verdict,
        "objections": result.objections,
        "misfit": result.misfit._asdict(),
        "ladder": [rung._asdict() for rung in result.ladder],
        "spread": result.spread._asdict(),
        "converged": result.converged,
        "estimates": {name: x._asdict() for name, x in _estimates(result).items()},
        "combinations": {name: x._asdict() for name, x in result.combinations.items()},
        "correlation": result.correlation,
        "log_likelihood": result.log_likelihood,
        "goodness": goodness_summary(result.goodness),
        "fluctuation_analysis": classical and classical._asdict(),
        "observation": observation | {"dither": np.min(observation["dither"])},
        "size_cv": result.synapse.release.size_cv,
        "filter_cutoff": result.filter_cutoff,
        "holding_potential": result.holding_potential,
        "resting_potential": result.membrane.resting_potential,
        "reversal_potential": result.membrane.reversal_potential,
        "events": {
            "kept": len(events.sweeps),
            "outliers": int(result.outliers.sum()),
            "dropped": dict(events.dropped),
            "unit": events.unit,
            "notes": events.notes,
        },
        "assumptions": result.assumptions,
    }
