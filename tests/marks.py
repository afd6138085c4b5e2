"""Marking some cases of a test as slow, which `make test` runs in turns."""

import pytest


def some_slow(cases, *slow):
    """The cases as pytest's parameters, of which those in `slow` are marked."""
    assert all(x in cases for x in slow)
    return [pytest.param(x, marks=[pytest.mark.slow] * (x in slow)) for x in cases]
