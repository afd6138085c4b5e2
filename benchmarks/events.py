"""The speed and the accuracy of finding and measuring events.

python -m benchmarks.events [FOLDER], where the folder holds the real recordings.
"""

import contextlib
import io
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import signal

from jaxsyn import read_recording
from jaxsyn.cli._main import main

from . import simulated_events as simulated

RECORDINGS = Path(__file__).parents[2] / "shared" / "recordings"
NOISES = "17o05026_vc_stim.abf", "05210017_vc_abf1.abf", "18808025.abf"
# Size in standard deviations of the noise; rise and decay in ms; slow share; spread.
CASES = (3, 0.3, 3, 0, 0), (3, 1, 8, 0, 0), (3, 0.1, 1, 0, 0), (4, 0.3, 3, 0, 0)
CASES += (6, 0.3, 3, 0, 0.25), (10, 0.2, 1.5, 0.2, 0.25)
POTENTIALS = (0.6, 2, 30), (1, 1.5, 20), (2, 0.8, 12)  # mV; rise and decay in ms


def in_new_process(function, *arguments):
    # On a busy machine BLAS threads spin, and add to the baseline's CPU time.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def write(path, minutes, seed=0):
    """A recording at 20 kHz, with ten events a second."""
    rng = np.random.default_rng(seed)
    noise = signal.lfilter(
        [0.6], [1, -0.8], rng.normal(size=round(minutes * 1_200_000))
    )
    recording, *_ = simulated.with_events(noise, 10, 0.3, 3, rng, spread=0.25)
    if path.suffix == ".csv":
        table = np.c_[recording.ts, recording.sweeps[0]]
        np.savetxt(path, table, "%.2f", ",", header="Time (ms),I (pA)", comments="")
    else:
        np.savez(path, current_pA=recording.sweeps[0].astype(np.float32), rate_khz=20)


def command(path):
    """The CPU seconds and the peak GB of `jaxsyn events`, with its imports and figure."""
    start = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()):
        assert main(["events", str(path), "--out", str(path.parent / "out")]) == 0
    unit = 1 if sys.platform == "darwin" else 1024
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    return time.process_time() - start, memory


def baseline():
    """In CPU seconds too, so that a busy machine does not flatter the ratio."""
    # These load JAX, which must not count as ours.
    from jaxsyn import presets

    from .baseline import solve, tabulate
    from .solve import S0_TIMES

    splines = tabulate(presets.S0, S0_TIMES[-1])  # no part of the baseline's time
    start = time.process_time()
    solve(presets.S0, S0_TIMES, splines=splines)
    return time.process_time() - start


def speed():
    unit = in_new_process(baseline)
    print(f"A baseline takes {unit:.1f} s.")
    for minutes, suffix in (
        (2.5, "npz"),
        (5, "npz"),
        (10, "npz"),
        (20, "npz"),
        (10, "csv"),
    ):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"cell.{suffix}")
            in_new_process(write, path, minutes)
            seconds, memory = in_new_process(command, path)
        print(
            f"{minutes:4} minutes as {suffix}: {seconds:5.1f} s, {seconds / unit:.2f} "
            f"baselines, {memory:.2f} GB",
            flush=True,
        )
    with tempfile.TemporaryDirectory() as folder:
        cells = Path(folder, "cells")
        cells.mkdir()
        for seed in range(60):
            write(cells / f"cell_{seed}.npz", 1 / 60, seed)
        seconds, memory = in_new_process(command, cells)
    print(
        f"60 files of 1 s: {seconds:5.1f} s, {seconds / unit:.2f} baselines, {memory:.2f} GB"
    )


def accuracy(folder):
    """About 400 events for each case, in a cell's own noise and in its Gaussian twin."""
    for name in NOISES:
        pieces = simulated.quiet_stretches(folder / name)
        for twin in (False, True):
            print(f"{name}, {len(pieces)} quiet pieces{', phases shuffled' * twin}")
            for seed, (size, rise, decay, slow, spread) in enumerate(CASES):
                rng = np.random.default_rng(seed)
                trace = simulated.noise(pieces, 60, rng)
                trace = simulated.shuffled(trace, rng) if twin else trace
                found, false, errors = simulated.score(
                    *simulated.with_events(
                        trace, size, rise, decay, rng, slow, spread, 150
                    )
                )
                print(
                    f"  {size:2} SD, {rise} and {decay} ms: {found:.1%} found, {false:.1%} "
                    f"false; {listed(errors)}",
                    flush=True,
                )
    print("epsps.abf, whole: its own events overlap those that are added")
    trace = read_recording(folder / "epsps.abf").sweeps[0]
    for size, rise, decay in POTENTIALS:
        recording, *truth = simulated.with_events(
            trace, -size, rise, decay, np.random.default_rng(0), 0, 0.25, 500
        )
        errors = simulated.score(recording.replace(unit="mV"), *truth)[2]
        print(f"  {size} mV, {rise} and {decay} ms: {listed(errors)}")


def listed(errors):
    return ", ".join(f"{name} {x:+.1%}" for name, x in errors.items())


if __name__ == "__main__":
    speed()
    folder = Path(sys.argv[1]) if sys.argv[1:] else RECORDINGS
    if folder.is_dir():
        accuracy(folder)
    else:
        print(f"Accuracy is not measured: the real recordings are not in {folder}.")
