import ast
import collections
import subprocess
import sys
from pathlib import Path

import pytest

import jaxsyn as js
from tests.public import PUBLIC

ROOT = Path(js.__file__).parent
# Each layer may import only those before it.
LAYERS = [
    *(
        "model",
        "numerics",
        "calls",
        "terminal",
        "diffusion",
        "cme",
        "membrane",
        "sampling",
    ),
    *("validation", "recordings", "fitting", "plot", "paper", "cli"),
]
BARRED = {"sampling": {"cme", "membrane"}, "recordings": set(LAYERS[1:9])}


def imports(path):
    """Full names of what a module imports."""
    package = path.relative_to(ROOT.parent).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "folder", sorted(ROOT.glob("*/__init__.py")), ids=lambda p: p.parent.name
)
def test_imports_run_one_way(folder):
    layer = folder.parent.name
    allowed = {*LAYERS[: LAYERS.index(layer) + 1], "_version"} - BARRED.get(
        layer, set()
    )
    for path in folder.parent.rglob("*.py"):
        names = list(imports(path))
        ours = {name[1] for name in names if name[0] == "jaxsyn" and name[1:]}
        assert ours <= allowed, path
        # Only the paper goes through the public interface, which reaches every layer.
        assert layer == "paper" or ["jaxsyn"] not in names, path
        if path.stem in ("_particles", "_brownian", "_wall", "_flights"):
            assert "diffusion" not in ours, path


def test_commands_compute_by_public_calls_alone():
    computing = set(LAYERS) - {"model", "calls", "plot", "paper", "cli"}
    # Besides public names, a command may know a limit, or an error that it must catch.
    allowed = {name.rpartition(".")[2] for name in PUBLIC} | {"AmplitudeTable"}
    names = {
        name[-1]
        for path in (ROOT / "cli").glob("*.py")
        for name in imports(path)
        if name[0] == "jaxsyn" and name[1] in computing
    }
    assert {"solve", "fit", "fit_release", "validate"} <= names
    assert {name for name in names - allowed if not name.isupper()} == set()


def test_importing_everything_changes_no_setting_and_loads_no_matplotlib():
    program = (
        "import sys, jax; before = dict(jax.config.values); import jaxsyn as js\n"
        "[getattr(js, name) for name in js.__all__]\n"
        "assert before.items() <= jax.config.values.items()\n"
        "assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_no_two_classes_share_a_name():
    names = collections.Counter(
        node.name
        for path in ROOT.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ClassDef)
    )
    assert "Synapse" in names
    assert [name for name, count in names.items() if count > 1] == []
