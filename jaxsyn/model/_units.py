"""Numbers that carry a unit, such as "8.5e-3 /us"."""

import functools
import re
from typing import Any

from ._errors import InputError

_QUANTITY = re.compile(
    r"([-+]?(?:(?:\d[\d_]*\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?))\s*(.*)",
    re.IGNORECASE | re.DOTALL,
)
# Names with one-digit powers, joined by /, * or a space. Pint alone would evaluate
# any arithmetic, and read "2 000" or "1,5 ms" as something else.
_FACTOR = r"\(?[^\W\d]+(?:(?:\^|\*\*)?-?\d|⁻?[¹²³])?\)?"
_UNIT = re.compile(rf"(?:1?\s*/\s*)?{_FACTOR}(?:\s*[/*· ]\s*{_FACTOR}){{0,4}}")


@functools.cache
def _registry() -> Any:
    import pint  # half a second, so only when a value has a unit

    return pint.UnitRegistry()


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
    spelled = re.sub(r"(?<=[a-zA-Z])(-?\d)", r"^\1", re.sub(r"^/", "1/", given))
    registry = _registry()
    try:
        parsed = registry.parse_units(spelled)
    except Exception:  # Pint's parser raises many kinds, its tokenizer's among them
        raise InputError(
            f"{name} has the unknown unit {given!r}; use {unit or 'no unit'}"
        ) from None
    if not (unit and parsed.is_compatible_with(unit)):
        wanted = f"a unit of the same kind as {unit}" if unit else "no unit"
        raise InputError(f"{name} needs {wanted}, but it is given in {given}")
    # Fifteen digits drop the conversion's rounding: 8.5e-3 /us is exactly 8.5 /ms.
    return float(f"{registry.Quantity(value, parsed).m_as(unit):.15g}")
