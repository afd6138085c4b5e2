"""Fisher scoring, on least squares whose minimum is known by its conditions."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxsyn.fitting.search._scoring import Box, fisher_scoring


def box(low, high):
    return Box(low, high, np.full(len(low), 10.0), np.zeros(len(low)))


@given(st.integers(0, 2**32))
def test_it_ends_where_only_a_bound_stops_the_descent(seed):
    rng = np.random.default_rng(seed)
    design, target = rng.normal(size=(8, 4)), rng.normal(0, 3, 8)
    is_free = np.array([1, 1, 1, 0])
    low, high = -is_free * rng.uniform(0.1, 2, 4), is_free * rng.uniform(0.1, 2, 4)
    optimiser, point = fisher_scoring(box(low, high)), np.zeros(4)
    state = optimiser.init(point)
    for _ in range(6):
        residuals = design @ point - target
        loss = {"value": residuals @ residuals / 2, "information": design.T @ design}
        step, state = optimiser.update(design.T @ residuals, state, point, **loss)
        point = point + step
    gradient = design.T @ (design @ point - target)
    np.testing.assert_allclose(np.clip(point - gradient, low, high), point, atol=1e-6)


def test_a_step_that_fails_is_taken_back_and_shortened():
    optimiser, start = (
        fisher_scoring(box(np.full(1, -5.0), np.full(1, 5.0))),
        np.zeros(1),
    )
    first, state = optimiser.update(
        np.ones(1), optimiser.init(start), start, value=1.0, information=np.eye(1)
    )
    back, state = optimiser.update(
        np.ones(1), state, first, value=np.nan, information=np.eye(1)
    )
    assert state.point == start and first < first + back < 0
