import dataclasses
import warnings

import numpy as np
import pytest

import jaxsyn as js
from jaxsyn.fitting.quantal import _search
from jaxsyn.fitting.report._uncertainty import Estimate
from jaxsyn.fitting.report._verdict import headline
from tests.terminals import (
    BOTH,
    DEPRESSING,
    FACILITATING,
    QUANTA,
    TIMES,
    drawn,
    recorded,
)

BINOMIAL = QUANTA | {"probability": 0.3}


@pytest.fixture(scope="module")
def depressing():
    return js.fit_release(drawn(0, DEPRESSING))


def covered(fit, truth):
    return [x.low <= truth[name] <= x.high for name, x in fit.estimates.items()]


@pytest.mark.parametrize(
    ("truth", "model"),
    [
        (DEPRESSING, "depletion"),
        (FACILITATING, "facilitation"),
        (BOTH, "depletion and facilitation"),
    ],
)
def test_drawn_terminals_are_recovered(truth, model):
    fits = [js.fit_release(drawn(seed, truth), max_sites=15) for seed in range(5)]
    right = [x for x in fits if x.model == model and set(x.estimates) == set(truth)]
    assert len(right) >= 4
    assert np.mean([covered(fit, truth) for fit in right]) >= 0.85
    sizes = np.array([fit.estimates["quantal_size"].value for fit in fits])
    assert np.sqrt(np.mean((sizes / 20 - 1) ** 2)) < 0.1
    assert sum(fit.verdict == "good" for fit in fits) >= 4


def test_plain_binomial_release_gets_no_idle_mechanism():
    # By its moments alone, this draw's sweeps differ in size.
    fit = js.fit_release(drawn(2, BINOMIAL), max_sites=15)
    assert (fit.model, set(fit.estimates)) == ("binomial", set(BINOMIAL))
    assert all(covered(fit, BINOMIAL))


def test_the_estimates_are_the_top_of_the_public_likelihood(depressing):
    best = {name: x.value for name, x in depressing.estimates.items()}
    top = js.amplitude_log_likelihood(depressing.data, **best)
    assert float(top) == pytest.approx(depressing.log_likelihood, abs=1e-8)
    for name in best.keys() - {"sites", "quantal_cv"}:  # The cv has a prior.
        for factor in 0.95, 1.05:
            moved = best | {name: best[name] * factor}
            assert js.amplitude_log_likelihood(depressing.data, **moved) < top


def test_a_prediction_is_what_the_fitted_terminal_draws(depressing):
    best = {name: x.value for name, x in depressing.estimates.items()}
    times, grid = [5, 10, 200], np.linspace(-300, 50, 701)
    values = drawn(1, best, times, sweeps=40_000).values
    predicted = depressing.predict(times)
    np.testing.assert_allclose(predicted.mean, values.mean(axis=0), rtol=0.02)
    np.testing.assert_allclose(predicted.std, values.std(axis=0), rtol=0.02)
    density = predicted.density(grid)
    np.testing.assert_allclose(0.5 * density @ grid, predicted.mean, rtol=1e-3)
    assert depressing.release.times == tuple(TIMES)
    assert depressing.release.recovery_time == best["recovery_time"]


def test_the_unit_and_the_sign_change_nothing(depressing):
    data = depressing.data[0]
    fit = js.fit_release(data.replace(values=-1e-12 * data.values, unit="A"))
    for name, estimate in depressing.estimates.items():
        scale = 1e-12 if estimate.unit == "pA" else 1
        assert fit.estimates[name].value == pytest.approx(
            scale * estimate.value, rel=0.02
        )
    assert fit.predict([0]).mean[0] > 0 > depressing.predict([0]).mean[0]


def test_new_amplitudes_compile_nothing(depressing, compilations):
    assert (
        js.fit_release(drawn(0, DEPRESSING | {"noise": 5.1})).model == depressing.model
    )
    assert compilations == []


