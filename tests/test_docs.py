"""The README, the manual and the notebooks, run as a reader would run them."""

import re

import nbclient
import nbformat
import pytest

from tests.pages import ROOT, having, read_scenarios, run_commands, run_python

PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    *sorted(ROOT.glob("docs/**/*.md")),
]
SMALL = "js.presets.S0.replace(transmitters=30, receptors=12, binding_rate=0.2)"
# What replaces each notebook's cell of parameters.
SIZES = {
    "1_quick_start": f"synapse = {SMALL}",
    "2_the_paper": 'names, realisations = ["S2"], 100',
    "3_fitting": "sweeps, samples = 40, 100",
    "4_gradients_and_sweeps": f"synapse, points = {SMALL}, 3",
    "5_trains": "spikes = 3",
    "8_quantal_analysis": "sweeps, max_sites = 12, 15",
    "9_onto_a_neuron": "patterns, repeats = 3, 2",
    "on_a_gpu": 'names = ["cumulants", "gillespie"]',
    "7_a_real_cleft": "points, release_radius, size_cv = 2, 0.0, 0.0",
    "6_your_own_receptor": "transmitters, receptors, pulses, realisations = 1000, 20, 2, 20",
}
LONG_GUIDES = [
    f"guides/{name}" for name in ("noise", "train", "kinetics", "neuron", "bits")
]
# What stands for cell.abf in each command. A format is told by its content.
CELLS = {
    "events": "17o05026_vc_stim.abf",
    "quantal": "evoked_train.csv",
    "fit": "granule_cell_mepscs.csv",
}


@having(
    "python",
    PAGES,
    slow=["fitting", "model", "simulation", "trains", "transformations", *LONG_GUIDES],
)
def test_the_python_examples_run(page, tmp_path):
    run_python(page, tmp_path)


@having(
    "sh",
    PAGES,
    slow=[
        "commands",
        "fitting",
        "simulation",
        "trains",
        *LONG_GUIDES,
        "guides/quantal",
    ],
)
def test_the_commands_run(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    assert list(
        run_commands(
            page, lambda name: request.getfixturevalue("recordings") / CELLS[name]
        )
    )


@having("toml", PAGES)
def test_the_scenario_examples_are_read(page, tmp_path):
    read_scenarios(page, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(
        r"\]\((?!https:)([^)]+)\)", page.read_text(encoding="utf-8")
    ):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            slugs = [
                re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles
            ]
            assert anchor in slugs, target


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name
)
def test_the_notebooks_run_and_show_figures(path, tmp_path):
    notebook = nbformat.read(path, 4)
    (parameters,) = (
        c for c in notebook.cells if "parameters" in c.metadata.get("tags", ())
    )
    parameters.source = SIZES[path.stem]
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
