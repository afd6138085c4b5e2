import json
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import jaxsyn as js
from tests.reference import SCHEME_TABLES, Table, scheme_from
from tests.synapses import SMALL

PUBLISHED = json.loads(
    (Path(__file__).parents[1] / "reference/published.json").read_text()
)
CH82_ORDER = ("AR*", "A2R*", "AR", "A2R", "R")


@pytest.mark.parametrize("name", SCHEME_TABLES)
def test_the_mean_field_meets_the_tables(name):
    table = Table(name)
    field = js.mean_field(table.synapse, table.ts)
    for key in ("occupied", "transmitters"):
        assert_allclose(getattr(field, key), table.column("mean_field", key), 1e-8)
    assert_allclose(sum(field.states.values()), table.synapse.receptors, 1e-10)


def test_the_papers_receptor_is_the_smallest_scheme():
    kon = 0.0152 * 602_214.076 * 0.0225 / 203  # 1.0146, as the model's text has it
    scheme = js.Scheme([f"R + T <-> O: {kon}, 8.5"], conductances={"O": 1})
    same = js.presets.S0.replace(scheme=scheme, binding_rate=None, unbinding_rate=None)
    ts = [0.01, 1.0]
    assert_allclose(
        js.mean_field(same, ts).occupied, js.mean_field(js.presets.S0, ts).occupied
    )


@pytest.mark.slow
def test_the_hessian_of_the_mean_field_is_the_slope_of_its_gradient():
    def occupied(x):
        return js.mean_field(
            SMALL.replace(unbinding_rate=x[0], receptors=x[1]), [0.3]
        ).occupied[0]

    x, gradient = np.array([5.0, 12.0]), jax.jit(jax.grad(occupied))
    differences = [(gradient(x + h) - gradient(x - h)) / 2e-3 for h in 1e-3 * np.eye(2)]
    assert_allclose(jax.hessian(occupied)(x), differences, 1e-5)


def test_ch82_gives_the_numbers_of_scalcs():
    def after(concentration, duration):
        states = js.pulse_response(
            js.schemes.NACHR_CH82,
            [duration],
            concentration=concentration,
            duration=duration,
        ).states
        return [states[name][0] for name in CH82_ORDER]

    equilibrium = [
        2.48271431e-5,
        1.86203552e-3,
        4.96542821e-3,
        6.20678511e-5,
        0.993085641,
    ]
    assert_allclose(after(1e-4, 1e9), equilibrium, 1e-5)
    assert_allclose(
        after(0.01, 10), [0.00012, 0.89679, 0.024133, 0.029951, 0.049008], atol=5e-6
    )


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_pulse_peaks_as_published(name):
    known = PUBLISHED[name]["pulse_1mM_1ms"]
    ts = known["time_of_peak_ms"] + np.array([0, known["peak_to_1_over_e_ms"]])
    response = js.pulse_response(scheme_from(PUBLISHED[name]), ts)
    opened, (peak, later) = response.open_probability[0], response.conducting
    assert opened == pytest.approx(known["peak_open_probability"], abs=2e-4)
    assert later / peak == pytest.approx(1 / np.e, rel=0.01)


def test_receptors_start_at_their_equilibrium_without_transmitter():
    def at_rest(*transitions):
        scheme = js.Scheme(["R + T <-> O: 2, 4", *transitions], conductances={"O": 1})
        states = js.pulse_response(scheme, [0.0]).states
        return [states[name][0] for name in scheme.states]

    assert_allclose(
        at_rest("R <-> D: 1, 3", "D <-> E: 1e-6, 2e-6"), [2 / 3, 0, 2 / 9, 1 / 9]
    )
    assert_allclose(at_rest("R -> D: 1", "R -> E: 3"), [0, 0, 0.25, 0.75], atol=1e-30)


def test_a_pulse_has_the_slope_of_the_matrix_exponential():
    def ours(rate):
        scheme = js.Scheme(["R + T <-> O: 2, koff"], {"koff": rate}, {"O": 1})
        return js.pulse_response(scheme, [1.5], concentration=0.5).open_probability[0]

    def exact(rate):
        return linalg.expm([[-1, 1], [rate, -rate]])[0, 1] * np.exp(-0.5 * rate)

    assert jax.grad(ours)(4.0) == pytest.approx((exact(4.0001) - exact(3.9999)) / 2e-4)
    with pytest.raises(
        js.InputError, match="concentration must be finite and at least 0"
    ):
        js.pulse_response(js.schemes.NACHR_CH82, [1.0], concentration=-1)
