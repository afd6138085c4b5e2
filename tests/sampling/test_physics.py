"""The simulators against closed forms, the reference tables and each other."""

import numpy as np
import pytest
from scipy import linalg, optimize, special, stats

import jaxsyn as js
from tests.marks import some_slow
from tests.reference import Table

SPATIAL = ["particles", "brownian"]


@pytest.mark.parametrize("method", SPATIAL)
def test_one_molecule_binds_as_at_a_partly_absorbing_wall(
    small, run, deviation, method
):
    # h = κa a / D = 1, and a²/D = 0.1 ms: crossing the cleft takes time.
    synapse = small.replace(
        transmitters=1, unbinding_rate=0, degradation_rate=0, diffusion_coefficient=4e-3
    )
    # Discs so fine that the wall is uniform.
    geometry = js.Geometry(lateral_size=2e-5, receptor_radius=2e-6)
    options = {"time_step": 1e-4} if method == "brownian" else {}
    runs = run(synapse, 0.2, method=method, geometry=geometry, **options)

    def bound(h):
        roots = np.array(
            [
                optimize.brentq(
                    lambda z: z * np.tan(z) - h, j * np.pi, j * np.pi + 1.57
                )
                for j in range(20)
            ]
        )
        weights = 2 * np.sin(roots) / (roots + np.sin(roots) * np.cos(roots))
        return 1 - np.exp(-np.outer(runs.ts[1:] / 0.1, roots**2)) @ weights

    assert deviation(runs.occupied[:, 1:], bound(1.0)) < 3.5
    assert deviation(runs.occupied[:, 1:], bound(1.25)) > 3.5


@pytest.mark.parametrize("method", [*SPATIAL, "gillespie"])
def test_one_molecule_is_degraded_only_while_solute(small, run, deviation, method):
    synapse = small.replace(transmitters=1, degradation_rate=6.0)
    options = {"time_step": 5e-5} if method == "brownian" else {}
    runs = run(synapse, 0.3, method=method, **options)
    # Solute and bound, well mixed: binding at κa / a = 10 per ms.
    rates = np.array([[-10 - 6, 5], [10, -5]])
    solute, bound = np.array([linalg.expm(rates * t)[:, 0] for t in runs.ts]).T
    assert deviation(runs.transmitters, solute + bound) < 3.5
    assert deviation(runs.transmitters, np.exp(-6 * runs.ts)) > 10
    assert deviation(runs.occupied, bound) < 3.5


@pytest.mark.parametrize("method", [*SPATIAL, "gillespie"])
def test_equilibrium_is_the_closed_form(small, run, method):
    synapse = small.replace(
        transmitters=8,
        receptors=6,
        binding_rate=1.0,
        unbinding_rate=50.0,
        degradation_rate=0,
    )
    # Discs so large that diffusion limits binding, which an equilibrium cannot feel.
    geometry = js.Geometry(lateral_size=0.06, receptor_radius=0.006)
    options = {
        "particles": {"geometry": geometry},
        "brownian": {"geometry": geometry, "time_step": 1e-4},
        "gillespie": {},
    }[method]
    runs = run(synapse, np.arange(1, 7) * 0.1, method=method, **options)
    counts = np.bincount(np.ravel(runs.occupied), minlength=7)

    def p_value(affinity):
        o = np.arange(7)
        weights = special.perm(8, o) * special.comb(6, o) * affinity**o
        return stats.chisquare(counts, counts.sum() * weights / weights.sum()).pvalue

    affinity = 1.0 / (6 * 0.02 * 50.0)  # κa / (C a κd)
    assert p_value(affinity) > 1e-3
    assert p_value(1.07 * affinity) < 1e-3


@pytest.mark.slow
def test_events_and_fixed_steps_agree_where_geometry_matters(small, run, deviation):
    cluster = 0.02 * np.indices((3, 4)).reshape(2, -1).T - 0.06
    far = js.Geometry(
        receptor_radius=0.01, receptor_positions=cluster, release_point=(0.07, 0.07)
    )
    synapse = small.replace(
        binding_rate=0.4, unbinding_rate=20.0, degradation_rate=10.0
    )
    steps = run(synapse, 0.05, method="brownian", geometry=far, realisations=1000)

    def gap(geometry, quantity):
        events = run(synapse, 0.05, geometry=geometry, realisations=20_000)
        expected = np.mean(np.asarray(getattr(events, quantity)), axis=0)
        return deviation(getattr(steps, quantity), expected)

    for quantity in ("occupied", "transmitters", "potential"):
        assert gap(far, quantity) < 3.5
    assert gap(far.replace(release_point=(0.0, 0.0)), "occupied") > 10


@pytest.mark.parametrize("method", some_slow(["particles", "gillespie"], "particles"))
def test_a_train_meets_the_reference(run, deviation, method):
    table = Table("train")
    runs = run(table.synapse, table.ts, method=method, realisations=3000)
    for sweeps, group, variance in [
        (runs.occupied, "occupied", table.column("occupied", "variance")),
        (runs.transmitters, "transmitters", table.column("transmitters", "variance")),
        (runs.potential, "psp_nonlinear", table.column("psp_nonlinear", "std") ** 2),
    ]:
        mean = table.column(group, "mean")
        assert deviation(sweeps, mean) < 3.5
        assert deviation((np.asarray(sweeps) - mean) ** 2, variance) < 3.5
    wrong = run(table.synapse.replace(unbinding_rate=8.9), table.ts, method=method)
    assert deviation(wrong.occupied, table.column("occupied", "mean")) > 3.5


def test_gillespie_follows_a_pair_rate_that_changes(small, run, deviation):
    synapse = small.replace(diffusion_coefficient=1e-3, binding_rate=0.5)
    runs = run(synapse, method="gillespie", realisations=20_000)
    assert deviation(runs.occupied, js.solve(synapse, runs.ts).occupied.mean) < 3.5
    mixed = js.solve(synapse.replace(diffusion_coefficient=1.1e-3), runs.ts)
    assert deviation(runs.occupied, mixed.occupied.mean) > 10


@pytest.mark.slow
def test_a_fixed_step_waits_for_a_later_release(small, run, deviation):
    ts = np.linspace(0, 0.05, 6)
    late = small.replace(release=js.Release(times=0.02))
    runs = run(late, ts, method="brownian", realisations=300)
    np.testing.assert_array_equal(runs.transmitters[:, :3], [[0, 0, 30]] * 300)
    expected = js.mean_field(late, ts).occupied
    assert deviation(runs.occupied, expected) < 3.5
