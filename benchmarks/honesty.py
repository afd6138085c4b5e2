"""The cumulants' `error` against the true error, over seeded random synapses and trains."""

import sys

import numpy as np

from benchmarks.measure import report
from tests import random_synapses, random_trains

CASES, TRAINS = 320, 100


def honesty(first):
    worst, pessimism, met = {"occupied": 0.0, "states": 0.0}, [], 0
    for seed in range(first, first + CASES):
        found = random_synapses.true_and_stated_errors(seed)
        for name, (true, stated) in found.items():
            group = name if name == "occupied" else "states"
            worst[group] = max(worst[group], np.max(true / (3 * stated + 1e-7)))
        true, stated = found["occupied"]
        pessimism += (stated / true)[true > 1e-7].tolist()
        met += true.max() <= 1e-5
    return (
        f"{CASES} synapses at 8 times each: the true error is at most "
        f"{worst['occupied']:.2f} of (3 × error + 1e-7) for the open receptors, and "
        f"{worst['states']:.2f} for any state; above 1e-7, error is a median "
        f"{np.median(pessimism):.1f} times the truth; {met} are within 1e-5 throughout"
    )


def trains(first):
    found = [random_trains.true_and_stated_errors(first + i) for i in range(TRAINS)]
    lines = []
    for name in ("moments", "pmf"):
        true, stated = np.hstack([each[name] for each in found])
        lines.append(
            f"{name}: the true error is at most {true.max():.1e}, and "
            f"{np.max(true / stated):.2f} times error; it is above error at "
            f"{np.mean(true > stated):.1%} of all times"
        )
    return f"{TRAINS} trains, treated as long ones. " + "; ".join(lines)


def main():
    first = int(sys.argv[1]) if sys.argv[1:] else 0
    report(honesty, first)
    report(trains, first)


if __name__ == "__main__":
    main()
