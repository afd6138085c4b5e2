"""Compiling a whole loop into one CPU kernel."""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax.experimental.scheduling_groups import xla_metadata_call

F = TypeVar("F", bound=Callable)


def one_kernel(function: F) -> F:
    """Have XLA compile `function`, loops and all, as a single CPU kernel.

    XLA otherwise dispatches each fused operation by itself, which costs as much as the
    work on a few thousand numbers. It gives small loops this treatment of its own
    accord; the attribute asks for it whatever the size. Results do not change.

    `function` must not scatter, sort, take an FFT, call LAPACK or call the host, under
    `vmap` either: a kernel cannot hold those.
    """
    if jax.default_backend() != "cpu":
        return function
    return xla_metadata_call(function, xla_cpu_small_call="true", inlineable="false")
