"""The AMPA receptors of CENTRAL in Smoldyn, beside the spatial engine and our particles.

Smoldyn (2.74, a benchmark extra) gets the same cleft in three dimensions, with absorbing sides,
and the receptors as molecules that are fixed on one wall. It is timed at the longest step at
which its mean is still within 5% and two standard errors of ours.
"""

import os
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import jaxsyn as js
from benchmarks.measure import report
from jaxsyn.model._parameters import MOLECULES_PER_MM
from jaxsyn.model._scheme import step_rates, steps

CENTRAL = js.presets.CENTRAL
TS, UNTIL = np.array([0.2, 0.4, 1.0, 2.0, 5.0]), 10.0
# Each step in ms, and the runs that are made with it.
TIME_STEPS = {0.04: 100, 0.02: 100, 0.01: 100, 0.005: 100, 0.002: 40, 0.001: 20}


def ampa_alone():
    places = js.solve(CENTRAL, TS).populations["AMPA"].positions
    return CENTRAL.replace(
        populations={"AMPA": CENTRAL.populations["AMPA"].replace(positions=places)}
    )


def model(synapse, step, seed):
    """The text of Smoldyn's file, in µm and ms."""
    population, half = synapse.populations["AMPA"], synapse.geometry.lateral_size / 2
    scheme, width, side = population.scheme, synapse.cleft_width, 2 * half
    lines = [
        "dim 3",
        f"random_seed {seed}",
        f"boundaries x 0 {width}",
        *(f"boundaries {axis} {-half} {half}" for axis in "yz"),
        "boxsize 0.04",
        f"species T {' '.join(scheme.states)}",
        f"difc T {synapse.diffusion_coefficient}",
        "molecule_lists solute receptors",
        "mol_list T solute",
        *(f"mol_list {state}(all) receptors" for state in scheme.states),
        f"time_start 0\ntime_stop {UNTIL}\ntime_step {step}",
        "start_surface walls\naction all both reflect",
        f"panel rect +x 0 {-half} {-half} {side} {side} pre",
        f"panel rect -x {width} {-half} {-half} {side} {side} post",
        "end_surface\nstart_surface sides\naction all both absorb",
        f"panel rect +y 0 {-half} {-half} {width} {side}",
        f"panel rect -y 0 {half} {-half} {width} {side}",
        f"panel rect +z 0 {-half} {-half} {width} {side}",
        f"panel rect -z 0 {-half} {half} {width} {side}",
        "end_surface",
        f"mol {synapse.transmitters} T 1e-6 0 0",
        *(
            f"surface_mol 1 {scheme.states[0]}(front) walls rect post {width} {y} {z}"
            for y, z in population.positions
        ),
    ]
    for number, (one, rate) in enumerate(
        zip(steps(scheme), step_rates(scheme), strict=True)
    ):
        binds, frees = " + T(fsoln)" * (one.taken > 0), " + T(fsoln)" * (one.taken < 0)
        rate /= MOLECULES_PER_MM if binds else 1
        lines.append(
            f"reaction r{number} {one.source}(front){binds} -> {one.target}(front){frees} {rate}"
        )
        lines += [f"product_placement r{number} irrev"] * bool(frees)
    lines += [
        "output_data open",
        *(f"cmd @ {t - step / 2} molcountspecies O(all) open" for t in TS),
    ]
    return "\n".join([*lines, "end_file", ""])


def smoldyn_run(text):
    """The open receptors at each of `TS`, and the CPU seconds of the run itself."""
    import smoldyn

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.txt").write_text(text)
        simulation = smoldyn.Simulation.fromFile(Path(folder, "model.txt"), "qt")
    start = time.process_time()
    simulation.runSim()
    seconds = time.process_time() - start
    return np.array(simulation.getOutputData("open", True))[:, 1], seconds


def particle_seconds(synapse, runs=2000):
    """The CPU seconds of one warm run."""
    for _ in range(2):
        start = time.process_time()
        js.simulate(synapse, [*TS, UNTIL], key=jax.random.key(0), realisations=runs)
    return (time.process_time() - start) / runs


def compare():
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Smoldyn reports at length.
    synapse = ampa_alone()
    ours, each = (
        np.asarray(js.solve(synapse, TS).occupied.mean),
        particle_seconds(synapse),
    )
    lines = [
        f"At {TS} ms the engine gives {ours.round(2)} open. "
        f"A particle run takes {1e3 * each:.2f} ms of CPU time."
    ]
    for step, runs in TIME_STEPS.items():
        counts, seconds = zip(
            *(smoldyn_run(model(synapse, step, seed)) for seed in range(runs)),
            strict=True,
        )
        gaps = np.mean(counts, 0) / ours - 1
        errors = np.std(counts, 0, ddof=1) / np.sqrt(runs) / ours
        verdict = "keeps" if np.all(abs(gaps) <= 0.05 + 2 * errors) else "loses"
        lines.append(
            f"Smoldyn, step {step} ms, {runs} runs: {verdict} the mean, off by "
            f"{(100 * gaps).round(1)} ± {(100 * errors).round(1)} %; "
            f"{np.mean(seconds):.3f} s a run, {np.mean(seconds) / each:.0f}× a particle run"
        )
    return "\n".join(lines)


if __name__ == "__main__":
    report(compare)
