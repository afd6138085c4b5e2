"""Reading transitions such as "R + T <-> AR: 2 kon, koff"."""

import math
import re
from typing import NamedTuple

from ._errors import InputError

TRANSMITTER = "T"
GONE = "gone"  # marks a step that takes its molecule away
MAX_LENGTH = 500  # characters in one transition

_STATE = re.compile(r"\w[\w*'′.]*")
_NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RATE = re.compile(rf"(?P<factor>{_NUMBER})?\s*(?P<name>{_NAME})?")
_ARROW = re.compile(r"(<->|<=>|⇌|↔|->|→)")
_ONE_WAY = ("->", "→")


class Transition(NamedTuple):
    """One direction of a reaction. Its rate is `factor` times the values of its `names`."""

    source: str
    target: str
    taken: int  # molecules that the receptor takes from the cleft: 1, 0 or −1
    factor: float
    names: tuple[str, ...]
    consumes: bool = False  # whether a molecule that it holds is taken away

    @property
    def rate_text(self) -> str:
        """The rate, as a transition would state it."""
        number = f"{self.factor:.15g} " if self.factor != 1 or not self.names else ""
        return (number + " * ".join(self.names)).strip()


def parse_transition(text: object) -> tuple[Transition, ...]:
    """The one or two directions that `text` states."""
    if not isinstance(text, str):
        raise _unreadable(text, "it is not text")
    if len(text) > MAX_LENGTH:
        raise _unreadable(text[:40] + "...", f"it has over {MAX_LENGTH} characters")
    reaction, colon, rates = text.partition(":")
    parts = _ARROW.split(reaction)
    if len(parts) != 3:
        raise _unreadable(text, "it needs one arrow, -> or <->")
    kept, plus, last = (word.strip() for word in parts[2].rpartition("+"))
    consumes = bool(plus) and last == GONE and kept != TRANSMITTER
    source, before = _side(text, parts[0])
    target, after = _side(text, kept if consumes else parts[2])
    if consumes and (before or after or parts[1] not in _ONE_WAY):
        raise _unreadable(
            text,
            f"a step with + {GONE} runs one way and names no {TRANSMITTER}, as in "
            f"'B -> F + {GONE}: 0.2'",
        )
    if before and after:
        raise _unreadable(text, f"the transmitter {TRANSMITTER} stands on both sides")
    if source == target:
        raise _unreadable(text, f"it leads from {source} to itself")
    directions = [(source, target, before - after), (target, source, after - before)]
    if parts[1] in _ONE_WAY:
        directions.pop()
    given = rates.split(",") if colon else []
    if len(given) != len(directions):
        wanted = "one rate" if len(directions) == 1 else "two rates, forward and back,"
        raise _unreadable(text, f"{parts[1]} needs {wanted} after a colon")
    return tuple(
        Transition(*direction, *_rate(text, rate.strip()), consumes)
        for direction, rate in zip(directions, given, strict=True)
    )


def _side(text: str, side: str) -> tuple[str, int]:
    """The state on one side of the arrow, and how many molecules stand beside it."""
    words = [word.strip() for word in side.split("+")]
    states = [word for word in words if word != TRANSMITTER]
    if len(states) != 1 or len(words) > 2 or not _STATE.fullmatch(states[0]):
        raise _unreadable(
            text,
            f"each side must be one state, with at most one transmitter {TRANSMITTER}, "
            f"but one side is {side.strip()!r}",
        )
    return states[0], len(words) - 1


def _rate(text: str, rate: str) -> tuple[float, tuple[str, ...]]:
    """The product of a rate's numbers, and its names."""
    factor, names = 1.0, []
    for part in rate.split("*"):
        match = _RATE.fullmatch(part.strip())
        if not (match and match[0]):
            raise _unreadable(
                text,
                "a rate must be a number from 0 up, a name, or a product of those such as "
                f"2 kb * antagonist, but one is {rate!r}",
            )
        factor *= float(match["factor"] or 1)
        if match["name"]:
            names.append(match["name"])
    if not math.isfinite(factor):
        raise _unreadable(text, f"the rate {rate} is not finite")
    return factor, tuple(names)


def _unreadable(text: object, cause: str) -> InputError:
    return InputError(
        f"the transition {text!r} cannot be read: {cause}. Write it like "
        "'R + T <-> AR: 2 kon, koff' or 'AR -> D: 0.5'"
    )
