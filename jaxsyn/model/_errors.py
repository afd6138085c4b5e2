"""The error for input that cannot be used, and the checks that most modules need."""

import difflib
import numbers
import re
from collections.abc import Iterable


class InputError(ValueError):
    """Input that jaxsyn cannot use. The message names the cause and the remedy.

    Examples:
        >>> try:
        ...     js.presets.S0.replace(unbinding_rate=-8.5)
        ... except js.InputError as error:
        ...     print(error)
        unbinding_rate must be finite and at least 0 (1/ms), but it is -8.5
    """


class LineError(InputError):
    """A fault on one line of a file. Whoever opened the file puts its name in front."""

    def __init__(self, line: int | None, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


def in_file(path: object, error: InputError) -> InputError:
    """The error with the name of its file in front."""
    return InputError(f"{path}{',' if isinstance(error, LineError) else ':'} {error}")


def check_known(name: object, known: Iterable[str], kind: str) -> None:
    """Refuse a name that is not known, and suggest the nearest one."""
    known = list(known)
    if isinstance(name, str) and name in known:
        return
    folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    raise InputError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(known)}")


def spelled(name: object, known: Iterable[str], kind: str) -> str:
    """The known name that `name` stands for, whatever its case, hyphens and underscores."""
    plain = {_plain(option): option for option in known}
    if _plain(name) not in plain:
        check_known(name, plain.values(), kind)
    return plain[_plain(name)]


def _plain(name: object) -> str:
    return re.sub(r"[-_\s]", "", str(name)).casefold()


def check_type(name: str, value: object, expected: type) -> None:
    """Refuse an argument of the wrong class, as when two are swapped."""
    if not isinstance(value, expected):
        raise InputError(
            f"{name} must be a jaxsyn.{expected.__name__}, "
            f"but it is of type {type(value).__name__}"
        )


def check_count(name: str, value: object, low: int, high: int) -> None:
    """Refuse anything but an integer from `low` to `high`."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (whole and low <= value <= high):  # type: ignore[operator]
        raise InputError(
            f"{name} must be a whole number from {low:,} to {high:,}, "
            f"but it is {value!r}"
        )
