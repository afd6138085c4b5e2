import jax
import numpy as np
import pytest
from scipy import linalg, signal, stats

import jaxsyn as js

SYNAPSE, MEMBRANE = js.presets.S0, js.Membrane()
TS = 0.02 * np.arange(-5, 25)
EVENTS = js.Recording(
    ts=TS,
    sweeps=np.random.default_rng(0).normal(0, 5, (4, 30))
    + 500 * np.expm1(-15 * TS.clip(0)),
    unit="pA",
    holding_potential=-70.0,
)
NOISY = js.Observation(white_noise=5.0)


def test_it_equals_a_dense_gaussian_with_the_exact_autocovariance():
    observation = js.Observation(
        scale_cv=0.2,
        baseline=1.0,
        baseline_std=2.0,
        drift=3.0,
        white_noise=1.5,
        coloured_noise=4.0,
        colour=(0.8, 0, 0),
        filter_pole=0.5,
        delay=0.02,  # that of the filter
    )
    after = TS.clip(0)
    mean = -7 * np.pad(js.solve(SYNAPSE, TS[5:]).occupied.mean, (5, 0))
    channels = 49 * np.pad(js.autocovariance(SYNAPSE, TS[5:], TS[5:]), (5, 0))
    smooth = signal.lfilter([0.5], [1, -0.5], np.eye(30), axis=0)
    covariance = smooth @ (1.04 * channels + 0.04 * np.outer(mean, mean)) @ smooth.T
    covariance += 4 + 9 * np.minimum.outer(after, after) + 2.25 * np.eye(30)
    covariance += 16 * linalg.toeplitz(0.8 ** np.arange(30))

    def dense(covariance):
        return (
            stats.multivariate_normal(1 + smooth @ mean, covariance)
            .logpdf(EVENTS.sweeps)
            .sum()
        )

    ours = js.log_likelihood(EVENTS, SYNAPSE, MEMBRANE, observation)
    assert ours == pytest.approx(dense(covariance), abs=0.1)
    assert abs(ours - dense(np.diag(np.diag(covariance)))) > 10


def test_it_is_a_pure_function_with_a_gradient():
    def value(rate):
        return js.log_likelihood(
            EVENTS, SYNAPSE.replace(unbinding_rate=rate), MEMBRANE, NOISY
        )

    slope = float(value(8.5001) - value(8.4999)) / 2e-4
    assert float(jax.jit(jax.grad(value))(8.5)) == pytest.approx(slope, rel=1e-5)


def test_an_observation_without_noise_is_refused():
    with pytest.raises(js.InputError, match="no noise"):
        js.log_likelihood(EVENTS, SYNAPSE, MEMBRANE, js.Observation())
