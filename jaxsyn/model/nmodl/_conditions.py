"""The temperature, the potential and the magnesium at which a file's rates are taken."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from .._scheme import names_magnesium
from ._errors import LineError, listed, value_option
from ._program import Program
from ._rates import Edge, Rate


class _Condition(NamedTuple):
    """A variable that NEURON sets. The stand-in serves until a rate turns out to need it."""

    meaning: str
    unit: str
    stand_in: float


CONDITIONS = {
    "celsius": _Condition("temperature", "°C", 22.0),
    "v": _Condition("membrane potential", "mV", -61.7),
}
# A step out of an open state is taken for a block if it is this much faster at a potential
# that is so many mV lower. Magnesium's doubles in 11 to 15 mV, and gating takes over 60.
BLOCK_PROBE, _BLOCK_GAIN = 25.0, 2.0


def held_values(program: Program, given: Mapping[str, float]) -> dict[str, float]:
    """The values that were given, with those of the conditions that were not."""
    held = {}
    for name, condition in CONDITIONS.items():
        declared = program.declaration(name).value
        held[name] = condition.stand_in if declared is None else declared
    return held | dict(given)


def condition_notes(
    program: Program, rates: dict[Edge, Rate], given: Mapping[str, float]
) -> list[str]:
    """What the rates assume. A temperature or potential that they lack is an error."""
    notes, missing = [], {}
    for name, (meaning, unit, _) in CONDITIONS.items():
        lines = [
            rate.step.line for rate in rates.values() if name in rate.step.rate.uses
        ]
        declared = program.declaration(name)
        if not lines:
            if name in given:
                notes.append(f"The rates do not depend on the {meaning}.")
        elif name in given:
            notes.append(f"The {meaning} is {given[name]:g} {unit}.")
        elif declared.value is not None:
            notes.append(
                f"The {meaning} is {declared.value:g} {unit}, from line {declared.line}. "
                f"NEURON ignores that value; choose another with {value_option(name)}."
            )
        else:
            missing[name] = min(lines)
    if missing:
        needs = listed(f"the {CONDITIONS[name].meaning} ({name})" for name in missing)
        raise LineError(
            min(missing.values()),
            f"the rates depend on {needs}, which the file does not set; give "
            f"{listed(map(value_option, missing))}, or the value that you need",
        )
    held = [f"{name} = {given[name]:g}" for name in given if name not in CONDITIONS]
    return [*notes, f"Held constant: {listed(held)}."] if held else notes


def has_block(
    rates: dict[Edge, Rate], lower: dict[Edge, Rate], opened: Collection[str]
) -> bool:
    """Whether the scheme itself holds the magnesium block.

    Args:
        rates: The rates, with those of 0.
        lower: The same, at a potential that is `BLOCK_PROBE` lower.
        opened: The states that conduct.
    """
    for (source, target), rate in rates.items():
        if source in opened and target not in opened:
            names = (re.sub(r"\[.*", "", name) for name in rate.step.rate.uses)
            faster = lower.get((source, target), rate).constant
            if (
                names_magnesium([target, *names])
                or faster > _BLOCK_GAIN * rate.constant
            ):
                return True
    return False
