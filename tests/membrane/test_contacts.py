"""Contacts that share a membrane, and the magnesium block that follows its potential."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate

import jaxsyn as js
from tests.synapses import SMALL, THREE_STATES

NMDA, MEMBRANE = js.presets.NMDA, js.presets.NMDA_MEMBRANE
TS = np.array([5.0, 20.0, 50.0, 100.0])
KEY = jax.random.key(3)


def paths(synapse, membrane, ts, count, **options):
    options |= {"key": KEY, "realisations": count, "membrane": membrane}
    return js.simulate(synapse, ts, method="gillespie", **options)


@pytest.mark.parametrize(("contacts", "count"), [(1, 8000), (20, 1000), (100, 600)])
def test_nmda_contacts_give_the_simulated_potential(contacts, count):
    synapse = NMDA.replace(contacts=contacts)
    found = js.psp(synapse, MEMBRANE, TS)
    runs = np.asarray(paths(synapse, MEMBRANE, TS, count).potential)
    np.testing.assert_allclose(found.mean, runs.mean(0), rtol=0.02)
    np.testing.assert_allclose(found.std, runs.std(0), rtol=0.1)
    if contacts == 100:  # A block that stayed as at rest would give a third of it.
        fixed = js.psp(synapse, MEMBRANE, TS, filter="linear")
        assert 38 < found.mean[2] < 40 and fixed.mean[2] < 17


def test_countless_weak_contacts_follow_the_equation_of_their_mean():
    contacts, grid = 100_000, np.append(0, np.geomspace(1e-3, 100, 2000))
    opened = np.asarray(js.solve(NMDA, grid).occupied.mean)

    def slope(t, v):
        free = 1 / (1 + np.exp(-0.062 * (v - 65)) / 3.57)
        return (100 * 0.05 * np.interp(t, grid, opened) * free * (65 - v) - 5 * v) / 100

    expected = integrate.solve_ivp(
        slope, (0, 100), [0], t_eval=TS, rtol=1e-9, atol=1e-12
    ).y[0]
    weak = MEMBRANE.replace(channel_conductance=0.05 * 100 / contacts)
    found = js.psp(NMDA.replace(contacts=contacts), weak, TS)
    np.testing.assert_allclose(found.mean, expected, rtol=np.max(found.error))
    assert np.max(found.error) < 5e-3


@pytest.mark.parametrize("contacts", [1, 3])
def test_a_run_has_the_potential_of_its_own_events(contacts):
    membrane = MEMBRANE.replace(area=200.0)
    runs = paths(NMDA.replace(contacts=contacts), membrane, TS, 2, events=True)
    events, own = runs.events, runs.events.run == 1
    rises = (1 * (events.target == "O") - (events.source == "O"))[own]
    assert set(events.contact) == set(range(contacts))
    times = np.append(events.time[own][rises != 0], TS[-1])
    v = 0.0
    for start, end, count in zip(
        times, times[1:], rises[rises != 0].cumsum(), strict=False
    ):

        def slope(_, v, count=count):
            free = 1 / (1 + np.exp(-0.062 * (v - 65)) / 3.57)
            return (0.05 * count * free * (65 - v) - 0.1 * v) / 2

        v = integrate.solve_ivp(slope, (start, end), [v], rtol=1e-10, atol=1e-12).y[
            0, -1
        ]
    assert v > 1
    np.testing.assert_allclose(runs.potential[1, -1], v, rtol=1e-4)


def test_with_the_linear_filter_cumulants_add():
    one, four = (
        js.psp(
            THREE_STATES.replace(contacts=n), js.Membrane(), [1.0, 3.0], filter="linear"
        )
        for n in (1, 4)
    )
    np.testing.assert_allclose(four.mean, 4 * one.mean)
    np.testing.assert_allclose(four.std, 2 * one.std)
    np.testing.assert_allclose(four.skewness, one.skewness / 2)


def test_contacts_that_fail_give_a_peak_for_each_number_of_releases():
    synapse = THREE_STATES.replace(release=js.Release(probability=0.3), contacts=4)
    membrane = js.Membrane(area=20_000.0)
    found = js.psp(synapse, membrane, [3.0])
    quantum = float(js.psp(THREE_STATES, membrane, [3.0]).mean[0])
    runs = np.asarray(paths(synapse, membrane, [3.0], 4000).potential)[:, 0]
    levels = quantum * np.array([0.1, 1.5, 2.5])
    below = (runs[:, None] <= levels).mean(0)
    np.testing.assert_allclose(found.cdf(levels)[0], below, atol=0.025)
    assert found.cdf(levels)[0, 0] == pytest.approx(0.7**4, abs=1e-3)
    budget = js.noise_budget(synapse, membrane, [3.0])
    np.testing.assert_allclose(budget.potential.total, found.std**2, rtol=1e-4)
    clamp = js.current(js.solve(synapse, [3.0]), membrane)
    np.testing.assert_allclose(budget.current.total, clamp.std**2, rtol=1e-4)


def test_a_potential_that_swings_across_the_block_warns_and_states_its_error():
    synapse, membrane = NMDA.replace(contacts=5), MEMBRANE.replace(area=500.0)
    with pytest.warns(UserWarning, match="varies widely"):
        found = js.psp(synapse, membrane, TS)
    runs = np.asarray(paths(synapse, membrane, TS, 2000).potential)
    assert np.all(abs(found.std / runs.std(0) - 1) < found.error + 0.05)
    assert np.max(found.error) < 0.5


def test_populations_have_a_live_block_too():
    each = {"NMDA": js.Population(scheme=NMDA.scheme, receptors=20)}
    mixed = NMDA.replace(contacts=100)
    spatial = mixed.replace(receptors=None, scheme=None, populations=each)
    found, expected = (js.psp(x, MEMBRANE, TS) for x in (spatial, mixed))
    np.testing.assert_allclose(found.mean, expected.mean, rtol=0.02)
    np.testing.assert_allclose(found.std, expected.std, rtol=0.02)


@pytest.mark.slow
def test_the_gradient_goes_through_the_other_contacts():
    def moments(magnesium):
        found = js.psp(
            NMDA.replace(contacts=40), MEMBRANE.replace(magnesium=magnesium), TS
        )
        return found.mean[2] + 10 * found.std[2]

    expected = (moments(1.01) - moments(0.99)) / 0.02
    np.testing.assert_allclose(
        jax.jit(jax.grad(moments))(jnp.float64(1)), expected, rtol=2e-3
    )


def test_what_cannot_follow_the_block_says_so():
    with pytest.warns(UserWarning, match="windows keep the magnesium block"):
        fixed = js.psp(SMALL, MEMBRANE.replace(area=100.0), [1.0], method="windows")
    live = js.psp(SMALL, MEMBRANE.replace(area=100.0), [1.0])
    assert 1e-3 < live.mean[0] / fixed.mean[0] - 1 < fixed.error[0]
    with pytest.raises(js.InputError, match="windows cannot follow contacts"):
        js.psp(SMALL.replace(contacts=2), MEMBRANE, [1.0], method="windows")


def test_linear_noise_shares_the_membrane_and_warns_of_its_fixed_block():
    synapse, membrane = THREE_STATES.replace(contacts=30), js.Membrane(area=5000.0)
    found, exact = (
        js.linear_noise(synapse, [3.0], membrane),
        js.psp(synapse, membrane, [3.0]),
    )
    assert exact.mean[0] > 20
    np.testing.assert_allclose(found.potential.mean, exact.mean, rtol=0.01)
    np.testing.assert_allclose(found.potential.std, exact.std, rtol=0.03)
    counts = js.solve(synapse, [3.0]).occupied
    np.testing.assert_allclose(found.occupied.variance, counts.variance, rtol=0.03)
    with pytest.warns(UserWarning, match="linear_noise keeps the magnesium block"):
        js.linear_noise(synapse, [3.0], membrane.replace(magnesium=1.0))
