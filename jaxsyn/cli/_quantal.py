"""`jaxsyn quantal`: from evoked responses to sites, probability and quantal size."""

import argparse
import math
import re
import sys
from pathlib import Path

import numpy as np

from ..fitting.quantal._fit import fit_release
from ..fitting.quantal._result import ReleaseFit
from ..model._errors import InputError, check_count
from ..model._release import MAX_SITES
from ..model._scenario import write_scenario
from ..plot._quantal import report
from ._events_cells import files_in
from ._events_input import given_arguments
from ._folder import check_folder, new_results
from ._output import (
    goodness_summary,
    write_cells,
    write_estimates,
    write_figure,
    write_summary,
    write_table,
    write_text,
)
from ._quantal_input import cells_in
from ._quantal_scenario import scenario_of


def main(arguments: argparse.Namespace) -> int:
    check_count("--max-sites", arguments.max_sites, 2, MAX_SITES)
    paths, folder = files_in(arguments.recording), arguments.out
    check_folder(folder)
    cells = cells_in(paths, arguments)
    outcomes: dict[str, ReleaseFit | InputError] = {}
    for name, data in cells.items():
        try:
            if isinstance(data, InputError):
                raise data
            if len(cells) > 1:
                print(f"{name}:", file=sys.stderr)
            outcomes[name] = fit_release(
                data, max_sites=arguments.max_sites, progress=True
            )
        except InputError as error:
            if len(cells) == 1:
                raise
            outcomes[name] = error
            print(f"{name} was left out: {error}", file=sys.stderr)
    fits = {name: x for name, x in outcomes.items() if isinstance(x, ReleaseFit)}
    if not fits:
        raise InputError(f"none of the {len(cells):,} cells could be fitted")

    text = "\n\n".join(_text(name, x) for name, x in outcomes.items()) + "\n"
    with new_results(folder, paths) as draft:
        write_text(draft / "report.txt", text)
        write_cells(draft, [{"cell": name, **_row(x)} for name, x in outcomes.items()])
        for number, (name, fit) in enumerate(outcomes.items(), 1):
            if isinstance(fit, ReleaseFit):
                tag = f"-{number}-{re.sub(r'[^A-Za-z0-9]+', '_', name)[-40:]}"
                _write_cell(draft, tag if len(cells) > 1 else "", name, fit)
        results = [{"cell": name, **_results(x)} for name, x in outcomes.items()]
        write_summary(draft, "quantal", given_arguments(arguments), {"cells": results})
    print(text if len(cells) == 1 else "\n".join(map(_line, fits, fits.values())))
    print(
        f"Wrote the report, tables and figures to {folder}, and a scenario for jaxsyn run"
    )
    return 1 if all(fit.verdict == "unusable" for fit in fits.values()) else 0


def _text(name: str, outcome: ReleaseFit | InputError) -> str:
    if isinstance(outcome, InputError):
        return f"{name}\n{outcome}"
    notes = dict.fromkeys(f"Note: {note}" for x in outcome.data for note in x.notes)
    return "\n".join([name, *map(repr, outcome.data), *notes, repr(outcome)])


def _line(name: str, fit: ReleaseFit) -> str:
    shown = ("sites", "probability", "quantal_size")
    lines = "".join(f"\n  {x:12}  {fit.estimates[x]}" for x in shown)
    return f"{name}: {fit.model}; the fit is {fit.verdict}{lines}"


def _row(outcome: ReleaseFit | InputError) -> dict[str, object]:
    """A cell's line in `cells.csv`."""
    if isinstance(outcome, InputError):
        return {"problem": str(outcome)}
    row: dict[str, object] = {
        "verdict": outcome.verdict,
        "model": outcome.model,
        "sweeps": sum(len(x.values) for x in outcome.data),
    }
    for name, estimate in outcome.estimates.items():
        unit = f" ({estimate.unit})" if estimate.unit else ""
        row[name + unit] = estimate.value
        row[f"{name} low{unit}"], row[f"{name} high{unit}"] = (
            estimate.low,
            estimate.high,
        )
    loose = (name for name, x in outcome.estimates.items() if not x.identifiable)
    return row | {
        "not identifiable": "; ".join(loose),
        "misfit of the mean": outcome.misfit.mean,
        "run-down": outcome.run_down and outcome.run_down.value,
        "problem": "; ".join(outcome.objections),
    }


def _write_cell(folder: Path, tag: str, name: str, fit: ReleaseFit) -> None:
    write_estimates(folder / f"estimates{tag}.csv", fit.estimates)
    unit = f" ({fit.data[0].unit})" if fit.data[0].unit else ""
    counts = [len(x.mean) for x in fit.statistics]
    responses, *moments = np.concatenate(fit.statistics, axis=1)
    labels = "data mean", "data std", "model mean", "model std"
    write_table(
        folder / f"stimuli{tag}.csv",
        {
            "protocol": np.repeat(fit.protocols, counts),
            "stimulus": np.concatenate([np.arange(n) + 1 for n in counts]),
            # Sweeps with times of their own have no one time to show.
            "time (ms)": np.concatenate(
                [
                    x.times if x.times.ndim == 1 else x.times[0] * np.nan
                    for x in fit.data
                ]
            ),
            "responses": responses,
            **{label + unit: x for label, x in zip(labels, moments, strict=True)},
        },
    )
    write_scenario(scenario_of(fit), folder / f"fitted{tag}.toml")
    write_figure(folder / f"quantal{tag}.png", report(fit, name))


def _results(outcome: ReleaseFit | InputError) -> dict[str, object]:
    if isinstance(outcome, InputError):
        return {"problem": str(outcome)}

    def plain(record: tuple | None) -> dict[str, object] | None:
        """Its fields by name. JSON has no infinity, so an end that is open is null."""
        if record is None:
            return None
        fields = record._asdict()  # type: ignore[attr-defined]
        return {k: None if x == math.inf else x for k, x in fields.items()}

    return {
        "verdict": outcome.verdict,
        "objections": outcome.objections,
        "model": outcome.model,
        "ladder": list(map(plain, outcome.ladder)),
        "estimates": {name: plain(x) for name, x in outcome.estimates.items()},
        "conditions": list(outcome.probabilities),
        "log_likelihood": outcome.log_likelihood,
        "profile": outcome.profile._asdict(),
        "converged": outcome.converged,
        "goodness": goodness_summary(outcome.goodness),
        "misfit": plain(outcome.misfit),
        "run_down": plain(outcome.run_down),
        "variance_mean": plain(outcome.variance_mean),
        "failures": plain(outcome.failures),
        "assumptions": outcome.assumptions,
    }
