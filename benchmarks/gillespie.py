"""Gillespie paths beside rebop (a benchmark extra, in Rust, on one core).

rebop has no rates that change with time, so it gets the pair rate of a mixed cleft. It
saves the same times, but no potential.
"""

import time

import numpy as np

import jaxsyn as js

from .particles_timing import warm


def rebop_runs(synapse, count):
    """The mean occupancy at 1 ms, and the seconds for all runs."""
    import rebop

    pair_rate = synapse.binding_rate / (synapse.cleft_width * synapse.receptors)
    model = rebop.Gillespie()
    model.add_reaction(pair_rate, ["solute", "free"], ["bound"], synapse.unbinding_rate)
    model.add_reaction(synapse.degradation_rate, ["solute"], [])
    # Its core, as `run` spends longer on wrapping a result in xarray than on the run.
    core = model.gillespie
    core.set_init({"solute": synapse.transmitters, "free": synapse.receptors})
    start = time.perf_counter()
    ends = [core.run(1.0, 100, params={}, seed=n)[1]["bound"][-1] for n in range(count)]
    return np.mean(ends), time.perf_counter() - start


def main():
    for name, count in [("S0", 20_000), ("S1", 5000), ("S2", 20_000)]:
        synapse = getattr(js.presets, name)
        runs, wall, cpu, compiling = warm(synapse, 1, count, method="gillespie")
        mean = np.asarray(runs.occupied)[:, -1].mean()
        print(
            f"{name} to 1 ms: {1e6 * wall / count:.0f} µs a run "
            f"({1e6 * cpu / count:.0f} µs of CPU); O = {mean:.2f}; "
            f"compile {compiling:.1f} s"
        )
        try:
            mean, theirs = rebop_runs(synapse, count)
        except ImportError:
            print("  rebop is not installed: pip install rebop")
            continue
        print(
            f"  rebop: {1e6 * theirs / count:.0f} µs a run, "
            f"{theirs / wall:.2f}× as long; O = {mean:.2f}"
        )


if __name__ == "__main__":
    main()
