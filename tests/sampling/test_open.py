"""Open sides and populations in the particle methods."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsyn as js
from tests.marks import some_slow
from tests.reference import CLEFT_TABLES, CleftTable
from tests.synapses import OPEN_CLEFT

KEY = jax.random.key(5)


def misses(table, synapse, runs=1000):
    found, worst = js.simulate(synapse, table.ts, key=KEY, realisations=runs), 0
    for name, own in found.populations.items():
        counts = np.asarray(own.occupied)
        squares = (counts - counts.mean(0)) ** 2
        # A rare count that did not turn up has the error that the table's variance gives.
        least = np.sqrt(np.array(table.populations[name]["variance"]) / runs)
        errors = [
            np.maximum(x.std(0) / np.sqrt(runs), least) for x in (counts, squares)
        ]
        worst = max(
            worst, table.misses(name, counts.mean(0), squares.mean(0), errors).max()
        )
    return worst


@pytest.mark.parametrize("name", some_slow(CLEFT_TABLES, "central", "closed-scarce"))
def test_particles_meet_the_tables(name, clefts):
    table = CleftTable(clefts, name)
    assert misses(table, table.synapse) < 1


def test_closed_sides_miss_an_open_table(clefts):
    table = CleftTable(clefts, "off-centre")
    table.ts = np.minimum(table.ts, [1, 1, 1, 2, 2.1])
    closed = table.synapse.replace(
        geometry=table.synapse.geometry.replace(sides="closed")
    )
    assert misses(table, closed, 20) > 3


@pytest.mark.parametrize("method", ["particles", "brownian"])
def test_molecules_that_never_bind_escape_as_the_series_says(method):
    inert = OPEN_CLEFT.replace(**{"near.kon": 0.0, "far.kon": 0.0})
    inert = inert.replace(
        populations={name: inert.populations[name] for name in ("near", "far")},
        geometry=inert.geometry.replace(release_point=(0.12, -0.1)),
    )
    ts, waves = np.array([0.01, 0.03, 0.1, 0.25]), np.pi * np.arange(1, 400, 2)[:, None]
    options = {"time_step": 5e-4, "realisations": 100} if method == "brownian" else {}
    runs = js.simulate(inert, ts, key=KEY, method=method, **options)
    y, z = (
        np.sum(4 / waves * np.sin(waves * x) * np.exp(-(waves**2) * 0.1 / 0.16 * ts), 0)
        for x in (0.8, 0.25)
    )
    left, tries = y * z * np.exp(-0.3 * ts), 600 * len(runs.transmitters)
    scores = (np.sum(runs.transmitters, 0) - tries * left) / stats.binom.std(
        tries, left
    )
    assert np.abs(scores).max() < 3.5


def test_fixed_steps_agree_with_events_and_every_molecule_is_accounted_for():
    ts, each = [0.1, 0.4], []
    for options in ({"method": "brownian", "time_step": 4e-4}, {}):
        runs = js.simulate(
            OPEN_CLEFT, ts, key=KEY, realisations=100, events=True, **options
        )
        kinds = runs.events.kind
        lost = [np.sum(kinds == kind) for kind in ("degradation", "escape", "uptake")]
        assert sum(lost) == np.sum(600 - runs.transmitters[:, -1])
        assert set(runs.events.source[kinds == "uptake"]) == {"carriers.B"}
        assert np.all(sum(runs.populations["far"].states.values()) == 12)
        each.append([*lost, *(np.sum(x.occupied) for x in runs.populations.values())])
    assert_allclose(*each, atol=1, rtol=0.15)
    assert min(each[0][:-1]) > 100
