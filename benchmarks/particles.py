"""The time and the memory of particles, and how they grow."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import jaxsyn as js

from .particles_timing import simulate, warm

S0 = js.presets.S0


def grown(changes, until, realisations, points):
    """Warm seconds, and this process's peak memory in GB."""
    synapse = S0.replace(**changes)
    simulate(synapse, until, 1, points)
    seconds = simulate(synapse, until, realisations, points)[1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e9 if sys.platform == "darwin" else 1e6)


def apart(function, *arguments):
    """In a process of its own, so that its peak memory is its own too."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def speed():
    for name, method, count in [
        ("S0", "particles", 3000),
        ("S1", "particles", 200),
        ("S2", "particles", 3000),
        ("AMPA", "particles", 1000),
        ("S0", "brownian", 2),
    ]:
        runs, *seconds, compiling = warm(
            getattr(js.presets, name), 1, count, method=method
        )
        line = f"{method}, {name} to 1 ms: {1e3 * seconds[0] / count:,.2f} ms a run"
        occupied = np.asarray(runs.occupied)[:, -1]
        error = occupied.std(ddof=1) / count**0.5
        print(
            f"{line}; O = {occupied.mean():.2f} ± {error:.2f}; "
            f"compile {compiling:.1f} s"
        )


def growth():
    larger = {"transmitters": 10 * S0.transmitters, "receptors": 10 * S0.receptors}
    cases = {
        "600 runs of S0 to 1 ms, 101 times": ({}, 1, 600, 101),
        "10× the realisations": ({}, 1, 6000, 101),
        "10× the saved times": ({}, 1, 600, 1001),
        "10× the duration": ({}, 10, 600, 101),
        "10× N0 and C": (larger, 1, 600, 101),
        "6,000 runs to 10 ms, 1,001 times": ({}, 10, 6000, 1001),
    }
    base = None
    for label, case in cases.items():
        seconds, memory = apart(grown, *case)
        base = base or seconds
        print(f"{label}: {seconds:.2f} s ({seconds / base:.1f}×), peak {memory:.2f} GB")


def main():
    # Growth goes first: on Linux a child's peak memory starts from its parent's.
    growth()
    speed()


if __name__ == "__main__":
    main()
