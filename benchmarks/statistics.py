"""Two-time statistics, gradients and trains, in units of a plain solve."""

import jax
import numpy as np

import jaxsyn as js
from benchmarks import baseline
from benchmarks.measure import report, timed

S0 = js.presets.S0
TS = np.linspace(0.03, 3, 100)
SAMPLED_STATES = 24
RATES = list(js.Synapse.ranges())[2:]


def autocovariance():
    seconds, compiling = timed(lambda: js.autocovariance(S0, TS, TS), repeats=3)
    other, _ = timed(lambda: js.autocovariance(S0, TS, TS, method="windows"), repeats=1)
    traced = jax.jit(lambda synapse: js.autocovariance(synapse, TS, TS))
    inside, _ = timed(lambda: traced(S0), repeats=3)
    diagonal = np.diag(js.autocovariance(S0, TS, TS))
    error = np.abs(diagonal / js.solve(S0, TS).occupied.variance - 1).max()
    return (
        f"autocovariance, 100 × 100 over 3 ms: {other / seconds:.1f}× as fast by cumulants "
        f"as on windows ({seconds:.2f} s against {other:.2f} s); its diagonal is the "
        f"variance to {error:.0e}; inside jax.jit {inside:.2f} s; compiling {compiling:.1f} s"
    )


def joint():
    """Against Algorithm 2 state by state, which is timed on a sample and scaled up.

    The sample is drawn by probability: the paper's windows hold those starts.
    """
    seconds, compiling = timed(lambda: js.two_time(S0, 0.5, 0.6), repeats=2)
    splines = baseline.tabulate(S0, 0.6)
    first = baseline.solve(S0, [0.5], splines=splines)
    n, o, p = first.last
    states = np.argwhere(p > baseline.TAIL)
    chances = p[p > baseline.TAIL] / p[p > baseline.TAIL].sum()
    sample = np.random.default_rng(0).choice(states, SAMPLED_STATES, p=chances)
    each = [
        baseline.solve(S0, [0.6], splines=splines, start=(0.5, n[i], o[j])).seconds
        for i, j in sample
    ]
    other = first.seconds + np.mean(each) * len(states)
    return (
        f"two-time joint of 0.5 and 0.6 ms: {other / seconds:,.0f}× Algorithm 2 on the "
        f"baseline ({seconds:.2f} s against {other:,.0f} s, scaled up from "
        f"{SAMPLED_STATES} of {len(states):,} states); lost mass "
        f"{js.two_time(S0, 0.5, 0.6).lost_mass:.0e}; compiling {compiling:.1f} s"
    )


def gradient():
    plan = js.plan(S0, TS, method="windows")
    constants = {name: getattr(S0, name) for name in RATES}

    def value(constants, plan=plan):
        return js.solve(S0.replace(**constants), TS, plan=plan).occupied.std.sum()

    both = jax.value_and_grad(value)
    jitted = jax.jit(both)
    seconds, compiling = timed(lambda: both(constants), repeats=3)
    inside, _ = timed(lambda: jitted(constants), repeats=3)
    plain, _ = timed(lambda: value(constants, None))
    return (
        f"solve with its gradient in all constants: {seconds / plain:.1f} plain calls "
        f"({seconds:.2f} s), or {inside / plain:.1f} inside jax.jit; compiling {compiling:.1f} s"
    )


def train(releases):
    """At 100 Hz, with 100 saved times in all, like the single release."""
    synapse = S0.replace(release=js.Release(times=10.0 * np.arange(releases)))
    ts = np.linspace(0.1, 10 * releases, 100)
    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append(
            event.endswith("backend_compile_duration")
        )
    )
    seconds, compiling = timed(lambda: js.solve(synapse, ts), repeats=3)
    programs, lost = sum(compiled), js.solve(synapse, ts).lost_mass[-1]
    plain, _ = timed(lambda: js.solve(S0, np.linspace(0.1, 10, 100)))
    return (
        f"{releases} releases at 100 Hz: {seconds / plain:.1f} single releases "
        f"({seconds:.2f} s); lost mass {lost:.0e}; {programs} programs compiled in "
        f"{compiling:.1f} s"
    )


def main():
    report(autocovariance)
    report(joint)
    report(gradient)
    report(train, 2)
    report(train, 20)


if __name__ == "__main__":
    main()
