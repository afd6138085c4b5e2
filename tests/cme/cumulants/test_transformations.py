import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsyn as js
from tests.marks import some_slow
from tests.synapses import THREE_STATES

TS = np.array([0, 0.05, 0.4, 1.5])
MEMBRANE = js.Membrane(leak_conductance=0.02, area=300.0)
NAMES = ("kon", "koff", "desens", "recovery", "degradation_rate", "cleft_area")
POINT = np.array([2.0, 4.0, 1.5, 0.3, 2.0, 0.012])


def at(x, names=NAMES):
    return THREE_STATES.replace(**dict(zip(names, x, strict=True)))


def through_solve(x):
    solution = js.solve(at(x), TS)
    shapes = solution.occupied.pmf[2, 8] + solution.transmitters.pmf[1, 365]
    return (
        20 * shapes
        + solution.states["D"].std.sum()
        + solution.conducting.variance.sum()
    )


def through_psp(x):
    return js.psp(at(x), MEMBRANE, TS).std.sum()


def through_autocovariance(x):
    return js.autocovariance(at(x), TS[1:3], TS[2:]).sum()


def differences(function, x, share=1e-3):
    return np.array(
        [
            (function(x + h) - function(x - h)) / (2 * h.sum())
            for h in np.diag(share * x)
        ]
    )


@pytest.mark.parametrize(
    "function",
    some_slow(
        [through_solve, through_psp, through_autocovariance],
        through_solve,
        through_autocovariance,
    ),
)
def test_gradients_agree_with_central_differences(function):
    gradient = jax.jit(jax.grad(function))
    assert_allclose(gradient(POINT), differences(jax.jit(function), POINT), 3e-4)
    for zero in np.eye(len(POINT))[:5]:
        assert np.all(np.isfinite(gradient(POINT * (1 - zero))))


@pytest.mark.slow
def test_moments_are_differentiable_in_the_counts():
    names, counts = ("transmitters", "receptors"), np.array([400.0, 40.0])
    plan = js.plan(THREE_STATES, TS)

    def moments(x, plan=plan):
        synapse = at(x, names)
        return js.solve(synapse, TS, plan=plan).occupied.variance[2]

    whole = [
        (moments(counts + h, None) - moments(counts - h, None)) / 2 for h in np.eye(2)
    ]
    assert_allclose(jax.jit(jax.grad(moments))(counts), whole, 1e-3)
    with pytest.raises(js.InputError, match=r"jaxsyn\.plan"):
        jax.grad(moments)(counts, None)


@pytest.mark.slow
def test_the_hessian_is_the_slope_of_the_gradient():
    def spread(x):
        return js.psp(at(x, ("koff", "receptors")), MEMBRANE, TS).std[-1]

    x = np.array([4.0, 40.0])
    assert_allclose(
        jax.jit(jax.hessian(spread))(x), differences(jax.jit(jax.grad(spread)), x), 1e-4
    )


def test_vmap_gives_the_plain_results_for_a_release_that_fails():
    synapse = THREE_STATES.replace(release=js.Release(probability=0.6))
    rates = np.array([3.0, 6.0])
    batch = jax.jit(jax.vmap(lambda rate: js.solve(synapse.replace(koff=rate), TS)))(
        rates
    )
    for i, rate in enumerate(rates):
        plain = js.solve(synapse.replace(koff=rate), TS)
        assert_allclose(batch.occupied.pmf[i], plain.occupied.pmf, atol=1e-6)
        assert_allclose(batch.transmitters.pmf[i], plain.transmitters.pmf, atol=1e-5)


def test_a_missed_tolerance_warns_under_jit_too():
    spread = jax.jit(lambda x: js.psp(at(x), MEMBRANE, TS, tolerance=1e-11).std)
    with pytest.warns(UserWarning, match="may be off by"):
        spread(POINT)
        jax.effects_barrier()


@pytest.mark.slow
def test_a_plan_for_two_states_takes_moments_from_cumulants():
    synapse = js.presets.S0
    plan = js.plan(synapse, TS)
    assert js.solve(synapse, TS, plan=plan).method == "windows"
    assert js.psp(synapse, MEMBRANE, TS, plan=plan).method == "cumulants"
    plan = js.plan(synapse, TS, method="windows")
    assert js.psp(synapse, MEMBRANE, TS, plan=plan).method == "windows"


def test_new_rates_compile_nothing(compilations):
    def everything(synapse):
        js.solve(synapse, TS)
        js.psp(synapse, MEMBRANE, TS)
        js.autocovariance(synapse, TS, TS)

    everything(THREE_STATES)
    compilations.clear()
    numbers = js.Scheme(
        ["A + T <-> B: 1.7, 5", "B <-> C: 1, 0.2"], conductances={"B": 1}
    )
    everything(THREE_STATES.replace(scheme=numbers, transmitters=500, receptors=35))
    assert not compilations
    jax.jit(lambda x: x + 2)(1.0)
    assert compilations
