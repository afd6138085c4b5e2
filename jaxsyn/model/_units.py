"""How people spell units, and numbers that carry one, such as "8.5e-3 /us".

The units of a laboratory are recognised in any case: "MV" is a millivolt, since no
synapse sees megavolts. Where case matters, as in mM and mm, the kind of quantity that
is wanted decides. Pint does the arithmetic, and knows the rarer units.
"""

import contextlib
import functools
import itertools
import re
import unicodedata
from typing import TYPE_CHECKING, NamedTuple

from ._errors import InputError
from ._libraries import library

if TYPE_CHECKING:
    import pint

#: Stands for the unit of a factor in a rate, which is of any kind that mM and ms can express.
ANY_FACTOR = "in mM and ms"

_QUANTITY = re.compile(
    r"([-+]?(?:(?:\d[\d_]*\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?))\s*(.*)",
    re.IGNORECASE | re.DOTALL,
)
# Names with one-digit powers, joined by /, * or a space. Pint alone would evaluate
# any arithmetic, and read "2 000" or "1,5 ms" as something else.
_FACTOR = r"\(?[^\W\d]+(?:(?:\^|\*\*)?-?\d|⁻?[¹²³])?\)?"
_UNIT = re.compile(rf"(?:1?\s*/\s*)?{_FACTOR}(?:\s*[/*· ]\s*{_FACTOR}){{0,4}}")
_WORD = re.compile(r"([^\W\d¹²³]+)")

# The name and the power of ten of each prefix.
_PREFIXES = {
    "f": ("femto", -15),
    "p": ("pico", -12),
    "n": ("nano", -9),
    "u": ("micro", -6),
    "m": ("milli", -3),
    "c": ("centi", -2),
    "d": ("deci", -1),
    "": ("", 0),
    "k": ("kilo", 3),
    "M": ("mega", 6),
    "G": ("giga", 9),
}
_SMALL = "fpnum"
# For each symbol: the prefixes that it takes in a laboratory, and its other spellings.
_SYMBOLS = {
    "s": (_SMALL, "sec secs second seconds"),
    "min": ("", "mins minute minutes"),
    "h": ("", "hr hour hours"),
    "Hz": ("mkM", "hertz"),
    "A": (_SMALL, "amp amps ampere amperes"),
    "V": (_SMALL, "volt volts"),
    "S": (_SMALL, "siemens mho"),
    "ohm": ("kMG", "ohms Ω"),
    "F": (_SMALL, "farad farads"),
    "m": (_SMALL + "cd", "meter meters metre metres"),
    "M": (_SMALL, "molar"),
    "mol": (_SMALL, "mole moles"),
    "L": (_SMALL + "cd", "liter liters litre litres"),
}


class Reading(NamedTuple):
    """One unit that a word may stand for: "MS" may be ("m", "s") or ("m", "S")."""

    prefix: str
    symbol: str

    @property
    def power(self) -> int:
        """The power of ten of the prefix."""
        return _PREFIXES[self.prefix][1]


def readings(word: str) -> list[Reading]:
    """The units of a laboratory that a word may stand for, whatever its case."""
    return _spellings().get(_folded(word), [])


def _folded(word: str) -> str:
    return unicodedata.normalize("NFKC", word).casefold().replace("μ", "u")


@functools.cache
def _spellings() -> dict[str, list[Reading]]:
    found: dict[str, list[Reading]] = {}
    for symbol, (prefixes, names) in _SYMBOLS.items():
        for prefix in ("", *prefixes):
            starts, ends = {prefix, _PREFIXES[prefix][0]}, (symbol, *names.split())
            for word in map("".join, itertools.product(starts, ends)):
                found.setdefault(_folded(word), []).append(Reading(prefix, symbol))
    return found


def parse_quantity(name: str, text: str, unit: str) -> float:
    """The value of `text` in `unit`. A bare number is taken to be in `unit`."""
    match = _QUANTITY.fullmatch(text.strip().replace("−", "-"))
    if match is None or (match[2] and not _UNIT.fullmatch(match[2])):
        raise InputError(
            f"{name} must be a number with an optional unit, such as "
            f"'{f'1.5 {unit}'.strip()}', but it is {text!r}; write a decimal point, "
            "and no separator for thousands"
        )
    value, given = float(match[1].replace("_", "")), match[2]
    if not given:
        return value
    if unit == ANY_FACTOR:
        for kind in "mM", "1/ms", "1/(mM*ms)", "1/mM":
            with contextlib.suppress(InputError):
                return parse_quantity(name, text, kind)
        raise InputError(
            f"{name} must be a concentration, a rate or a pure number, but it is given in {given}"
        )
    quantity = _registry().Quantity(value, _meaning(name, given, unit))
    # Fifteen digits drop the conversion's rounding: 8.5e-3 /us is exactly 8.5 /ms.
    return float(f"{quantity.m_as(unit):.15g}")


@functools.cache
def _registry() -> "pint.UnitRegistry":
    # Pint takes half a second, so it loads only when a value has a unit.
    return library("pint").UnitRegistry()


def _meaning(name: str, given: str, unit: str) -> "pint.Unit":
    """The one unit of Pint's that `given` can mean, if it is of the kind of `unit`."""
    spelled = re.sub(r"(?<=[a-zA-Z])(-?\d)", r"^\1", re.sub(r"^/", "1/", given))
    # Splitting on a group leaves the words at the odd places.
    parts = [_choices(x) if i % 2 else [x] for i, x in enumerate(_WORD.split(spelled))]
    known, registry = {}, _registry()
    for spelling in map("".join, itertools.product(*parts)):
        with contextlib.suppress(Exception):  # Pint's parser raises many kinds.
            known[spelling] = registry.parse_units(spelling)
    if not known:
        raise InputError(
            f"{name} has the unknown unit {given!r}; use {unit or 'no unit'}"
        )
    fitting = {x: known[x] for x in known if unit and known[x].is_compatible_with(unit)}
    if not fitting:
        wanted = f"a unit of the same kind as {unit}" if unit else "no unit"
        raise InputError(f"{name} needs {wanted}, but it is given in {given}")
    if spelled in fitting:
        return fitting[spelled]
    if len(set(fitting.values())) > 1:
        raise InputError(
            f"the unit {given!r} of {name} could mean {' or '.join(fitting)}; write the "
            "one that you mean, with its capital and small letters"
        )
    return fitting.popitem()[1]


def _choices(word: str) -> list[str]:
    """The spellings of a word that Pint is asked about."""
    if found := readings(word):
        return ["".join(reading) for reading in found]
    is_name = len(word) > 3  # such as "Micron", whose case means nothing
    return [word.lower() if is_name else word]
