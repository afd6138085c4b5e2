"""Compiling for programs that run a hundred times, not a million."""

import functools
from collections.abc import Callable
from typing import Any

import jax

# On a CPU these cut the time to compile a fit to a third, and cost it little speed.
_QUICK = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}


@functools.cache
def _options() -> dict[str, Any]:
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda: 0, compiler_options=_QUICK)()
    except jax.errors.JaxRuntimeError:  # an XLA that has dropped one of them
        return {}
    return _QUICK


def quick_jit(function: Callable) -> Callable:
    """`jax.jit` for the outermost call. The keyword `unit` is static."""

    @functools.cache
    def compiled(**unit: str) -> Callable:
        bound = functools.partial(function, **unit)
        return jax.jit(bound, compiler_options=_options())

    return functools.wraps(function)(lambda *args, **unit: compiled(**unit)(*args))
