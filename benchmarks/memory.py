"""Peak memory beside the size of the result, for the largest solves."""

import jax
import numpy as np

import jaxsyn as js
from benchmarks.measure import peak_memory, report

LARGE = js.presets.AMPA.replace(receptors=10_000, transmitters=300_000)
TRAIN = js.presets.AMPA.replace(
    release=js.Release(times=10.0 * np.arange(8), probability=0.5)
)
CASES = {
    "AMPA with 10,000 receptors and 300,000 molecules": (LARGE, 10),
    "eight uncertain releases of AMPA": (TRAIN, 80),
}


def measure(name):
    synapse, until = CASES[name]
    solution = js.solve(synapse, np.linspace(0, until, 500))

    def against(*read):
        size = (
            sum({id(x): np.asarray(x).nbytes for x in jax.tree.leaves(read)}.values())
            / 1e9
        )
        return f"{peak_memory():.2f} GB for {size:.2f} (limit {1 + 2 * size:.2f})"

    first = against(solution, solution.occupied.pmf)
    others = [*solution.states.values(), solution.transmitters]
    return (
        f"{name}, 500 times: {first}; with every pmf read, "
        f"{against(solution, [each.pmf for each in others])}"
    )


def main():
    for name in CASES:
        report(measure, name)


if __name__ == "__main__":
    main()
