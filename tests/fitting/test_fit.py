import jax
import numpy as np
import pytest
from scipy import signal

import jaxsyn as js
from benchmarks import fit_coverage
from jaxsyn.fitting.report._fluctuation import fluctuation_analysis
from jaxsyn.fitting.search import _search

S0 = js.presets.S0
TRUTH = {
    "receptors": 203,
    "binding_rate": 0.0152,
    "unbinding_rate": 8.5,
    "degradation_rate": 1.0,
    "channel_conductance": 0.1,
    "leak_conductance": 4.53e-4,
}
FAR = S0.replace(
    receptors=609, binding_rate=0.005, unbinding_rate=25.5, degradation_rate=1 / 3
)


def fit_from_afar(events):
    return js.fit(events, FAR, js.Membrane(channel_conductance=0.3))


def errors(fit):
    """In half-widths of the 95% intervals."""
    return np.array(
        [
            np.log(x.value / TRUTH[name]) / np.log(x.high / x.value)
            for name, x in fit.estimates.items()
        ]
    )


@pytest.fixture(scope="module")
def events(sweeps_of):
    return sweeps_of()


@pytest.fixture(scope="module")
def fit(events):
    return fit_from_afar(events)


def test_the_constants_are_recovered_from_three_times_off(fit):
    assert fit.converged and fit.goodness.passed and fit.verdict == "good"
    assert np.abs(errors(fit)).max() < 1.5
    assert all(
        x.identifiable and x.high < 1.2 * x.value for x in fit.estimates.values()
    )
    assert fit.filter_cutoff is None and not fit.assumptions


def test_the_model_follows_the_mean_and_the_spread(fit, events):
    misses = (events.sweeps.mean(axis=0) - fit.mean) / fit.std
    # The onset is fitted too. On the steep rise, its error of a microsecond or two shows.
    shifted = 0.002 * np.abs(np.gradient(fit.mean, events.ts)) / fit.std
    assert np.all(np.abs(misses) < 4 / np.sqrt(120) + shifted)
    variance, spread = fit.std**2, events.sweeps.std(axis=0)
    shifted = 0.002 * np.abs(np.gradient(variance, events.ts))
    assert np.all(variance - shifted < (1.25 * spread) ** 2)
    assert np.all(variance + shifted > (0.75 * spread) ** 2)


def test_the_public_likelihood_is_the_one_that_was_maximised(fit, events):
    def value(synapse):
        return js.log_likelihood(events, synapse, fit.membrane, fit.observation)

    assert value(fit.synapse) == pytest.approx(fit.log_likelihood, abs=0.2)
    assert value(fit.synapse.replace(degradation_rate=1.1)) < fit.log_likelihood - 10


def filtered(sweeps, rng):
    return signal.sosfilt(signal.bessel(4, 3, fs=50, norm="mag", output="sos"), sweeps)


def jittered(sweeps, rng):
    index = np.arange(250) - rng.integers(-5, 6, (120, 1))
    return np.take_along_axis(sweeps, index.clip(0, 249), axis=1)


def scaled(sweeps, rng):
    return sweeps * rng.normal(1, 0.25, (120, 1))


def wandering(sweeps, rng):
    return (
        sweeps
        + rng.normal(0, 3, sweeps.shape).cumsum(axis=1) * (sweeps.any(axis=0))[None]
    )


@pytest.mark.parametrize(
    ("change", "found", "expected"),
    [
        (filtered, lambda fit: fit.filter_cutoff, 3.0),
        (jittered, lambda fit: fit.observation.jitter, 0.063),
        (scaled, lambda fit: fit.observation.scale_cv, 0.25),
        (wandering, lambda fit: fit.observation.drift, 3 / np.sqrt(0.02)),
    ],
)
def test_what_the_recording_adds_is_found_and_does_no_harm(
    sweeps_of, change, found, expected
):
    fit = fit_from_afar(sweeps_of(change=change))
    assert fit.converged and fit.goodness.passed
    assert found(fit) == pytest.approx(expected, rel=0.25)
    assert np.abs(errors(fit)).max() < 1.5


@pytest.mark.slow
def test_jitter_is_not_taken_for_fast_gating_behind_a_dendrite():
    fit, _ = fit_coverage.fit_from_afar(fit_coverage.make_events(10, "jitter"), 10)
    assert fit.spread.dendrite == 0
    assert fit.estimates["channel_conductance"].value == pytest.approx(0.1, rel=0.1)


@pytest.mark.slow
def test_a_start_that_is_slow_to_climb_is_not_lost_to_a_lower_maximum():
    """These sweeps have a second maximum, with the rates of unbinding and degradation swapped."""
    fit, _ = fit_coverage.fit_from_afar(fit_coverage.make_events(78), 78)
    assert fit.estimates["degradation_rate"].value == pytest.approx(1.0, rel=0.05)