def test_conditions_share_all_but_their_probability():
    truths = {"low": 0.15, "high": 0.7}
    data = [
        drawn(3, BINOMIAL | {"probability": chance}, [0], 150, condition=name)
        for name, chance in truths.items()
    ]
    fit = js.fit_release(data)
    assert (fit.model, len(fit.ladder)) == ("binomial", 1)
    for name, chance in truths.items():
        assert fit.probabilities[name].low < chance < fit.probabilities[name].high
    assert fit.estimates["probability"] == fit.probabilities["low"]
    assert fit.estimates["probability (high)"] == fit.probabilities["high"]
    assert fit.predict([0], "high").mean[0] == pytest.approx(-6 * 0.7 * 20, rel=0.07)
    assert fit.variance_mean.quantal_size == pytest.approx(20 * 1.09, rel=0.3)
    assert fit.failures.rate == pytest.approx(0.85**6, abs=0.1)


def test_sweeps_that_differ_in_size_are_told_from_quanta():
    fit = js.fit_release(
        drawn(0, DEPRESSING | {"sweep_cv": 0.4, "recovery_time": 30.0}), max_sites=15
    )
    assert fit.estimates["sweep_cv"].low < 0.4 < fit.estimates["sweep_cv"].high
    assert fit.estimates["quantal_size"].value == pytest.approx(20, rel=0.2)


def test_rare_release_gives_only_a_bound_on_the_sites():
    truth = BINOMIAL | {"sites": 150, "probability": 0.01}
    fit = js.fit_release(drawn(2, truth), max_sites=39)
    sites, chance, size = list(fit.estimates.values())[:3]
    assert (sites.high, chance.low) == (np.inf, 0)
    assert not sites.identifiable and not chance.identifiable and size.identifiable
    assert "at least" in repr(sites) and "at most" in repr(chance)
    assert "do not fix sites, probability" in fit.headline


def test_quanta_without_a_peak_give_only_bounds():
    fit = js.fit_release(drawn(0, DEPRESSING | {"quantal_cv": 1.4}), max_sites=15)
    assert (fit.estimates["sites"].high, fit.estimates["quantal_size"].low) == (
        np.inf,
        0,
    )


def test_a_first_response_that_is_far_off_is_not_good(depressing):
    assert depressing.verdict == "good"
    misfit = depressing.misfit._replace(first=-0.3)
    assert dataclasses.replace(depressing, misfit=misfit).verdict == "approximate"


def test_more_calcium_raises_the_probability_of_a_facilitating_synapse(recordings):
    names = "evoked_train.csv", "evoked/evoked_train_high_calcium.csv"
    sweeps = [js.read_recording(recordings / name) for name in names]
    measured = [js.measure_events(js.detect_events(x)) for x in sweeps]
    with warnings.catch_warnings(action="ignore"):
        low, high = (js.fit_release(x, max_sites=39) for x in measured)
    assert "facilitation" in low.model and "facilitation" in high.model
    assert low.release.probability < high.release.probability


def test_each_condition_facilitates_by_its_own_step():
    steps = {"low": 0.03, "high": 0.4}
    truths = {x: FACILITATING | {"facilitation": step} for x, step in steps.items()}
    data = [drawn(0, truth, sweeps=15, condition=x) for x, truth in truths.items()]
    fit = js.fit_release(data, max_sites=15)
    assert fit.estimates["facilitation"].high < fit.estimates["facilitation (high)"].low
    for each, statistics in zip(data, fit.statistics, strict=True):
        predicted = fit.predict(TIMES, each.condition).mean
        np.testing.assert_allclose(predicted, statistics.model_mean)


def test_run_down_is_found_and_sized(depressing):
    data = drawn(4, BINOMIAL | {"probability": 0.7})
    fading = np.linspace(1.25, 0.75, 30)[:, None]
    fit = js.fit_release(data.replace(values=data.values * fading), max_sites=15)
    assert fit.run_down.low < -0.5 < fit.run_down.high < 0
    assert fit.verdict == "approximate" and "run-down" in repr(fit.goodness)
    assert depressing.run_down.low < 0 < depressing.run_down.high


def test_a_mean_that_no_terminal_gives_is_unusable():
    data = drawn(0, BINOMIAL | {"probability": 0.8})
    zigzag = data.values * np.where(np.arange(9) % 3 == 1, 0.3, 1)[None]
    with pytest.warns(RuntimeWarning, match="unusable: the model's mean is far"):
        assert (
            js.fit_release(data.replace(values=zigzag), max_sites=15).misfit.mean > 0.15
        )


