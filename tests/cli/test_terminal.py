import contextlib
import io
import sys
import warnings

import pytest

from jaxsyn.cli import _events
from jaxsyn.cli._main import main
from jaxsyn.model._errors import InputError

COMMANDS = "run", "validate", "simulate", "events", "fit", "paper"


def shown(words, encoding, monkeypatch):
    """What a command writes to stdout and to stderr, on a terminal with this encoding."""
    streams = [io.TextIOWrapper(io.BytesIO(), encoding, newline="\n") for _ in range(2)]
    with monkeypatch.context() as patch, contextlib.suppress(SystemExit):
        patch.setattr(sys, "stdout", streams[0])
        patch.setattr(sys, "stderr", streams[1])
        main(words)
    return [stream.detach().getvalue().decode(encoding) for stream in streams]


@pytest.mark.parametrize("encoding", ["ascii", "cp932"])
def test_every_help_can_be_shown_and_read(encoding, monkeypatch):
    for words in [], *([command] for command in COMMANDS):
        text, _ = shown([*words, "--help"], encoding, monkeypatch)
        assert text.startswith("usage: jaxsyn")
        assert "\\x" not in text
        assert "\\u" not in text


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("ascii", r"1 +/- 2 um^2 \u6ce2 \udcff"),
        ("cp932", r"1 ± 2 um^2 波 \udcff"),
        ("utf-8", r"1 ± 2 µm² 波 \udcff"),
    ],
)
@pytest.mark.filterwarnings("always")
def test_results_warnings_and_errors_keep_their_meaning(
    encoding, expected, monkeypatch
):
    text = "1 ± 2 µm² 波 \udcff"  # the last is a byte of a file name that is not UTF-8

    def command(arguments):
        print(text)
        warnings.warn(text, stacklevel=1)
        raise InputError(text)

    monkeypatch.setattr(_events, "main", command)
    assert shown(["events", "cell.abf"], encoding, monkeypatch) == [
        f"{expected}\n",
        f"warning: {expected}\njaxsyn events: error: {expected}\n",
    ]
    assert "'um'" in shown(["µm"], "ascii", monkeypatch)[1]
