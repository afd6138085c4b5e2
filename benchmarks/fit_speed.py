"""The fit's time against the SciPy baseline's: python -m benchmarks.fit_speed"""

import time

import jax
import numpy as np

import jaxsyn as js

from . import baseline
from .fit_coverage import fit_from_afar, make_events


def seconds(events):
    began = time.perf_counter()
    fit, _ = fit_from_afar(events, seed=0)
    assert fit.converged
    return time.perf_counter() - began


def main():
    jax.config.update("jax_enable_compilation_cache", False)
    reference = baseline.solve(js.presets.S0, np.array([10.0])).seconds
    print(f"SciPy baseline, S0 to 10 ms: {reference:.1f} s")
    for case in ("noise", "filter"):
        events = make_events(0, case)
        jax.clear_caches()
        first, again = seconds(events), seconds(events)
        print(
            f"200 x 500, {case}: {first:.1f} s with compilation "
            f"({first / reference:.2f} baselines), {again:.1f} s without"
        )
    print("sweeps  samples  seconds without compilation")
    for sweeps, samples in (
        (200, 500),
        (800, 500),
        (3200, 500),
        (200, 1000),
        (200, 2000),
    ):
        events = make_events(0, sweeps=sweeps, samples=samples)
        if samples != 500:
            seconds(events)
        print(f"{sweeps:6}{samples:9}{seconds(events):9.1f}", flush=True)


if __name__ == "__main__":
    main()
