"""`solve` beside the SciPy baseline."""

import jax
import numpy as np

import jaxsyn as js
from benchmarks import baseline
from benchmarks.measure import once, report, timed
from tests.reference import Table, l1

S0_TIMES = np.linspace(0.1, 10, 100)


def baseline_seconds():
    """For S0 to 10 ms."""
    return min(baseline.solve(js.presets.S0, S0_TIMES).seconds for _ in range(2))


def preset(name):
    """100 saved times, among them all of the reference table's."""
    table = Table(name)
    spare = np.setdiff1d(np.round(np.linspace(0, table.ts[-1], 101)[1:], 9), table.ts)
    spare = spare[np.linspace(0, len(spare) - 1, 100 - len(table.ts)).astype(int)]
    ts = np.union1d(table.ts, spare)
    seconds, compiling = timed(lambda: js.solve(table.synapse, ts), repeats=15)
    ours = js.solve(table.synapse, ts)
    theirs = min(
        (baseline.solve(table.synapse, ts) for _ in range(2)), key=lambda r: r.seconds
    )

    def error(occupied, transmitters):
        return max(
            l1(np.asarray(pmf)[np.isin(ts, table.ts)], table.pmf(group, pmf.shape[1]))
            for group, pmf in (("occupied", occupied), ("transmitters", transmitters))
        )

    return (
        f"solve, {name} to {ts[-1]:g} ms: {theirs.seconds / seconds:.1f}× the baseline "
        f"({seconds * 1e3:.1f} ms against {theirs.seconds:.2f} s); l1 error "
        f"{error(ours.occupied.pmf, ours.transmitters.pmf):.1e} against "
        f"{error(theirs.occupied, theirs.transmitters):.1e}; compiling {compiling:.1f} s"
    )


def inside_jit():
    def solve(synapse):
        return js.solve(synapse, S0_TIMES, plan=plan).occupied.pmf

    plan, jitted = js.plan(js.presets.S0, S0_TIMES), jax.jit(solve)
    plain, _ = timed(lambda: solve(js.presets.S0))
    inside, compiling = timed(lambda: jitted(js.presets.S0))
    return (
        f"solve of S0 with a plan, inside jax.jit: {inside / plain:.2f} times as long as "
        f"outside ({inside:.2f} s against {plain:.2f} s); compiling {compiling:.1f} s"
    )


def first_solve():
    solve, synapse = js.solve, js.presets.S0
    seconds = once(lambda: solve(synapse, S0_TIMES))
    other = baseline_seconds()
    return (
        f"first solve of S0 to 10 ms, compiling included: {seconds / other:.2f} of the "
        f"baseline's time ({seconds:.2f} s against {other:.2f} s)"
    )


def main():
    for name in ("S0", "S1", "S2"):
        report(preset, name)
    report(inside_jit)
    for _ in range(5):  # a process has only one first call
        report(first_solve)


if __name__ == "__main__":
    main()
