"""The numbers that an optimiser moves, and the model that they stand for."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from ...model._constants import Constants, Range
from ...model._errors import InputError, check_known
from ...model._parameters import Synapse
from ...model._scheme import rate_ranges
from ...model._toml import Table
from ._scoring import Box

REACH = math.log(1e4)  # a constant stays within this factor of its start
POTENTIAL_SCALE = 20.0  # mV that count as much as a factor of e
# The standard deviation of a faint pull towards the start. It is what holds a
# constant that the data say nothing about.
_PULL = 3.0
_LEAST_VARIANCE = 1e-9
_LONGEST_STEP = 0.7  # of a logarithm: a factor of 2
# What a step must leave of a variance or a time, lest it vanish on the way.
_LEAST_SHARE = {"root": 0.1, "positive": 0.4}
_MOST_RATES = 8  # one time course cannot fix more, so a larger scheme is taken as given
_RATE = "scheme."  # sets a scheme's rates apart from constants of the same name


class Axis(NamedTuple):
    """A coordinate x, and how a value follows from it.

    The kinds are "log" (exp x), "linear" and "positive" (scale x), "tanh", and "root"
    (scale √x). The last suits a standard deviation: a likelihood is regular in a variance near 0.
    """

    name: str
    kind: str
    scale: float = 1.0
    low: float = -math.inf
    high: float = math.inf
    pull: float = _PULL
    label: str = ""  # the name that a user knows a constant by
    unit: str = ""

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


#: An axis that moves nothing. It pads a list, so that programs can be shared.
IDLE = Axis("", "linear", low=0.0, high=0.0)


def spread_axis(name: str, scale: float, most: float) -> Axis:
    """The axis for a standard deviation of about `scale`, and at most `most`."""
    return Axis(name, "root", scale, _LEAST_VARIANCE, (most / scale) ** 2, pull=100.0)


def constant_axes(
    free: Iterable[str], synapse: Synapse, *others: Constants
) -> list[Axis]:
    """Axes for the constants that a user has set free. Positive ones stay positive."""
    if not isinstance(free, Iterable):
        raise InputError(f"free must be a list of names, but it is {free!r}")
    ranges: dict[str, Range] = {}
    for part in (synapse, *others):
        ranges |= part._given()
    keys = {name: name for name in ranges}
    for name, allowed in (
        rate_ranges(synapse.scheme) if synapse.scheme else {}
    ).items():
        keys[_RATE + name if name in keys else name] = _RATE + name
        ranges[_RATE + name] = allowed
    values, labels = named_values((synapse, others)), {v: k for k, v in keys.items()}
    axes = []
    for name in [free] if isinstance(free, str) else free:
        if name not in labels:
            check_known(name, keys, "constant to fit")
        key = keys.get(name, name)
        axis = Axis(key, "linear", label=labels[key], unit=ranges[key].unit)
        if ranges[key].low < 0:
            axes.append(axis._replace(scale=POTENTIAL_SCALE))
        elif values[key] > 0:
            x = math.log(values[key])
            axes.append(axis._replace(kind="log", low=x - REACH, high=x + REACH))
        else:
            raise InputError(f"{name} is free, so it must start above 0, but it is 0")
    if not axes:
        raise InputError(f"free names no constant; choose from: {', '.join(keys)}")
    return list(dict.fromkeys(axes))


def rate_names(synapse: Synapse) -> list[str]:
    """The receptor's rates that are free by default: in a small scheme, all named ones."""
    if synapse.scheme is None:
        return ["binding_rate", "unbinding_rate"]
    rates = synapse.scheme.rates
    names = [_RATE + name for name in rate_ranges(synapse.scheme) if rates[name] > 0]
    return names if len(names) <= _MOST_RATES else []


def with_values(synapse: Synapse, values: dict[str, float]) -> Synapse:
    """The synapse with those of these values that are its own or its scheme's."""
    changes: Table = {k: x for k, x in values.items() if k in synapse._given()}
    rates = {k.removeprefix(_RATE): x for k, x in values.items() if k.startswith(_RATE)}
    if synapse.scheme is not None and rates:
        source = synapse.scheme.source and f"Fitted, from {synapse.scheme.source}"
        changes["scheme"] = synapse.scheme.replace(source=source, **rates)
    return synapse.replace(**changes)


def named_values(model: PyTree) -> dict[str, float]:
    """Each number in a pytree, by its field's name; as "filter[0]" in a vector."""
    values: dict[str, float] = {}
    for (*_, last), leaf in jax.tree.leaves_with_path(model):
        if isinstance(last, jax.tree_util.DictKey):
            values[f"{_RATE}{last.key}"] = float(leaf)
        elif np.ndim(leaf):
            values |= {f"{last.name}[{i}]": float(x) for i, x in enumerate(leaf)}
        else:
            values[last.name] = float(leaf)
    return values


class Coordinates:
    """Maps points to copies of `model`, in which the numbers on `axes` have moved."""

    def __init__(self, model: PyTree, axes: Sequence[Axis]) -> None:
        self.axes = tuple(axes)
        self.names = [axis.name for axis in axes]
        self.low, self.high, self.pull = np.transpose(
            [(x.low, x.high, x.pull) for x in axes]
        )
        leaves, self._structure = jax.tree.flatten(model)
        self._shapes = [np.shape(leaf) for leaf in leaves]
        self._values = named_values(model) | {IDLE.name: 0.0}
        self._places = [list(self._values).index(name) for name in self.names]
        self.start = self.point(self._values)

    def box(self, point: np.ndarray, moving: np.ndarray | None) -> Box:
        """The optimiser's bounds, which hold all but the `moving` axes at `point`."""
        kinds = [axis.kind for axis in self.axes]
        held = False if moving is None else ~moving
        return Box(
            np.where(held, point, self.low),
            np.where(held, point, self.high),
            np.where(np.isin(kinds, ("log", "tanh")), _LONGEST_STEP, np.inf),
            np.array([_LEAST_SHARE.get(kind, 0.0) for kind in kinds]),
        )

    def point(self, values: dict[str, float]) -> np.ndarray:
        """The point with these values, and elsewhere those of the model."""
        values = self._values | values
        return np.array([axis.coordinate(values[axis.name]) for axis in self.axes])

    def values(self, point: np.ndarray) -> dict[str, float]:
        pairs = zip(self.axes, point, strict=True)
        return {axis.name: axis.value(x)[0] for axis, x in pairs}

    def model(self, point: np.ndarray) -> PyTree:
        return self._tree(np.array(list((self._values | self.values(point)).values())))

    def directions(self, point: np.ndarray) -> PyTree:
        """The model's derivative along each axis, stacked."""
        slopes = np.zeros((len(self.axes), len(self._values)))
        for row, axis in enumerate(self.axes):
            slopes[row, self._places[row]] = axis.value(point[row])[1]
        return self._tree(slopes)

    def _tree(self, flat: np.ndarray) -> PyTree:
        leaves, start = [], 0
        for shape in self._shapes:
            stop = start + math.prod(shape)
            leaves.append(flat[..., start:stop].reshape(flat.shape[:-1] + shape))
            start = stop
        return jax.tree.unflatten(self._structure, leaves)
