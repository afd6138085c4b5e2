"""The physical constants of a UNITS block, such as `F = (faraday) (kilocoulombs)`."""

import math
import re
from collections.abc import Mapping

from scipy import constants

# The size of each unit in the SI. As in NEURON, a mole is a number and degC a kelvin.
_COHERENT = (
    "m meter kg sec second s coul coulomb K kelvin degC joule volt amp ampere ohm "
    "siemens mho farad newton watt"
)
_SIZES = dict.fromkeys(_COHERENT.split(), 1.0) | {
    "pi": math.pi, "e": constants.e, "mole": constants.N_A, "planck": constants.h,
    "faraday": constants.e * constants.N_A, "k": constants.k, "boltzmann": constants.k,
    "R": constants.R, "gasconstant": constants.R, "hbar": constants.hbar, "cal": 4.1868,
    "cm": 1e-2, "mm": 1e-3, "micron": 1e-6, "nm": 1e-9, "angstrom": 1e-10, "cc": 1e-6,
    "liter": 1e-3, "ml": 1e-6, "gram": 1e-3, "ms": 1e-3, "us": 1e-6, "minute": 60.0,
}  # fmt: skip
_PREFIXES = "femto pico nano micro milli centi deci kilo mega giga".split()  # noqa: SIM905
_FACTOR = re.compile(r"(\d+\.?\d*(?:e[-+]?\d+)?)|([A-Za-z_]+)(\d?)|(/)|[-\s]")


def size_of(unit: str, aliases: Mapping[str, float | None]) -> float | None:
    """The size of a unit in the SI, or None if it has a name that is not known.

    A hyphen or a space multiplies, and all that follows a slash divides.
    """
    if _FACTOR.sub("", unit):
        return None
    size, sign = 1.0, 1
    for number, name, power, slash in _FACTOR.findall(unit):
        factor = _named(name, aliases) if name else float(number or 1)
        if not factor:
            return None
        size *= factor ** (sign * int(power or 1))
        sign = -1 if slash else sign
    return size if 0 < size < math.inf else None


def _named(name: str, aliases: Mapping[str, float | None]) -> float | None:
    sizes = {**_SIZES, **aliases}
    for prefix in "", *filter(name.startswith, _PREFIXES):
        rest = name.removeprefix(prefix)
        if size := sizes.get(rest) or sizes.get(rest.removesuffix("s")):
            return size * (getattr(constants, prefix) if prefix else 1)
    return None
