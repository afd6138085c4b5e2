import itertools

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import integrate

import jaxsyn as js
from jaxsyn.sampling import _batches

METHODS = ["particles", "brownian", "gillespie"]
UNRELIABLE = js.Release(times=(0.1, 0.2, 0.9), probability=(0.5, 1, 0.8), size_cv=0.3)


def assert_same(first, second):
    for name in ("occupied", "transmitters", "released"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
    np.testing.assert_allclose(first.potential, second.potential, rtol=1e-9)


def test_runs_depend_on_the_key_and_not_on_the_batch(small, run):
    whole = run(small, realisations=70)
    assert_same(whole, run(small, realisations=70, batch_size=3))
    assert not np.array_equal(
        whole.occupied, run(small, realisations=70, seed=1).occupied
    )
    assert len(np.unique(whole.potential[:, -1])) == 70


@pytest.mark.parametrize("method", METHODS)
def test_more_runs_or_other_times_leave_a_run_as_it_is(small, run, method):
    few = run(small, [0, 0.01, 0.02, 0.03, 0.04, 0.05], method=method, realisations=5)
    many = run(small, [0, 1e-3, 2e-3, 3e-3, 0.04, 0.05], method=method, realisations=40)
    np.testing.assert_array_equal(few.occupied[:, 4:], many.occupied[:5, 4:])
    np.testing.assert_array_equal(few.potential[:, 4:], many.potential[:5, 4:])


@pytest.mark.parametrize("method", METHODS)
def test_in_lockstep_runs_are_the_same_and_lower_for_cuda(
    small, run, monkeypatch, method
):
    alone = run(small, 0.02, method=method, realisations=4)
    calls, map_batches = [], _batches.map_batches

    def as_on_a_gpu(function, items, *shared, **options):
        def batch(items):
            on_device = jax.tree.map(
                lambda x: jax.device_put(x) if eqx.is_array(x) else x, shared
            )
            return jax.vmap(lambda item: function(item, *on_device))(items)

        with monkeypatch.context() as patch:
            patch.setattr(jax, "default_backend", lambda: "gpu")
            calls.append(jax.export.export(jax.jit(batch), platforms=["cuda"])(items))
            return map_batches(function, items, *shared, **options)

    monkeypatch.setattr(_batches, "map_batches", as_on_a_gpu)
    assert_same(alone, run(small, 0.02, method=method, realisations=4))
    module = calls[0].mlir_module()
    assert "stablehlo.while" in module
    assert "callback" not in module
    assert "xla_cpu" not in module


@pytest.mark.parametrize("method", METHODS)
def test_events_give_the_counts_and_the_potential(small, run, method):
    membrane = js.Membrane(leak_conductance=0.05, area=20.0)  # far from linear
    options = {"method": method, "membrane": membrane, "realisations": 3}
    runs = run(small, 0.2, events=True, **options)
    assert_same(runs, run(small, 0.2, **options))
    mine = runs.events.run == 2
    times, kinds = runs.events.time[mine], runs.events.kind[mine]
    assert np.all(np.diff(times) >= 0) and times[-1] <= 0.2

    def count(kind, t):
        return np.searchsorted(times[kinds == kind], t, side="right")

    def occupied(t):
        return count("binding", t) - count("unbinding", t)

    np.testing.assert_array_equal(runs.occupied[2], occupied(runs.ts))
    np.testing.assert_array_equal(
        runs.transmitters[2], 30 - count("degradation", runs.ts)
    )
    linear = run(small, 0.2, filter="linear", **options)
    for shunt, result in [(1, runs), (0, linear)]:
        potential, edges = {0.0: 0.0}, np.union1d(runs.ts, times)
        for start, end in itertools.pairwise(edges):
            drive = 0.5 * occupied(start)
            potential[end] = integrate.odeint(
                lambda v, _, drive, shunt: -5 * v + drive * (80 - shunt * v),
                potential[start],
                [start, end],
                (drive, shunt),
                rtol=1e-11,
                atol=1e-12,
            )[1, 0]
        expected = [potential[t] for t in np.asarray(runs.ts)]
        np.testing.assert_allclose(result.potential[2], expected, rtol=1e-7)


@pytest.mark.parametrize("method", ["particles", "gillespie"])
def test_a_saved_time_includes_its_release(small, run, method):
    synapse = small.replace(degradation_rate=0, release=UNRELIABLE)
    runs = run(synapse, [0, 0.099, 0.1, 0.15, 0.2, 0.5], method=method)
    first, second, _ = np.asarray(runs.released).T
    expected = [0 * first] * 2 + [first] * 2 + [first + second] * 2
    np.testing.assert_array_equal(runs.transmitters, np.transpose(expected))
    assert not np.any(runs.occupied[first == 0, :5])
    assert np.all(runs.occupied <= runs.transmitters)
    np.testing.assert_allclose(np.mean(runs.released > 0, 0), [0.5, 1, 0.8], atol=0.035)
    assert (second.mean(), second.std()) == pytest.approx((30, 9), abs=0.6)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.07


@pytest.mark.parametrize("method", ["particles", "gillespie"])
@pytest.mark.parametrize(
    "changes",
    [
        {"receptors": 1, "binding_rate": 0.02},
        {"binding_rate": 20.0},
        {"binding_rate": 0},
        {"unbinding_rate": 0},
        {"degradation_rate": 0},
        {"unbinding_rate": -0.0, "degradation_rate": -0.0},
        {"binding_rate": 0.01, "diffusion_coefficient": 1e-3},
        {"release": js.Release(probability=0)},
    ],
    ids=str,
)
def test_unusual_synapses_follow_the_master_equation(small, run, method, changes):
    synapse = small.replace(**changes)
    runs = run(synapse, 1.0, method=method, realisations=200)
    solution = js.solve(synapse, runs.ts)
    for name in ("occupied", "transmitters"):
        mean, expected = np.mean(getattr(runs, name), axis=0), getattr(solution, name)
        assert np.all(abs(mean - expected.mean) <= 4 * expected.std / 200**0.5 + 0.01)


@pytest.mark.parametrize("method", METHODS)
def test_at_very_late_times_all_is_over(small, run, method):
    runs = run(small, 1e9, method=method, realisations=2)
    np.testing.assert_array_equal(runs.transmitters, [[30, 0, 0, 0, 0, 0]] * 2)
    assert not np.any(runs.occupied)
    np.testing.assert_allclose(runs.potential, 0, atol=1e-15)


def test_a_32_bit_program_gets_float64_and_a_summary(small):
    with jax.enable_x64(False):
        runs = js.simulate(small, [0], key=jax.random.PRNGKey(0), realisations=2)
        assert runs.ts.dtype == np.float64
        assert runs.potential is None
        assert runs.transmitters.tolist() == [[30], [30]]
        assert "2 realisations by particles" in repr(runs)
        with pytest.raises(js.InputError, match="give simulate a membrane"):
            js.plot.runs(runs, quantity="potential")


@pytest.mark.parametrize("method", METHODS)
def test_new_values_compile_nothing(small, run, caplog, method):
    run(small, 0.01, method=method, realisations=3)
    other = js.Synapse(
        transmitters=25,
        receptors=20,
        binding_rate=1,
        unbinding_rate=3,
        degradation_rate=0.5,
        release=js.Release(times=0.001, probability=0.9),
    )
    membrane = js.Membrane(area=10)
    with jax.log_compiles():
        run(other, 0.02, method=method, realisations=50, seed=5, membrane=membrane)
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"method": "particle"}, "Did you mean 'particles'"),
        ({}, {"filter": "cubic"}, "unknown filter"),
        ({}, {"realisations": 0}, "realisations must be a whole number"),
        ({}, {"batch_size": 2.5}, "batch_size must be a whole number"),
        ({}, {"membrane": 1.0}, "must be a jaxsyn.Membrane"),
        ({}, {"geometry": 0.15}, "must be a jaxsyn.Geometry"),
        ({}, {"time_step": 1e-5}, 'only the method "brownian"'),
        ({}, {"method": "brownian", "time_step": 0.1}, "at most 0.000303"),
        ({}, {"method": "brownian", "time_step": 0}, "above 0"),
        ({}, {"method": "gillespie", "geometry": js.Geometry()}, "has no geometry"),
        ({}, {"realisations": 10**6, "until": np.arange(1000)}, "fewer realisations"),
        ({"transmitters": 2.5}, {}, "whole number"),
        ({"transmitters": 10**7}, {}, "limit is 8,388,608"),
        ({"receptors": 10**6}, {}, "do not fit"),
        *[
            ({"degradation_rate": 0}, {"until": 1e9, "method": method}, "end earlier")
            for method in METHODS
        ],
    ],
)
def test_bad_input_is_refused(small, run, changes, options, message):
    with pytest.raises(js.InputError, match=message):
        run(small.replace(**changes), **options)


def test_a_seed_or_a_traced_key_is_refused(small):
    with pytest.raises(js.InputError, match=r"jax.random.key\(0\)"):
        js.simulate(small, [1], key=0)
    with pytest.raises(js.InputError, match="outside"):
        jax.jit(lambda key: js.simulate(small, [1], key=key))(jax.random.key(0))
