import functools
import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxsyn as js
from jaxsyn.fitting.quantal._layout import SweepLayout
from jaxsyn.fitting.quantal._moments import block_moments
from jaxsyn.fitting.quantal._terminal import LEVEL_WEIGHTS, Terminal
from tests import terminals

TIMES = np.array([[0, 10, 35.0], [0, 50, 60], [0, 20, np.nan]])
VALUES = -np.array([[41, 18, 2.0], [22, np.nan, 30], [-1, 44, np.nan]])
DATA = js.Amplitudes(times=TIMES, values=VALUES, unit="pA")
CONSTANTS = {
    "probability": 0.4,
    "quantal_size": 20.0,
    "quantal_cv": 0.25,
    "noise": 4.0,
    "recovery_time": 40.0,
    "facilitation": 0.3,
    "facilitation_time": 25.0,
    "sweep_cv": 0.2,
}
gaussian = functools.partial(js.amplitude_log_likelihood, skewed=False)


def one_site(times, constants):
    """The chance of each history of releases at one site, by a sum over its refills."""
    rest, chances = constants["probability"], {}
    for history in itertools.product((0, 1), repeat=len(times)):
        filled, empty, chance = 1.0, 0.0, rest
        for released, gap in zip(history, np.diff(times, append=np.inf), strict=True):
            filled, empty = (
                (0, filled * chance) if released else (filled * (1 - chance), empty)
            )
            stays = np.exp(-gap / (constants["recovery_time"] or 1e-9))
            filled, empty = filled + empty * (1 - stays), empty * stays
            raised = chance + constants["facilitation"] * (1 - chance)
            chance = rest + (raised - rest) * np.exp(
                -gap / constants["facilitation_time"]
            )
        chances[history] = filled + empty
    return chances


def enumerated(data, sites, constants, skewed=False):
    """The log-likelihood, as a sum over every history of every site."""
    size, cv, total = constants["quantal_size"], constants["quantal_cv"], 0.0
    factors = Terminal(sites, **constants).sweep_factors()[:, None, None]
    for times, values in zip(data.times, -data.values, strict=True):
        values, times = values[np.isfinite(times)], times[np.isfinite(times)]
        histories = list(
            itertools.product(one_site(times, constants).items(), repeat=sites)
        )
        chances = np.array([np.prod([x[1] for x in each]) for each in histories])
        quanta = np.array([np.sum([x[0] for x in each], axis=0) for each in histories])[
            None
        ]
        spread = np.sqrt(constants["noise"] ** 2 + quanta * (cv * size * factors) ** 2)
        densities = stats.norm.pdf(values, quanta * size * factors, spread)
        if skewed:
            terminal, counts = Terminal(sites, **constants), np.arange(sites + 1)
            for place, value in enumerate(values):
                logs = terminal.log_densities(value, factors.ravel(), counts)
                densities[..., place] = np.exp(logs)[:, quanta[0, :, place]]
        total += np.log(LEVEL_WEIGHTS @ np.nanprod(densities, axis=2) @ chances)
    return total


@given(
    sites=st.integers(1, 3),
    probability=st.sampled_from([0.01, 0.4, 0.97, 1.0]),
    recovery_time=st.sampled_from([0.0, 0.5, 40.0, 1e4]),
    facilitation=st.sampled_from([0.0, 0.3, 1.0]),
    sweep_cv=st.sampled_from([0.0, 0.4]),
    skewed=st.booleans(),
)
def test_the_likelihood_is_the_sum_over_every_history(skewed, **changes):
    sites, constants = changes.pop("sites"), CONSTANTS | changes
    found = js.amplitude_log_likelihood(DATA, sites=sites, skewed=skewed, **constants)
    expected = enumerated(DATA, sites, constants, skewed)
    assert float(found) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("cv", "allowed"), [(0.1, 1e-4), (0.5, 3e-3), (1.0, 0.04)])
@pytest.mark.parametrize("quanta", [1, 4])
def test_skewed_quanta_have_the_density_of_a_gamma_in_noise(cv, allowed, quanta):
    terminal = Terminal(4, **CONSTANTS | {"quantal_cv": cv})
    sizes = (np.arange(200_000) + 0.5) / 400
    weights = stats.gamma.pdf(sizes, quanta / cv**2, scale=20 * cv**2) / 400
    for value in quanta * np.array([-2, 5, 20, 30, 45.0]):
        found = terminal.log_densities(value, np.ones(1), np.array([quanta]))
        expected = weights @ stats.norm.pdf(value - sizes, scale=4)
        assert found.item() == pytest.approx(np.log(expected), abs=allowed)


def test_the_sweep_factors_have_the_stated_mean_and_spread():
    factors = Terminal(1, **CONSTANTS).sweep_factors()
    assert LEVEL_WEIGHTS @ factors == pytest.approx(1)
    assert np.cov(np.log(factors), aweights=LEVEL_WEIGHTS, ddof=0) == pytest.approx(
        0.04
    )


