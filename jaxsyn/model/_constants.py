"""Immutable sets of constants, each with a unit and a range."""

import dataclasses
import math
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np

from ._errors import InputError, check_known

# A Python number, or a JAX scalar under a transformation.
Scalar = Any


class Range(NamedTuple):
    """The unit of a constant, and the values that it may take.

    Attributes:
        unit: The unit, or "" for a pure number.
        low: The lower limit.
        strict: Whether that limit itself is excluded.
        high: The upper limit. Even without one, a value must be finite.
    """

    unit: str
    low: float = -math.inf
    strict: bool = False
    high: float = math.inf

    def holds(self, value: Scalar) -> Scalar:
        """Whether each value is in the range."""
        above = value > self.low if self.strict else value >= self.low
        return above & (value <= self.high) & (abs(value) < math.inf)

    def demand(self, name: str) -> str:
        """The start of an error message, which says what the range is."""
        if self.high < math.inf:
            return f"{name} must be a number from {self.low:g} to {self.high:g}"
        bound = f" and {'above' if self.strict else 'at least'} {self.low:g}"
        unit = f" ({self.unit})" if self.unit else ""
        return f"{name} must be finite{bound if self.low > -math.inf else ''}{unit}"

    def check(self, name: str, value: Scalar) -> None:
        """Refuse a value outside the range. Traced values are checked when they run."""
        if isinstance(value, jax.core.Tracer):
            if value.dtype == bool:
                raise InputError(f"{name} must be a number, but it is a boolean")
            return
        if not isinstance(value, int | float | np.number | np.ndarray | jax.Array):
            raise InputError(f"{name} must be a number, but it is {value!r}")
        array = np.asarray(value)
        if array.dtype.kind not in "iuf":
            raise InputError(f"{name} must be a real number, but it is {value!r}")
        if not np.all(self.holds(array)):
            raise InputError(f"{self.demand(name)}, but it is {value}")


def constant(
    unit: str, low: float = -math.inf, *, strict: bool = False, **field: Any
) -> Any:
    """A field that holds a physical constant."""
    return eqx.field(
        metadata={"range": Range(unit, low, strict)}, kw_only=True, **field
    )


def optional(unit: str, low: float = -math.inf, *, strict: bool = False) -> Any:
    """A field for a constant that may be left out. It is then None, and so no leaf."""
    metadata = {"optional": Range(unit, low, strict)}
    return eqx.field(metadata=metadata, default=None, kw_only=True)


def all_ranges(kind: type["Constants"]) -> dict[str, Range]:
    """The ranges of a class's constants, the optional ones included."""
    fields = dataclasses.fields(kind)
    extra = {f.name: f.metadata["optional"] for f in fields if "optional" in f.metadata}
    return kind.ranges() | extra


class Constants(eqx.Module):
    """The base of the classes that hold constants. It checks each one's range."""

    @classmethod
    def ranges(cls) -> dict[str, Range]:
        """The unit and the allowed values of each constant that is not optional.

        Returns:
            A range for each name, with its `unit`, its lower limit `low`, and `strict`,
            which says whether that limit is excluded.

        Examples:
            >>> js.Synapse.ranges()["unbinding_rate"].unit
            '1/ms'
        """
        fields = dataclasses.fields(cls)
        return {f.name: f.metadata["range"] for f in fields if "range" in f.metadata}

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed.

        Args:
            **changes: The new value of each field, by its name.

        Returns:
            The copy, whose values are checked like those of a new instance.

        Examples:
            >>> js.Membrane().replace(resting_potential=-65.0).resting_potential
            -65.0
        """
        for name in changes:
            known = (field.name for field in dataclasses.fields(self) if field.init)
            check_known(name, known, f"{type(self).__name__} field")
        return dataclasses.replace(self, **changes)

    def _given(self) -> dict[str, Range]:
        """The ranges of the constants that this instance must have, or has."""
        required = self.ranges()
        return {
            name: allowed
            for name, allowed in all_ranges(type(self)).items()
            if name in required or getattr(self, name) is not None
        }

    def __check_init__(self) -> None:
        for name, allowed in self._given().items():
            allowed.check(name, getattr(self, name))
