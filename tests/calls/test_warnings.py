import warnings

import jax
import numpy as np
import pytest

import jaxsyn as js
from jaxsyn.calls._warnings import warn_beyond
from tests.synapses import THREE_STATES


@jax.jit
def checked(error):
    warn_beyond(1.0, lambda a, b: f"it is off by {a + b:g}", error, 0.5)
    return error


def given(call, *arguments):
    with warnings.catch_warnings(record=True, action="always") as found:
        jax.block_until_ready(call(*arguments))
        jax.effects_barrier()
    return [str(warning.message) for warning in found]


ERRORS = np.where(np.arange(300) % 20 == 3, np.arange(300) / 3, 0)


@pytest.mark.parametrize(
    "over",
    [
        lambda x: js.sweep(checked, x),
        lambda x: js.sweep(jax.grad(checked), x),
        lambda x: js.sweep(jax.vmap(checked), x[:, None] * np.ones((1, 2))),
        jax.vmap(checked),
        jax.jit(jax.vmap(jax.grad(checked))),
    ],
)
def test_a_batch_gives_one_warning_that_names_its_rows(over):
    for _ in range(2):  # The second call finds the compiled program.
        (message,) = given(over, ERRORS)
        assert "15 of 300 rows, counted from 0: 3, 23, 43," in message
        assert "In row 283, the worst, it is off by 94.8333" in message
    assert not given(over, 0 * ERRORS)


def test_one_call_names_no_row_even_after_a_sweep():
    given(js.sweep, checked, ERRORS)
    assert given(checked, 2.0) == ["it is off by 2.5"]


def test_a_sweep_of_solves_gives_one_warning():
    def spread(rate):
        synapse = THREE_STATES.replace(kon=rate)
        return js.psp(synapse, js.Membrane(), [1.0], tolerance=1e-10).std

    (message,) = given(js.sweep, spread, np.array([0.0, 20.0, 0.0, 30.0]))
    assert "2 of 4 rows, counted from 0: 1, 3. In row" in message


def test_the_mean_field_of_a_random_release_names_the_right_call():
    synapse = js.presets.AMPA.replace(release=js.Release(probability=0.3))
    with pytest.warns(UserWarning, match=r"jaxsyn\.solve") as caught:
        assert js.mean_field(synapse, [0.6]).occupied[0] == pytest.approx(
            49.6, abs=0.05
        )
    assert caught[0].filename == __file__
    assert not given(js.mean_field, js.presets.AMPA, [0.6])
