"""Trains under `jit`, `vmap` and `grad`, against plain calls and their differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsyn as js
from tests.synapses import THREE_STATES

MEMBRANE, TS = js.Membrane(), np.linspace(0.75, 29.25, 20)
# The probability, the recovery time, the facilitation, its time constant, and the interval.
POINT = np.array([0.4, 9.0, 0.2, 12.0, 3.1])


def at(x, spikes=9, **more):
    release = js.Release(
        times=x[4] * np.arange(spikes),
        probability=x[0],
        recovery_time=x[1],
        facilitation=x[2],
        facilitation_time=x[3],
        **more,
    )
    return THREE_STATES.replace(release=release)


def spread(x):
    psp = js.psp(at(x), MEMBRANE, TS, tolerance=1e-3)
    return psp.std.sum() + psp.mean[-1]


def differences(function, x, share=1e-4):
    steps = np.diag(share * x)
    return [(function(x + h) - function(x - h)) / (2 * h.sum()) for h in steps]


def test_the_gradient_in_the_terminal_and_the_spike_times_is_that_of_differences(
    compilations,
):
    both = jax.jit(jax.value_and_grad(spread))
    value, gradient = both(POINT)
    assert_allclose(value, spread(POINT), 1e-5)
    assert_allclose(gradient, differences(spread, POINT), 2e-3)
    compilations.clear()
    for edge in ([0, 1, 1, 1, 1], [2.5, 1, 1, 1, 1], [1, 0, 1, 1, 1], [1, 1, 0, 0, 1]):
        assert np.all(np.isfinite(both(POINT * edge)[1]))
    assert not compilations
    with pytest.raises(Exception, match="probability must be a number from 0 to 1"):
        jax.block_until_ready(both(POINT * [3, 1, 1, 1, 1]))


@pytest.mark.slow
def test_a_mapped_solve_gives_the_plain_moments_and_later_its_pmfs():
    def solve(probability):
        x = [probability, *POINT[1:]]
        return js.solve(at(x, sites=2), TS).occupied

    chances = np.array([0.1, 0.7])
    batch = jax.jit(jax.vmap(solve))(chances)
    for row, chance in enumerate(chances):
        plain = solve(chance)
        assert_allclose(batch.mean[row], plain.mean, 2e-4)
        assert_allclose(batch.variance[row], plain.variance, 2e-4)
        assert_allclose(batch.pmf[row], plain.pmf, atol=1e-2)
    with pytest.raises(js.InputError, match="read the pmf outside"):
        jax.jit(lambda chance: solve(chance).pmf)(0.5)


@pytest.mark.slow
def test_responses_have_a_gradient_in_the_terminal():
    def ratio(x):
        found = js.responses(at([*x, POINT[4]], spikes=3), tolerance=1e-4)
        return found.paired_pulse_ratio + found.correlation[1] + found.vesicles.mean[2]

    gradient = jax.jit(jax.grad(ratio))(jnp.asarray(POINT[:4]))
    assert_allclose(gradient, differences(ratio, POINT[:4]), 2e-3)
