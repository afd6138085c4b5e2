"""The units that recordings come in, and how headers spell them."""

import re
from typing import NamedTuple

from ..model._errors import InputError
from ..model._units import readings


class Unit(NamedTuple):
    """`factor` times a value in this unit is in `base`: ms, pA or mV."""

    base: str
    factor: float


# A second is 10³ ms, an ampere is 10¹² pA, and a volt is 10³ mV.
_BASES = {"s": ("ms", 3), "A": ("pA", 12), "V": ("mV", 3)}
_OTHER = re.compile(r"[kmh]?Pa|[pnuµμm]S|[kMG](?:Ω|[Oo]hms?)|[pn]F|mmHg|m?bar")
_TIMED = re.compile(r"(?i)\W*(?:time|t[\W_]|zeit|temps|tiempo)")
_CURRENT = re.compile(r"(?i)(?<![a-z])(?:current|i|im|imon)(?![a-z])")


def parse_unit(text: str) -> Unit | None:
    """The unit of time, current or voltage that `text` names, in any case."""
    for reading in readings("".join(text.split())):
        if reading.symbol in _BASES:
            base, power = _BASES[reading.symbol]
            return Unit(base, float(f"1e{power + reading.power}"))
    return None


def other_unit_in(header: str) -> str | None:
    """The unit in "g (nS)" or "Pressure (Pa)", which is none of time, current or voltage.

    Case is no guide where the name says what is meant, as in "Time (mS)" or "Current (Pa)".
    """
    for word in re.findall(r"[^\s()\[\]{}_/]+", header)[::-1]:
        is_meant = (
            _TIMED.match(header) if word.endswith("S") else _CURRENT.search(header)
        )
        if _OTHER.fullmatch(word) and not is_meant:
            return word
    return None


def unit_in(header: str) -> Unit | None:
    """The unit in "Time (ms)", "I [pA]", "time_ms" or "t / s"."""
    if other_unit_in(header):
        return None
    for text in reversed(re.findall(r"[(\[{]\s*(?:in )?([^()\[\]{}]*)[)\]}]", header)):
        if unit := parse_unit(text):
            return unit
    # "Sweep A" and "V 1" name no unit, and "NA" may mean that there is none.
    timed = _TIMED.match(header)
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
