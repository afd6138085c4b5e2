import jax
import numpy as np
import pytest

import jaxsyn as js
from tests.synapses import SMALL


@pytest.fixture(scope="session")
def small():
    return SMALL


@pytest.fixture(scope="session")
def run():
    """`simulate` at six times and with a membrane, so that tests share programs."""

    def run(synapse, until=0.5, *, seed=0, **options):
        ts = np.linspace(0, until, 6) if np.ndim(until) == 0 else until
        options = {"realisations": 2000, "membrane": js.Membrane()} | options
        return js.simulate(synapse, ts, key=jax.random.key(seed), **options)

    return run


@pytest.fixture(scope="session")
def deviation():
    """The most standard errors by which the columns' means miss what is expected."""

    def deviation(sweeps, expected):
        sweeps = np.asarray(sweeps, float)
        error = sweeps.std(axis=0) / np.sqrt(len(sweeps))
        return np.max(np.abs(sweeps.mean(axis=0) - expected) / (error + 1e-9))

    return deviation
