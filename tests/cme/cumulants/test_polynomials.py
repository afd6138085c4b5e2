import jax.numpy as jnp
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxsyn.cme.cumulants._polynomials import polynomials, term_count


@settings(max_examples=8)
@given(st.integers(1, 4), st.sampled_from([2, 4, 6]), st.integers(0, 100))
def test_the_operations_are_those_of_the_functions(variables, degree, seed):
    terms, random = polynomials(variables, degree), np.random.default_rng(seed)
    assert len(terms) == term_count(variables, degree)
    point = random.normal(size=(1, variables))
    values, lower = terms.along(point)[0], terms.lower.along(point)[0]
    p, q = random.normal(size=(2, len(terms))) * (terms.degrees <= degree // 2)[None]
    product = terms.product(jnp.array(p), jnp.array(q[None]))[0]
    assert_allclose(product @ values, (p @ values) * (q @ values), atol=1e-10)

    gradient = terms.gradient(product, list(range(variables)))
    steps = terms.along(point + 1e-20j * np.eye(variables)) @ np.asarray(product)
    assert_allclose(gradient @ lower, steps.imag / 1e-20, atol=1e-10)
    # Euler's theorem: Σ x ∂/∂x multiplies each term by its degree.
    assert_allclose(terms.raised(gradient), terms.degrees * product, atol=1e-12)
