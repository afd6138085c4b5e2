"""What the rows and the columns of a block of numbers are."""

import re

import numpy as np

from ...model._errors import InputError
from .._units import option, other_unit_in, unit_in
from ._channel import Request

TIME = re.compile(r"(?i)\W*(?:time|t(?![^\W_])|zeit|temps|tiempo)")
_WORD = r"(?i)(?<![a-z])(?:{})(?![a-z])"
_APPLIED = "(?:cmd|com|command|hold|inj|stim|app)"
_KINDS = {
    "command in pA": re.compile(_WORD.format(f"i_?{_APPLIED}")),
    "command in mV": re.compile(_WORD.format(f"v_?{_APPLIED}")),
    "command": re.compile(
        _WORD.format("cmd|command|stim|stimulus|ttl|trig|trigger|dac")
    ),
    "pA": re.compile(_WORD.format("currents?|i|im|i-?mon|imemb?|strom")),
    "mV": re.compile(_WORD.format("voltages?|potentials?|v|vm|v-?mon|vmemb?|spannung")),
    "temperature": re.compile(_WORD.format("temp|temperature|°c")),
}
_MEASURE = re.compile(
    _WORD.format(
        "amplitudes?|amp|peak|rise|decay|tau|area|charge|half.?width|iei|interevent"
    )
)
_FEWEST_TO_JUDGE = 10  # numbers that must increase before they are taken for times


def kind_of(name: str) -> str | None:
    """ "pA" or "mV" by a name's unit or its words, or what else the name describes."""
    if other := other_unit_in(name):
        return f"in {other}"
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name)  # as in injectedCurrent
    named = next((kind for kind, words in _KINDS.items() if words.search(spaced)), None)
    unit = unit_in(name)
    if unit and named and named.startswith("command"):
        return f"command in {unit.base}"
    return unit.base if unit else named


def check_kind(kinds: list[str | None], request: Request) -> None:
    """Refuse a unit of current for the potentials of a file with both, or the reverse."""
    given, kind = request.unit and request.unit.base, kinds[request.channel]
    if given and given != kind and kind in ("pA", "mV") and given in kinds:
        raise InputError(
            f"channel {request.channel} is named as a "
            f"{'current' if kind == 'pA' else 'voltage'}, which the unit that was given "
            f"is not; set {option('channel')} to {kinds.index(given)}"
        )


def is_ramp(values: np.ndarray, even: bool = False) -> bool:
    """Whether the values rise as times do; if `even`, by steps that are nearly equal."""
    steps = np.diff(values[~np.isnan(values)].astype(float))
    spread = 1.5 if even else 3
    return bool(
        len(steps) > even and steps.min() > 0 and steps.max() < spread * steps.min()
    )


def sweeps_are_rows(values: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Whether time runs along the rows of a matrix. `values` may be just its corner."""
    count, width = shape
    across = width >= _FEWEST_TO_JUDGE and is_ramp(values[0], even=True)
    down = count >= _FEWEST_TO_JUDGE and is_ramp(values[:, 0], even=True)
    if across != down:
        return across
    if not across and max(count, width) < 4 * min(count, width):
        # Neighbours in time are more alike than neighbouring sweeps.
        down_by, across_by = (
            np.nansum(np.abs(np.diff(values.astype(float), axis=i))) for i in (0, 1)
        )
        if min(down_by, across_by) < 0.8 * max(down_by, across_by):
            return bool(across_by < down_by)
    return width > count


def check_not_event_list(headers: list[str], values: np.ndarray) -> None:
    """Refuse a table with a row for each event, as analysis programs write.

    Its columns are named for several measures, or its times come at random intervals.
    """
    measures = {x.lower() for header in headers for x in _MEASURE.findall(header)[:1]}
    leading = [x[~np.isnan(x)] for x in values.T[:3]]
    sampled = any(
        is_ramp(x) and not np.array_equal(np.diff(x), np.ones(len(x) - 1))
        for x in leading
    )
    random = bool(leading) and (
        _is_random_times(leading[0]) or any(map(_is_random_times, leading[1:2]))
    )
    # Responses to regular stimuli have even times, but a measure in every other column.
    tabulated = not sampled or len(measures) >= 3 or len(measures) == len(headers) - 1
    if (random and not sampled) or (tabulated and len(measures) >= 2):
        raise InputError(
            "it is a list of events, as MiniAnalysis and Clampfit write, and not of "
            "samples; give the recording in which they were found"
        )


def _is_random_times(values: np.ndarray) -> bool:
    steps = np.diff(values)
    if len(values) < _FEWEST_TO_JUDGE or steps.min() <= 0 or is_ramp(values):
        return False
    # Times on a logarithmic or a piecewise even grid change their step smoothly.
    return bool(np.median(np.abs(np.diff(np.log(steps)))) > 0.3)
