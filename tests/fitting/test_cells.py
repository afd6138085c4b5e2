"""Events as cells give them: with more states, unlike each other, or not synaptic."""

import numpy as np
import pytest

import jaxsyn as js
from benchmarks.fit_populations import population
from jaxsyn.fitting._setting import prepare
from jaxsyn.fitting.report._verdict import not_synaptic
from jaxsyn.fitting.search._anchors import Anchors
from jaxsyn.recordings._recording import Protocol

S0 = js.presets.S0


def kept(fit):
    (rung,) = (rung for rung in fit.ladder if rung.kept)
    return rung.name


@pytest.fixture(scope="module")
def cell():
    """The fit to 300 events of three states, of which six hold a second event."""
    events, conductance = population(100, "desensitising")
    sweeps = events.sweeps.copy()
    sweeps[:6, 150:] += 2 * sweeps.mean(axis=0)[:-150][None]
    return js.fit_ladder(events.replace(sweeps=sweeps), S0), conductance


def test_the_ladder_finds_a_third_state_and_the_conductance(cell):
    fit, conductance = cell
    assert kept(fit) == "three states, desensitising"
    found = fit.estimates["channel_conductance"]
    assert found.low < conductance < found.high < 1.5 * found.low
    assert fit.synapse.scheme.rates["koff"] == fit.estimates["koff"].value


def test_the_spread_between_events_and_the_outliers_are_found(cell):
    fit, _ = cell
    assert fit.spread.receptors == pytest.approx(0.6, abs=0.1)
    assert fit.spread.time_scale == pytest.approx(0.2, abs=0.05)
    assert fit.outliers[:6].all() and fit.outliers.sum() < 15


def test_the_public_likelihood_of_a_scheme_is_the_fits(cell):
    fit, _ = cell
    value = js.log_likelihood(fit.events, fit.synapse, fit.membrane, fit.observation)
    assert value == pytest.approx(fit.log_likelihood, rel=1e-4)


@pytest.mark.slow
def test_the_ladder_keeps_two_states_for_two_states():
    events, _ = population(100, "two")
    fit = js.fit_ladder(events, S0)
    assert kept(fit) == "two states" and fit.synapse.scheme is None
    assert len(fit.ladder) >= 3


@pytest.fixture(scope="module")
def events(sweeps_of):
    return sweeps_of()


@pytest.mark.parametrize(
    ("factor", "free", "reason"),
    [
        (30, "channel_conductance", "no receptor has a channel of 3 nS"),
        (3, "degradation_rate", "the model's mean is far from the data's"),
    ],
)
def test_impossible_fits_are_unusable(events, factor, free, reason):
    with pytest.warns(RuntimeWarning):
        fit = js.fit(events.replace(sweeps=factor * events.sweeps), S0, free=[free])
    assert fit.verdict == "unusable" and reason in fit.objections
    assert repr(fit).startswith("The fit is unusable")


def test_a_baseline_is_held_to_the_datas_and_costs_nothing_there(events):
    bins = setting(events).bins
    values = bins.average(events.sweeps)
    mean, anchor = values.mean(axis=0), Anchors.of(values, bins, 0.0).baseline

    def penalty(offset):
        model = np.where(events.ts[bins.first] < 0, offset * mean.min(), mean)
        return anchor.penalty(model, np.ones((1, len(mean))))[0][0]

    assert penalty(0.0) < 0.01
    assert min(penalty(-0.1), penalty(0.1)) > 100 * len(values)


def setting(events, membrane=None, infer_reversal=None):
    return prepare(events, S0, membrane, None, None, infer_reversal)


@pytest.mark.parametrize(("start", "is_step"), [(-0.05, True), (2.0, False)])
def test_a_response_at_a_step_of_the_command_is_not_synaptic(events, start, is_step):
    count = len(events.sweeps)
    protocol = Protocol((np.empty(0),) * count, (np.array([[start, 4.0]]),) * count)
    why = not_synaptic(setting(events.replace(protocol=protocol)))
    assert "command step" in why if is_step else why is None


@pytest.mark.parametrize(("held", "reversal"), [(0.0, -75), (-60.0, -75), (40.0, 0)])
def test_outward_currents_get_a_reversal_potential_below_the_cells(
    events, held, reversal
):
    found = setting(events.replace(sweeps=-events.sweeps, holding_potential=held))
    assert found.model.membrane.reversal_potential == reversal
    assert not found.model.observation.inverted
    assert any("reversal" in text for text in found.assumptions) == bool(reversal)


@pytest.mark.parametrize(
    ("membrane", "infer", "reversal"),
    [
        (None, None, -75),
        (None, False, 0),
        (js.Membrane(), None, 0),
        (js.Membrane(), True, -75),
    ],
)
def test_just_above_0_mv_only_a_guessed_reversal_gives_way(
    events, membrane, infer, reversal
):
    outward = events.replace(sweeps=-events.sweeps, holding_potential=10.0)
    assert (
        setting(outward, membrane, infer).model.membrane.reversal_potential == reversal
    )


def test_the_ladder_starts_where_it_is_told_to(events, monkeypatch):
    def stop(problem, _):
        raise StopIteration(problem.setting.model)

    monkeypatch.setattr("jaxsyn.fitting._ladder.maximise", stop)
    with pytest.raises(StopIteration) as stopped:
        js.fit_ladder(
            events, S0, starts={"receptors": 77, "channel_conductance": 0.033}
        )
    model = stopped.value.value
    assert (model.synapse.receptors, model.membrane.channel_conductance) == (77, 0.033)


@pytest.mark.parametrize(
    ("starts", "words"),
    [
        ({"receptor": 5}, "receptors"),
        ({"receptors": -5}, "-5"),
        (["receptors"], "must map"),
    ],
)
def test_a_bad_start_is_refused(events, starts, words):
    with pytest.raises(js.InputError, match=words):
        js.fit_ladder(events, S0, starts=starts)


def test_potentials_rest_at_the_baseline_of_the_trace(events):
    trace = js.Recording(ts=events.ts, sweeps=-62 - events.sweeps / 500, unit="mV")
    rest = setting(trace).model.membrane.resting_potential
    assert rest == pytest.approx(-62, abs=0.01)
