"""XLA options that suit these programs on a CPU."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ._precision import is_staged

# The older emitter compiles a third faster.
_OLD_EMITTER = {"xla_cpu_use_fusion_emitters": False}
_FOR_LONG_RUNS = _OLD_EMITTER | {
    "xla_cpu_copy_insertion_use_region_analysis": True,  # fewer copies inside loops
    "xla_cpu_prefer_vector_width": 512,  # where the processor has it
}
_FOR_SHORT_RUNS = _OLD_EMITTER | {"xla_backend_optimization_level": 1}


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


@functools.cache
def compiler_options(short_runs: bool = False) -> dict[str, Any]:
    """Those of the options that this XLA knows, or none on an accelerator."""
    if not on_cpu():
        return {}
    options: dict[str, Any] = _FOR_SHORT_RUNS if short_runs else _FOR_LONG_RUNS
    if _known(options):
        return options
    return {name: value for name, value in options.items() if _known({name: value})}


def _known(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda x: x).lower(np.int32(0)).compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True


def tuned_jit(
    *static_argnums: int, short_runs: bool = False
) -> Callable[[Callable], Callable]:
    """`jax.jit` with `compiler_options`, which JAX allows only outside other programs.

    `short_runs` is for a program that takes longer to compile than it will ever run.
    """

    def decorate(function: Callable) -> Callable:
        @functools.cache
        def jitted(nested: bool) -> Callable:
            options = None if nested else compiler_options(short_runs)
            return jax.jit(
                function, static_argnums=static_argnums, compiler_options=options
            )

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            return jitted(is_staged())(*arguments)

        return call

    return decorate
