"""`error` against the truth. benchmarks/honesty.py does the same for many more cases."""

import numpy as np
import pytest

import jaxsyn as js
from jaxsyn.cme._plan import Effort, Plan
from jaxsyn.cme.cumulants import _effort
from tests.marks import some_slow
from tests.random_synapses import random_case, true_and_stated_errors


@pytest.mark.parametrize("first", some_slow([0, 1, 3], 3))
def test_the_true_error_is_within_three_times_the_estimate(first, monkeypatch):
    monkeypatch.setattr(_effort, "MAX_ORDER", 4)  # each order takes a compilation
    ratios = []
    for seed in range(first, 64, 4):
        for true, stated in true_and_stated_errors(seed).values():
            assert np.all(true <= 3 * stated + 1e-7), seed
            ratios += (stated / np.maximum(true, 1e-6)).tolist()
    # An error of 2 would be honest too, and of no use.
    assert np.median(ratios) < 20 and np.quantile(ratios, 0.75) < 200


def test_an_order_that_diverges_gives_way_to_a_lower_one():
    synapse, ts = random_case(1016, "one molecule")  # one molecule, which binds tightly
    plan = Plan(1, 4, None, distributions=Effort(8, 8))
    with pytest.warns(UserWarning, match="too slowly beyond order 6"):
        solution = js.solve(synapse, ts, method="cumulants", plan=plan)
    assert np.allclose(solution.occupied.pmf.sum(1), 1)
    assert not solution.occupied.pmf[:, 2:].any()


@pytest.mark.slow
def test_a_state_shares_the_doubt_where_the_series_of_others_fail():
    for true, stated in true_and_stated_errors(107).values():  # five molecules
        assert np.all(true <= 3 * stated + 1e-7)
