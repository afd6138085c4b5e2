import io
import sys
import time

import pytest

from jaxsyn.calls import _progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_a_long_call_shows_how_far_it_has_come(kind, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := kind())
    monkeypatch.setattr(_progress, "PATIENCE", 0.0)
    monkeypatch.setattr(_progress, "_REFRESH", 0.01)
    with _progress.progress("solve"):
        for item in _progress.track(range(4)):
            deadline = time.monotonic() + 30
            while item == 2 and "50%" not in screen.getvalue():
                assert time.monotonic() < deadline
                time.sleep(0.01)
    assert "solve  50%" in screen.getvalue()


@pytest.mark.parametrize(("kind", "patience"), [(Terminal, 1e3), (io.StringIO, 0.0)])
def test_a_quick_call_and_a_log_get_no_bar(kind, patience, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := kind())
    monkeypatch.setattr(_progress, "PATIENCE", patience)
    with _progress.progress("solve"):
        assert list(_progress.track("ab")) == ["a", "b"]
        time.sleep(0.05)
    assert not screen.getvalue()
