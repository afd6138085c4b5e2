"""Each engine on the default device beside the CPU: are the results the same, and how fast?

Name cases to run only those: python -m benchmarks.gpu windows particles
"""

import functools
import sys
from unittest import mock

import jax
import numpy as np

import jaxsyn as js
from benchmarks.measure import hardware, timed

AMPA, MEMBRANE = js.presets.AMPA, js.presets.AMPA_MEMBRANE
TS = np.linspace(0.1, 10, 100)
STANDARD_ERRORS = 5  # by which the means of two sets of runs may differ


def relative(tolerance):
    """The gap between two solves, as a share of what both may be off by together."""
    return lambda one, other: (
        np.abs(one - other).max() / (2 * tolerance * np.abs(other).max())
    )


def in_total(tolerance):
    """The same for pmfs, whose error is their l1 distance."""
    return lambda one, other: np.abs(one - other).sum(-1).max() / (2 * tolerance)


def in_the_mean(one, other):
    """The gap between the means of two sets of runs, as a share of what chance allows."""
    error = np.sqrt((one.var(0) + other.var(0)) / len(one))
    return np.max(np.abs(one.mean(0) - other.mean(0)) / (STANDARD_ERRORS * error))


def spread(closing):
    return js.psp(AMPA.replace(closing=closing), MEMBRANE, TS).std


def train():
    release = js.Release(times=10.0 * np.arange(20), probability=0.5, recovery_time=30)
    return js.psp(AMPA.replace(release=release), MEMBRANE, 20 * TS).std


def runs(synapse, method, count):
    options = {"key": jax.random.key(0), "realisations": count, "progress": False}
    return js.simulate(synapse, [0.3, 1.0], method=method, **options).occupied


def cases(scale):
    """What each case is, its call, and its gap. Batches are `scale` times the smallest."""
    rates, few, many = np.linspace(0.5, 1.5, 8 * scale), 64 * scale, 512 * scale
    slope = jax.jit(jax.jacfwd(spread))
    return {
        "windows": (
            "solve, S0 to 10 ms",
            lambda: js.solve(js.presets.S0, TS).occupied.pmf,
            in_total(1e-7),
        ),
        "cumulants": (
            "solve, AMPA to 10 ms",
            lambda: js.solve(AMPA, TS).occupied.pmf,
            in_total(1e-5),
        ),
        "train": ("psp, 20 uncertain spikes", train, relative(1e-4)),
        "spatial": (
            "psp, CENTRAL",
            lambda: js.psp(js.presets.CENTRAL, MEMBRANE, TS).std,
            relative(1e-4),
        ),
        "gradient": ("psp, AMPA, its slope", lambda: slope(0.9), relative(1e-4)),
        "sweep": (
            f"psp, {len(rates):,} rate sets",
            functools.partial(js.sweep, spread, rates, batch_size=len(rates)),
            relative(1e-5),
        ),
        "particles": (
            f"particles, {few:,} runs of S0 to 1 ms",
            functools.partial(runs, js.presets.S0, "particles", few),
            in_the_mean,
        ),
        "gillespie": (
            f"Gillespie, {many:,} runs of AMPA to 1 ms",
            functools.partial(runs, AMPA, "gillespie", many),
            in_the_mean,
        ),
    }


def measured(function, device):
    """The result on a device, the seconds of a warm call, and those of compiling."""
    results = []
    with jax.default_device(device):
        seconds = timed(lambda: results.append(np.asarray(function())), repeats=1)
    return results[-1], *seconds


def main(names=()):
    """Print a line for each case, and return the names of those whose results differ."""
    device, cpu = jax.devices()[0], jax.devices("cpu")[0]
    if device == cpu:
        print(
            "There is no GPU, so the programs for one are checked on the CPU, in small batches."
        )
    every, failed = cases(1 if device == cpu else 256), []
    for name in names or every:
        title, function, gap = every[name]
        expected, on_cpu, cpu_compiling = measured(function, cpu)
        line = f"{title}: CPU {on_cpu:.3g} s (compile {cpu_compiling:.0f} s)"
        if device == cpu:
            with mock.patch.object(jax, "default_backend", lambda: "gpu"):
                found = np.asarray(function())
        else:
            found, seconds, compiling = measured(function, device)
            line += (
                f", {device.device_kind} {seconds:.3g} s (compile {compiling:.0f} s), "
                f"{on_cpu / seconds:.2g}× as fast"
            )
        share = gap(found, expected)
        agrees = share <= 1  # A NaN fails too.
        verdict = "agree" if agrees else "DIFFER"
        print(f"{line}; results {verdict}, at {share:.1g} of the allowance", flush=True)
        failed += [] if agrees else [name]
    return failed


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(hardware())
    sys.exit(f"failed: {', '.join(wrong)}" if (wrong := main(sys.argv[1:])) else 0)
