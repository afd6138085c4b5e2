import math

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jaxsyn.diffusion._well_mixed import equilibrium, relaxed


@pytest.mark.parametrize("seed", range(5))
def test_the_closed_form_solves_the_equation_of_mass_action(seed):
    random = np.random.default_rng(seed)
    n, receptors, k, unbinding = 10 ** random.uniform([0, 0, -3, -1], [3, 3, -1, 1])
    start, ts = random.uniform(0, min(n, receptors)), np.array([0.01, 0.1, 1.0, 500.0])

    def slope(t, o):
        return k * (n - o) * (receptors - o) - unbinding * o

    expected = solve_ivp(
        slope, (0, ts[-1]), [start], "LSODA", ts, rtol=1e-11, atol=1e-13
    ).y[0]
    with jax.enable_x64():
        found, _ = relaxed(start, n, receptors, k, unbinding, ts)
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    bound, _ = equilibrium(math, n, receptors, k, unbinding)
    assert bound == pytest.approx(expected[-1], rel=1e-8)


@pytest.mark.parametrize(
    ("k", "unbinding", "bound"), [(0.0, 0.0, 0), (0.0, 1.0, 0), (0.5, 0.0, 30)]
)
def test_a_rate_of_zero_binds_nothing_or_all_of_the_scarcer_partner(
    k, unbinding, bound
):
    assert equilibrium(math, 30, 200, k, unbinding)[0] == bound
    assert equilibrium(math, 200, 30, k, unbinding)[0] == bound
