"""`error` against the truth. benchmarks/honesty.py does the same for many more cases."""

import numpy as np
import pytest

from tests.random_synapses import true_and_stated_errors


@pytest.mark.parametrize("first", range(4))
def test_the_true_error_is_within_three_times_the_estimate(first):
    for seed in range(first, 40, 4):
        for true, stated in true_and_stated_errors(seed).values():
            assert np.all(true <= 3 * stated + 1e-7), seed
