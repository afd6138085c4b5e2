"""The XLA options that suit jaxsyn's programs on a CPU, and a `jit` that uses them."""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import numpy as np
from jaxtyping import PyTree

from ._backend import on_cpu
from ._precision import is_staged

# XLA takes whole numbers too, which JAX's own annotation leaves out.
Option: TypeAlias = Any

# The options were chosen by trial. The older emitter compiles a third faster, where it exists.
_OLD_EMITTER = (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 12) else {}
)
_FOR_LONG_RUNS = (
    _OLD_EMITTER
    | {
        "xla_backend_optimization_level": 3,  # XLA's default, which XLA_FLAGS may have lowered
        "xla_cpu_prefer_vector_width": 512,  # in bits, where the processor has it
    }
)
_FOR_SHORT_RUNS = _OLD_EMITTER | {"xla_backend_optimization_level": 1}
# This saves copies inside loops, and the windows a quarter of their time. Give it to nothing
# else untested: with it, JAX 0.12.1 compiles the steps of the cumulants to wrong numbers.
_IN_PLACE = {"xla_cpu_copy_insertion_use_region_analysis": True}


def compiler_options(
    short_runs: bool = False, in_place: bool = False
) -> dict[str, Option]:
    """The options for the device in use. An accelerator gets none."""
    return _cpu_options(short_runs, in_place) if on_cpu() else {}


@functools.cache
def _cpu_options(short_runs: bool, in_place: bool = False) -> dict[str, Option]:
    """Those of the options that this version of XLA knows."""
    options: dict[str, Option] = _FOR_SHORT_RUNS if short_runs else _FOR_LONG_RUNS
    if in_place:
        options = options | _IN_PLACE
    if _known(options):
        return options
    return {name: value for name, value in options.items() if _known({name: value})}


def _known(options: dict[str, Option]) -> bool:
    try:
        jax.jit(lambda x: x).lower(np.int32(0)).compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True


def tuned_jit(
    *static_argnums: int, short_runs: bool = False, in_place: bool = False
) -> Callable[[Callable], Callable]:
    """Like `jax.jit`, but with `compiler_options`.

    JAX allows options only on the outermost program, so a nested call gets none.

    Args:
        static_argnums: The positions of the arguments that are not traced.
        short_runs: Whether the program takes longer to compile than it will ever run.
            XLA then optimises it less.
        in_place: Whether its loops update large arrays, which XLA should try hard not to copy.
    """

    def decorate(function: Callable) -> Callable:
        @functools.cache
        def jitted(tuned: bool) -> Callable:
            options = compiler_options(short_runs, in_place) if tuned else None
            return jax.jit(
                function, static_argnums=static_argnums, compiler_options=options
            )

        @functools.wraps(function)
        def call(*arguments: PyTree) -> PyTree:
            return jitted(on_cpu() and not is_staged())(*arguments)

        return call

    return decorate
