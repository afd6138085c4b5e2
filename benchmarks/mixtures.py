"""How accurate the mixtures over failures and vesicle sizes are, by each method."""

import itertools

import jax
import numpy as np

import jaxsyn as js
from benchmarks.measure import report
from jaxsyn.validation._statistics import compare_distribution
from tests.reference import l1

S0, RUNS = js.presets.S0, 20_000


def one_release():
    """The mixture is a sum over every hundredth size, which the pmf's smoothness allows."""
    release, ts = js.Release(probability=0.6, size_cv=0.2), [0.01, 0.05, 0.25, 1, 3]
    sizes = release.size_pmf(2000)[::100]
    plan, mixture = js.plan(S0.replace(transmitters=6000), ts), 0.4 * np.eye(204)[0]
    for i in np.flatnonzero(sizes > 1e-12):
        pmf = js.solve(S0.replace(transmitters=100 * i), ts, plan=plan).occupied.pmf
        mixture = mixture + 0.6 * sizes[i] / sizes.sum() * np.asarray(pmf)
    error = l1(js.solve(S0.replace(release=release), ts).occupied.pmf, mixture)
    return f"S0, probability 0.6 and size_cv 0.2: {error:.1e} in l1 from the mixture"


def train(label, synapse, gap):
    """Three releases of probability 0.5, at 0.002, 0.02 and 0.25 ms after the last."""
    release = js.Release(times=gap * np.arange(3), probability=0.5)
    ts = 2 * gap + np.array([0.002, 0.02, 0.25])
    ours = np.asarray(js.solve(synapse.replace(release=release), ts).occupied.pmf)
    plan = js.plan(synapse.replace(release=release.replace(probability=1.0)), ts)
    exact = np.mean(
        [
            js.solve(
                synapse.replace(release=release.replace(probability=p)), ts, plan=plan
            ).occupied.pmf
            for p in itertools.product([0.0, 1.0], repeat=3)
        ],
        axis=0,
    )
    runs = js.simulate(
        synapse.replace(release=release), ts, key=jax.random.key(0), realisations=RUNS
    )
    tests = map(compare_distribution, np.asarray(runs.occupied).T, ours)
    own = js.solve(
        synapse.replace(release=release), ts, method="cumulants"
    ).occupied.pmf
    errors = ", ".join(f"{error:.1e}" for error in np.abs(ours - exact).sum(1))
    chances = ", ".join(f"{test.p_value:.2g}" for test in tests)
    return (
        f"{label}, releases {gap:g} ms apart, on windows: {errors} in l1 from the mixture; G-test "
        f"against {RUNS:,} particle runs p = {chances}; by cumulants {l1(own, exact):.0e}"
    )


def main():
    report(one_release)
    report(train, "S0", S0, 1.0)
    report(train, "S0", S0, 0.02)
    report(train, "S2", js.presets.S2, 1.0)
    report(train, "S0 with D = 0.0033", S0.replace(diffusion_coefficient=0.0033), 1.0)


if __name__ == "__main__":
    main()
