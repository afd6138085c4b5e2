"""Where particles and the master equation part for the presets' schemes, and why.

    python -m benchmarks.particles_schemes [PRESET ...]

Two causes are told apart. A release starts at one point, and a disc of radius r can take
molecules no faster than 4 D r. The control removes both: it shrinks the wall a
thousandfold, and the binding rates with its area, so that the master equation stays as
it is. The estimate has only the second: it is the master equation with each binding
step and its reverse slowed by 1 + kon / (4 D r).
"""

import sys

import jax
import numpy as np

import jaxsyn as js
from jaxsyn.model._parameters import MOLECULES_PER_MM
from jaxsyn.model._scheme import step_rates, steps
from jaxsyn.validation._statistics import compare_distribution

from .particles_gap import gaps, show

MEMBRANE = js.Membrane()
LEAST_OPEN = 1000  # in all runs together; with fewer, the error is over 3%
AMPA = js.presets.AMPA
# The synapse, the times in ms, and the runs.
CASES = {
    "AMPA": (AMPA, [0.002, 0.01, 0.1, 0.6, 4, 10], 20_000),
    "NMDA": (js.presets.NMDA, [0.002, 0.01, 0.1, 4, 20, 300], 6000),
    "GABA_A": (js.presets.GABA_A, [0.002, 0.01, 0.1, 1.4, 20, 100], 6000),
    # Ten times nearer to the limit of diffusion, so that its effect stands out.
    "slow": (
        AMPA.replace(diffusion_coefficient=0.033),
        [0.002, 0.01, 0.1, 0.6, 4, 10],
        3000,
    ),
}


def with_rates(synapse, rate_of):
    """The synapse in which each step has the rate `rate_of(step, rate)`."""
    scheme = synapse.scheme
    lines = [
        f"{s.source}{' + T' * (s.taken > 0)} -> {s.target}{' + T' * (s.taken < 0)}: "
        f"{rate_of(s, rate)}"
        for s, rate in zip(steps(scheme), step_rates(scheme), strict=True)
    ]
    return synapse.replace(scheme=js.Scheme(lines, conductances=scheme.conductances))


def shrunk(synapse):
    slower = with_rates(synapse, lambda step, rate: rate / 1e6 ** (step.taken > 0))
    return slower.replace(cleft_area=synapse.cleft_area / 1e6)


def shares_of_limit(synapse, radius):
    """kon / (4 D r), for each pair of states that a binding step joins."""
    limit = 4 * synapse.diffusion_coefficient * radius * MOLECULES_PER_MM
    pairs = zip(steps(synapse.scheme), step_rates(synapse.scheme), strict=True)
    return {frozenset(s[:2]): rate / limit for s, rate in pairs if s.taken > 0}


def simulated(synapse, ts, count):
    key = jax.random.key(1)
    runs = js.simulate(synapse, ts, key=key, realisations=count, membrane=MEMBRANE)
    held = zip(synapse.scheme.bound, runs.states.values(), strict=True)
    bound = sum(molecules * np.asarray(counts) for molecules, counts in held)
    return runs, {"bound": bound, "open": runs.occupied, "potential": runs.potential}


def solved(synapse, ts):
    solution = js.solve(synapse, ts)
    held = zip(synapse.scheme.bound, solution.states.values(), strict=True)
    return solution, {
        "bound": sum(molecules * np.asarray(state.mean) for molecules, state in held),
        "open": np.asarray(solution.occupied.mean),
        "potential": np.asarray(js.psp(synapse, MEMBRANE, ts).mean),
    }


def compare(name, synapse, ts, count):
    runs, sweeps = simulated(synapse, ts, count)
    _, control = simulated(shrunk(synapse), ts, count)
    solution, means = solved(synapse, ts)
    radius = runs.geometry.receptor_radius
    shares = shares_of_limit(synapse, radius)
    _, estimate = solved(
        with_rates(
            synapse, lambda s, rate: rate / (1 + shares.get(frozenset(s[:2]), 0))
        ),
        ts,
    )
    print(
        f"\n{name}: discs of {1e3 * radius:.1f} nm, whose fastest binding is "
        f"{max(shares.values()):.2%} of 4 D r"
    )
    show(f"{count:,} runs, at (ms)", ts)
    for quantity, mean in means.items():
        rows = {
            f"{quantity}, gap in %": gaps(sweeps[quantity], mean),
            "  control": gaps(control[quantity], mean),
            "  estimate": [f"{100 * x:+.2f}" for x in estimate[quantity] / mean - 1],
        }
        telling = (quantity == "bound") | (count * means["open"] > LEAST_OPEN)
        for label, cells in rows.items():
            show(label, np.where(telling, cells, "-"))
    pmfs = np.asarray(solution.occupied.pmf)
    tests = map(compare_distribution, np.asarray(runs.occupied).T, pmfs)
    show("P(open), p-value", [f"{test.p_value:.2g}" if test else "-" for test in tests])


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        compare(name, *CASES[name])