def test_a_mean_that_no_model_follows_is_held_near_the_datas(monkeypatch, depressing):
    data = drawn(0, FACILITATING | {"sites": 12}, sweeps=300)
    data = data.replace(
        values=data.values * np.r_[0.1, 0.3, 1, 1, 1, 1, 1, 1, 0.3][None]
    )
    held = js.fit_release(data, max_sites=15)
    assert "penalty" in repr(held) and "penalty" not in repr(depressing)
    best = {name: x.value for name, x in held.estimates.items()}
    assert held.log_likelihood == pytest.approx(
        js.amplitude_log_likelihood(data, **best)
    )
    monkeypatch.setattr(_search, "_LOOSE_MEAN", 1.0)
    with warnings.catch_warnings(action="ignore"):
        free = js.fit_release(data, max_sites=15)
    assert held.misfit.mean < free.misfit.mean
    assert held.log_likelihood < free.log_likelihood


def test_failures_that_were_typed_as_zero_are_fitted():
    fit = js.fit_release(drawn(0, DEPRESSING | {"noise": 0.0}))
    assert fit.estimates["quantal_size"].value == pytest.approx(20, rel=0.1)
    assert fit.estimates["noise"].low == 0


def test_sweeps_lead_to_the_quantal_size_and_set_the_least_noise():
    measured = js.measure_events(js.detect_events(recorded(0, DEPRESSING)))
    fit = js.fit_release(measured)
    np.testing.assert_allclose(fit.data[0].times, TIMES, atol=0.11)
    assert fit.estimates["quantal_size"].value == pytest.approx(20, rel=0.1)
    assert fit.estimates["noise"].low >= 0.999 * np.median(measured.error)


def test_a_good_verdict_says_when_nothing_is_identifiable():
    loose = {"rate": Estimate(1, 0.01, 100, False)}
    assert "no constant is identifiable" in headline("good", (), "close", loose)


def test_the_report_names_the_classical_estimates_and_desensitisation(depressing):
    for words in (
        "Variance against mean: quantal",
        "failures",
        "would pass for depletion",
    ):
        assert words in repr(depressing)


def test_the_figures_show_the_data_and_the_model(depressing):
    dots, line = js.plot.release_fit(depressing).lines
    np.testing.assert_allclose(
        dots.get_ydata(), -depressing.data[0].values.mean(axis=0)
    )
    np.testing.assert_allclose(line.get_ydata(), -depressing.predict(TIMES).mean)
    ax = js.plot.amplitudes(depressing)
    x, y = ax.lines[0].get_data()
    assert np.trapezoid(y, x) / ax.patches[0].get_width() == pytest.approx(
        270, rel=0.02
    )
    x, y = js.plot.sites(depressing).lines[0].get_data()
    assert x[y.argmax()] == depressing.estimates["sites"].value


GOOD = drawn(0, DEPRESSING)
NOISE = np.random.default_rng(0).normal(0, 5, (30, 9))
FLIPPED = GOOD.replace(values=-GOOD.values)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (GOOD.replace(values=GOOD.values[:3]), "too few sweeps"),
        (GOOD.replace(values=NOISE), "only noise"),
        (GOOD.replace(values=NOISE - 2, noise=5.0), "only noise"),
        (GOOD.replace(values=0 * NOISE), "only noise"),
        (GOOD.replace(values=np.r_[GOOD.values, FLIPPED.values]), "mixed sign"),
        (GOOD.replace(values=np.r_[GOOD.values, FLIPPED.values[:5]]), "mixed sign"),
        ([GOOD, GOOD, FLIPPED], "mixed sign: those of protocol 3"),
        (GOOD.replace(values=GOOD.values[[0] * 9]), "the same in every sweep"),
        ([GOOD, GOOD.replace(values=np.nan * NOISE)], "protocol 2 has no amplitudes"),
        ([GOOD, GOOD.replace(unit="mV")], "one unit"),
        ([GOOD.replace(cell="a"), GOOD.replace(cell="b")], "2 cells"),
        ([GOOD.replace(condition=str(x)) for x in range(31)], "30 conditions"),
        (GOOD.values, "must be a jaxsyn.Amplitudes"),
        ([], "one protocol at least"),
    ],
)
def test_amplitudes_that_cannot_be_fitted_are_refused(data, message):
    with pytest.raises(js.InputError, match=message):
        js.fit_release(data)
