import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsyn as js
from jaxsyn.cme.windows import _releases
from tests.reference import dense, l1
from tests.synapses import SMALL

TINY = SMALL.replace(transmitters=10)
TS = np.array([0, 0.01, 0.02, 0.021, 0.05, 0.3])


def train(synapse=TINY, **fields):
    return synapse.replace(release=js.Release(**{"times": (0, 0.02, 0.04), **fields}))


@pytest.mark.parametrize("diffusion", [0.33, 0.01])
def test_releases_close_together_agree_with_the_whole_state_space(diffusion):
    s, membrane = train(TINY.replace(diffusion_coefficient=diffusion)), js.Membrane()
    solution, expected = js.solve(s, TS), dense.solve(s, TS, membrane)
    assert l1(solution.occupied.pmf, expected.occupied) < 1e-7
    assert l1(solution.transmitters.pmf, expected.transmitters) < 1e-7
    psp = js.psp(s, membrane, TS)
    assert_allclose([psp.mean, psp.std], [expected.mean, expected.std], 1e-6)


def test_a_late_release_only_shifts_time():
    shifted = js.solve(train(times=(5, 5.02, 5.04)), np.append(1, 5 + TS[[1, 3, 5]]))
    assert shifted.transmitters.pmf[0, 0] == pytest.approx(1)
    assert (
        l1(shifted.occupied.pmf[1:], js.solve(train(), TS[[1, 3, 5]]).occupied.pmf)
        < 1e-7
    )


def mixture(synapse, ts):
    """The pmf of open receptors, from a solve of each pattern of failures by itself."""
    chances, whole = synapse.release.probabilities, 0
    for pattern in itertools.product([0.0, 1.0], repeat=len(chances)):
        sure = synapse.replace(release=synapse.release.replace(probability=pattern))
        weight = np.where(pattern, chances, 1 - chances).prod()
        whole += weight * js.solve(sure, ts).occupied.pmf
    return whole


@pytest.mark.parametrize(
    ("synapse", "ts"),
    [
        (train(probability=(0.5, 0.8, 0.3)), TS),
        (train(js.presets.S2, times=(0, 1, 2), probability=0.5), [2.002]),
    ],
    ids=["tiny", "S2"],
)
def test_a_short_train_with_failures_is_the_exact_mixture(synapse, ts):
    solution = js.solve(synapse, ts)
    assert l1(solution.occupied.pmf, mixture(synapse, ts)) < solution.error.max() < 1e-7


def test_a_shared_pair_rate_counts_in_the_error_and_draws_a_warning(monkeypatch):
    synapse = train(
        TINY.replace(diffusion_coefficient=0.01), probability=(0.5, 0.8, 0.3)
    )
    exact = js.psp(synapse, js.Membrane(), TS, method="windows")
    monkeypatch.setattr(_releases, "MOST_HISTORIES", 4)
    with pytest.warns(UserWarning, match="share one rate of binding") as caught:
        solution = js.solve(synapse, TS, method="windows")
        psp = js.psp(synapse, js.Membrane(), TS, method="windows")
        js.autocovariance(synapse, TS[2:3], TS[4:], method="windows")
        joint = js.two_time(synapse, *TS[[2, 4]])
    assert len(caught) == 4
    true = np.abs(solution.occupied.pmf - mixture(synapse, TS)).sum(1)
    assert np.all(true <= solution.error) and true[-1] > solution.error[-1] / 30
    assert true[4] > 1e-2 and joint.error > true[4]
    assert 1e-3 < abs(psp.mean[-1] / exact.mean[-1] - 1) < psp.error[-1]


def test_one_release_of_s0_equals_the_mixture_of_plain_solves():
    s, ts = js.presets.S0, [0.05, 0.25, 1.0]
    release = js.Release(probability=0.6, sizes=(0.7, 1, 1.2), size_weights=(1, 2, 1))
    solution = js.solve(s.replace(release=release), ts)
    plan, mixture = js.plan(s.replace(transmitters=2400), ts), 0.4 * np.eye(204)[:1]
    for n, weight in ((1400, 0.15), (2000, 0.3), (2400, 0.15)):
        mixture = (
            mixture
            + weight * js.solve(s.replace(transmitters=n), ts, plan=plan).occupied.pmf
        )
    assert l1(solution.occupied.pmf, mixture) < 1e-4


def test_the_vesicle_has_its_size_distribution_at_the_release():
    release = js.Release(times=(0, 1, 2), probability=0.7, size_cv=0.2)
    solution = js.solve(TINY.replace(release=release, degradation_rate=0), [0, 1])
    one = 0.7 * release.size_pmf(10)
    one[0] += 0.3
    for pmf, expected in zip(
        solution.transmitters.pmf, (one, np.convolve(one, one)), strict=True
    ):
        assert l1(pmf[: len(expected)], expected) < 1e-7


@pytest.mark.slow
def test_two_time_statistics_reach_across_a_release():
    s, ts = train(probability=(0.5, 0.8, 0.3)), [0.02, 0.05]
    joint, o = np.asarray(js.two_time_joint(s, *ts)), np.arange(13)
    assert l1([joint.sum(1), joint.sum(0)], js.solve(s, ts).occupied.pmf) < 1e-7
    expected = (o - joint.sum(1) @ o) @ joint @ (o - joint.sum(0) @ o)
    found = js.autocovariance(s, ts[:1], ts[1:], method="windows")
    assert_allclose(found, [[expected]], 1e-6)


@pytest.mark.slow
def test_responses_far_apart_are_equal_and_independent():
    found = js.responses(train(times=(0, 40, 80), probability=(0.5, 0.25, 0.5)))
    alone = js.solve(TINY, np.linspace(0.1, 0.4, 301)).occupied
    peak = np.argmax(alone.mean)
    mean, variance = alone.mean[peak], alone.variance[peak]
    assert_allclose(found.mean, np.array([0.5, 0.25, 0.5]) * mean, 1e-3)
    assert_allclose(found.std[0] ** 2, variance / 2 + mean**2 / 4, 2e-3)
    assert found.paired_pulse_ratio == pytest.approx(0.5, abs=1e-5)
    assert np.abs(found.correlation).max() < 1e-5


def test_responses_close_together_are_those_of_gillespie_paths():
    s = train(times=(0, 0.3, 0.6), probability=(0.5, 0.8, 0.3))
    found = js.responses(s)
    edges = np.column_stack([s.release.times, found.peak_times]).ravel()
    ts, index = np.unique(edges, return_inverse=True)
    runs = js.simulate(
        s, ts, key=jax.random.key(0), realisations=20_000, method="gillespie"
    )
    levels = np.asarray(runs.occupied)[:, index]
    amplitudes = levels[:, 1::2] - levels[:, ::2]
    assert_allclose(found.mean, amplitudes.mean(0), atol=0.06)
    assert_allclose(found.std, amplitudes.std(0), rtol=0.03)
    assert_allclose(
        found.correlation, np.diag(np.corrcoef(amplitudes.T), 1), atol=0.025
    )
    assert found.correlation[0] < -0.1


def test_responses_need_a_train():
    with pytest.raises(js.InputError, match="two or more"):
        js.responses(TINY)
