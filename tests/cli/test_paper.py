import json

import numpy as np
import pytest

from jaxsyn.cli._main import main
from jaxsyn.paper import _claims, _parts
from jaxsyn.paper._figures import FIGURES


@pytest.mark.slow
def test_an_interrupted_paper_resumes_and_judges_every_result(tmp_path, monkeypatch):
    words = ["paper", "--realisations", "200", "--out", str(tmp_path)]

    def runs(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(_parts, "runs", runs)
        assert main(words) == 130
    assert not (tmp_path / "summary.json").exists()
    damaged, *finished = sorted((tmp_path / "parts").iterdir(), reverse=True)
    damaged.write_bytes(damaged.read_bytes()[:100])
    written = [path.stat().st_mtime_ns for path in finished]

    assert main(words) == 0
    assert written and written == [path.stat().st_mtime_ns for path in finished]
    page = (tmp_path / "results.md").read_text(encoding="utf-8")
    for name in FIGURES:
        assert f"({name}.png)" in page
        assert (tmp_path / f"{name}.csv").stat().st_size > 100
    claims = json.loads((tmp_path / "summary.json").read_text())["results"]["claims"]
    assert len(claims) == 9
    assert claims["The distribution of open receptors"]["verdict"] == "holds"
    # The reference tables show that its spread is wider only relative to its mean.
    checks = claims["The fast neuron"]["checks"]
    assert [check["holds"] for check in checks] == [True, True, False, True]


def test_a_wrong_distribution_does_not_match():
    pmf = np.full(10, 0.1)
    assert _claims._matches("", np.arange(1000) % 10, pmf).holds
    assert not _claims._matches("", np.arange(1000) % 9, pmf).holds


@pytest.mark.parametrize("words", [["--realisations", "3"], ["--seed", "-1"]])
def test_bad_arguments_exit_with_2(words, tmp_path):
    assert main(["paper", "--out", str(tmp_path), *words]) == 2
