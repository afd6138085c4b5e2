"""The numbers that an optimiser moves, and the model that they stand for."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from ..model._constants import Range
from ..model._errors import InputError, check_known

REACH = math.log(1e4)  # a constant stays within this factor of its start
POTENTIAL_SCALE = 20.0  # mV that count as much as a factor of e
# The standard deviation of a faint pull towards the start. It is what holds a
# constant that the data say nothing about.
_PULL = 3.0
_LEAST_VARIANCE = 1e-9


class Axis(NamedTuple):
    """A coordinate x, and how a value follows from it.

    The kinds are "log" (exp x), "linear" (scale x), "tanh", and "root" (scale √x).
    The last suits a standard deviation: a likelihood is regular in a variance near 0.
    """

    name: str
    kind: str
    scale: float = 1.0
    low: float = -math.inf
    high: float = math.inf
    pull: float = _PULL

    def value(self, x: float) -> tuple[float, float]:
        """The value at x, and its derivative."""
        match self.kind:
            case "log":
                return math.exp(x), math.exp(x)
            case "tanh":
                return math.tanh(x), math.cosh(x) ** -2
            case "root":
                return self.scale * math.sqrt(x), self.scale / (2 * math.sqrt(x))
        return self.scale * x, self.scale

    def coordinate(self, value: float) -> float:
        match self.kind:
            case "log":
                x = math.log(value) if value else -math.inf
            case "tanh":
                x = math.atanh(value)
            case "root":
                x = (value / self.scale) ** 2
            case _:
                x = value / self.scale
        return min(max(x, self.low), self.high)


def spread_axis(name: str, scale: float, most: float) -> Axis:
    """For a standard deviation of about `scale`, and at most `most`."""
    return Axis(name, "root", scale, _LEAST_VARIANCE, (most / scale) ** 2, pull=100.0)


def constant_axes(
    free: Iterable[str], ranges: dict[str, Range], values: dict[str, float]
) -> list[Axis]:
    """Axes for the constants that a user has set free. Positive ones stay positive."""
    if not isinstance(free, Iterable):
        raise InputError(f"free must be a list of names, but it is {free!r}")
    axes = []
    for name in [free] if isinstance(free, str) else free:
        check_known(name, ranges, "constant to fit")
        if ranges[name].low < 0:
            axes.append(Axis(name, "linear", POTENTIAL_SCALE))
        elif values[name] > 0:
            x = math.log(values[name])
            axes.append(Axis(name, "log", low=x - REACH, high=x + REACH))
        else:
            raise InputError(f"{name} is free, so it must start above 0, but it is 0")
    if not axes:
        raise InputError(f"free names no constant; choose from: {', '.join(ranges)}")
    return list(dict.fromkeys(axes))


def named_values(model: Any) -> dict[str, float]:
    """Each number in a pytree, by its field's name; as "filter[0]" in a vector."""
    values: dict[str, float] = {}
    for path, leaf in jax.tree.leaves_with_path(model):
        if np.ndim(leaf):
            values |= {f"{path[-1].name}[{i}]": float(x) for i, x in enumerate(leaf)}
        else:
            values[path[-1].name] = float(leaf)
    return values


class Coordinates:
    """Maps points to copies of `model`, in which the numbers on `axes` have moved."""

    def __init__(self, model: Any, axes: Sequence[Axis], width: int = 0) -> None:
        """`width` pads the stack of directions, so that programs can be shared."""
        self.axes = tuple(axes)
        self.names = [axis.name for axis in axes]
        self.low, self.high, self.pull = np.array([axis[3:] for axis in axes]).T
        self._model = model
        self._values = named_values(model)
        self._places = [list(self._values).index(name) for name in self.names]
        self._width = max(width, len(axes))
        self.start = self.point(self._values)

    def point(self, values: dict[str, float]) -> np.ndarray:
        """The point with these values, and elsewhere those of the model."""
        values = self._values | values
        return np.array([axis.coordinate(values[axis.name]) for axis in self.axes])

    def values(self, point: np.ndarray) -> dict[str, float]:
        pairs = zip(self.axes, point, strict=True)
        return {axis.name: axis.value(x)[0] for axis, x in pairs}

    def model(self, point: np.ndarray) -> Any:
        return self._tree(np.array(list((self._values | self.values(point)).values())))

    def directions(self, point: np.ndarray) -> Any:
        """The model's derivative along each axis, stacked."""
        slopes = np.zeros((self._width, len(self._values)))
        for row, axis in enumerate(self.axes):
            slopes[row, self._places[row]] = axis.value(point[row])[1]
        return self._tree(slopes)

    def _tree(self, flat: np.ndarray) -> Any:
        leaves, structure = jax.tree.flatten(self._model)
        ends = np.cumsum([np.size(leaf) for leaf in leaves])
        parts = zip(np.split(flat, ends[:-1], axis=-1), leaves, strict=True)
        return jax.tree.unflatten(
            structure,
            [part.reshape(flat.shape[:-1] + np.shape(leaf)) for part, leaf in parts],
        )
