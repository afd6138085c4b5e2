"""The potential of contacts on one membrane, beside simulations with the live block.

Each line has the largest gap of the mean and of the std, as a share of its peak. It also has the
standard error of that, and the largest error that `psp` states.
"""

import sys
import warnings

import jax
import numpy as np

import jaxsyn as js

P, HALF = js.presets, js.Release(probability=0.5)
TRAIN = js.Release(times=[0, 20, 40, 60], probability=0.5, recovery_time=50)
STRONG = P.NMDA_MEMBRANE.replace(area=500.0)
TS = np.array([2, 5, 10, 20, 35, 50, 75, 100, 150.0])
# The synapse, the membrane and the runs.
CASES = {
    "1 NMDA": (P.NMDA, P.NMDA_MEMBRANE, 40_000),
    "20 NMDA": (P.NMDA.replace(contacts=20), P.NMDA_MEMBRANE, 5000),
    "100 NMDA": (P.NMDA.replace(contacts=100), P.NMDA_MEMBRANE, 2000),
    "150 NMDA, half of which fail": (
        P.NMDA.replace(contacts=150, release=HALF),
        P.NMDA_MEMBRANE,
        2000,
    ),
    "5 NMDA on 5 pF": (P.NMDA.replace(contacts=5), STRONG, 10_000),
    "5 NMDA on 5 pF, in a train": (
        P.NMDA.replace(contacts=5, release=TRAIN),
        STRONG,
        10_000,
    ),
    "1 NMDA on 1 pF": (P.NMDA, STRONG.replace(area=100.0), 20_000),
    "20 AMPA on 1 pF, in a train": (
        P.AMPA.replace(contacts=20, release=TRAIN),
        P.AMPA_MEMBRANE.replace(area=100.0),
        5000,
    ),
    "10 CENTRAL on 1 pF": (
        P.CENTRAL.replace(contacts=10),
        P.AMPA_MEMBRANE.replace(area=100.0),
        400,
    ),
}


def line(synapse, membrane, count):
    with warnings.catch_warnings(action="ignore"):
        found = js.psp(synapse, membrane, TS)
    method = "particles" if synapse.populations else "gillespie"
    options = {"key": jax.random.key(0), "realisations": count, "method": method}
    runs = np.asarray(js.simulate(synapse, TS, membrane=membrane, **options).potential)
    mean, std = runs.mean(0), runs.std(0)
    of_std = np.std((runs - mean) ** 2, 0) / (2 * std)
    words = [f"peak {mean.max():.3g} ± {std[mean.argmax()]:.2g} mV"]
    for name, ours, theirs, spread in (
        ("mean", found.mean, mean, std),
        ("std", found.std, std, of_std),
    ):
        gaps = (np.asarray(ours) - theirs) / theirs.max()
        worst = np.abs(gaps).argmax()
        error = spread[worst] / count**0.5 / theirs.max()
        words.append(f"{name} {gaps[worst]:+.1%} ± {error:.1%}")
    return f"{', '.join(words)}, stated {np.max(np.asarray(found.error)):.2%}"


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        print(f"{name}: {line(*CASES[name])}", flush=True)
