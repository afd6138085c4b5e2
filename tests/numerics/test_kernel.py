import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.testing import assert_allclose

from jaxsyn.numerics import _tuning
from jaxsyn.numerics._kernel import one_kernel, put, take


def powers(x, unused):
    def step(j, values):
        return put(values, take(values, j - 1) * x, j)

    return lax.fori_loop(1, 4, step, jnp.ones(4)) + 0 * unused.astype(int)


def test_a_kernel_gives_the_same_values_and_slopes_with_an_input_unused():
    kernel = one_kernel(powers)
    assert_allclose(jax.jit(kernel)(2.0, jnp.ones(4)), [1, 2, 4, 8])
    slopes = jax.jit(jax.vmap(jax.jacfwd(kernel), (0, None)))(
        jnp.array([2.0, 3.0]), jnp.ones(4)
    )
    assert_allclose(slopes, [[0, 1, 4, 12], [0, 1, 6, 27]])


def test_put_maps_over_places_too():
    found = jax.vmap(lambda j: put(jnp.zeros(3), jnp.ones(()), j))(jnp.arange(3))
    assert_allclose(found, np.eye(3))


def test_an_option_that_xla_does_not_know_is_dropped_alone(monkeypatch):
    known = {"xla_cpu_prefer_vector_width": 512}
    monkeypatch.setattr(_tuning, "_FOR_LONG_RUNS", known | {"xla_cpu_no_such": True})
    assert _tuning.compiler_options.__wrapped__() == known
