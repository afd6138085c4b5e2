"""The examples in the docstrings of public names, with the values that they show."""

import doctest

import jax
import numpy as np
import pytest
from matplotlib import pyplot

import jaxsyn as js
from tests.public import PUBLIC

NAMES = {"jax": jax, "js": js, "np": np}
SLOW = {
    "jaxsyn.fit",
    "jaxsyn.fit_counts",
    "jaxsyn.fit_ladder",
    "jaxsyn.variance_from_autocovariance",
}
EXAMPLES = [
    pytest.param(example, id=example.name, marks=[pytest.mark.slow] * (name in SLOW))
    for name, thing in PUBLIC.items()
    if callable(thing)
    for example in doctest.DocTestFinder().find(thing, name, globs=NAMES)
    if example.examples
]


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_example_gives_what_it_shows(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    is_jaxleys = example.name == "jaxsyn.drive_cell"  # whose solver promotes ranks
    with jax.numpy_rank_promotion("allow" if is_jaxleys else "raise"):
        result = doctest.DocTestRunner().run(example)
    pyplot.close("all")
    assert not result.failed
