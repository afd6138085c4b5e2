import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsyn as js
from jaxsyn.cme.windows._state import Capacity
from tests.marks import some_slow
from tests.synapses import PLAN, RATES, SMALL

TS = np.array([0, 0.02, 0.3, 1.0])
MEMBRANE = js.Membrane(leak_conductance=0.02, area=300.0, reversal_potential=10.0)
NAMES = (*RATES, *js.Membrane.ranges())
STIFF = SMALL.replace(binding_rate=8.0, unbinding_rate=150.0)


def constants(synapse):
    return np.array([getattr(synapse if n in RATES else MEMBRANE, n) for n in NAMES])


def build(x):
    named = dict(zip(NAMES, x, strict=True))
    synapse = SMALL.replace(**{name: named.pop(name) for name in RATES})
    return synapse, js.Membrane(**named)


def through_solve(x, tolerance=1e-7):
    solution = js.solve(build(x)[0], TS, plan=PLAN, tolerance=tolerance)
    occupied = solution.occupied
    return occupied.std.sum() + 9 * occupied.pmf[1, 2] + solution.transmitters.mean[-1]


def through_psp(x, tolerance=1e-7):
    psp = js.psp(*build(x), TS, plan=PLAN, tolerance=tolerance)
    return psp.mean.sum() + 5 * psp.std.sum() + psp.quantile(0.9).sum()


def through_autocovariance(x, tolerance=1e-7):
    return js.autocovariance(
        build(x)[0], TS[:3], TS[1:], plan=PLAN, tolerance=tolerance
    ).sum()


GRADIENTS = {
    f: jax.jit(jax.grad(f))
    for f in (through_solve, through_psp, through_autocovariance)
}
CASES = some_slow(GRADIENTS, through_psp, through_autocovariance)


@pytest.mark.parametrize("function", CASES)
@pytest.mark.parametrize("synapse", [SMALL, STIFF], ids=["small", "stiff"])
def test_gradients_agree_with_central_differences(function, synapse):
    x = constants(synapse)
    # Differences magnify the error of a solve a thousandfold, so theirs is tighter.
    differences = [
        (function(x + step, 1e-11) - function(x - step, 1e-11)) / (2 * step.sum())
        for step in np.diag(1e-3 * x)
    ]
    assert_allclose(GRADIENTS[function](x), differences, 1e-4)


@pytest.mark.parametrize(
    ("function", "name"),
    [
        *((through_solve, name) for name in RATES[:3]),
        *((through_psp, name) for name in ("leak_conductance", "channel_conductance")),
        (through_psp, "degradation_rate"),
        (through_autocovariance, "unbinding_rate"),
    ],
)
def test_the_gradient_at_a_rate_of_zero_is_the_one_sided_slope(function, name):
    index = NAMES.index(name)
    x = constants(SMALL)
    step = 2e-5 * x * (np.arange(len(x)) == index)
    x[index] = 0
    gradient = GRADIENTS[function](x)
    assert np.all(np.isfinite(gradient))
    # A spread grows like the root of a binding rate, and like the size of a conductance.
    if name not in ("binding_rate", "channel_conductance"):
        values = [function(x + i * step) for i in range(3)]
        slope = (4 * values[1] - 3 * values[0] - values[2]) / (2 * step.sum())
        assert slope
        assert_allclose(gradient[index], slope, 1e-4)


@pytest.mark.slow
def test_forward_mode_and_vmap_agree_with_reverse_mode():
    points = np.stack([constants(SMALL), constants(STIFF)])
    forward = jax.vmap(jax.jacfwd(through_solve))(points)
    assert_allclose(forward, [GRADIENTS[through_solve](x) for x in points], 1e-6)


def test_a_whole_synapse_and_its_times_may_be_traced():
    solve = jax.jit(lambda s, ts: js.solve(s, ts, plan=PLAN).occupied.pmf)
    for s in (SMALL, STIFF.replace(receptors=9)):
        plain = js.solve(s, TS, plan=PLAN).occupied.pmf
        assert_allclose(solve(s, TS)[:, : plain.shape[1]], plain, atol=1e-9)
    for s, ts, message in [
        (SMALL.replace(receptors=13), TS, "no more than the plan"),
        (
            eqx.tree_at(lambda s: s.unbinding_rate, SMALL, -1.0),
            TS,
            "unbinding_rate must",
        ),
        (SMALL, TS[::-1], "increasing"),
    ]:
        with pytest.raises(Exception, match=message):
            jax.block_until_ready(solve(s, ts))


def test_new_rates_at_the_same_plan_compile_nothing(compilations):
    plan = js.plan(SMALL, TS)

    def everything(s):
        js.solve(s, TS, plan=plan)
        js.psp(s, MEMBRANE.replace(area=s.unbinding_rate), TS, plan=plan)
        js.autocovariance(s, TS, TS, plan=plan)

    everything(SMALL)
    compilations.clear()
    everything(STIFF.replace(degradation_rate=0, diffusion_coefficient=0.1))
    assert not compilations
    jax.jit(lambda x: x + 1)(1.0)
    assert compilations


@pytest.mark.slow
def test_a_plan_that_is_too_small_fails_loudly():
    tight = js.Plan(30, 12, Capacity(2, 16, 8))
    with pytest.raises(js.InputError, match="plan is too small"):
        js.solve(SMALL, TS, plan=tight)

    def mean(rate):
        return js.solve(SMALL.replace(binding_rate=rate), TS, plan=tight).occupied.mean

    means = jax.jit(jax.vmap(mean))
    assert np.all(np.isfinite(means(jnp.array([1e-4, 2e-4]))))
    with pytest.raises(Exception, match="plan is too small"):
        jax.block_until_ready(means(jnp.array([1e-4, 0.2])))


def test_a_transformation_without_a_plan_says_what_to_add():
    with pytest.raises(js.InputError, match=r"jaxsyn\.plan"):
        jax.grad(lambda k: js.solve(SMALL.replace(binding_rate=k), TS).lost_mass[0])(
            0.2
        )
    with pytest.raises(js.InputError, match="not in times"):
        jax.grad(lambda ts: js.solve(SMALL, ts, plan=PLAN).occupied.mean[1])(TS)
