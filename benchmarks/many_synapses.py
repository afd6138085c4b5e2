"""AMPA synapses with Poisson input at 5 Hz for one second, saved every millisecond."""

import jax
import numpy as np

import jaxsyn as js
from benchmarks.measure import once, report
from benchmarks.solve import baseline_seconds

TS, RATE = np.arange(1.0, 1001), 0.005  # ms, and spikes per ms


def seconds(synapses, seed):
    """The time for trains that no call has seen, with their conductances."""
    generator = np.random.default_rng(seed)
    counts = generator.poisson(RATE * TS[-1], synapses)
    trains = [np.sort(generator.uniform(0, TS[-1], count)) for count in counts]

    def conductances():
        runs = js.simulate(js.presets.AMPA, TS, key=jax.random.key(seed), spikes=trains)
        return runs.conductance(js.presets.AMPA_MEMBRANE)

    return once(conductances)


def line():
    first, baseline = seconds(1000, 0), baseline_seconds()
    few, many = min(seconds(1000, seed) for seed in (1, 2)), seconds(10_000, 3)
    return (
        f"1,000 synapses: {few:.2f} s, {few / baseline:.2f} baselines of {baseline:.1f} s, "
        f"compile {first - few:.1f} s; 10,000: {many:.1f} s, {many / few:.1f} times as long"
    )


if __name__ == "__main__":
    report(line)
