"""The README, the manual and the notebooks, run as a reader would run them."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import jaxsyn as js
from jaxsyn.cli._main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SMALL = "js.presets.S0.replace(transmitters=30, receptors=12, binding_rate=0.2)"
# What replaces each notebook's cell of parameters.
SIZES = {
    "1_quick_start": f"synapse = {SMALL}",
    "2_the_paper": 'names, realisations = ["S2"], 100',
    "3_fitting": "sweeps, samples = 40, 100",
    "4_gradients_and_sweeps": f"synapse, points = {SMALL}, 3",
    "5_trains": "transmitters, receptors = 10, 12",
    "6_your_own_receptor": "transmitters, receptors, pulses, realisations = 1000, 20, 2, 20",
}
# What stands for cell.abf in each command. A format is told by its content.
CELLS = {"events": "17o05026_vc_stim.abf", "fit": "granule_cell_mepscs.csv"}


def blocks(page, language):
    return re.findall(
        rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8")
    )


def cases(paths, slow):
    return [
        pytest.param(path, id=path.name, marks=[pytest.mark.slow] * (path.stem in slow))
        for path in paths
    ]


def having(language, slow=()):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", cases(pages, slow))


@having("python", slow=["fitting"])
def test_the_python_examples_run(page, tmp_path):
    checks = "raise" if page.stem == "README" else "off"  # a user's default, or cached
    done = subprocess.run(
        [sys.executable, "-c", "\n".join(blocks(page, "python"))],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "Agg", "EQX_ON_ERROR": checks},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


@having("sh", slow=["fitting", "simulation"])
def test_the_commands_run(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *words = shlex.split(line, comments=True)
        if "cell.abf" in words:
            cell = request.getfixturevalue("recordings") / CELLS[words[0]]
            (tmp_path / "cell.abf").symlink_to(cell)
        if program == "make":
            dry = ["make", "--dry-run", "--no-print-directory", "-C", ROOT, *words]
            last = subprocess.run(
                dry, capture_output=True, text=True, check=True
            ).stdout
            program, *words = shlex.split(last.splitlines()[-1])
        if Path(program).name == "jaxsyn":
            # A release off centre is there to show a real gap.
            assert main(words) == int("--release-point" in words), line


@having("toml")
def test_the_scenario_examples_are_read(page, tmp_path):
    for block in blocks(page, "toml"):
        (tmp_path / "example.toml").write_text(block, encoding="utf-8")
        assert js.read_scenario(tmp_path / "example.toml") != js.read_scenario("S0")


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


def test_the_interface_page_is_built_from_todays_docstrings():
    built = runpy.run_path(str(ROOT / "docs/interface.py"))["page"]()
    assert built == (ROOT / "docs/interface.md").read_text(encoding="utf-8"), (
        "make docs"
    )


@pytest.mark.parametrize(
    "path",
    cases(
        sorted(ROOT.glob("notebooks/*.ipynb")),
        ["2_the_paper", "4_gradients_and_sweeps", "5_trains"],
    ),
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
