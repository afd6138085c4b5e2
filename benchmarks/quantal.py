"""How well `fit_release` recovers drawn terminals and describes real cells, and how fast.

Name parts to run only those: python -m benchmarks.quantal speed drawn gontier
The others are chamberland, predictions, calcium, holler and large.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import optimize

import jaxsyn as js
from benchmarks.measure import once, report
from benchmarks.solve import baseline_seconds
from jaxsyn.fitting.quantal._layout import SweepLayout
from jaxsyn.fitting.quantal._search import search
from jaxsyn.numerics._precision import in_float64
from tests import terminals

FOLDER = Path(__file__).parents[2] / "shared" / "recordings" / "amplitudes"
SETS = 50
TRUTHS = {"depletion": terminals.DEPRESSING, "facilitation": terminals.FACILITATING}


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def recovery(model, through_sweeps):
    truth, fits = TRUTHS[model], []
    for seed in range(SETS):
        if through_sweeps:
            data = js.measure_events(js.detect_events(terminals.recorded(seed, truth)))
        else:
            data = terminals.drawn(seed, truth)
        fits.append(js.fit_release(data))
    size = truth["quantal_size"]
    ours = [fit.estimates["quantal_size"].value / size - 1 for fit in fits]
    classical = [
        x.variance_mean.quantal_size / size - 1 for x in fits if x.variance_mean
    ]

    def covered(name):
        found = [fit.estimates.get(name) for fit in fits]
        return np.mean([bool(x) and x.low <= truth[name] <= x.high for x in found])

    # The noise of a sample is not that of an amplitude.
    names = [name for name in truth if not (through_sweeps and name == "noise")]
    return (
        f"{model}, {'through detect_events' if through_sweeps else 'from amplitudes'}: the "
        f"model is kept in {np.mean([fit.model == model for fit in fits]):.0%}, and good in "
        f"{np.mean([fit.verdict == 'good' for fit in fits]):.0%}; q is off by {rms(ours):.1%} "
        f"rms, and by variance against mean {rms(classical):.1%}; intervals cover "
        + ", ".join(f"{name} {covered(name):.0%}" for name in names)
    )


def drawn():
    for through_sweeps in False, True:
        for model in TRUTHS:
            report(recovery, model, through_sweeps)


def mean_misses(protocols, predict):
    """The errors of the mean at each stimulus, and the largest mean."""
    means = [np.nanmean(x.values, axis=0) for x in protocols]
    misses = [predict(x.times) - mean for x, mean in zip(protocols, means, strict=True)]
    return np.concatenate(misses), np.abs(np.concatenate(means)).max()


def summary(fit):
    lines = "; ".join(f"{name} {x}" for name, x in fit.estimates.items())
    return f"{fit.model}. {fit.headline} {lines}"


def gontiers(cell):
    data = js.read_amplitudes(FOLDER / "gontier2023.csv", where={"cell": cell})
    fit = js.fit_release(data)
    regular = [x for x in data if x.protocol in ("short", "long")]

    def off(protocols):
        misses, largest = mean_misses(protocols, lambda ts: fit.predict(ts).mean)
        return (
            f"{' and '.join(x.protocol for x in protocols)} {rms(misses) / largest:.1%}"
        )

    each = ", ".join(map(off, [regular, regular[:1], regular[1:]]))
    return f"Gontier's cell {cell}: the mean is off in {each}; {summary(fit)}"


def gontier():
    for cell in range(1, 5):
        report(gontiers, cell)


def tsodyks_markram(times, logs):
    """Mean responses, for the logarithms of the first, U, f and the two time constants."""
    first, rest, step, lasting, recovery = np.exp(logs)
    chance, filled, means = rest, 1.0, []
    for gap in np.diff(times, append=np.inf):
        means.append(first * chance * filled / rest)
        filled = 1 - (1 - filled * (1 - chance)) * np.exp(-gap / recovery)
        chance = rest + (chance + step * (1 - chance) - rest) * np.exp(-gap / lasting)
    return np.array(means)


def least_squares(protocols):
    """The best of several fits of the mean alone."""

    def misses(logs):
        return mean_misses(protocols, lambda ts: tsodyks_markram(ts, logs))[0]

    bounds = -12, [5, 0, 0, 12, 12]
    starts = [np.log([1, u, u, 200, tau]) for u in (0.007, 0.1) for tau in (10, 150)]
    fits = [optimize.least_squares(misses, x, bounds=bounds) for x in starts]
    best = min(fits, key=lambda fit: fit.cost).x
    return lambda ts: tsodyks_markram(ts, best)


def chamberlands():
    data, began = (
        js.read_amplitudes(FOLDER / "chamberland2018.csv"),
        time.process_time(),
    )
    fit = js.fit_release(data)
    seconds = time.process_time() - began
    misses, largest = mean_misses(data, lambda ts: fit.predict(ts).mean)
    theirs = rms(mean_misses(data, least_squares(data))[0])
    return (
        f"Chamberland's protocols: the mean is off by {rms(misses) / largest:.1%}, and by least "
        f"squares {theirs / largest:.1%}; {seconds:.0f} s of CPU time; {summary(fit)}"
    )


@in_float64
def searched(protocols):
    """The mean of `fit_release`'s terminal, without the time that its intervals take."""
    profile = search(SweepLayout.of(protocols), 200, lambda: None)[0]
    found = profile.objective.terminal(profile.best.point)
    first = found.sites * found.quantal_size * found.probability[0]
    plastic = found.facilitation, found.facilitation_time, found.recovery_time
    logs = np.log(np.maximum([first, found.probability[0], *plastic], 1e-12))
    return lambda ts: tsodyks_markram(ts, logs)


