"""The benchmarks reach into private code, and run seldom. These tests keep them in step with it."""

import importlib
import pkgutil

import numpy as np
import pytest

import benchmarks
from benchmarks import scaling
from tests.synapses import SMALL

RIVALS = {"numba", "rebop", "smoldyn"}  # which only the extra `benchmarks` installs


@pytest.mark.parametrize(
    "name", [x.name for x in pkgutil.iter_modules(benchmarks.__path__)]
)
def test_a_benchmark_imports_and_says_what_it_measures(name):
    try:
        assert importlib.import_module(f"benchmarks.{name}").__doc__
    except ModuleNotFoundError as error:
        if error.name not in RIVALS:
            raise
        pytest.skip(f"{error.name} is not installed")


def test_a_longer_solve_counts_more_work():
    short, long = (scaling.work(SMALL, np.array([t])) for t in (0.1, 1.0))
    assert 0 < short < long
