import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsyn as js
from jaxsyn.model._times import as_times

S0 = js.presets.S0


@pytest.mark.parametrize("name", js.Synapse.ranges())
@pytest.mark.parametrize("value", [-8.5, np.nan, np.inf, "1", None, True, 1j])
def test_a_bad_constant_is_refused_by_name(name, value):
    with pytest.raises(js.InputError, match=name):
        S0.replace(**{name: value})


@pytest.mark.parametrize("name", ["capacitance", "area"])
def test_a_membrane_needs_a_size(name):
    with pytest.raises(js.InputError, match=f"{name} must be finite and above 0"):
        js.Membrane(**{name: 0})


def test_replace_suggests_the_nearest_field():
    with pytest.raises(js.InputError, match="Did you mean 'receptors'"):
        S0.replace(recepters=3)


def test_parameters_are_immutable_and_keyword_only():
    assert S0.replace(receptors=7).receptors == 7
    assert S0.receptors == 203
    with pytest.raises(AttributeError):
        S0.receptors = 7
    with pytest.raises(TypeError):
        js.Synapse(2000, 203, 0.0152, 8.5, 1.0)


@pytest.mark.parametrize(
    "ts",
    [
        [],
        [1, 1],
        [2, 1],
        [-1],
        [np.nan],
        [np.inf],
        [[0, 1]],
        ["1"],
        None,
        [[0], [1, 2]],
    ],
)
def test_bad_times_are_refused(ts):
    with pytest.raises(js.InputError, match="ts must be"):
        as_times(ts)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"times": ()}, "release times"),
        ({"times": (1, 0)}, "increasing"),
        ({"times": range(100_001)}, "100,000 releases"),
        ({"times": (0, 5, 5)}, "more sites"),
        ({"times": (-1, 5)}, "release times"),
        ({"sites": 2.5}, "sites must be a whole number"),
        ({"sites": 0}, "sites must be a whole number"),
        ({"sites": True}, "sites must be a whole number"),
        ({"sites": 501}, "from 1 to 500"),
        ({"recovery_time": -1}, "recovery_time must be finite and at least 0"),
        ({"recovery_time": np.array([1, 2])}, "recovery_time must be"),
        ({"facilitation_time": -1}, "facilitation_time must be"),
        ({"facilitation": 1.2, "facilitation_time": 5}, "from 0 to 1"),
        ({"facilitation": 0.2}, "facilitation_time is 0"),
        (
            {
                "times": (0, 1),
                "probability": (0.2, 0.4),
                "facilitation": 0.2,
                "facilitation_time": 5,
            },
            "give one probability",
        ),
        ({"probability": 1.5}, "from 0 to 1"),
        ({"probability": np.nan}, "from 0 to 1"),
        ({"times": (0, 1), "probability": (1,)}, "one for each"),
        ({"size_cv": -0.1}, "size_cv"),
        ({"sizes": (0, 0)}, "above 0"),
        ({"sizes": (1, -2)}, "sizes"),
        ({"sizes": (1, 2), "size_cv": 0.1}, "not both"),
        ({"sizes": (1, 2), "size_weights": (1,)}, "one weight"),
    ],
)
def test_a_bad_release_is_refused(fields, message):
    with pytest.raises(js.InputError, match=message):
        js.Release(**fields)


def test_a_probability_can_be_traced_but_not_the_sizes_of_vesicles():
    total = jax.grad(
        lambda p: js.Release(times=(0, 1), probability=p).probabilities.sum()
    )
    assert total(0.5) == 2
    with pytest.raises(js.InputError, match="cannot be traced"):
        jax.grad(lambda cv: js.Release(size_cv=cv).mean_size)(0.5)


@given(st.integers(200, 5000), st.floats(0.05, 0.6))
def test_vesicle_sizes_have_the_mean_and_cv_asked_for(transmitters, cv):
    pmf = js.Release(size_cv=cv).size_pmf(transmitters)
    counts = np.arange(len(pmf))
    assert pmf.min() >= 0
    assert pmf.sum() == pytest.approx(1, abs=1e-12)
    assert pmf @ counts == pytest.approx(transmitters, rel=1e-6)
    spread = np.sqrt(pmf @ (counts - transmitters) ** 2)
    assert spread == pytest.approx(cv * transmitters, rel=1e-3)


def test_own_sizes_are_multiples_of_the_vesicle():
    pmf = js.Release(sizes=(0.5, 2), size_weights=(3, 1)).size_pmf(10)
    assert {n: p for n, p in enumerate(pmf) if p} == {5: 0.75, 20: 0.25}


def test_one_cleft_holds_32_sites():
    assert js.presets.AMPA.replace(release=js.Release(sites=32)).release.sites == 32
    with pytest.raises(js.InputError, match="from 1 to 32"):
        js.presets.AMPA.replace(release=js.Release(sites=33))
