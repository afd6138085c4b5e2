"""Fits to events that differ as a cell's do: python -m benchmarks.fit_populations

Each population is 300 Gillespie events, whose receptor counts vary by 60% and time
scales by 20%. Coloured noise is added, and all passes a Bessel filter at 3 kHz. The
rates and the conductance are drawn anew for each. The fit is that of `jaxsyn fit` with
no flag, and so is told none of this.
"""

import argparse
import collections
import time
import warnings

import jax
import numpy as np
from scipy import signal

import jaxsyn as js

INTERVAL, HELD = 0.05, -70.0  # ms, mV
TS = INTERVAL * np.arange(-60, 440)
FINE = 4  # the receptors and the filter run on a grid this many times finer
PER_RUN = 5  # receptors; an event is the sum of several runs
SCHEMES = {
    "two": (["R + T <-> O: kon, koff"], {"kon": 1.0, "koff": 0.5}),
    "desensitising": (
        ["R + T <-> O: kon, koff", "O <-> D: desensitising, recovering"],
        {"kon": 1.0, "koff": 0.8, "desensitising": 0.3, "recovering": 0.25},
    ),
    "gated": (
        ["R + T <-> AR: kon, koff", "AR <-> O: opening, closing"],
        {"kon": 1.0, "koff": 1.0, "opening": 2.5, "closing": 1.2},
    ),
}


def population(seed, kind, count=300, receptors=50, noise=2.0):
    """The events, and their true conductance."""
    rng = np.random.default_rng(seed)
    transitions, rates = SCHEMES[kind]
    rates = {name: x * rng.lognormal(0, 0.2) for name, x in rates.items()}
    conductance = 0.02 * rng.lognormal(0, 0.2)
    # Transmitter is plentiful, so receptors are independent, and their counts add up.
    synapse = js.Synapse(
        transmitters=2000,
        receptors=PER_RUN,
        scheme=js.Scheme(transitions, rates, {"O": 1.0}),
        degradation_rate=5.0,
    )
    sizes = rng.gamma(0.6**-2, 0.6**2 * receptors / PER_RUN, count).round().clip(1)
    grid = INTERVAL / FINE * np.arange(2 * FINE * len(TS))
    runs = js.simulate(
        synapse,
        grid,
        key=jax.random.key(seed),
        realisations=int(sizes.sum()),
        method="gillespie",
        progress=False,
    )
    firsts = (sizes.cumsum() - sizes).astype(int)
    opened = np.add.reduceat(np.asarray(runs.occupied, int), firsts)
    ts = INTERVAL / FINE * np.arange(-400, FINE * len(TS)) + TS[0]
    ages = ts[None] / rng.gamma(0.2**-2, 0.2**2, (count, 1))
    index = np.rint(ages / grid[1]).astype(int).clip(0, len(grid) - 1)
    currents = np.take_along_axis(opened, index, axis=1) * conductance * HELD

    memory = np.exp(-grid[1] / 0.3)  # a correlation time of 0.3 ms, on a white floor
    slow, white = rng.normal(0, noise, (2, *currents.shape))
    currents += signal.lfilter([np.sqrt(1 - memory**2) * 0.7], [1, -memory], slow)
    bessel = signal.bessel(4, 3.0, fs=1 / grid[1], norm="mag", output="sos")
    sweeps = signal.sosfilt(bessel, currents + 2.5 * white)[:, 400::FINE]
    events = js.Recording(ts=TS, sweeps=sweeps, unit="pA", holding_potential=HELD)
    return events, conductance


def trial(seed, kind):
    """The states kept, both conductances over the truth, and whether it is covered."""
    events, truth = population(seed, kind)
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        fit = js.fit_ladder(js.detect_events(events), js.presets.S0)
    rung = next(rung for rung in fit.ladder if rung.kept)
    found = fit.estimates["channel_conductance"]
    classical = fit.fluctuation_analysis.peak_scaled_conductance or 0
    print(
        f"{seed:3} {kind:13} -> {rung.name:27} {fit.verdict:11} {found.value / truth:.2f} "
        f"({found.low / truth:.2f} to {found.high / truth:.2f}), peak-scaled "
        f"{classical / truth:.2f}; counts {fit.spread.receptors:.0%}, time scales "
        f"{fit.spread.time_scale:.0%}; {time.perf_counter() - began:.0f} s",
        flush=True,
    )
    covered = found.low < truth < found.high
    return len(rung.transitions) + 1, found.value / truth, classical / truth, covered


def main(states, first, sets):
    kinds = ["two"] if states == 2 else ["desensitising", "gated"]
    seeds = range(first, first + sets)
    kept, ours, classical, covered = zip(
        *(trial(seed, kinds[seed % len(kinds)]) for seed in seeds), strict=True
    )
    print(
        f"{states} states, {sets} populations; kept: {dict(collections.Counter(kept))}"
    )
    for name, ratios in (("fit", ours), ("peak-scaled analysis", classical)):
        errors = np.array(ratios) - 1
        rms = np.sqrt(np.mean(errors**2))
        print(f"  conductance by {name}: bias {errors.mean():+.1%}, rms {rms:.1%}")
    print(f"  the 95% interval covers the truth in {np.mean(covered):.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("states", type=int, nargs="*", default=[3, 2], help="2 or 3")
    parser.add_argument("--sets", type=int, default=50)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    for states in arguments.states:
        main(states, arguments.first, arguments.sets)
