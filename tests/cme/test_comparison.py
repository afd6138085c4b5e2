import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

import jaxsyn as js
from jaxsyn.cme._comparison import _from_ratios
from tests.reference import l1
from tests.synapses import PLAN, SMALL

TS = np.array([0, 0.1, 1.0, 500.0])


def test_the_binomials_are_built_on_the_mean_field():
    solution, field = js.solve(SMALL, TS, plan=PLAN), js.mean_field(SMALL, TS)
    found = js.compare(solution)
    binomial = stats.binom.pmf(np.arange(13), 12, field.occupied[:, None] / 12)
    survival = stats.binom.pmf(
        np.arange(31), 30, np.clip(field.transmitters[:, None] / 30, 0, 1)
    )
    assert l1(found.binomial.distribution.pmf, binomial) < 1e-12
    assert l1(found.survival.distribution.pmf, survival) < 1e-12
    distance = np.abs(binomial - solution.occupied.pmf).sum(1) / 2
    assert_allclose(found.binomial.distance, distance, atol=1e-12)
    assert_allclose(found.hypergeometric.distribution.mean, field.occupied, atol=1e-9)


def test_ratios_give_the_hypergeometric_also_when_draws_must_succeed():
    k = np.arange(12.0)[None]
    for population in (100, 35):
        pmf = _from_ratios((12 - k) * (30 - k), (k + 1) * (population - 42 + k + 1))
        assert l1(pmf, stats.hypergeom.pmf(np.arange(13), population, 12, 30)) < 1e-10


def test_independent_molecules_make_survival_exact():
    found = js.compare(js.solve(SMALL.replace(binding_rate=0), TS, plan=PLAN))
    assert found.survival.distance.max() < 1e-7


def test_the_binomial_fails_where_transmitters_are_scarce():
    found = js.compare(js.solve(js.presets.S2, [1.0]))
    assert found.binomial.distance[0] > 0.15 > 0.05 > found.hypergeometric.distance[0]
    assert found.hypergeometric_applies[0]
