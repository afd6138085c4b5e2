"""The cumulants' `error` against the true error, over seeded random synapses."""

import sys

import numpy as np

from benchmarks.measure import report
from tests.random_synapses import true_and_stated_errors

CASES = 240


def honesty(first):
    worst, pessimism, met = {"occupied": 0.0, "states": 0.0}, [], 0
    for seed in range(first, first + CASES):
        found = true_and_stated_errors(seed)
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


def main():
    report(honesty, int(sys.argv[1]) if sys.argv[1:] else 0)


if __name__ == "__main__":
    main()
