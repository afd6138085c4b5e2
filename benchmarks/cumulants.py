"""The cumulants beside the SciPy baseline's S0.

Each call saves 100 times, and includes its mean field, its pmfs and its error estimate.
"""

import dataclasses

import jax
import numpy as np

import jaxsyn as js
from benchmarks.measure import report, timed
from benchmarks.solve import S0_TIMES, baseline_seconds
from tests.reference import Table

S0, AMPA = js.presets.S0, js.presets.AMPA
LEVELS = Table("schemes/ampa-levels").synapse


def solving(synapse, until=10, **options):
    ts = S0_TIMES * until / 10
    return lambda scale: js.solve(slower(synapse, scale), ts, **options)


def slower(synapse, scale):
    return synapse.replace(degradation_rate=scale * synapse.degradation_rate)


def potential(synapse, until=10):
    ts = S0_TIMES * until / 10
    return lambda scale: js.psp(slower(synapse, scale), js.Membrane(), ts)


def in_ampas_cleft(name, until):
    return potential(AMPA.replace(scheme=getattr(js.schemes, name)), until)


def gradient():
    """In both counts, the five other constants of the synapse, and the membrane's six."""

    def value(constants):
        psp = js.psp(*constants, S0_TIMES)
        return psp.mean.sum() + psp.std.sum(), psp

    both = jax.jit(jax.value_and_grad(value, has_aux=True))
    floats = dataclasses.replace(S0, transmitters=2000.0, receptors=203.0)

    def call(scale):
        (_, psp), slopes = both((slower(floats, scale), js.Membrane()))
        jax.block_until_ready(slopes)
        return psp

    return call


CALLS = {
    "solve of S0": lambda: solving(S0, method="cumulants"),
    "psp of S0": lambda: potential(S0),
    "its value and gradient, inside jax.jit": gradient,
    "solve of S0 with size_cv=0.2": lambda: solving(
        S0.replace(release=js.Release(size_cv=0.2))
    ),
    "solve with ten times N0 and C": lambda: solving(
        S0.replace(transmitters=20_000, receptors=2030), method="cumulants"
    ),
    "solve of AMPA": lambda: solving(AMPA),
    "psp of AMPA": lambda: potential(AMPA),
    "psp of AMPA to 10 s": lambda: potential(AMPA, 10_000),
    "solve of NMDA to 300 ms": lambda: solving(js.presets.NMDA, 300),
    "psp of glycine to 100 ms": lambda: in_ampas_cleft("GLYCINE_BURZOMATO_2004", 100),
    "psp of CH82 to 20 ms": lambda: in_ampas_cleft("NACHR_CH82", 20),
    "psp of Lu's AMPA to 20 ms": lambda: in_ampas_cleft("AMPA_LU_2017", 20),
    "solve of 13 states to 3 ms": lambda: solving(LEVELS, 3),
}


def measure(name):
    call, compiled = CALLS[name](), []
    seconds, compiling = timed(lambda: call(1.0), repeats=2 if "13" in name else 15)
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append(
            event.endswith("backend_compile_duration")
        )
    )
    result = call(0.99)
    programs = sum(compiled)  # before the baseline compiles its own mean field
    other = baseline_seconds()
    assert result.method == "cumulants"
    return (
        f"{name}: {other / seconds:.1f}× the baseline ({seconds * 1e3:.1f} ms against "
        f"{other:.2f} s); estimated error {np.max(np.asarray(result.error)):.0e}; compiling "
        f"{compiling:.1f} s, or {compiling / other:.2f} baselines; {programs} programs "
        "compiled for a new rate"
    )


def main():
    for name in CALLS:
        report(measure, name)


if __name__ == "__main__":
    main()
