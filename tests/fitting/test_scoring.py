"""Fisher scoring keeps to optax's protocol."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from scipy import optimize

from jaxsyn.fitting.search._scoring import Box, fisher_scoring


@jax.jit
def least_squares(design, target, low, high):
    """Parameters in a dict, and the optimiser in a chain, inside a compiled loop."""
    box = Box(low, high, jnp.full(3, 10.0), jnp.zeros(3))
    optimiser = optax.chain(optax.identity(), fisher_scoring(box))

    def loss(params):
        return jnp.sum((design @ ravel_pytree(params)[0] - target) ** 2) / 2

    def step(carry, _):
        params, state = carry
        value, gradient = jax.value_and_grad(loss)(params)
        updates, state = optimiser.update(
            gradient, state, params, value=value, information=design.T @ design
        )
        return (optax.apply_updates(params, updates), state), None

    params = {"a": jnp.zeros(2), "b": jnp.zeros(())}
    (params, _), _ = jax.lax.scan(step, (params, optimiser.init(params)), length=6)
    return ravel_pytree(params)[0]


@given(st.integers(0, 2**32))
def test_it_finds_the_bounded_minimum_that_scipy_finds(seed):
    rng = np.random.default_rng(seed)
    design, target = rng.normal(size=(8, 3)), rng.normal(0, 3, 8)
    bounds = -rng.uniform(0.1, 2, 3), rng.uniform(0.1, 2, 3)
    expected = optimize.lsq_linear(design, target, bounds, method="bvls").x
    np.testing.assert_allclose(
        least_squares(design, target, *bounds), expected, atol=1e-6
    )
