"""Text that any terminal can show, whatever its encoding."""

import codecs
import io
import sys

_SPELLINGS = {
    "µ": "u",
    "μ": "u",
    "±": "+/-",
    "×": "x",
    "·": "*",
    "²": "^2",
    "³": "^3",
    "−": "-",
    "–": "-",
    "°": "deg",
    "≤": "<=",
    "≥": ">=",
    "→": "->",
    "…": "...",
}


def tolerate_any_encoding() -> None:
    """Make stdout and stderr spell in ASCII each character that they cannot encode."""
    codecs.register_error("jaxsyn-spell", _spell)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="jaxsyn-spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    escaped = character.encode("ascii", "backslashreplace").decode()
    return _SPELLINGS.get(character, escaped)


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Print a warning as one line, without the place in the source that it came from."""
    from tqdm import tqdm  # it keeps the line clear of a progress bar

    tqdm.write(f"warning: {' '.join(str(message).split())}", file=sys.stderr)
