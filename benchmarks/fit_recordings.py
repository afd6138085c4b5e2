"""`jaxsyn fit` on real cells: python -m benchmarks.fit_recordings [FOLDER]

Each fit is a new process with an empty compilation cache, and has no flag but units.
docs/fitting.md says where the recordings come from.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxsyn as js

from . import baseline
from .measure import once, report

CURRENTS = (
    "granule_cell_mepscs.csv",
    "17o05026_vc_stim.abf",
    "05210017_vc_abf1.abf",
    "18808025.abf",
    "ipscs.txt",
)
OTHERS = ("epsps.abf", "evoked_train.csv")
FLAGS = {"ipscs.txt": ("--time-unit", "ms", "--unit", "pA")}


class Misfits(NamedTuple):
    """The mean's are shares of the peak, and the others of the data's own value."""

    mean: float
    peak: float
    std_at_peak: float
    std_at_half_decay: float


def misfits(table, level):
    """From a moments.csv whose baseline is at `level`, by none of the fit's own code."""
    _, mean, model, std, model_std = np.loadtxt(table, delimiter=",", skiprows=1).T
    top = np.abs(mean - level).argmax()
    mean, model = ((x - level) / (mean[top] - level) for x in (mean, model))

    def last_above(share):
        return top + np.append(mean[top:] < share, True).argmax() - 1

    first = top - np.append(mean[top::-1] < 0.1, True).argmax() + 1
    errors = (model - mean)[first : last_above(0.1) + 1]
    surplus = model_std / std - 1
    rms = np.sqrt(np.mean(errors**2))
    return Misfits(rms, model.max() - 1, surplus[top], surplus[last_above(0.5)])


def cold_fit(path):
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{folder}/compiled"}
        words = [sys.executable, "-m", "jaxsyn", "fit", path, "--out", folder]
        words += FLAGS.get(path.name, ())
        seconds = once(
            lambda: subprocess.run(
                words, env=environment, check=True, capture_output=True
            )
        )
        results = json.loads(Path(folder, "summary.json").read_text())["results"]
        off = misfits(Path(folder, "moments.csv"), results["observation"]["baseline"])
    other = baseline.solve(js.presets.S0, np.array([10.0])).seconds
    kept = next(rung["name"] for rung in results["ladder"] if rung["kept"])
    channel = results["estimates"]["channel_conductance"]
    return (
        f"{path.name}: {results['events']['kept']} events, {kept}, {results['verdict']}; "
        f"mean {off.mean:.1%} rms, peak {off.peak:+.1%}; std {off.std_at_peak:+.0%} at "
        f"the peak, {off.std_at_half_decay:+.0%} at half decay; channel "
        f"{channel['value']:.3g} nS ({channel['low']:.3g} to {channel['high']:.3g}); "
        f"{seconds / other:.1f} baselines ({seconds:.0f} s against {other:.1f} s)"
    )


if __name__ == "__main__":
    usual = Path(__file__).parents[2] / "shared" / "recordings"
    folder = Path(sys.argv[1]) if sys.argv[1:] else usual
    for name in CURRENTS + OTHERS:
        if (folder / name).is_file():
            report(cold_fit, folder / name)
        else:
            print(f"{name} is not in {folder}, so it is skipped")
