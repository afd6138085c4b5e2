"""Gillespie paths beside rebop (a benchmark extra, in Rust, on one core).

rebop has no rates that change with time, so it gets the pair rate of a mixed cleft. It
saves the same times, but no potential.
"""

import time

import numpy as np

import jaxsyn as js
from jaxsyn.diffusion._kinetics import Kinetics

from .particles_timing import warm


def rebop_runs(synapse, count):
    """The mean number of open receptors at 1 ms, and the seconds for all runs."""
    import rebop

    kinetics, model = Kinetics.of(synapse), rebop.Gillespie()
    graph = kinetics.graph
    for (i, j), taken, rate in zip(
        graph.edges, graph.taken, kinetics.rates, strict=True
    ):
        before, after = ["solute"] * (taken > 0), ["solute"] * (taken < 0)
        model.add_reaction(float(rate), [f"s{i}", *before], [f"s{j}", *after])
    model.add_reaction(synapse.degradation_rate, ["solute"], [])
    opened = f"s{np.argmax(kinetics.conductances)}"
    # Its core, as `run` spends longer on wrapping a result in xarray than on the run.
    core = model.gillespie
    core.set_init({"solute": synapse.transmitters, "s0": synapse.receptors})
    start = time.perf_counter()
    ends = [core.run(1.0, 100, params={}, seed=n)[1][opened][-1] for n in range(count)]
    return np.mean(ends), time.perf_counter() - start


def main():
    for name, count in [("S0", 20_000), ("S1", 5000), ("S2", 20_000), ("AMPA", 20_000)]:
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
