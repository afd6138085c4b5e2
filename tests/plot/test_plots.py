import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import jaxsyn as js
from tests.synapses import SMALL, THREE_STATES

TS = np.linspace(0, 1, 21)


@pytest.fixture(autouse=True)
def _close():
    yield
    pyplot.close("all")


def test_each_time_course_draws_its_result_with_units():
    solution, psp = js.solve(SMALL, TS), js.psp(SMALL, js.Membrane(), TS)
    current, models = js.current(solution, js.Membrane()), js.compare(solution)
    field = js.mean_field(SMALL, TS)
    for ax, expected in (
        (js.plot.occupancy(solution), solution.occupied.mean),
        (js.plot.transmitters(solution), solution.transmitters.mean),
        (js.plot.potential(psp), psp.mean),
        (js.plot.current(current), current.mean),
        (js.plot.mean_field(field), field.occupied),
        (js.plot.comparison(models), models.binomial.distance),
        (js.plot.variation(solution, psp), solution.occupied.cv),
    ):
        assert ax.get_xlabel() == "time (ms)"
        assert_allclose(ax.lines[0].get_ydata(), expected)


def test_a_distribution_is_drawn_on_the_axes_given_at_the_time_asked_for():
    solution, (_, ax) = js.solve(SMALL, TS), pyplot.subplots()
    assert js.plot.distribution(solution, ax, t=0.51) is ax
    assert "0.5 ms" in ax.get_xlabel()
    assert ax.patches[0].get_data().values.sum() == pytest.approx(1, abs=1e-3)
    with pytest.raises(js.InputError, match="from 0 to 1 ms"):
        js.plot.distribution(solution, t=2)
    with pytest.raises(js.InputError, match=r"must be a jaxsyn\.PSP"):
        js.plot.potential(solution)


def test_an_autocovariance_is_lines_for_few_times_and_an_image_for_many():
    values = np.exp(-np.abs(TS[:, None] - TS))
    assert len(js.plot.autocovariance(TS[:3], TS, values[:3]).lines) == 3
    assert_allclose(
        js.plot.autocovariance(TS, TS, values).collections[0].get_array(), values
    )
    with pytest.raises(js.InputError, match="shape"):
        js.plot.autocovariance(TS[:3], TS, values)


def test_a_joint_has_its_first_time_on_the_rows():
    joint = np.array([[0.1, 0.2], [0.3, 0.4]])
    ax = js.plot.two_time(js.TwoTime(0.5, 0.6, joint, joint, np.zeros(())))
    assert "0.5 ms" in ax.get_ylabel()
    assert_allclose(ax.collections[0].get_array(), joint)


def test_a_trains_figures_show_its_responses_and_their_factors():
    release = js.Release(times=(0, 1, 2), probability=0.5, recovery_time=3.0)
    synapse = THREE_STATES.replace(release=release)
    found = js.responses(synapse)
    drawn = [line.get_ydata() for line in js.plot.plasticity(found).lines]
    for factor in found.depletion, found.receptor_gain:
        assert any(len(y) == 3 and np.allclose(y, factor) for y in drawn)
    # With failures, the mean less two standard deviations is far below 0.
    band = js.plot.occupancy(js.solve(synapse, TS), pyplot.subplots()[1]).collections
    heights = np.concatenate([x.get_paths()[0].vertices[:, 1] for x in band])
    assert heights.min() >= 0 and heights.max() <= synapse.receptors
