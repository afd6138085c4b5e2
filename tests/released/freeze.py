"""Freeze a release: the examples of its manual, its signatures and its numbers.

Run `python -m tests.released.freeze CHECKOUT` with a checkout of the released commit.
Pages and signatures that are frozen already stay as they are.
"""

import json
import math
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.pages import blocks, command_lines, link_recording, program_numbers
from tests.released.numbers import digests

HERE = Path(__file__).parent
RECORDINGS = HERE.parents[2] / "shared" / "recordings"
# A sum of random runs is not promised across releases, and a fit's rung is fragile.
DETERMINED = ("run", "events")
RESEED = "import jax; _key = jax.random.key; jax.random.key = lambda n: _key(n + 1)\n"
SIGNATURES = """
import inspect, re, jaxsyn as js
def show(name, function):
    plain = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    plain = [p if p.default is p.empty else p.replace(default=0) for p in plain if p.name != "self"]
    print(f"js.{name}{inspect.Signature(plain)}".replace("=0", "=..."))
things = {n: getattr(js, n) for n in js.__all__}
things |= {f"plot.{n}": getattr(js.plot, n) for n in js.plot.__all__}
for name, thing in sorted(things.items()):
    if inspect.isclass(thing):
        print(f"js.{name}")
        for member, value in inspect.getmembers(thing, inspect.isfunction):
            if member[0] != "_" and value.__module__.startswith("jaxsyn"):
                show(f"{name}.{member}", value)
    elif callable(thing):
        show(name, thing)
"""


def freeze_pages(checkout, folder):
    folder.mkdir()
    for page in checkout / "README.md", *sorted(checkout.glob("docs/*.md")):
        text = page.read_text(encoding="utf-8")
        found = re.findall(r"(?ms)^```(?:python|sh|toml)\n.*?^```", text)
        if examples := [block for block in found if "\nmake " not in block]:
            title = f"# The examples of {page.relative_to(checkout).as_posix()}"
            (folder / page.name).write_text("\n\n".join([title, *examples]) + "\n")
    words = [sys.executable, "-c", SIGNATURES]
    (folder / "signatures.txt").write_bytes(
        subprocess.check_output(words, cwd=checkout)
    )


def python_numbers(page):
    """The numbers of a page that do not depend on the seeds of its simulations."""
    with tempfile.TemporaryDirectory() as folder:
        found = other = program_numbers(page, Path(folder))
        if "random" in page.read_text(encoding="utf-8"):
            other = program_numbers(page, Path(folder), first=RESEED)
    return {k: x for k, x in found.items() if math.isfinite(x) and other.get(k) == x}


def command_numbers(page):
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for line, words in command_lines(page):
            if words[0] in DETERMINED and "fitted" not in line:
                link_recording(words, RECORDINGS / "17o05026_vc_stim.abf")
                subprocess.run([sys.executable, "-m", "jaxsyn", *words], check=True)
                found[line] = digests(results_of(words))
        os.chdir(HERE)
    return found


def results_of(words):
    """The results in the summary that a command has just written."""
    out = words[words.index("--out") + 1] if "--out" in words else f"jaxsyn-{words[0]}"
    summary = json.loads(Path(out, "summary.json").read_text(encoding="utf-8"))
    return {"results": summary["results"]}


def main(checkout):
    words = ["git", "rev-parse", "--short=7", "HEAD"]
    folder = HERE / subprocess.check_output(words, cwd=checkout, text=True).strip()
    os.environ["PYTHONPATH"] = str(checkout)
    if not folder.exists():
        freeze_pages(checkout, folder)
    frozen = {}
    for page in sorted(folder.glob("*.md")):
        python = python_numbers(page) if blocks(page, "python") else {}
        frozen[page.stem] = {"python": python, "sh": command_numbers(page)}
    (folder / "numbers.json").write_text(json.dumps(frozen, indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
