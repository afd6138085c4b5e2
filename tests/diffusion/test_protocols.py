"""Several pulses and waveforms, against the closed form of two states and against SciPy."""

import jax
import numpy as np
import pytest
from scipy import integrate

import jaxsyn as js

TWO = js.Scheme(["R + T <-> O: kon, 0.5"], {"kon": 2.0}, {"O": 1.0})
SLOW = js.Scheme(["R + T <-> O: 20, 4", "O <-> D: 1.5, 0.03"], conductances={"O": 1.0})
TS = np.linspace(0, 12, 25)


def integrated(concentration, start=(1.0, 0.0, 0.0)):
    """The open probability of `SLOW` at `TS`."""

    def slope(t, p):
        binding, entering = (
            20 * concentration(t) * p[0] - 4 * p[1],
            1.5 * p[1] - 0.03 * p[2],
        )
        return -binding, binding - entering, entering

    options = {"t_eval": TS, "rtol": 1e-11, "atol": 1e-13, "max_step": 0.05}
    return integrate.solve_ivp(slope, (0, 12), start, **options).y[1]


def test_pulses_follow_each_other_and_add_where_they_overlap():
    starts = np.array([1.0, 5.0, 5.5])
    found = js.pulse_response(SLOW, TS, concentration=0.3, starts=starts)
    expected = integrated(lambda t: 0.3 * np.sum((t > starts) & (t < starts + 1)))
    np.testing.assert_allclose(found.open_probability, expected, atol=1e-8)


@pytest.mark.parametrize("samples", [3, 400])
def test_a_waveform_is_linear_between_its_samples_and_0_beyond(samples):
    times = np.linspace(0.7, 6, samples)
    values = 2 * np.exp(-times)
    found = js.pulse_response(
        SLOW, TS, waveform=(times, values), concentration=[1.0, 0.1]
    )
    for row, scale in zip(found.open_probability, [1.0, 0.1], strict=True):
        expected = integrated(lambda t, x=scale: x * np.interp(t, times, values, 0, 0))
        np.testing.assert_allclose(row, expected, atol=1e-6)


def test_a_dose_response_curve_is_one_call():
    doses = np.geomspace(0.01, 10, 5)
    found = js.pulse_response(TWO, [0.1], concentration=doses)
    rate = 2 * doses + 0.5
    expected = 2 * doses / rate * -np.expm1(-rate)
    np.testing.assert_allclose(found.peaks[:, 0], expected, rtol=1e-4)
    np.testing.assert_allclose(
        js.plot.dose_response(found).lines[0].get_xydata().T,
        [doses, expected],
        rtol=1e-4,
    )
    assert len(js.plot.pulses(found).lines) == 5


def test_recovery_from_desensitisation_is_one_call():
    gaps = np.array([20.0, 40.0, 60.0])
    found = js.pulse_response(SLOW, [1.0], starts=np.column_stack([0 * gaps, gaps]))
    drawn, ratios = js.plot.recovery(found).lines[0].get_xydata().T
    slowest = np.sort(abs(np.linalg.eigvals([[-5.5, 1.5], [0.03, -0.03]])))[0]
    np.testing.assert_allclose(
        -np.diff(np.log(1 - ratios)) / np.diff(drawn), slowest, rtol=0.02
    )


def test_a_receptor_rests_with_the_ambient_concentration():
    weights = np.cumprod([1, 20 * 0.01 / 4, 1.5 / 0.03])
    found = js.pulse_response(SLOW, TS, starts=[2.0], ambient=0.01)
    expected = integrated(lambda t: 0.01 + (2 < t < 3), weights / weights.sum())
    np.testing.assert_allclose(found.open_probability, expected, atol=1e-8)


def test_it_has_a_gradient_in_a_start():
    def opened(start):
        return js.pulse_response(TWO, [4.0], starts=[start]).open_probability[0]

    np.testing.assert_allclose(jax.grad(opened)(1.0), 0.5 * opened(1.0))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"starts": [5.0, 1.0]}, "starts must be increasing"),
        ({"starts": []}, "starts must have a value"),
        ({"starts": [-1.0]}, "starts must be finite and at least 0"),
        ({"starts": [[0, 1], [0]]}, "starts must be a number or an array"),
        ({"concentration": [1, 2, 3], "duration": [1, 2]}, "they have 2 and 3"),
        ({"waveform": [0.0, 1.0, 0.0]}, "waveform must be a pair"),
        (
            {"waveform": ([0, 1], [1, -1])},
            "concentrations must be finite and at least 0",
        ),
        ({"waveform": ([0, 1, 2], [1, 1])}, "as many concentrations"),
        (
            {"waveform": ([0, 1], [1, 1]), "starts": [2.0]},
            "leave out duration and starts",
        ),
    ],
)
def test_bad_protocols_are_refused(options, words):
    with pytest.raises(js.InputError, match=words):
        js.pulse_response(TWO, TS, **options)
