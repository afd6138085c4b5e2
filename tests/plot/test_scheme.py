import itertools

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.patches import Polygon

import jaxsyn as js
from tests.mod_files import rates


@pytest.fixture(autouse=True)
def _close():
    yield
    pyplot.close("all")


def places(ax):
    return {text.get_text(): complex(*text.get_position()) for text in ax.texts}


def assert_legible(ax):
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(ax.bbox.contains(*corner) for box in boxes for corner in box.corners())


@pytest.mark.parametrize("name", js.schemes.__all__)
def test_a_published_scheme_lies_on_a_grid_with_each_rate_at_its_arrow(name):
    scheme = getattr(js.schemes, name)
    ax = js.plot.scheme(scheme)
    assert_legible(ax)
    assert ax.figure.get_figwidth() < 7.1  # two columns of a journal
    at = places(ax)
    for (source, target, taken), rate in rates(scheme).items():
        step, middle = at[target] - at[source], (at[target] + at[source]) / 2
        assert step.real * step.imag == 0
        assert taken == 0 or np.sign(step.real) == taken
        # In the axes of the arrow, its label is halfway along it and to its left.
        offsets = [
            (complex(*text.get_position()) - middle) * abs(step) / step
            for text in ax.texts
            if text.get_text() == f"{rate:.4g}" + " [T]" * (taken > 0)
        ]
        assert any(abs(o.real) < 3 and 0 < o.imag < 30 for o in offsets)


@pytest.mark.filterwarnings("ignore:the loop")
def test_arrows_point_the_way_of_their_step():
    transitions = ["R + T -> O: 2e-7", "O -> D: 3", "D -> R + T: 4"]
    ax = js.plot.scheme(js.Scheme(transitions, conductances={"O": 1}))
    at = places(ax)
    assert "2×10⁻⁷ [T]" in at
    arrows = [
        patch.get_xy() @ [1, 1j] for patch in ax.patches if type(patch) is Polygon
    ]
    tips = [min("ROD", key=lambda s: abs(at[s] - outline[3])) for outline in arrows]
    assert tips == ["O", "D", "R"]


def test_a_dense_scheme_keeps_its_states_apart():
    pairs = itertools.combinations(range(9), 2)
    transitions = ["R + T <-> S0: 1, 1", *(f"S{i} <-> S{j}: 1, 1" for i, j in pairs)]
    scheme = js.Scheme(transitions, conductances={"S8": 1})
    at = places(js.plot.scheme(scheme))
    assert all(
        abs(at[a] - at[b]) > 40 for a, b in itertools.combinations(scheme.states, 2)
    )


def test_the_text_shrinks_to_fit_a_small_panel():
    _, ax = pyplot.subplots(figsize=(3, 2))
    assert js.plot.scheme(js.schemes.AMPA_HAUSSER_ROTH_1997, ax, rates="names") is ax
    assert_legible(ax)
    assert "kon1 [T]" in places(ax)


def test_bad_arguments_are_refused():
    scheme = js.schemes.NACHR_CH82
    with pytest.raises(js.InputError, match=r"must be a jaxsyn\.Scheme"):
        js.plot.scheme(js.presets.AMPA)
    with pytest.raises(js.InputError, match="Did you mean 'names'"):
        js.plot.scheme(scheme, rates="name")
    with pytest.raises(js.InputError, match="koff1 has several values"):
        js.plot.scheme(scheme.replace(koff1=np.ones(2)))
