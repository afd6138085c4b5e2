"""Schemes with very fast, equal or missing rates, and long silences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsyn as js
from jaxsyn.cme.cumulants import _effort
from tests.reference import l1, whole
from tests.synapses import THREE_STATES

FEW = THREE_STATES.replace(transmitters=100, receptors=6)
TS = np.array([0.02, 0.2, 1.0, 3.0])
RATES = {
    "stiff": {"desens": 400.0, "recovery": 600.0},
    "equal": {"koff": 2.0, "desens": 2.0, "recovery": 2.0, "degradation_rate": 2.0},
    "no recovery": {"recovery": 0.0},
    "no unbinding": {"koff": 0.0, "degradation_rate": 0.0},
}


@pytest.fixture
def steps(monkeypatch):
    """A list that gains the time steps of each attempt."""
    taken, init = [], _effort.Attempt.__init__

    def noting(self, effort, status, *more):
        taken.append(status.steps)
        init(self, effort, status, *more)

    monkeypatch.setattr(_effort.Attempt, "__init__", noting)
    return taken


@pytest.mark.parametrize("name", RATES)
def test_the_whole_state_space_is_met(name):
    synapse = FEW.replace(**RATES[name])
    found, exact = js.solve(synapse, TS), whole.solve(synapse, TS)
    assert l1(found.occupied.pmf, exact.occupied) < found.error.max() <= 1e-5


def test_steps_do_not_follow_the_fastest_rate_or_the_length_of_a_silence(steps):
    membrane = js.Membrane()
    js.psp(THREE_STATES, membrane, [10.0])
    # The open state flickers hundreds of times as fast as it unbinds, and then thousands.
    slower, faster = (
        js.psp(THREE_STATES.replace(desens=x, recovery=x), membrane, [10.0])
        for x in (1e3, 1e4)
    )
    js.psp(THREE_STATES, membrane, [1e4])
    assert len(steps) == 4 and max(steps) < 10 * steps[0]
    assert_allclose(slower.mean, faster.mean, 3e-3)


def test_receptors_that_flicker_by_themselves_stay_binomial_for_an_hour():
    scheme = js.Scheme(
        ["R + T <-> B: 2, 4", "R <-> O: 300, 900"], conductances={"O": 1}
    )
    found = js.solve(THREE_STATES.replace(scheme=scheme), [100.0, 3.6e6]).occupied
    assert l1(found.pmf, stats.binom.pmf(np.arange(41), 40, 0.25)[None]) < 1e-5
