"""The list of quick tests. `.ci/newest` also measures that they reach every folder."""

import subprocess
import sys

import numpy as np
import pytest
from jaxtyping import Float

from tests import shapes
from tests.quick import ENTRIES, TESTS, TIER

PACKAGE = TESTS.parent / "jaxsyn"


def test_the_quick_tier_has_tests_for_every_folder_of_the_package():
    folders = {path.parent for path in PACKAGE.glob("*/**/*.py")}
    assert {PACKAGE / folder for folder, entries in TIER.items() if entries} == folders


@pytest.mark.parametrize("entry", ENTRIES)
def test_a_quick_test_exists(entry):
    path, _, name = entry.partition("[")[0].partition("::")
    start = f"\ndef {name}(" if name else "\ndef test_"
    assert start in (TESTS / path).read_text(encoding="utf-8")


def test_shapes_that_contradict_their_annotations_are_caught():
    @shapes.checked
    def rows(
        x: Float[np.ndarray, "*rows n"], y: Float[np.ndarray, "n 2"] | None
    ) -> Float[np.ndarray, "*rows"]:
        return x.sum(-1) if y is not None else x

    assert rows(np.ones((5, 4, 3)), np.ones((3, 2))).shape == (5, 4)
    for y in np.ones((4, 2)), np.ones((3, 3)), np.ones(3), None:
        with pytest.raises(AssertionError, match="has the shape"):
            rows(np.ones((4, 3)), y)


def test_the_quick_tier_checks_the_packages_own_functions(tmp_path, pytestconfig):
    wrong = """
import numpy as np
from jaxsyn.cme._distribution import mixed_moments

def test():
    mixed_moments(np.ones((2, 1)), np.ones((2, 4, 3)))
"""
    (tmp_path / "test_wrong.py").write_text(wrong)
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-p",
        "tests.shapes",
        "-n",
        "1",
        tmp_path,
    ]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=pytestconfig.rootpath
    )
    assert "moments has the shape (2, 4, 3)" in done.stdout
