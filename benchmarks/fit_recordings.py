"""`jaxsyn fit` on real cells: python -m benchmarks.fit_recordings [FOLDER]

Each fit is a new process with an empty compilation cache, and has no flag but units.
docs/measurements.md says where the recordings come from.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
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
    places = [top, last_above(0.5)]
    rms = np.sqrt(np.mean(errors**2))
    return Misfits(rms, model.max() - 1, *(model_std[places] / std[places] - 1))


def cold_fit(path, folder):
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
        words = [sys.executable, "-m", "jaxsyn", "fit", path, "--out", folder]
        words += FLAGS.get(path.name, ())
        seconds = once(
            lambda: subprocess.run(
                words, env=environment, check=True, capture_output=True
            )
        )
    results = json.loads((folder / "summary.json").read_text())["results"]
    off = misfits(folder / "moments.csv", results["observation"]["baseline"])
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


def draw(folders, path):
    """The manual's figure: each cell's mean and standard deviation, and the model's."""
    figure, axes = plt.subplots(2, 3, figsize=(11, 6), layout="constrained")
    for ax, folder in zip(axes.flat, folders, strict=False):
        table = np.genfromtxt(folder / "moments.csv", delimiter=",", skip_header=1)
        ts, mean, model, std, model_std = table.T
        ax.fill_between(ts, mean - std, mean + std, color="#0072B2", alpha=0.2, lw=0)
        ax.plot(ts, mean, color="#0072B2", label="data: mean ± SD")
        ax.plot(ts, model, color="#D55E00", label="model: mean ± SD")
        ax.plot(ts, np.c_[model - model_std, model + model_std], ":", color="#D55E00")
        label = "current (pA)" if folder.name in CURRENTS else "potential (mV)"
        ax.set(title=folder.name, xlabel="time (ms)", ylabel=label)
        ax.spines[["top", "right"]].set_visible(False)
    axes[0, 0].legend(frameon=False, loc="lower right")
    figure.savefig(path, dpi=110)


def main(recordings, figure):
    with tempfile.TemporaryDirectory() as scratch:
        folders = []
        for name in CURRENTS + OTHERS:
            if (recordings / name).is_file():
                folders.append(Path(scratch, name))
                report(cold_fit, recordings / name, folders[-1])
            else:
                print(f"{name} is not in {recordings}, so it is skipped")
        if figure:
            draw(folders, figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    usual = Path(__file__).parents[2] / "shared" / "recordings"
    parser.add_argument("folder", type=Path, nargs="?", default=usual)
    parser.add_argument("--figure", help="Where to save the manual's figure.")
    arguments = parser.parse_args()
    main(arguments.folder, arguments.figure)
