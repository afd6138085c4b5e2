import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsyn as js
from jaxsyn.cme.cumulants import _trains
from tests.synapses import SMALL, THREE_STATES

MEMBRANE, TS = js.Membrane(), np.array([0, 0.2, 0.7, 2.0])
PAIR = SMALL.replace(
    release=js.Release(times=(0, 0.5), probability=(0.7, 0.4), size_cv=0.15)
)


def parts(variances):
    return np.array([variances.failures, variances.size, variances.molecular])


def test_failures_of_one_release_follow_the_law_of_total_variance():
    s = SMALL.replace(release=js.Release(probability=0.3))
    budget, plain = js.noise_budget(s, MEMBRANE, TS), js.psp(SMALL, MEMBRANE, TS)
    expected = [0.3 * 0.7 * plain.mean**2, 0 * TS, 0.3 * plain.std**2]
    assert_allclose(parts(budget.potential), expected, 1e-6, 1e-15)
    occupied = js.solve(SMALL, TS).occupied
    assert_allclose(
        budget.current.molecular, 0.3 * 8**2 * occupied.variance, 1e-6, 1e-12
    )

    psp = js.psp(s, MEMBRANE, TS)
    assert_allclose(psp.quantile(0.69), 0, atol=1e-12)
    assert_allclose(psp.quantile(0.85), plain.quantile(0.5), 1e-6, 1e-12)
    v = np.linspace(-0.05, 0.5, 20_001)
    assert np.trapezoid(psp.pdf(v)[-1], v) == pytest.approx(1)
    assert psp.pdf(psp.mean[-1])[-1] < 0.01 * psp.pdf(plain.mean[-1])[-1]


def test_each_part_is_that_of_a_mixture_of_plain_solves():
    release = js.Release(probability=0.6, sizes=(0.5, 1.5), size_weights=(1, 3))
    budget = js.noise_budget(SMALL.replace(release=release), MEMBRANE, TS)
    small, large = (
        js.psp(SMALL.replace(transmitters=n), MEMBRANE, TS) for n in (15, 45)
    )
    expected = [
        0.6 * 0.4 * (small.mean / 4 + 3 * large.mean / 4) ** 2,
        0.6 * 3 / 16 * (large.mean - small.mean) ** 2,
        0.6 * (small.std**2 / 4 + 3 * large.std**2 / 4),
    ]
    assert_allclose(parts(budget.potential), expected, 1e-5, 1e-15)


def test_a_fixed_release_has_molecular_noise_alone():
    budget = js.noise_budget(SMALL, MEMBRANE, TS)
    assert_allclose(budget.potential.molecular, js.psp(SMALL, MEMBRANE, TS).std ** 2)
    assert not parts(budget.potential)[:2].any()


@pytest.mark.slow
def test_the_budget_and_the_density_of_a_train_are_those_of_gillespie_paths():
    budget, psp = js.noise_budget(PAIR, MEMBRANE, TS), js.psp(PAIR, MEMBRANE, TS)
    assert budget.exact
    runs = js.simulate(
        PAIR,
        TS,
        key=jax.random.key(1),
        realisations=400_000,
        method="gillespie",
        membrane=MEMBRANE,
    )
    v, released = np.asarray(runs.potential)[:, -1], np.asarray(runs.released)

    def within(labels):
        _, group = np.unique(labels, axis=0, return_inverse=True)
        means = np.bincount(group, v) / np.bincount(group)
        return np.sum((v - means[group]) ** 2) / (len(v) - len(means))

    by_pattern, by_size = within(released > 0), within(released)
    expected = [v.var() - by_pattern, by_pattern - by_size, by_size]
    assert_allclose(parts(budget.potential)[:, -1], expected, 0.05)
    grid = np.linspace(1e-6, v.max(), 60)
    empirical = np.mean(v[:, None] <= grid, axis=0)
    assert np.abs(psp.cdf(grid)[-1] - empirical).max() < 0.01
    assert np.abs(psp.cdf(grid, gaussian=True)[-1] - empirical).max() > 0.05


def test_merged_histories_give_nearly_the_exact_shares(monkeypatch):
    release = js.Release(
        times=(0, 0.3, 0.6), probability=0.6, recovery_time=1.0, sizes=(0.7, 1.3)
    )
    synapse = THREE_STATES.replace(release=release)
    exact = js.noise_budget(synapse, MEMBRANE, TS, tolerance=1e-3)
    monkeypatch.setattr(_trains.Train, "listing", lambda *_, **__: 0)
    merged = js.noise_budget(synapse, MEMBRANE, TS, tolerance=1e-3)
    assert exact.exact and not merged.exact
    for name in ("potential", "current"):
        ours, theirs = getattr(merged, name), getattr(exact, name)
        assert_allclose(ours.total, theirs.total, 1e-3)
        assert np.all(abs(parts(ours) - parts(theirs)) <= 0.04 * theirs.total[None])
