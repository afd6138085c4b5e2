"""Float64 for every call, without a change to the user's JAX settings."""

import contextlib
import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from ..model._errors import InputError

P = ParamSpec("P")
R = TypeVar("R")


def has_tracer(*trees: PyTree) -> bool:
    """Whether a JAX transformation is tracing any of these values."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_staged() -> bool:
    """Whether this call is being traced into a program, as under `jit`."""
    return has_tracer(jax.device_put(np.int32(0)))


def is_traced(*trees: PyTree) -> bool:
    """Whether these values are traced, or the call is being staged without them."""
    return has_tracer(trees) or is_staged()


def in_float64(function: Callable[P, R]) -> Callable[P, R]:
    """Run a public function in float64, or refuse where that cannot be done."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        if jax.enable_x64.value:
            return function(*args, **kwargs)
        if is_traced(args, kwargs):
            raise InputError(
                f"{function.__name__} needs float64, but it was called inside a 32-bit "
                "jit, vmap or grad. Add this line at the start of your program: "
                'jax.config.update("jax_enable_x64", True)'
            )
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


def on_demand(method: Callable[[PyTree], R]) -> functools.cached_property[R]:
    """Make a method of a result into an attribute that is computed on first use."""

    @functools.wraps(method)
    def compute(result: PyTree) -> R:
        # A plain result must not keep a tracer, even if it is first used inside `jit`.
        outside = (
            contextlib.nullcontext if has_tracer(result) else jax.core.eval_context
        )
        with outside():
            return in_float64(method)(result)

    return functools.cached_property(compute)
