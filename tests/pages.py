"""Running the examples on a Markdown page as a reader would."""

import json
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


def having(language, pages, slow=()):
    """Parametrise a test by those of the pages that have code in the language."""
    names = {page: f"{page.parent.name}/{page.stem}" for page in pages}
    cases = [
        pytest.param(
            page, id=name, marks=[pytest.mark.slow] * bool({name, page.stem} & {*slow})
        )
        for page, name in names.items()
        if blocks(page, language)
    ]
    return pytest.mark.parametrize("page", cases)


def run_python(page, folder, first="", last=""):
    """Run the page's Python as one program, between the lines `first` and `last`."""
    done = subprocess.run(
        [sys.executable, "-c", "\n".join([first, *blocks(page, "python"), last])],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def program_numbers(page, folder, expressions=None, first=""):
    """Run the page's Python, and give the digests of these expressions or of all numbers."""
    tool = ROOT / "tests" / "released" / "numbers.py"
    first += (
        f"import runpy; _tool = runpy.run_path({str(tool)!r}); _tool['record_prints']()"
    )
    run_python(page, folder, first, f"_tool['save'](globals(), {expressions!r})")
    return json.loads((folder / "numbers.json").read_text(encoding="utf-8"))


def command_lines(page):
    """Yield each line that runs jaxsyn, directly or through make, and its arguments."""
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *words = shlex.split(line, comments=True)
        if program == "make":
            dry = ["make", "--dry-run", "--no-print-directory", "-C", ROOT, *words]
            last = subprocess.check_output(dry, text=True).splitlines()[-1]
            program, *words = shlex.split(last)
        if Path(program).name == "jaxsyn":
            yield line, words


def link_recording(words, recording):
    if "cell.abf" in words and not os.path.lexists("cell.abf"):
        Path("cell.abf").symlink_to(recording)


def run_commands(page, recording):
    """Run the page's commands here, and yield each when it is done.

    `recording(command)` is the file behind cell.abf.
    """
    for line, words in command_lines(page):
        if "cell.abf" in words:
            link_recording(words, recording(words[0]))
        # A release off centre is there to show a real gap.
        assert main(words) == int("--release-point" in words), line
        yield line, words


def read_scenarios(page, folder):
    for block in blocks(page, "toml"):
        (folder / "example.toml").write_text(block, encoding="utf-8")
        assert js.read_scenario(folder / "example.toml") != js.read_scenario("S0")
