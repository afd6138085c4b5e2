import json

import numpy as np
import pytest

import jaxsyn as js
from jaxsyn.cli._main import main


def run(path, folder, *flags):
    assert main(["fit", str(path), "--out", str(folder), *flags]) == 0
    return json.loads((folder / "summary.json").read_text())["results"]


def test_the_granule_cell_is_fitted_and_its_slow_tail_is_missed(
    recordings, tmp_path, capsys
):
    results = run(recordings / "granule_cell_mepscs.csv", tmp_path)
    table = np.loadtxt(tmp_path / "moments.csv", delimiter=",", skiprows=1)
    ts, mean, model_mean, std, model_std = table.T
    assert np.sqrt(np.mean((mean - model_mean)[(ts >= 3) & (ts <= 12)] ** 2)) < 0.7
    assert model_std[mean.argmin()] == pytest.approx(std[mean.argmin()], rel=0.25)
    assert not results["goodness"]["passed"]

    report = (tmp_path / "report.txt").read_text(encoding="utf-8")
    assert report in capsys.readouterr().out
    assert "MISSES" in report and "Assumed: a holding potential of -80 mV" in report
    fitted = js.read_scenario(tmp_path / "fitted.toml").synapse
    assert fitted.unbinding_rate == results["estimates"]["unbinding_rate"]["value"]
    assert isinstance(fitted.receptors, int)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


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
