"""Pmfs that are rarely read come on demand, and behave like those that do not."""

import pickle
import tracemalloc

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsyn as js
from jaxsyn.cme.cumulants import _pmfs
from tests.synapses import SMALL, THREE_STATES

TS = np.array([0.1, 0.5, 1.0])


def rare(solution):
    return [solution.states["R"].pmf, solution.transmitters.pmf]


@pytest.mark.parametrize("synapse", [SMALL, THREE_STATES], ids=["windows", "cumulants"])
def test_they_survive_pickling_stacking_and_a_first_use_inside_jit(synapse):
    expected, fresh = rare(js.solve(synapse, TS)), js.solve(synapse, TS)
    copy = pickle.loads(pickle.dumps(fresh))
    stacked = jax.tree.map(lambda x: np.stack([x, x]), fresh)
    inside = jax.jit(lambda: rare(fresh))()
    for found in rare(copy), [pmf[1] for pmf in rare(stacked)], inside, rare(fresh):
        for pmf, wanted in zip(found, expected, strict=True):
            assert_allclose(pmf, wanted, atol=1e-12)


def test_a_solve_is_not_refused_for_a_pmf_that_nobody_reads():
    synapse = THREE_STATES.replace(transmitters=3_000_000, cleft_area=90.0)
    tracemalloc.start()
    solution = js.solve(synapse, np.linspace(0, 1, 100))
    assert solution.transmitters.mean[0] == 3e6
    assert tracemalloc.get_traced_memory()[1] < 2e8
    tracemalloc.stop()
    with pytest.raises(js.InputError, match="fewer times"):
        _ = solution.transmitters.pmf


def test_rows_give_the_same_pmfs_in_any_chunks(monkeypatch):
    synapse = THREE_STATES.replace(release=js.Release(probability=0.5, sizes=(1, 2)))
    whole = js.solve(synapse, TS)
    expected = [whole.occupied.pmf, *rare(whole)]
    monkeypatch.setattr(_pmfs, "_ROWS_AT_ONCE", 2)
    parts = js.solve(synapse, TS)
    for pmf, wanted in zip([parts.occupied.pmf, *rare(parts)], expected, strict=True):
        assert_allclose(pmf, wanted, atol=1e-8)
