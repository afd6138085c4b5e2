"""Transmitter that is always there."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxsyn as js
from jaxsyn.model._scheme import step_rates
from tests.synapses import SMALL, THREE_STATES

LATE = js.Release(times=[30.0])
# A third of these receptors are bound at rest, and 29 molecules are solute.
BATHED = THREE_STATES.replace(ambient=0.2, transmitters=300, release=LATE)
KEY = jax.random.key(1)


def shares(synapse):
    """The equilibrium of R + T <-> O <-> D, by detailed balance."""
    kon, koff, entering, leaving = step_rates(THREE_STATES.scheme)
    weights = np.cumprod([1, kon * synapse.ambient / koff, entering / leaving])
    return weights / weights.sum()


def test_half_of_the_nmda_receptors_are_desensitised_at_a_micromolar():
    synapse = js.presets.NMDA.replace(ambient=0.001, release=LATE)
    solution = js.solve(synapse, [0.0, 29.0])
    rates = synapse.scheme.rates
    bound = np.cumprod(
        [
            1,
            2 * rates["kon"] / rates["koff"] * 1e-3,
            rates["kon"] / (2 * rates["koff"]) * 1e-3,
        ]
    )
    gated = [
        rates["opening"] / rates["closing"],
        rates["desens"] / rates["recovery"],
    ]
    weights = np.append(bound, bound[2] * np.array(gated))
    for name, share in zip(
        ["C0", "C1", "C2", "O", "D"], weights / weights.sum(), strict=True
    ):
        expected = stats.binom.pmf(np.arange(21), 20, share)
        np.testing.assert_allclose(solution.states[name].pmf, [expected] * 2, atol=1e-7)
    assert solution.states["D"].mean[0] / 20 == pytest.approx(0.5, abs=0.03)


def test_the_synapse_rests_multinomially_and_returns_there():
    solution = js.solve(BATHED, [0.0, 29.0, 500.0])
    count, molecules = BATHED.receptors, 0.2 * 602_214.076 * 0.012 * 0.02
    for state, share in zip(solution.states.values(), shares(BATHED), strict=True):
        expected = stats.binom.pmf(np.arange(count + 1), count, share)
        np.testing.assert_allclose(state.pmf, [expected] * 3, atol=1e-5)
    free = shares(BATHED)[0]
    left = solution.transmitters
    np.testing.assert_allclose(left.mean, molecules + count * (1 - free), rtol=1e-5)
    np.testing.assert_allclose(
        left.variance, molecules + count * free * (1 - free), rtol=1e-4
    )
    with pytest.raises(js.InputError, match="moments but no pmf"):
        _ = left.pmf
    field = js.mean_field(BATHED, [29.0])
    np.testing.assert_allclose(field.concentration([0.0, 0.02]), molecules / 0.02)


@pytest.mark.parametrize(
    ("method", "count"), [("gillespie", 4000), ("particles", 1000), ("brownian", 150)]
)
def test_simulations_rest_there_and_answer_a_release_alike(method, count):
    synapse, ts = BATHED.replace(release=js.Release(times=[0.5])), [0.0, 0.45, 0.7, 1.5]
    if method == "brownian":
        synapse = synapse.replace(diffusion_coefficient=0.03)
    options = {"time_step": 3e-4} if method == "brownian" else {}
    membrane = js.Membrane()
    runs = js.simulate(
        synapse,
        ts,
        key=KEY,
        realisations=count,
        method=method,
        membrane=membrane,
        **options,
    )

    def deviation(synapse):
        solution = js.solve(synapse, ts)
        pairs = [(runs.states[name], x) for name, x in solution.states.items()]
        pairs += [(runs.transmitters, solution.transmitters)]
        pairs += [(runs.potential, js.psp(synapse, membrane, ts))]
        gaps = [
            abs(np.mean(found, 0) - x.mean)
            / (x.std / count**0.5 + 0.005 * x.mean + 1e-12)
            for found, x in pairs
        ]
        spreads = [
            abs(np.std(found, 0)[1:] / x.std[1:] - 1) * count**0.5 for found, x in pairs
        ]
        return max(np.max(gaps), np.max(spreads))

    assert deviation(synapse) < 3.5 < deviation(synapse.replace(ambient=0.17))


def test_an_open_cleft_is_replenished_through_its_sides():
    geometry = js.Geometry(lateral_size=0.3, sides="open")
    each = {"own": js.Population(scheme=THREE_STATES.scheme, receptors=20, radius=0.08)}
    synapse = js.Synapse(
        transmitters=1000,
        degradation_rate=0.0,
        populations=each,
        geometry=geometry,
        ambient=0.05,
        release=js.Release(times=[1.0]),
    )
    ts = [0.0, 0.99, 1.2]
    solution = js.solve(synapse, ts)
    np.testing.assert_allclose(
        solution.occupied.mean[:2], 20 * shares(synapse)[1], rtol=1e-6
    )
    opened = np.asarray(js.simulate(synapse, ts, key=KEY, realisations=1500).occupied)
    error = solution.occupied.std / 1500**0.5
    assert np.all(abs(opened.mean(0) - solution.occupied.mean) < 3.5 * error)
    assert solution.occupied.mean[1] > 15 * error[1]


def test_the_papers_receptor_takes_it_too_and_none_changes_nothing():
    assert js.solve(SMALL.replace(ambient=0.0), [1.0]).method == "windows"
    bathed = SMALL.replace(ambient=0.01, release=LATE)
    odds = (
        SMALL.binding_rate
        * 0.01
        * 602_214.076
        * 0.0225
        / SMALL.receptors
        / SMALL.unbinding_rate
    )
    mean = js.solve(bathed, [1.0]).occupied.mean
    np.testing.assert_allclose(mean, SMALL.receptors * odds / (1 + odds), rtol=1e-6)


def test_the_mean_field_has_a_derivative_in_it():
    def resting(ambient):
        return js.mean_field(BATHED.replace(ambient=ambient), [1.0]).occupied[0]

    above, below = (shares(BATHED.replace(ambient=x))[1] for x in (0.2001, 0.1999))
    expected = BATHED.receptors * (above - below) / 2e-4
    np.testing.assert_allclose(jax.grad(resting)(0.2), expected, rtol=1e-5)


def test_what_cannot_take_it_says_so():
    carrier = js.Scheme(
        ["F + T <-> B: 18, 0.18", "B -> F + gone: 0.18"], conductances={"B": 1}
    )
    with pytest.raises(js.InputError, match="takes molecules away"):
        BATHED.replace(scheme=carrier)
    with pytest.raises(js.InputError, match="leave ambient out"):
        js.linear_noise(BATHED, [1.0])
    with pytest.raises(js.InputError, match="ambient transmitter"):
        js.two_time(SMALL.replace(ambient=0.01), 0.1, 0.2)
    with pytest.raises(js.InputError, match="ambient must be finite and at least 0"):
        SMALL.replace(ambient=-1.0)
