"""What counts as a number. Python and NumPy take True for 1, but jaxsyn never does."""

import numbers
from typing import Any

import numpy as np


def is_number(value: object) -> bool:
    """Whether this is one real number."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def are_numbers(values: Any) -> bool:
    """Whether this is a real number, or an array or an even nest of lists of them."""
    try:
        return np.asarray(values).dtype.kind in "iuf" and not _holds_boolean(values)
    except (TypeError, ValueError):
        return False


def _holds_boolean(values: Any) -> bool:
    """NumPy turns [0.5, True] into two floats, so a list is searched by hand."""
    if not isinstance(values, list | tuple):
        return np.asarray(values).dtype.kind == "b"
    return not {*map(type, values)} <= {int, float} and any(map(_holds_boolean, values))
