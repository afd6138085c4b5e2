"""XLA options that suit these programs on a CPU."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ._precision import is_traced

_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,  # the older emitter compiles a third faster
    "xla_cpu_copy_insertion_use_region_analysis": True,  # fewer copies inside loops
    "xla_cpu_prefer_vector_width": 512,  # where the processor has it
}


@functools.cache
def compiler_options() -> dict[str, Any]:
    """The options, or none on an accelerator or with an XLA that does not know them."""
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda x: x).lower(np.int32(0)).compile(_CPU_OPTIONS)
    except jax.errors.JaxRuntimeError:
        return {}
    return _CPU_OPTIONS


def tuned_jit(*static_argnums: int) -> Callable[[Callable], Callable]:
    """`jax.jit` with `compiler_options`, which JAX allows only outside other programs."""

    def decorate(function: Callable) -> Callable:
        @functools.cache
        def jitted(nested: bool) -> Callable:
            options = None if nested else compiler_options()
            return jax.jit(
                function, static_argnums=static_argnums, compiler_options=options
            )

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            return jitted(is_traced(arguments))(*arguments)

        return call

    return decorate
