"""The pieces of the particle simulator."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import spatial

import jaxsyn as js
from jaxsyn.sampling._default_discs import default_geometry
from jaxsyn.sampling._flights import flight_tables, flight_time
from jaxsyn.sampling._queue import Queue, build_queue
from jaxsyn.sampling._random import next_word, skipped
from jaxsyn.sampling._wall import Wall, build_wall, folded


def test_the_stream_is_splitmix64():
    words = next_word(skipped(jnp.uint64(1234567), jnp.arange(3)))
    known = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert words.tolist() == known


@given(exponent=st.floats(-8, 4), s=st.sampled_from([0.3, 3.0, 30.0]))
def test_flight_times_have_the_known_laplace_transform(exponent, s):
    h = 10.0**exponent
    s *= min(h, 1)
    log_hazards = np.linspace(-30, 4, 20_001)
    hazards = np.exp(log_hazards)
    q = np.sqrt(s)
    across = h / (q * np.sinh(q) + h * np.cosh(q))
    for table, exact in zip(
        flight_tables(h), [across, across * np.cosh(q)], strict=True
    ):
        times = np.asarray(flight_time(jnp.asarray(table), hazards))
        value = np.trapezoid(np.exp(-s * times - hazards) * hazards, log_hazards)
        assert value == pytest.approx(exact, rel=5e-5)


@given(st.lists(st.floats(0, allow_subnormal=False).map(abs), min_size=28, max_size=28))
def test_the_queue_gives_the_earliest_molecule(values):
    times = np.array(values[:8])
    queue = jax.jit(build_queue)(times)
    for later in values[8:]:
        time, molecule = queue.first()
        assert time == times.min() == times[molecule]
        times[molecule] = later
        queue = jax.jit(Queue.rescheduled)(queue, molecule, jnp.float64(later))


def test_folding_reflects_at_both_sides():
    ends = folded(jnp.array([0.3, -0.3, 1.2, 2.3, -1.2, 1.0]))
    np.testing.assert_allclose(ends, [0.3, 0.3, 0.8, 0.3, 0.8, 1.0])


@pytest.mark.parametrize("radius", [0.0023, 0.0005])
@pytest.mark.parametrize("clustered", [False, True])
def test_the_wall_finds_the_disc_under_a_point(radius, clustered):
    touching = 2 * radius * (np.indices((20, 30)).reshape(2, -1).T - 14.5)
    geometry = js.Geometry(
        receptor_radius=radius, receptor_positions=touching if clustered else None
    )
    points = np.random.default_rng(0).random((50_000, 2))
    distance, nearest = spatial.KDTree(geometry.centres(600)).query(
        0.15 * points - 0.075
    )
    found = jax.jit(jax.vmap(Wall.receptor_at, (None, 0, 0)))(
        build_wall(geometry, geometry.centres(600)), *points.T
    )
    np.testing.assert_array_equal(found, np.where(distance < radius, nearest + 1, 0))
    assert np.mean(found > 0) == pytest.approx(geometry.coverage(600), abs=0.01)


@pytest.mark.parametrize("name", ["S0", "S1", "S2"])
def test_the_papers_synapses_get_the_papers_geometry(name):
    geometry = default_geometry(getattr(js.presets, name))
    assert (geometry.lateral_size, geometry.receptor_radius) == (0.15, 0.0023)


@given(
    receptors=st.integers(1, 5000),
    binding=st.floats(0, 1e3),
    diffusion=st.floats(1e-5, 10),
)
def test_the_default_geometry_holds_any_synapse(small, receptors, binding, diffusion):
    synapse = small.replace(
        receptors=receptors, binding_rate=binding, diffusion_coefficient=diffusion
    )
    geometry = default_geometry(synapse)
    # Given as positions, the discs are checked for overlaps and for the wall's edges.
    placed = geometry.replace(receptor_positions=geometry.centres(receptors))
    assert len(placed.centres(receptors)) == receptors
    assert 0.148 < geometry.coverage(receptors) < 0.451


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"lateral_size": -1}, "lateral_size must be finite and above 0"),
        ({"receptor_radius": np.ones(2)}, "one number"),
        ({"release_point": (0.1, 0)}, "from -0.075 to 0.075"),
        ({"release_point": (np.nan, 0)}, "release_point"),
        ({"release_point": "middle"}, "pairs of numbers"),
        ({"receptor_positions": [0, 0]}, "one row"),
        ({"receptor_positions": [[0.074, 0]]}, "does not fit"),
        ({"receptor_positions": [[0, 0], [0.004, 0]]}, "overlaps"),
        ({"receptor_positions": [[0, 0]]}, "has 12 receptors"),
        ({"lateral_size": 0.01}, "raise lateral_size to 0.0184"),
    ],
)
def test_a_bad_geometry_is_refused(small, run, fields, message):
    with pytest.raises(js.InputError, match=message):
        run(small, geometry=js.Geometry(**fields))
