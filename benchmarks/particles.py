"""Particles beside Smoldyn, and how their time and memory grow.

Smoldyn (2.74, a benchmark extra) moves and degrades S0's molecules at the paper's step
of 1e-5 ms. It is given no receptors, which only favours it, and it uses one core.
AMPA is set against the same run, although it releases half as many molecules again.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import jaxsyn as js

from .particles_timing import simulate, warm

S0 = js.presets.S0
TIME_STEP = 1e-5


def smoldyn_run():
    """Wall and CPU seconds for S0 to 1 ms, and the molecules that are left."""
    import smoldyn

    side = js.Geometry().lateral_size
    model = smoldyn.Simulation(
        [0, 0, 0], [S0.cleft_width, side, side], boundary_type="r", log_level=4
    )
    model.setFlags("q")
    model.setRandomSeed(0)
    model.setPartitions("boxsize", 1.0)  # one box, which is faster than its default
    species = model.addSpecies("transmitter", difc=S0.diffusion_coefficient)
    species.addToSolution(S0.transmitters, pos=[0, side / 2, side / 2])
    model.addReaction("degradation", [species], [], rate=S0.degradation_rate)
    wall, cpu = time.perf_counter(), time.process_time()
    model.run(stop=1.0, dt=TIME_STEP, quit_at_end=False)
    seconds = time.perf_counter() - wall, time.process_time() - cpu
    return *seconds, model.getMoleculeCount(
        "transmitter", smoldyn._smoldyn.MolecState.all
    )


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
    try:
        wall, cpu, left = apart(smoldyn_run)
        print(f"Smoldyn, S0 to 1 ms: {wall:.1f} s a run ({left} molecules left)")
    except ImportError:
        wall = cpu = None
        print("Smoldyn is not installed: pip install smoldyn==2.74")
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
        if name in ("S0", "AMPA") and wall:
            by_wall, by_cpu = np.divide([wall, cpu], seconds) * count
            line += f", {by_wall:,.1f}× Smoldyn ({by_cpu:,.1f}× by CPU time)"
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
