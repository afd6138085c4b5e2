"""Simulated synapses on Jaxley's cells."""

import sys

import jax
import jaxley as jx
import numpy as np
import pytest
from jaxley.channels import Leak

import jaxsyn as js
from tests.synapses import THREE_STATES

KEY, TS = jax.random.key(0), np.linspace(0.025, 10, 400)
# It goes some 15 mV above rest, which frees half of the blocked channels.
MEMBRANE = js.Membrane(
    area=400.0, resting_potential=-65.0, reversal_potential=10.0, magnesium=1.0
)


@pytest.fixture(autouse=True)
def _as_jaxley_needs():
    with jax.numpy_rank_promotion("allow"):
        yield


def passive(cell):
    """The cell with the membrane's constants, which Jaxley takes per cm²."""
    cell.set("radius", 5.0)
    cell.set("length", MEMBRANE.area / (2 * np.pi * 5.0))
    cell.set("capacitance", 100 * MEMBRANE.capacitance)
    cell.set("v", MEMBRANE.resting_potential)
    cell.insert(Leak())
    cell.set("Leak_gLeak", 0.1 * MEMBRANE.leak_conductance)
    cell.set("Leak_eLeak", MEMBRANE.resting_potential)
    cell.record(verbose=False)
    return cell


def potentials(cell, inputs, others=None):
    def trial(number):
        clamps = inputs.clamps(number, others and others.clamps(number))
        return jx.integrate(cell, data_clamps=clamps, delta_t=inputs.delta_t)

    return (
        jax.jit(jax.vmap(trial))(np.arange(inputs.trials)) - MEMBRANE.resting_potential
    )


def test_a_passive_compartment_gives_the_mean_and_std_of_psp():
    synapse, trials = THREE_STATES.replace(release=js.Release(times=[1.0])), 1000
    runs = js.simulate(
        synapse, TS, key=KEY, realisations=2 * trials, method="gillespie"
    )
    cell = passive(jx.Compartment())
    inputs = js.drive_cell(cell, runs, MEMBRANE, [(0, 0), (0, 0)], delta_t=0.005)
    found = np.asarray(potentials(cell, inputs))[:, 0, [400, 800, 2000]]

    def deviation(**options):
        psp = js.psp(synapse.replace(contacts=2), MEMBRANE, [2.0, 4.0, 10.0], **options)
        gaps = found.mean(0) - psp.mean, 2**0.5 * (found.std(0) - psp.std)
        return np.max(np.abs(gaps) / (np.asarray(psp.std)[None] / trials**0.5))

    assert deviation() < 3.5 and deviation(filter="linear") > 10


def branched():
    return jx.Cell(jx.Branch(jx.Compartment(), ncomp=2), parents=[-1, 0, 0])


def test_each_synapse_acts_on_its_own_compartment_with_its_own_reversal():
    cell = passive(branched())
    cell.set("axial_resistivity", 1e12)
    runs = js.simulate(
        THREE_STATES, TS, key=KEY, spikes=[[1.0], [], [], [2.0]], membrane=MEMBRANE
    )
    inputs = js.drive_cell(cell, runs, MEMBRANE, [(2, 1), (1, 0)])
    inhibiting = MEMBRANE.replace(reversal_potential=-80.0, magnesium=None)
    others = js.drive_cell(cell, runs, inhibiting, np.array([[0, 0], [0, 0]]))
    found = np.asarray(potentials(cell, inputs, others))[:, :, -1]
    np.testing.assert_allclose(
        found[[0, 1], [5, 2]], runs.potential[::3, -1], rtol=0.02
    )
    assert np.all(found[:, 0] < -1)
    assert abs(found[[0, 1, 0, 1], [2, 5, 4, 3]]).max() < 1e-3


@pytest.mark.parametrize(
    ("compartments", "words"),
    [
        ([(3, 0)], "has no branch 3; its branches are 0 to 2"),
        ([(1, 2)], "has no compartment 2; its compartments are 0 to 1"),
        ([(-1, 0)], "has no branch -1"),
        ((0, 0), "must list a pair"),
        (["soma"], "must list a pair"),
        ([(0, 0)] * 3, "simulate a multiple of 3"),
    ],
)
def test_bad_compartments_are_refused_and_leave_the_cell_as_it_was(compartments, words):
    cell, runs = branched(), js.simulate(THREE_STATES, TS, key=KEY, spikes=[[], []])
    with pytest.raises(js.InputError, match=words):
        js.drive_cell(cell, runs, MEMBRANE, compartments)
    assert not cell.channels


def test_coarse_runs_draw_a_warning():
    runs = js.simulate(THREE_STATES, 4 * TS[::4], key=KEY, spikes=[[]])
    with pytest.warns(UserWarning, match="saved up to 0.4 ms apart"):
        js.drive_cell(jx.Compartment(), runs, MEMBRANE, [(0, 0)])


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "jaxley", None)
    with pytest.raises(js.InputError, match=r"jaxsyn\[jaxley\]"):
        js.drive_cell(None, None, MEMBRANE, [(0, 0)])
