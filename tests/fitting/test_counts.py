import jax
import numpy as np
import pytest

import jaxsyn as js

TRUE = js.Synapse(
    transmitters=30,
    receptors=8,
    binding_rate=0.1,
    unbinding_rate=6.0,
    degradation_rate=1.0,
)
FAR = TRUE.replace(binding_rate=0.3, unbinding_rate=2.0, degradation_rate=3.0)
TS = np.array([0.03, 0.06, 0.1, 0.5, 0.55, 1.0, 2.0])


@pytest.fixture(scope="module")
def counts():
    runs = js.simulate(
        TRUE,
        TS,
        key=jax.random.key(0),
        realisations=1000,
        method="gillespie",
        progress=False,
    )
    return np.asarray(runs.occupied)


@pytest.mark.slow
def test_counts_and_their_histograms_give_the_true_rates(counts):
    by_run = js.fit_counts(FAR, TS, counts=counts)
    histograms = [np.bincount(column, minlength=12) for column in counts.T]
    pooled = js.fit_counts(FAR, TS, histograms=histograms)
    assert by_run.converged and by_run.goodness.passed
    for name, x in by_run.estimates.items():
        assert (
            abs(x.value - getattr(TRUE, name)) < 0.75 * (x.high - x.low) < 0.2 * x.value
        )
        y = pooled.estimates[name]
        assert y.value == pytest.approx(x.value)
        assert y.high - y.low == pytest.approx(x.high - x.low, rel=0.1)


@pytest.mark.slow
def test_counts_that_spread_too_much_fail_the_test_of_fit(counts):
    wider = (counts + np.random.default_rng(0).integers(-1, 2, counts.shape)).clip(0, 8)
    assert not js.fit_counts(TRUE, TS, counts=wider).goodness.passed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either counts or histograms"),
        ({"counts": np.full((9, 7), 0.5)}, "whole numbers"),
        ({"counts": np.full((9, 7), True)}, "whole numbers"),
        ({"counts": np.ones((7, 9))}, "a column for each time"),
        ({"counts": np.full((9, 7), 9)}, "only 8"),
        ({"histograms": np.ones((7, 2))}, "too few runs"),
        ({"counts": np.ones((9, 7)), "free": ["receptors"]}, "cannot be free"),
    ],
)
def test_bad_counts_are_refused(arguments, message):
    with pytest.raises(js.InputError, match=message):
        js.fit_counts(TRUE, TS, **arguments)


@pytest.mark.slow
def test_a_schemes_rates_are_fitted_by_name():
    scheme = js.Scheme(
        ["R + T <-> O: 0.5, koff", "O <-> D: 1.5, 0.3"], {"koff": 4.0}, {"O": 1.0}
    )
    true = js.presets.AMPA.replace(scheme=scheme, receptors=20)
    histograms = np.round(1e5 * js.solve(true, TS).occupied.pmf)
    start = true.replace(scheme=scheme.replace(koff=1.5))
    fit = js.fit_counts(start, TS, histograms=histograms, free=["koff"])
    assert fit.synapse.scheme.rates["koff"] == pytest.approx(4.0, rel=1e-3)