def left_out():
    data, errors = js.read_amplitudes(FOLDER / "chamberland2018.csv"), []
    largest = max(np.nanmean(x.values, axis=0).max() for x in data)
    for protocol in data:
        rest = [x for x in data if x is not protocol]
        models = searched(rest), least_squares(rest)
        errors.append([rms(mean_misses([protocol], x)[0]) / largest for x in models])
    ours, squares = np.mean(errors, axis=0)
    return (
        f"One of Chamberland's protocols that is left out is off by {ours:.2%} on average, and "
        f"by least squares {squares:.2%}; each by {np.round(errors, 3).tolist()}"
    )


def chamberland():
    report(chamberlands)


def predictions():
    report(left_out)


def in_calcium():
    files = {
        "1.2 mM": "evoked_train.csv",
        "2.5 mM": "evoked/evoked_train_high_calcium.csv",
    }
    data = []
    for condition, name in files.items():
        events = js.detect_events(js.read_recording(FOLDER.parent / name))
        each = js.Amplitudes.from_measurements(js.measure_events(events))
        data += [x.replace(condition=condition) for x in each]
    fit = js.fit_release(data)
    return f"One synapse in two calcium levels: {summary(fit)}; run-down {fit.run_down}"


def calcium():
    report(in_calcium)


def hollers():
    cells = js.read_amplitudes(FOLDER / "holler2021.csv", where={"stable": 1})
    return "\n".join(
        f"Holler's pair {x.cell}: {summary(js.fit_release(x))}" for x in cells
    )


def holler():
    report(hollers)


def cold(cell):
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "jaxsyn", "quantal", FOLDER / "gontier2023.csv"]
        line += ["--where", f"cell={cell}", "--out", f"{folder}/out"]
        empty = os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{folder}/compiled"}
        seconds = once(
            lambda: subprocess.run(line, env=empty, check=True, capture_output=True)
        )
    return (
        f"jaxsyn quantal of Gontier's cell {cell}, cold: {seconds / baseline_seconds():.1f} "
        f"baselines ({seconds:.1f} s)"
    )


def speed():
    for cell in range(1, 5):
        report(cold, cell)


def largest():
    truth = terminals.DEPRESSING | {"sites": 200}
    data, fits = terminals.drawn(0, truth, 20.0 * np.arange(10), sweeps=10_000), []
    seconds = once(lambda: fits.append(js.fit_release(data, max_sites=300)))
    return f"200 sites and 100,000 responses: {seconds:.0f} s; {summary(fits[0])}"


def large():
    report(largest)


if __name__ == "__main__":
    parts = {
        x.__name__: x
        for x in (
            speed,
            drawn,
            gontier,
            chamberland,
            predictions,
            calcium,
            holler,
            large,
        )
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
