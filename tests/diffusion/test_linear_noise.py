import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsyn as js

TS = np.array([0.01, 0.1, 0.5, 1.0])
SMALL = js.presets.S0.replace(transmitters=200, receptors=40, binding_rate=0.05)


@pytest.mark.parametrize(
    ("synapse", "tolerance"),
    [
        (js.presets.S0, 1e-3),
        (js.presets.S2, 2e-3),
        (js.presets.AMPA, 1e-2),
        (SMALL.replace(diffusion_coefficient=0.01), 1e-2),
        (SMALL.replace(release=js.Release(times=(0.05,), size_cv=0.2)), 2e-2),
    ],
)
def test_the_moments_match_the_master_equation(synapse, tolerance):
    moments, exact = js.linear_noise(synapse, TS), js.solve(synapse, TS)
    for name in ("occupied", "transmitters"):
        ours, theirs = getattr(moments, name), getattr(exact, name)
        np.testing.assert_allclose(ours.mean, theirs.mean, rtol=tolerance / 4)
        np.testing.assert_allclose(
            ours.variance, theirs.variance, rtol=tolerance, atol=1e-6
        )


def test_the_potential_matches_the_master_equation():
    membrane = js.Membrane(area=100.0)  # small, so that the driving force falls
    ours, exact = js.linear_noise(SMALL, TS, membrane), js.psp(SMALL, membrane, TS)
    assert exact.mean[-1] > 40
    np.testing.assert_allclose(ours.potential.mean, exact.mean, rtol=5e-3)
    np.testing.assert_allclose(ours.potential.std, exact.std, rtol=2e-2)


def test_every_constant_has_the_derivative_that_differences_give():
    names = list(js.Synapse.ranges())
    logs = np.log([getattr(js.presets.S1, name) for name in names])

    def spread(logs):
        synapse = js.Synapse(**dict(zip(names, jax.numpy.exp(logs), strict=True)))
        return js.linear_noise(synapse, np.r_[0, TS[1:]]).occupied.std.sum()

    steps = 1e-5 * np.eye(len(names))
    differences = [(spread(logs + h) - spread(logs - h)) / 2e-5 for h in steps]
    assert np.abs(differences).min() > 1e-3
    np.testing.assert_allclose(jax.grad(spread)(logs), differences, rtol=1e-4)


@given(st.floats(10, 1e5), st.floats(5, 1e4), st.floats(1e-4, 5), st.floats(0.01, 50))
def test_moments_stay_physical(transmitters, receptors, binding, degradation):
    synapse = SMALL.replace(
        transmitters=transmitters,
        receptors=receptors,
        binding_rate=binding,
        degradation_rate=degradation,
    )
    moments = js.linear_noise(synapse, TS)
    most = np.minimum(receptors, moments.transmitters.mean)
    assert np.all(moments.occupied.mean <= 1.001 * most + 0.01)
    assert np.all(moments.occupied.variance <= receptors)
    assert "occupied" in repr(moments)


@pytest.mark.parametrize(
    "release",
    [{"times": (0, 1)}, {"probability": 0.5}, {"sizes": (1, 2)}, {"sites": 2}],
)
def test_trains_and_failures_are_refused(release):
    with pytest.raises(
        js.InputError, match=r"one (release that does not fail|vesicle)"
    ):
        js.linear_noise(SMALL.replace(release=js.Release(**release)), TS)
