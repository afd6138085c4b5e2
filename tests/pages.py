"""Running the examples on a Markdown page as a reader would."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import jaxsyn as js
from jaxsyn.cli._main import main

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(
        rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8")
    )


def cases(paths, slow):
    return [
        pytest.param(path, id=path.name, marks=[pytest.mark.slow] * (path.stem in slow))
        for path in paths
    ]


def having(language, pages, slow=()):
    """Parametrise a test by those of the pages that have code in the language."""
    pages = [page for page in pages if blocks(page, language)]
    return pytest.mark.parametrize("page", cases(pages, slow))


def run_python(page, folder, checks="off"):
    """Run the page's Python as one program. `checks` is Equinox's EQX_ON_ERROR."""
    done = subprocess.run(
        [sys.executable, "-c", "\n".join(blocks(page, "python"))],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "Agg", "EQX_ON_ERROR": checks},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def run_commands(page, recording):
    """Run the page's commands here. `recording(command)` is the file behind cell.abf."""
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *words = shlex.split(line, comments=True)
        if "cell.abf" in words:
            Path("cell.abf").symlink_to(recording(words[0]))
        if program == "make":
            dry = ["make", "--dry-run", "--no-print-directory", "-C", ROOT, *words]
            last = subprocess.run(
                dry, capture_output=True, text=True, check=True
            ).stdout
            program, *words = shlex.split(last.splitlines()[-1])
        if Path(program).name == "jaxsyn":
            # A release off centre is there to show a real gap.
            assert main(words) == int("--release-point" in words), line


def read_scenarios(page, folder):
    for block in blocks(page, "toml"):
        (folder / "example.toml").write_text(block, encoding="utf-8")
        assert js.read_scenario(folder / "example.toml") != js.read_scenario("S0")
