"""Cheap array work, which runs in NumPy where it can so that nothing is compiled."""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from ._precision import has_tracer

#: An array that is traced, or on a device, or plain.
Values: TypeAlias = jax.Array | np.ndarray
#: Such an array, where the result is of the same kind as the argument.
Same = TypeVar("Same", bound=Values)

# Arrays of times are padded to one of these lengths, or else to a multiple of the last.
# They were chosen by trial: more lengths would compile more, and fewer would pad more.
_PADDED_LENGTHS = 32, 128, 512, 1024


def namespace(*trees: PyTree) -> ModuleType:
    """Return `jax.numpy` if any of these values is traced, and NumPy otherwise."""
    return jnp if has_tracer(trees) else np


def frozen(tree: PyTree) -> PyTree:
    """Apply `jax.lax.stop_gradient` to traced values, and leave plain ones as they are."""
    return jax.lax.stop_gradient(tree) if has_tracer(tree) else tree


def light(function: Callable) -> Callable:
    """Call `function(xp, ...)` with NumPy on plain arrays, and with JAX on traced ones.

    Either way it returns JAX arrays. Compiling such work would take a hundred times as
    long as doing it, and again for every new shape.
    """

    @functools.wraps(function)
    def call(*arguments: PyTree) -> PyTree:
        xp = namespace(arguments)
        arguments = jax.tree.map(
            lambda x: xp.asarray(x) if eqx.is_array(x) else x, arguments
        )
        return jax.device_put(function(xp, *arguments))

    return call


def padded(ts: Values) -> Values:
    """Repeat the last time up to a standard length, so that many lengths share a program."""
    count = ts.shape[-1]
    unit = next((n for n in _PADDED_LENGTHS if count <= n), _PADDED_LENGTHS[-1])
    length = unit * math.ceil(count / unit)
    return ts[..., np.minimum(np.arange(length), count - 1)]
