"""Compiling for programs that run a hundred times, not a million."""

import functools
from collections.abc import Callable

import jax

from ..numerics._tuning import compiler_options


def quick_jit(function: Callable) -> Callable:
    """`jax.jit` for the outermost call. The keyword `unit` is static."""

    @functools.cache
    def compiled(**unit: str) -> Callable:
        bound = functools.partial(function, **unit)
        return jax.jit(bound, compiler_options=compiler_options(short_runs=True))

    return functools.wraps(function)(lambda *args, **unit: compiled(**unit)(*args))
