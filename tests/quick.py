"""The quick tier of the tests. `python -m tests.quick` runs it, and takes pytest's options."""

import sys
import tomllib
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
TIER = tomllib.loads((TESTS / "quick.toml").read_text(encoding="utf-8"))
ENTRIES = sorted({entry for entries in TIER.values() for entry in entries})

if __name__ == "__main__":
    tests = (f"{TESTS}/{entry}" for entry in ENTRIES)
    sys.exit(pytest.main([*tests, "-p", "tests.shapes", *sys.argv[1:]]))
