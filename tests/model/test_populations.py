"""Populations, geometries and uptake: their places, their files, and bad input."""

import pickle

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import spatial

import jaxsyn as js
from jaxsyn.model._placement import positions_of
from jaxsyn.model._scenario import as_tables, with_settings
from tests.synapses import CARRIER, OPEN_CLEFT, THREE_STATES

CENTRAL, SCHEME = js.presets.CENTRAL, THREE_STATES.scheme


def cleft(geometry=CENTRAL.geometry, **each):
    populations = {name: js.Population(scheme=SCHEME, **x) for name, x in each.items()}
    return CENTRAL.replace(populations=populations, geometry=geometry)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cleft(a={"positions": [(0.6, 0)]}), "does not fit on the wall"),
        (
            lambda: cleft(a={"receptors": 9, "radius": 0.3, "centre": (0.3, 0)}),
            "beyond the cleft",
        ),
        (
            lambda: cleft(a={"positions": [(0, 0)]}, b={"positions": [(0.001, 0)]}),
            "of a at .* overlaps the receptor of b",
        ),
        (lambda: cleft(a={"receptors": 2000, "radius": 0.01}), "overlaps"),
        (lambda: cleft(a={"receptors": 10**9}), "may have 20,000 receptors"),
        (
            lambda: cleft(**{f"p{i}": {"receptors": 1} for i in range(9)}),
            "1 to 8 names",
        ),
        (lambda: cleft(**{"a.b": {"receptors": 1}}), "name must be"),
        (lambda: cleft(None, a={"receptors": 9, "radius": 0.1}), "has no geometry"),
        (lambda: cleft(a={"receptors": 2.5}), "whole number"),
        (lambda: cleft(a={}), "needs a number of receptors"),
        (lambda: cleft(a={"positions": [(0, np.nan)]}), "two finite numbers"),
        (lambda: cleft(a={"positions": [(0, 0)], "radius": 1}), "not both"),
        (lambda: cleft(a={"receptors": 1, "channel_conductance": -1}), "at least 0"),
        (
            lambda: CENTRAL.replace(scheme=SCHEME),
            "scheme cannot stand beside populations",
        ),
        (
            lambda: CENTRAL.replace(closing=1.0),
            r"AMPA and NMDA each have .* AMPA\.closing",
        ),
        (lambda: CENTRAL.replace(**{"AMAP.closing": 1.0}), "Did you mean 'AMPA'"),
        (lambda: CENTRAL.geometry.replace(release_point=(0.6, 0)), "widen the cleft"),
        (
            lambda: CENTRAL.geometry.replace(release_radius=0.6),
            "room for release_radius",
        ),
        (
            lambda: js.presets.AMPA.replace(
                geometry=js.Geometry(release_point=(0.1, 0))
            ),
            "widen the cleft",
        ),
        (lambda: js.Geometry(sides="absorbing"), "closed, open"),
        (lambda: THREE_STATES.replace(scheme=CARRIER), "no open state"),
        (
            lambda: CENTRAL.replace(
                populations={"a": js.Population(scheme=CARRIER, receptors=5)}
            ),
            "no population has an open",
        ),
        (
            lambda: js.Scheme(["F + T <-> B: 1, 1", "B <-> I + gone: 1, 1"]),
            "runs one way",
        ),
        (
            lambda: js.Scheme(["F + T <-> B: 1, 1", "F -> I + gone: 1"]),
            "must hold no molecule",
        ),
    ],
)
def test_bad_input_is_refused_at_once(make, message):
    with pytest.raises(js.InputError, match=message):
        make()


def test_a_state_may_still_be_called_gone():
    scheme = js.Scheme(["R + T <-> O: 1, 1", "O -> gone + T: 1"], conductances={"O": 1})
    assert scheme.states == ("R", "O", "gone") and scheme.bound == (0, 1, 0)


@given(
    st.lists(
        st.tuples(st.integers(1, 500), st.sampled_from([0.175, 0.25, 0.4, None])),
        min_size=1,
        max_size=4,
    )
)
def test_receptors_are_spread_evenly_and_apart(clusters):
    synapse = cleft(
        **{f"p{i}": {"receptors": n, "radius": r} for i, (n, r) in enumerate(clusters)}
    )
    places = positions_of(synapse.populations, 1.0)
    for (count, radius), points in zip(clusters, places.values(), strict=True):
        assert len(points) == count
        if radius and count > 100:
            assert abs(np.mean(np.sum(points**2, 1)) / radius**2 - 0.5) < 0.1
    points = np.vstack(list(places.values()))
    assert spatial.KDTree(points).query(points, 2)[0][:, 1].min() > 0.001


def test_a_synapse_keeps_its_order_and_its_sizes_through_jax_and_pickle():
    for copy in (
        pickle.loads(pickle.dumps(OPEN_CLEFT)),
        jax.jit(lambda x: x)(OPEN_CLEFT),
    ):
        assert list(copy.populations) == ["near", "far", "carriers"]
        assert type(copy.geometry.lateral_size) is type(
            OPEN_CLEFT.geometry.lateral_size
        )


@pytest.mark.parametrize(
    "synapse",
    [
        OPEN_CLEFT,
        cleft(**{"two words": {"positions": [(0.1, 0.2)], "magnesium": 1}}),
        cleft(None, a={"receptors": 3}),
        js.presets.S2.replace(geometry=js.Geometry(release_radius=0.01)),
    ],
)
def test_a_scenario_file_keeps_the_cleft(synapse, tmp_path):
    js.write_scenario(js.Scenario(synapse), path := tmp_path / "cleft.toml")
    assert path.read_text().startswith("format_version = 3")
    assert as_tables(js.read_scenario(path)) == as_tables(js.Scenario(synapse))


def test_files_and_settings_change_a_preset(tmp_path):
    (path := tmp_path / "own.toml").write_text(
        'preset = "central"\n[geometry]\nrelease_point = ["50 nm", 0]\n'
        "[populations.AMPA]\nreceptors = 40\nscheme.rates.closing = 1\n"
        '[populations.spill]\nscheme = "AMPA_JONAS_1993"\npositions = [[0.4, 0]]\n'
    )
    settings = (
        "NMDA.closing=0.5",
        "kon=7",
        "NMDA.radius=200nm",
        "sides=closed",
        "transmitters=9",
    )
    synapse = with_settings(js.read_scenario(path), settings).synapse
    ampa, nmda, spill = synapse.populations.values()
    assert (ampa.receptors, ampa.scheme.rates["closing"], spill.receptors) == (40, 1, 1)
    assert (nmda.scheme.rates["closing"], nmda.scheme.rates["kon"], nmda.radius) == (
        0.5,
        7,
        0.2,
    )
    assert synapse.geometry.release_point.tolist() == [0.05, 0]
    assert (synapse.geometry.sides, synapse.transmitters) == ("closed", 9)
    with pytest.raises(js.InputError, match=r"--set AMPA\.closing"):
        with_settings(js.read_scenario("CENTRAL"), ["closing=1"])
    wide = with_settings(
        js.read_scenario("AMPA"), ["lateral_size=1", "sides=open"]
    ).synapse
    assert wide.cleft_area is None and wide.geometry.lateral_size == 1
