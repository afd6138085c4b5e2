import json

import numpy as np
import pytest

import jaxsyn as js
from benchmarks.fit_recordings import CURRENTS, FLAGS, misfits
from jaxsyn.cli._main import main
from tests.marks import some_slow


def run(path, folder, *flags, status=0):
    assert main(["fit", str(path), "--out", str(folder), *flags]) == status
    return json.loads((folder / "summary.json").read_text())["results"]


@pytest.mark.parametrize("name", some_slow(CURRENTS, *CURRENTS[1:]))
def test_the_model_follows_real_currents(recordings, tmp_path, capsys, name):
    results = run(recordings / name, tmp_path, *FLAGS.get(name, ()))
    found = misfits(tmp_path / "moments.csv", results["observation"]["baseline"])
    assert found.mean < 0.03
    assert found.mean == pytest.approx(results["misfit"]["mean"], abs=1e-3)
    assert abs(found.std_at_peak) < 0.2 and abs(found.std_at_half_decay) < 0.2

    report = (tmp_path / "report.txt").read_text(encoding="utf-8")
    printed = capsys.readouterr()
    assert report in printed.out and "fitting two states" in printed.err
    assert report.startswith(f"The fit is {results['verdict']}: the mean is off by")
    assert "transmitter that lingers" in report and "Events differ in" in report
    (kept,) = (rung for rung in results["ladder"] if rung["kept"])
    fitted = js.read_scenario(tmp_path / "fitted.toml").synapse
    if kept["name"] != "two states":
        assert list(fitted.scheme.transitions) == kept["transitions"]
        assert fitted.scheme.rates["koff"] == results["estimates"]["koff"]["value"]
    assert name != CURRENTS[0] or fitted.scheme  # the granule cell has a slow tail
    assert isinstance(fitted.receptors, int)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_real_potentials_rest_where_the_trace_does(recordings, tmp_path):
    results = run(recordings / "epsps.abf", tmp_path)
    found = misfits(tmp_path / "moments.csv", results["observation"]["baseline"])
    assert abs(found.peak) < 0.1
    assert abs(results["observation"]["baseline"]) < 0.02  # the undershoot is -0.06 mV
    assert results["resting_potential"] == pytest.approx(-65.5, abs=0.5)


@pytest.mark.slow
def test_a_train_gives_its_first_response_and_a_release_probability(
    recordings, tmp_path
):
    flags = "--free", "receptors,unbinding_rate,degradation_rate"
    results = run(recordings / "evoked_train.csv", tmp_path, *flags)
    assert results["events"]["kept"] == 20
    assert 0.2 < results["estimates"]["release_probability"]["value"] < 0.8
    model = np.loadtxt(tmp_path / "moments.csv", delimiter=",", skiprows=1)[:, 2]
    assert model.min() < -10 and model.max() < 2


@pytest.mark.parametrize("name", ["spikes.abf", "multichannelAbf1WithTags.abf"])
def test_spikes_and_steps_are_refused(recordings, tmp_path, capsys, name):
    assert main(["fit", str(recordings / name), "--out", str(tmp_path)]) == 2
    assert "not synaptic responses" in capsys.readouterr().err


@pytest.mark.slow
def test_a_step_that_is_passed_as_aligned_is_unusable(recordings, tmp_path):
    path = recordings / "multichannelAbf1WithTags.abf"
    results = run(path, tmp_path, "--aligned", status=1)
    assert results["verdict"] == "unusable" and "step" in results["objections"][0]


def test_an_axon_file_brings_its_holding_potential(recordings, tmp_path):
    flags = "--free", "binding_rate,unbinding_rate", "--free", "channel_conductance"
    flags += "--set", "degradation_rate=10", "--window", "2", "8"
    results = run(recordings / "05210017_vc_abf1.abf", tmp_path, *flags)
    assert results["holding_potential"] == -70
    assert results["events"]["dropped"]["test pulse"] == 6
    assert len(results["estimates"]) == 3
    assert "degradation_rate = 10" in " ".join(results["assumptions"])


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("", [], "is empty"),
        ("Time,a (pA)\n0,1\n1,2\n", [], "--time-unit"),
        ("Time (ms),a (pA)\n0,1\n1,2\n", ["--channel", "1"], "no channel 1"),
        (
            "Time (ms),a (pA)\n" + "".join(f"{i},0\n" for i in range(50)),
            [],
            "no events",
        ),
        (
            "Time (ms),a (pA)\n" + "".join(f"{i},0\n" for i in range(50)),
            ["--aligned"],
            "too few",
        ),
        ("", ["--holding-potential", "5 pA"], "mV"),
    ],
)
def test_bad_input_exits_with_a_message(tmp_path, capsys, text, flags, message):
    (tmp_path / "cell.csv").write_text(text)
    assert (
        main(["fit", str(tmp_path / "cell.csv"), "--out", str(tmp_path), *flags]) == 2
    )
    assert message in capsys.readouterr().err
