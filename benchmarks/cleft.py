"""The spatial engine on CENTRAL, in baselines."""

import jax
import numpy as np

import jaxsyn as js
from benchmarks.commands import cold
from benchmarks.measure import report, timed
from benchmarks.solve import baseline_seconds

CENTRAL, TS = js.presets.CENTRAL, np.linspace(0.1, 10, 100)
SYNAPSES = {
    "CENTRAL": CENTRAL,
    "CENTRAL with a release anywhere over its receptors": CENTRAL.replace(
        geometry=CENTRAL.geometry.replace(release_radius=0.175)
    ),
}


def solved(synapse):
    """The solve, with the pmf of the open receptors."""
    return lambda: jax.block_until_ready(js.solve(synapse, TS).occupied.pmf)


def speed(name):
    (seconds, compiling), unit = timed(solved(SYNAPSES[name]), 3), baseline_seconds()
    return (
        f"solve of {name} to 10 ms: {unit / seconds:.1f}× the baseline ({seconds:.2f} s against "
        f"{unit:.2f} s); compiling {compiling / unit:.1f} baselines"
    )


def growth():
    larger = CENTRAL.replace(**{"AMPA.receptors": 800, "NMDA.receptors": 200})
    few, many = (timed(solved(synapse), 3)[0] for synapse in (CENTRAL, larger))
    return f"ten times the receptors: {many / few:.1f} times as long ({many:.2f} s)"


def main():
    for name in SYNAPSES:
        report(speed, name)
    report(growth)
    report(cold, "CENTRAL")


if __name__ == "__main__":
    main()
