"""A train of its own for each run, and what is read from the runs."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxsyn as js
from tests.synapses import THREE_STATES

KEY, TS = jax.random.key(0), np.linspace(0.25, 8, 32)
TERMINAL = js.Release(
    probability=0.6, sites=2, recovery_time=4.0, facilitation=0.3, facilitation_time=3.0
)


@pytest.mark.parametrize("method", ["gillespie", "particles"])
def test_each_run_answers_its_own_train(method):
    synapse = THREE_STATES.replace(release=TERMINAL, transmitters=300)
    trains = [[0.0, 1.0, 1.5], [], [4.0]]
    runs = js.simulate(synapse, TS, key=KEY, spikes=trains * 800, method=method)
    opened = np.asarray(runs.occupied).reshape(800, 3, -1)
    assert not opened[:, 1].any() and runs.vesicles.shape == (2400, 3)

    def deviation(row, release):
        count = js.solve(
            synapse.replace(release=release.replace(times=trains[row])), TS
        ).occupied
        error = count.std / 800**0.5 + 0.01 * count.mean + 1e-9
        return np.max(abs(opened[:, row].mean(0) - count.mean) / error)

    assert max(deviation(0, TERMINAL), deviation(2, TERMINAL)) < 3.5
    assert deviation(0, TERMINAL.replace(recovery_time=0.0)) > 6


def test_new_trains_of_any_length_compile_nothing(compilations):
    generator = np.random.default_rng(0)

    def run(counts):
        trains = [np.sort(generator.uniform(0, 8, count)) for count in counts]
        return js.simulate(
            THREE_STATES, TS, key=KEY, spikes=trains, membrane=js.Membrane()
        )

    run([1, 2])
    compilations.clear()
    assert not np.any(np.asarray(run([0]).occupied))
    assert np.asarray(run([70, 0, 3]).vesicles).sum(1).tolist() == [70, 0, 3]
    assert not compilations


def test_degraded_molecules_are_binomial_at_every_time_and_logged_alike():
    unbound = THREE_STATES.replace(kon=0.0, transmitters=200, degradation_rate=1.0)
    options = {"key": KEY, "realisations": 1500, "method": "gillespie"}
    ts = np.array([0.01, 0.02, 0.5, 3.0, 7.0])
    runs = js.simulate(unbound, ts, events=True, **options)
    left = np.asarray(runs.transmitters)
    for counts, t in zip(left.T, ts, strict=True):
        seen = (counts[:, None] <= np.arange(201)).mean(0)
        assert abs(seen - stats.binom.cdf(range(201), 200, np.exp(-t))).max() < 0.04
    times = runs.events.time[runs.events.run == 7]
    np.testing.assert_array_equal(200 - np.searchsorted(times, ts, "right"), left[7])
    fewer = js.simulate(unbound, ts[2:], **options)
    np.testing.assert_array_equal(fewer.transmitters, left[:, 2:])


def test_the_conductance_counts_each_population_with_its_channel_and_no_block():
    membrane = js.presets.NMDA_MEMBRANE
    runs = js.simulate(THREE_STATES, TS, key=KEY, spikes=[[1.0]])
    np.testing.assert_allclose(runs.conductance(membrane), 0.05 * runs.occupied)
    each = {
        "own": js.Population(
            scheme=THREE_STATES.scheme, receptors=9, channel_conductance=2.0
        ),
        "other": js.Population(scheme=THREE_STATES.scheme, receptors=9),
    }
    synapse = js.Synapse(transmitters=300, degradation_rate=1.0, populations=each)
    runs = js.simulate(synapse, TS, key=KEY, spikes=[[1.0], [2.0]])
    own, other = (x.occupied for x in runs.populations.values())
    assert runs.method == "particles" and own.any() and other.any()
    np.testing.assert_allclose(runs.conductance(membrane), 2 * own + 0.05 * other)
    np.testing.assert_allclose(runs.populations["own"].conductance(membrane), 2 * own)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_crossing_is_where_the_potential_first_passes_the_threshold(sign):
    membrane = js.Membrane(area=5000.0, reversal_potential=-80.0 + 80 * sign)
    options = {"key": KEY, "spikes": [[1.0], [], [3.0, 5.0]], "membrane": membrane}
    times = np.asarray(js.simulate(THREE_STATES, TS, **options).crossing(sign * 1.0))
    dense = np.linspace(0.001, 8, 8000)
    beyond = (
        sign * np.asarray(js.simulate(THREE_STATES, dense, **options).potential) > 1
    )
    assert times[1] == np.inf
    np.testing.assert_allclose(times[::2], dense[beyond.argmax(1)[::2]], atol=0.03)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"spikes": [[1.0], [2.0, 1.0]]}, r"spikes\[1\] must be increasing"),
        ({"spikes": [[1.0, 1.0]]}, "must be increasing"),
        ({"spikes": [[-1.0]]}, "must be finite and from 0"),
        ({"spikes": np.array([[1.0, np.nan]])}, "must be finite"),
        ({"spikes": [1.0, 2.0]}, r"write spikes=\[train\]"),
        ({"spikes": np.arange(3.0)}, r"write spikes=\[train\]"),
        ({"spikes": []}, "from 1 to"),
        ({"spikes": "0,1"}, "must be a list"),
        ({"spikes": [np.arange(100_001.0)]}, "may have 100,000 spikes"),
        ({"spikes": [[1.0]], "realisations": 5}, "one run for each train"),
    ],
)
def test_bad_trains_are_refused(options, words):
    with pytest.raises(js.InputError, match=words):
        js.simulate(THREE_STATES, TS, key=KEY, **options)


def test_a_crossing_needs_a_potential():
    with pytest.raises(js.InputError, match="give simulate a membrane"):
        js.simulate(THREE_STATES, TS, key=KEY, spikes=[[]]).crossing(1.0)
