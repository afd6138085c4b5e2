"""Failures and vesicle sizes, against sums of solves that each have one history."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsyn as js
from tests.reference import l1
from tests.synapses import THREE_STATES

MEMBRANE, TS = js.Membrane(), np.array([0, 0.05, 0.502, 0.8, 2.0])


def released(synapse=THREE_STATES, **release):
    return synapse.replace(release=js.Release(**release))


def mixture(weights, pmfs):
    width = max(pmf.shape[1] for pmf in pmfs)
    return np.tensordot(
        weights, [np.pad(p, ((0, 0), (0, width - p.shape[1]))) for p in pmfs], 1
    )


@pytest.mark.slow
def test_each_pattern_of_failures_has_its_own_mean_field():
    slow = THREE_STATES.replace(diffusion_coefficient=0.01)
    patterns = list(itertools.product([0.0, 1.0], repeat=2))
    weights = np.where(patterns, [[0.7, 0.4]], [[0.3, 0.6]]).prod(1)
    each = [released(slow, times=(0, 0.5), probability=p) for p in patterns]
    pair = released(slow, times=(0, 0.5), probability=(0.7, 0.4))
    solutions, solution = [js.solve(s, TS) for s in each], js.solve(pair, TS)
    assert (
        l1(solution.occupied.pmf, mixture(weights, [s.occupied.pmf for s in solutions]))
        < 1e-5
    )

    means = np.array([s.occupied.mean for s in solutions])
    within = np.tensordot(weights, [js.autocovariance(s, TS, TS) for s in each], 1)
    between = np.cov(means.T, aweights=weights, ddof=0)
    assert_allclose(js.autocovariance(pair, TS, TS), within + between, atol=1e-4)
    assert_allclose(solution.occupied.variance, np.diag(within + between), 1e-5, 1e-9)

    budget = js.noise_budget(pair, MEMBRANE, TS)
    assert budget.exact
    assert_allclose(budget.current.failures, 8**2 * np.diag(between), 1e-5, 1e-9)
    molecular = weights @ np.array([js.psp(s, MEMBRANE, TS).std ** 2 for s in each])
    assert_allclose(budget.potential.molecular, molecular, 1e-5, 1e-15)


def test_a_size_cv_gives_the_sum_over_every_size():
    synapse = released(
        THREE_STATES.replace(transmitters=150), probability=0.8, size_cv=0.1
    )
    chances = synapse.release.size_pmf(150)
    sizes = np.flatnonzero(chances > 1e-9)
    each = [js.solve(THREE_STATES.replace(transmitters=int(n)), TS) for n in sizes]
    solution = js.solve(synapse, TS)
    for group in ("occupied", "transmitters"):
        found = getattr(solution, group)
        exact = mixture(0.8 * chances[sizes], [getattr(s, group).pmf for s in each])
        exact[:, 0] += 0.2
        counts = np.arange(exact.shape[1])
        assert np.all(
            abs(found.pmf[:, : len(counts)] - exact).sum(1) < 3 * found.error + 2e-5
        )
        assert_allclose(found.mean, exact @ counts, 1e-5, 1e-9)
        assert_allclose(
            found.variance, exact @ counts**2 - (exact @ counts) ** 2, 1e-5, 1e-9
        )
    assert solution.error.max() < 1e-5


def test_vesicles_of_varying_size_go_to_cumulants_for_two_states_too():
    synapse = released(js.presets.S0, size_cv=0.2)
    solution = js.solve(synapse, [0, 1.0])
    assert solution.method == "cumulants"
    assert l1(solution.transmitters.pmf[0], synapse.release.size_pmf(2000)) < 1e-7
