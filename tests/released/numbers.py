"""The numbers that an example gives, boiled down so that they can be frozen.

It runs beside any release of jaxsyn, so it imports nothing of that.
"""

import builtins
import dataclasses
import json
import numbers
from pathlib import Path

import numpy as np

# These describe a solver or its input, or have no relative accuracy where a count is rare.
UNFROZEN = {
    *("error", "lost_mass", "tolerance", "order", "largest_window_states", "plan"),
    *(
        "synapse",
        "skewness",
        "cv",
        "variance_ratio",
        "time_ms",
        "windows",
        "observation",
    ),
}
printed = []


def record_prints():
    builtins.print = lambda *values, **_: printed.extend(values)


def digest(value):
    """One number that depends on the size, the sign and the place of every element."""
    values = np.ravel(np.asarray(value, float))
    weights = 1 + np.linspace(0, 1, len(values))
    return float(np.nanmean(weights * (abs(values) + values / 2)))


def numeric_parts(name, value, depth=4):
    """Yield an expression for each number or array inside a value."""
    dtype = getattr(value, "dtype", None)
    if isinstance(value, numbers.Real) or (
        isinstance(dtype, np.dtype) and not callable(value)
    ):
        if np.asarray(value).dtype.kind in "fiu" and np.size(value):
            yield name
    elif depth and dataclasses.is_dataclass(value) and not isinstance(value, type):
        for field in dataclasses.fields(value):
            if field.name not in UNFROZEN and not field.name.startswith("_"):
                part = getattr(value, field.name)
                yield from numeric_parts(f"{name}.{field.name}", part, depth - 1)
    elif depth and isinstance(value, dict | list | tuple):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            if key not in UNFROZEN:
                yield from numeric_parts(f"{name}[{key!r}]", part, depth - 1)


def digests(variables, expressions=None):
    """The digest of each expression, or else of every number among the variables."""
    variables = {**variables, "printed": printed}
    if expressions is None:
        named = [
            item
            for item in variables.items()
            if item[0][0] != "_" and item[0] not in UNFROZEN
        ]
        expressions = [part for item in named for part in numeric_parts(*item)]
    return {text: digest(eval(text, variables)) for text in expressions}


def save(variables, expressions):
    Path("numbers.json").write_text(json.dumps(digests(variables, expressions)))