def test_it_works_under_jit_vmap_and_grad():
    def value(constants):
        return gaussian(DATA, sites=3, **constants)

    both = jax.tree.map(lambda x: np.array([x, 0.5 * x]), CONSTANTS)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(both)
    assert values[0] == pytest.approx(enumerated(DATA, 3, CONSTANTS), abs=1e-10)
    for name, x in CONSTANTS.items():
        up, down = (
            enumerated(DATA, 3, CONSTANTS | {name: x * k}) for k in (1.0001, 0.9999)
        )
        assert slopes[name][0] == pytest.approx((up - down) / (2e-4 * x), rel=1e-5), (
            name
        )


@pytest.mark.parametrize("recovery_time", [0.0, 1e-3])
def test_hundreds_of_sites_that_refill_at_once_are_binomial(recovery_time):
    data = js.Amplitudes(times=[0, 10], values=[[3900, 4150.0], [4400, 3000]])
    quanta = np.arange(501)
    spread = np.sqrt(4**2 + quanta * 5**2)
    each = stats.norm.pdf(data.values[..., None], 20 * quanta, spread)
    expected = np.log(each @ stats.binom.pmf(quanta, 500, 0.4)).sum()
    changes = {"recovery_time": recovery_time, "facilitation": 0.0, "sweep_cv": 0.0}
    found = gaussian(data, sites=500, **CONSTANTS | changes)
    assert float(found) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("probability", [0.02, 0.5, 0.99])
def test_the_terms_that_are_left_out_among_many_sites_do_not_matter(probability):
    truth = terminals.DEPRESSING | {"sites": 100, "probability": probability}
    data, counts = terminals.drawn(0, truth, sweeps=2), np.arange(101)
    chance, expected = 0.9 * probability, 0.0
    gone = counts[:, None] - counts[None]
    for values in -data.values:
        left = 1.0 * (counts == 100)
        for gap, value in zip(np.diff(data.times, prepend=0), values, strict=True):
            back = -np.expm1(-gap / 300)
            left = left @ stats.binom.pmf(-gone, 100 - counts[:, None], back)
            density = stats.norm.pdf(value, 20 * gone, np.sqrt(25 + 36 * np.abs(gone)))
            left = left @ (density * stats.binom.pmf(gone, counts[:, None], chance))
        expected += np.log(left.sum())
    found = gaussian(data, **truth | {"probability": chance})
    assert float(found) == pytest.approx(expected, abs=1e-10)


def test_protocols_add_and_each_condition_has_its_probability():
    other = js.Amplitudes(times=TIMES, values=2 * VALUES, unit="pA", condition="high")
    chances = {"": 0.2, "high": 0.8}
    expected = sum(
        enumerated(x, 2, CONSTANTS | {"probability": chances[x.condition]})
        for x in (DATA, other)
    )
    constants = CONSTANTS | {"probability": chances}
    found = gaussian([DATA, other], sites=2, **constants)
    assert float(found) == pytest.approx(expected, abs=1e-10)


def test_a_wild_outlier_leaves_the_likelihood_finite():
    wild = DATA.replace(values=VALUES * [[1, 1e6, 1]])
    assert -np.inf < js.amplitude_log_likelihood(wild, sites=3, **CONSTANTS) < -1e6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sites": 501}, "sites must be a whole number from 1 to 500"),
        ({"probability": 1.2}, "probability must be a number from 0 to 1"),
        ({"probability": {"low": 0.2}}, "no value for the condition"),
        ({"noise": 0}, "noise must be finite and above 0"),
    ],
)
def test_bad_constants_are_refused(changes, message):
    with pytest.raises(js.InputError, match=message):
        js.amplitude_log_likelihood(DATA, **{"sites": 3} | CONSTANTS | changes)


@pytest.mark.parametrize(("recovery_time", "is_true"), [(100.0, True), (0.0, False)])
def test_the_errors_of_prediction_are_white_only_under_the_true_model(
    recovery_time, is_true
):
    truth = terminals.BOTH | {"sweep_cv": 0.25}
    data = terminals.drawn(0, truth, sweeps=20_000)
    data = data.replace(values=np.where(np.arange(9)[None] == 2, np.nan, data.values))
    layout = SweepLayout.of([data])
    model = {"probability": np.array([0.15]), "recovery_time": recovery_time}
    moments = jax.jit(jax.vmap(block_moments, (None, 0)))(
        Terminal(**truth | model), layout.blocks
    )
    (predicted,), (unexplained,) = map(layout.unpacked, moments[2:])
    white = np.delete((-data.values - predicted) / np.sqrt(unexplained), 2, axis=1)
    assert (np.abs(white.T @ white / len(white) - np.eye(8)).max() < 0.04) == is_true
