"""Trains of AMPA at 100 Hz whose sites deplete, in baselines and beside Gillespie paths."""

import jax
import numpy as np

import jaxsyn as js
from benchmarks.measure import report, timed
from benchmarks.solve import baseline_seconds

MEMBRANE, PATHS = js.Membrane(), 2000
TERMINAL = {
    "probability": 0.5,
    "recovery_time": 30.0,
    "facilitation": 0.2,
    "facilitation_time": 50.0,
}


def train(spikes, sites=1, **terminal):
    times = 10.0 * np.arange(spikes)
    release = js.Release(times=times, sites=sites, **TERMINAL | terminal)
    return js.presets.AMPA.replace(release=release)


def potential(spikes, sites=1):
    synapse, ts = train(spikes, sites), 0.5 * np.arange(1, 20 * spikes + 1)
    return lambda: js.psp(synapse, MEMBRANE, ts)


def gradient():
    def value(terminal):
        psp = js.psp(train(20, **terminal), MEMBRANE, 0.5 * np.arange(1, 401))
        return psp.mean.sum() + psp.std.sum(), psp

    both = jax.jit(jax.value_and_grad(value, has_aux=True))
    return lambda: jax.block_until_ready(both(TERMINAL))[0][1]


PMF_TIMES = (10.0 * np.arange(20)[:, None] + [[0.6, 3.0]]).ravel()


def pmfs():
    def call():
        occupied = js.solve(train(20), PMF_TIMES).occupied
        jax.block_until_ready(occupied.pmf)
        return occupied

    return call


CALLS = {
    "psp, one site, 20 spikes, 400 times": lambda: potential(20),
    "psp, one site, 200 spikes, 4,000 times": lambda: potential(200),
    "psp, three sites, 10 spikes, 200 times": lambda: potential(10, 3),
    "value and gradient of the first in the terminal's four constants": gradient,
    "solve with pmfs, one site, 20 spikes, 40 times": pmfs,
}


def measure(name):
    call = CALLS[name]()
    seconds, compiling = timed(call, repeats=3)
    error, unit = np.max(np.asarray(call().error)), baseline_seconds()
    return (
        f"{name}: {seconds / unit:.2f} baselines ({seconds:.2f} s against {unit:.2f} s); "
        f"estimated error {error:.0e}; compiling {compiling / unit:.1f} baselines"
    )


def gillespie():
    """The errors of paths fall as the root of their number, so a few give the time for many."""
    synapse, key = train(20), jax.random.key(0)
    seconds, _ = timed(
        lambda: js.simulate(
            synapse, PMF_TIMES, key=key, realisations=PATHS, method="gillespie"
        ),
        repeats=2,
    )
    psp, occupied = js.psp(synapse, MEMBRANE, PMF_TIMES), pmfs()()
    for_mean = np.max(psp.std / psp.mean / np.max(psp.error)) ** 2
    # A share that n paths estimate is off by √(2 p (1 − p) / (π n)), on average.
    pmf = np.asarray(occupied.pmf)
    scatter = np.sqrt(2 * pmf * (1 - pmf) / np.pi).sum(1).max()
    for_pmf = (scatter / np.max(occupied.error)) ** 2
    each, unit = seconds / PATHS, baseline_seconds()
    return f"Gillespie paths of 20 spikes take {1e3 * each:.2f} ms each. " + "; ".join(
        f"{what} needs {paths:.1e} paths, or {paths * each / unit:.1e} baselines"
        for what, paths in [
            (f"a standard error of {np.max(psp.error):.0e} in the mean", for_mean),
            (f"an l1 error of {np.max(occupied.error):.0e} in the pmf", for_pmf),
        ]
    )


def main():
    for name in CALLS:
        report(measure, name)
    report(gillespie)


if __name__ == "__main__":
    main()
