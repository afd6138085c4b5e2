"""Errors that name a line of a file, and the option that would settle them."""

from collections.abc import Iterable

from .._errors import LineError as LineError

_MOST_NAMES = 12


def listed(names: Iterable[object]) -> str:
    """Names as in a sentence: "A, B and C"."""
    words = [str(name) for name in names]
    if len(words) > _MOST_NAMES:
        words[_MOST_NAMES - 1 :] = [f"{len(words) - _MOST_NAMES + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def transmitter_option(name: str = "NAME") -> str:
    return _option(f'transmitter="{name}"', f"--transmitter {name}")


def open_states_option(states: Iterable[str]) -> str:
    names = list(states)
    quoted = ", ".join(f'"{name}"' for name in names)
    return _option(f"open_states=[{quoted}]", f"--open-states {','.join(names)}")


def value_option(name: str) -> str:
    """The option that gives a variable of the file its value."""
    if name == "celsius":
        return _option("temperature=22", "--temperature 22")
    value = "-65" if name == "v" else "VALUE"
    return _option(f'parameters={{"{name}": {value}}}', f"--parameter {name}={value}")


def _option(keyword: str, flag: str) -> str:
    return f"{keyword} ({flag} on the command line)"
