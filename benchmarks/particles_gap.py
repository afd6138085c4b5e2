"""Where particles and the master equation agree, and why they part where they do not.

The control shrinks the wall and its discs a thousandfold. Coverage and binding rate
stay, but molecules mix along the wall at once, and no disc waits for diffusion.
"""

import jax
import numpy as np

import jaxsyn as js
from jaxsyn.validation._statistics import compare_distribution

TS = np.array([0.002, 0.01, 0.05, 0.1, 0.5, 1.0])
RUNS = 6000
PAPER = js.Geometry()
SHRUNK = js.Geometry(
    lateral_size=PAPER.lateral_size / 1000, receptor_radius=PAPER.receptor_radius / 1000
)


def gaps(sweeps, expected):
    """The means' deviations in per cent, each with its standard error."""
    sweeps, expected = np.asarray(sweeps), np.asarray(expected)
    errors = sweeps.std(axis=0) / len(sweeps) ** 0.5 / expected
    pairs = zip(sweeps.mean(axis=0) / expected - 1, errors, strict=True)
    return [f"{100 * gap:+.2f} ± {100 * error:.2f}" for gap, error in pairs]


def show(label, cells):
    print(f"{label:34}" + "".join(f"{cell:>15}" for cell in cells), flush=True)


def main():
    show(f"{RUNS:,} runs, at (ms)", TS)
    membrane = js.Membrane()
    for name in ("S0", "S2", "S1"):
        synapse = getattr(js.presets, name)
        solution = js.solve(synapse, TS)
        options = {"key": jax.random.key(0), "realisations": RUNS, "membrane": membrane}
        runs = js.simulate(synapse, TS, **options)
        show(f"{name} mean O, gap in %", gaps(runs.occupied, solution.occupied.mean))
        potential = js.psp(synapse, membrane, TS).mean
        show(f"{name} mean potential, gap in %", gaps(runs.potential, potential))
        for quantity in ("occupied", "transmitters"):
            sweeps = np.asarray(getattr(runs, quantity)).T
            tests = map(
                compare_distribution,
                sweeps,
                np.asarray(getattr(solution, quantity).pmf),
            )
            cells = [f"{test.p_value:.2g}" if test else "-" for test in tests]
            show(f"{name} P({quantity}), p-value", cells)
        control = js.simulate(synapse, TS[:3], geometry=SHRUNK, **options)
        early = np.asarray(solution.occupied.mean)[:3]
        show(f"{name} mean O, shrunk wall", gaps(control.occupied, early))


if __name__ == "__main__":
    main()
