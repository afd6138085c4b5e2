"""The list of quick tests. `.ci/newest` also measures that they reach every folder."""

import pytest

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
