"""Light array work, which should not wait for a compiler."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ._precision import has_tracer


def namespace(*trees: Any) -> Any:
    """`jax.numpy` for traced values, and NumPy for plain ones."""
    return jnp if has_tracer(trees) else np


def frozen(tree: Any) -> Any:
    """`jax.lax.stop_gradient`, which leaves plain arrays as they are."""
    return jax.lax.stop_gradient(tree) if has_tracer(tree) else tree


def light(function: Callable) -> Callable:
    """Call `function(xp, ...)` with NumPy on plain arrays, and with JAX on traced ones.

    Either way it returns JAX arrays. Compiling such work would take a hundred times as
    long as doing it, and again for every new shape.
    """

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        xp = namespace(arguments)
        arguments = jax.tree.map(
            lambda x: xp.asarray(x) if eqx.is_array(x) else x, arguments
        )
        return jax.device_put(function(xp, *arguments))

    return call


def padded(ts: Any) -> Any:
    """Times with the last repeated up to a common length, so that lengths share a program."""
    count = ts.shape[-1]
    length = next((n for n in (32, 128, 512) if count <= n), -(-count // 1024) * 1024)
    return ts[..., np.minimum(np.arange(length), count - 1)]
