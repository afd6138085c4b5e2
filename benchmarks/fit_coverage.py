"""Do the fit's 95% intervals cover the truth? python -m benchmarks.fit_coverage

Each data set is 200 Gillespie sweeps of S0, 500 samples each at 50 kHz, with coloured
noise. Each free constant starts three times too high or too low.
"""

import argparse
import time

import jax
import numpy as np
from scipy import signal

import jaxsyn as js

INTERVAL = 0.02  # ms
HELD = -70.0  # mV
CASES = ("noise", "filter", "jitter", "size", "potential")
FREE = ("receptors", "binding_rate", "unbinding_rate", "degradation_rate")


def make_events(seed, case="noise", sweeps=200, samples=500):
    """Sweeps with a baseline of 1 ms, and noise that has a correlation of 0.9."""
    rng = np.random.default_rng(seed)
    ts = INTERVAL * (np.arange(samples) - 50)
    # Onsets that jitter are drawn from a grid four times finer than the samples.
    fine = 4 if case == "jitter" else 1
    runs = js.simulate(
        js.presets.S0,
        INTERVAL / fine * np.arange(fine * samples),
        key=jax.random.key(seed),
        realisations=sweeps,
        method="gillespie",
        membrane=js.Membrane() if case == "potential" else None,
        progress=False,
    )
    if case == "potential":
        responses, noise, unit = np.asarray(runs.potential), 0.02, "mV"
    else:
        responses, noise, unit = np.asarray(runs.occupied) * 0.1 * HELD, 5.0, "pA"
    onsets = rng.normal(0, 0.05 * (case == "jitter"), (sweeps, 1))
    index = np.rint((ts[None] - onsets) * fine / INTERVAL).astype(int).clip(0)
    values = np.take_along_axis(responses, index, axis=1)
    if case == "size":
        values = values * rng.gamma(0.3**-2, 0.3**2, (sweeps, 1))
    white = rng.normal(0, noise, (sweeps, samples + 200))
    values = np.pad(values, ((0, 0), (200, 0)))
    values = values + signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], white)
    if case == "filter":
        bessel = signal.bessel(4, 3.0, fs=1 / INTERVAL, norm="mag", output="sos")
        values = signal.sosfilt(bessel, values)
    return js.Recording(ts=ts, sweeps=values[:, 200:], unit=unit)


def fit_from_afar(events, seed):
    """The fit, and the true value of each free constant."""
    rng = np.random.default_rng([seed, 1])
    synapse, membrane = js.presets.S0, js.Membrane()
    last = "channel_conductance" if events.unit == "pA" else "leak_conductance"
    truth = {name: getattr(synapse, name) for name in FREE}
    truth[last] = getattr(membrane, last)
    start = {name: value * 3.0 ** rng.choice([-1, 1]) for name, value in truth.items()}
    membrane = membrane.replace(**{last: start.pop(last)})
    fit = js.fit(
        events,
        synapse.replace(**start),
        membrane,
        free=list(truth),
        holding_potential=HELD,
    )
    return fit, truth


def main(case="noise", sets=100):
    began = time.perf_counter()
    fits = []
    for seed in range(sets):
        fit, truth = fit_from_afar(make_events(seed, case), seed)
        fits.append(fit)
    print(f"{case}: {sets} data sets in {time.perf_counter() - began:.0f} s")
    print(f"{'constant':22}covered  identifiable    bias  rms error")
    for name, true in truth.items():
        estimates = [fit.estimates[name] for fit in fits]
        errors = np.array([x.value / true - 1 for x in estimates])
        print(
            f"{name:22}{np.mean([x.low < true < x.high for x in estimates]):7.0%}"
            f"{np.mean([x.identifiable for x in estimates]):14.0%}"
            f"{errors.mean():+8.1%}{np.sqrt(np.mean(errors**2)):11.1%}"
        )
    if case != "potential":
        classical = [fit.fluctuation_analysis.channel_conductance or 0 for fit in fits]
        errors = np.array(classical) / truth["channel_conductance"] - 1
        print(
            f"{'  by fluctuation analysis':43}"
            f"{errors.mean():+8.1%}{np.sqrt(np.mean(errors**2)):11.1%}"
        )
    print(
        f"converged: {sum(fit.converged for fit in fits)}; "
        f"passed the test of fit: {sum(fit.goodness.passed for fit in fits)}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["noise"], help=", ".join(CASES))
    parser.add_argument("--sets", type=int, default=100)
    arguments = parser.parse_args()
    for case in arguments.cases:
        if case not in CASES:
            parser.error(f"unknown case {case!r}")
        main(case, arguments.sets)
