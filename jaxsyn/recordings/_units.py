"""The units that recordings come in, and how headers spell them."""

import re
import unicodedata
from typing import NamedTuple

from ..model._errors import InputError


class Unit(NamedTuple):
    """`factor` times a value in this unit is in `base`: ms, pA or mV."""

    base: str
    factor: float


_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_LONG = {"milli": "m", "micro": "u", "nano": "n", "pico": "p"}
_BASES = {
    "s|secs?|seconds?": Unit("ms", 1e3),
    "a|amps?|amperes?": Unit("pA", 1e12),
    "v|volts?": Unit("mV", 1e3),
}


def parse_unit(text: str) -> Unit | None:
    """Case is ignored, since no recording is in megavolts or pascals."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("μ", "u")
    text = "".join(text.split())
    for names, (base, factor) in _BASES.items():
        if match := re.fullmatch(rf"({'|'.join(_LONG)}|[munpf]?)(?:{names})", text):
            prefix = _PREFIXES[_LONG.get(match[1], match[1])]
            return Unit(base, float(f"{factor * prefix:.0e}"))
    return None


def unit_in(header: str) -> Unit | None:
    """The unit in "Time (ms)", "I [pA]", "time_ms" or "t / s"."""
    for text in reversed(re.findall(r"[(\[{]\s*(?:in )?([^()\[\]{}]*)[)\]}]", header)):
        if unit := parse_unit(text):
            return unit
    # "Sweep A" and "V 1" name no unit, and "NA" may mean that there is none.
    timed = re.match(r"(?i)\W*(?:time|t[\W_])", header)
    for word in reversed(re.findall(r"[^\W\d_]+", header)):
        unit = parse_unit(word)
        sure = len(word) > 1 or word == header.strip() or (timed and word in "sS")
        if unit and sure and word != "NA":
            return unit
    return None


def given_unit(flag: str, text: str | None, bases: tuple[str, ...]) -> Unit | None:
    """The unit that the user gave for `flag`, if any."""
    if text is None:
        return None
    unit = parse_unit(text) if isinstance(text, str) else None
    if unit is None or unit.base not in bases:
        known = "s, ms or us" if "ms" in bases else "A, nA, pA, V or mV"
        raise InputError(f"{option(flag)} must be {known}, but it is {text!r}")
    return unit


def option(name: str) -> str:
    """An argument's name on the command line and in Python."""
    return f"--{name.replace('_', '-')} ({name}= in Python)"