def test_the_sign_the_baseline_and_the_clock_do_not_matter(events):
    fit = fit_from_afar(events.replace(ts=events.ts + 100, sweeps=40 - events.sweeps))
    assert np.abs(errors(fit)).max() < 1.5
    assert fit.observation.delay == pytest.approx(100, abs=0.02)
    assert fit.observation.baseline == pytest.approx(40, abs=1)
    assert "inverted" in fit.assumptions[0]


def test_varying_vesicles_are_told_from_a_varying_scale(sweeps_of):
    fit = fit_from_afar(sweeps_of(S0.replace(release=js.Release(size_cv=0.3))))
    assert fit.synapse.release.size_cv == pytest.approx(0.3, abs=0.06)
    assert np.abs(errors(fit)).max() < 1.5


@pytest.mark.slow
def test_potentials_are_fitted_too(sweeps_of):
    events = sweeps_of(unit="mV", noise=0.01, change=lambda sweeps, _: sweeps - 80)
    free = ["unbinding_rate", "degradation_rate", "leak_conductance"]
    start = S0.replace(unbinding_rate=3.0, degradation_rate=3.0)
    fit = js.fit(events, start, js.Membrane(leak_conductance=1.4e-3), free=free)
    assert fit.converged and fit.goodness.passed and fit.fluctuation_analysis is None
    assert np.abs(errors(fit)).max() < 1.5


def test_a_product_is_flagged_and_named(sweeps_of):
    flooded = S0.replace(transmitters=20_000, binding_rate=0.00152)
    free = ["transmitters", "binding_rate", "unbinding_rate", "area"]
    fit = js.fit(sweeps_of(flooded), flooded.replace(transmitters=60_000), free=free)
    assert [x.identifiable for x in fit.estimates.values()] == [
        False,
        False,
        True,
        False,
    ]
    assert fit.correlation[0, 1] < -0.99
    product = fit.combinations["transmitters * binding_rate"]
    assert (
        product.value == pytest.approx(30.4, rel=0.06)
        and product.high < 1.1 * product.low
    )
    assert "not identifiable" in repr(fit)


def test_a_wrong_model_is_said_to_miss(events):
    wrong = js.fit(events, S0.replace(degradation_rate=1.5), free=["unbinding_rate"])
    assert not wrong.goodness.passed and "MISSES" in repr(wrong)
    assert np.abs(errors(wrong)).max() > 1.5


def test_new_data_and_other_free_constants_compile_nothing(fit, events, compilations):
    fewer = events.replace(sweeps=events.sweeps[:50])
    js.fit(fewer, S0.replace(cleft_width=0.021), free=["receptors"])
    assert not compilations
    jax.jit(lambda x: x + 1)(1.0)  # a control: the list does notice a compilation
    assert compilations


def test_a_search_that_stops_early_says_so(events, monkeypatch):
    minimise = _search.minimise
    monkeypatch.setattr(
        _search, "minimise", lambda *a, **k: minimise(*a, **k | {"steps": 1})
    )
    with pytest.warns(RuntimeWarning, match="did NOT converge"):
        assert not fit_from_afar(events).converged


def test_fluctuation_analysis_recovers_binomial_channels():
    chance = 0.8 * np.exp(-np.arange(300) / 60)
    currents = -2.0 * np.random.default_rng(0).binomial(50, chance, (2000, 300))
    found = fluctuation_analysis(currents, force=-80.0)
    assert found.channel_conductance == pytest.approx(0.025, rel=0.02)
    assert found.receptors == pytest.approx(50, rel=0.04)


@pytest.mark.parametrize(
    ("sweeps", "arguments", "message"),
    [
        (lambda x: x[:4], {}, "too few sweeps"),
        (lambda x: x[[0] * 9], {}, "all the same"),
        (lambda x: np.random.default_rng(0).normal(size=x.shape), {}, "no response"),
        (None, {"free": ["receptor"]}, "Did you mean 'receptors'"),
        (None, {"free": []}, "names no constant"),
        (None, {"holding_potential": 0.0}, "equals the reversal"),
        (None, {"holding_potential": np.nan}, "must be finite"),
        (None, {"synapse": S0.replace(degradation_rate=0)}, "must start above 0"),
        (None, {"synapse": S0.replace(binding_rate=1e200)}, "diverged"),
        (
            None,
            {"synapse": S0.replace(release=js.Release(times=(0, 1)))},
            "one vesicle",
        ),
    ],
)
def test_bad_input_is_refused(events, sweeps, arguments, message):
    events = events.replace(sweeps=sweeps(events.sweeps)) if sweeps else events
    with pytest.raises(js.InputError, match=message):
        js.fit(events, **{"synapse": S0, **arguments})


def test_the_figures_show_the_data_and_the_model(fit, events):
    np.testing.assert_allclose(js.plot.fit(fit).lines[1].get_ydata(), fit.mean)
    shown = js.plot.recording(events).lines[-1].get_ydata()
    np.testing.assert_allclose(shown, events.sweeps.mean(axis=0))
