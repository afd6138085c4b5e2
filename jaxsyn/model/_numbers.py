"""What counts as a number. Python and NumPy take True for 1, but jaxsyn never does."""

import numbers

import numpy as np


def is_number(value: object) -> bool:
    """Whether this is one real number."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def are_numbers(values: object) -> bool:
    """Whether this is a real number, or an array or an even nest of lists of them."""
    try:
        return np.asarray(values).dtype.kind in "iuf" and not holds_boolean(values)
    except (TypeError, ValueError):
        return False


def holds_boolean(values: object) -> bool:
    """Whether True or False is among the values. NumPy turns [0.5, True] into floats."""
    if not isinstance(values, list | tuple):
        return isinstance(values, bool) or getattr(values, "dtype", None) == np.bool_
    return not {*map(type, values)} <= {int, float} and any(map(holds_boolean, values))
