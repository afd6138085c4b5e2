import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.compilation_cache import compilation_cache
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
    assert _tuning._cpu_options.__wrapped__(short_runs=False) == known


def machine_kernels(folder, wrap, order):
    """How many pieces of machine code XLA makes of one loop."""

    def step(j, rows):
        return put(rows, jnp.sin(order(take(rows, j - 1))), j)

    # Before JAX 0.12.2, XLA makes one kernel of its own accord only of far smaller loops.
    loop = wrap(lambda rows: lax.fori_loop(1, len(rows), step, rows))
    lowered = jax.jit(loop).lower(jax.ShapeDtypeStruct((500, 2**16), float))
    # A program from JAX's cache would dump nothing.
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()
    try:
        lowered.compile(
            _tuning.compiler_options(in_place=True) | {"xla_dump_to": str(folder)}
        )
    finally:
        jax.config.update("jax_enable_compilation_cache", True)
        compilation_cache.reset_cache()
    return len(list(folder.glob("*.o")))


def test_xla_compiles_a_whole_loop_as_one_kernel(tmp_path):
    """If this fails after an upgrade, results stay right but solves are far slower.

    It counts object files, since XLA's text of a program shows even ignored attributes.
    """
    # From JAX 0.12.2 on, what `one_kernel` reads outside the loop is a piece of its own.
    expected = 1 if jax.__version_info__ < (0, 12, 2) else 2
    assert machine_kernels(tmp_path / "whole", one_kernel, lambda row: row) == expected
    # The control is a loop that sorts, which no kernel can hold.
    assert machine_kernels(tmp_path / "apart", lambda loop: loop, jnp.sort) > expected
