"""Scenario files as released versions wrote them, each in a folder named for its commit."""

import tomllib
from pathlib import Path

import pytest

import jaxsyn as js

FILES = sorted(Path(__file__).parent.glob("released/*/*.toml"))


@pytest.mark.parametrize(
    "path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_a_released_file_opens_whole(path, tmp_path):
    js.write_scenario(js.read_scenario(path), tmp_path / "again.toml")
    again, released = (p.read_text("utf-8") for p in (tmp_path / "again.toml", path))
    assert tomllib.loads(again) == tomllib.loads(released)
