"""A library that fails to import is never reported as a fault of the user's input."""

import subprocess
import sys

import pytest

# An HDF5 signature, an ABF signature, and a value with a unit.
CALLS = {
    "h5py": "open('a.nwb', 'wb').write(b'\\x89HDF\\r\\n\\x1a\\n' + bytes(9999)); "
    "js.read_recording('a.nwb')",
    "neo": "open('a.abf', 'wb').write(b'ABF2' + bytes(9999)); js.read_recording('a.abf')",
    "pint": "open('a.toml', 'w').write('preset = \"S0\"\\nduration = \"2 s\"'); "
    "js.read_scenario('a.toml')",
}


@pytest.mark.parametrize("package", CALLS)
def test_the_broken_package_is_named(package, tmp_path):
    (tmp_path / f"{package}.py").write_text("raise ValueError('dtype size changed')")
    words = [sys.executable, "-c", f"import jaxsyn as js; {CALLS[package]}"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    last = done.stderr.splitlines()[-1]
    assert f"the package {package} fails to import (ValueError: dtype size" in last
    assert "InputError" in last or "LibraryError" in last
