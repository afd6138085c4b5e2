"""Compiling a whole loop into one CPU kernel."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.scheduling_groups import xla_metadata_call
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.typing import ArrayLike
from jaxtyping import Array, PyTree

from ._backend import on_cpu

F = TypeVar("F", bound=Callable)
T = TypeVar("T")


def one_kernel(function: F) -> F:
    """Have XLA compile `function`, loops and all, as a single CPU kernel.

    XLA otherwise dispatches each fused operation by itself, which costs as much as the
    work on a few thousand numbers. XLA makes one kernel of a small loop of its own
    accord, and the attribute `xla_cpu_small_call` asks for that whatever the size.
    Results do not change. On an accelerator, `function` is returned as it is.

    `function` must not scatter, sort, take an FFT, call LAPACK or call the host, under
    `vmap` either: a kernel cannot hold those. Nor may it reduce, or multiply as
    matrices, arrays of thousands of numbers, since XLA hands those to a library.
    """
    if not on_cpu():
        return function

    def call(*arguments: PyTree) -> PyTree:
        traced, shapes = jax.make_jaxpr(
            lambda: function(*arguments), return_shape=True
        )()

        @xla_metadata_call(xla_cpu_small_call="true", inlineable="false")
        def kernel(inputs: list) -> tuple[list, Array]:
            # XLA aborts if a kernel has an unused input, so one element of each is read.
            corners = [_corner(x) for x in inputs if jnp.size(x)]
            return jax.core.eval_jaxpr(traced.jaxpr, inputs), sum(
                corners, jnp.zeros(())
            )

        # XLA would copy a constant into the kernel, and so leave that input unused.
        inputs = lax.optimization_barrier(traced.consts)
        outputs, _ = lax.optimization_barrier(kernel(inputs))
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return call  # type: ignore[return-value]


def _corner(x: Array) -> Array:
    """The first element of an array, as a float."""
    if jnp.issubdtype(x.dtype, jax.dtypes.prng_key):
        x = jax.random.key_data(x)
    return lax.slice(x, (0,) * x.ndim, (1,) * x.ndim).reshape(()).astype(float)


def stored(arrays: T) -> T:
    """Make XLA compute these arrays once and keep them in memory, on a CPU.

    XLA otherwise fuses cheap operations into every one that reads them. A gather from a
    fused concatenation repeats that work for each element, and is not vectorised.
    `lax.optimization_barrier` does not help: it is removed before fusion.
    """
    if not on_cpu():
        return arrays
    return xla_metadata_call(inlineable="false")(lambda same: same)(arrays)


def take(array: ArrayLike, index: ArrayLike) -> Array:
    """Return `array[index]`, for an index that is known to be in range."""
    return lax.dynamic_index_in_dim(
        jnp.asarray(array), index, 0, False, allow_negative_indices=False
    )


def block(array: Array, shape: tuple[int, ...], *start: ArrayLike) -> Array:
    """Return the part of `array` with this `shape` that begins at `start`. It must fit."""
    return lax.dynamic_slice(
        array, _indices(array, start), shape, allow_negative_indices=False
    )


def put(array: Array, update: Array, *start: ArrayLike) -> Array:
    """Return `array` with `update` written from `start` on, in place where XLA can.

    JAX turns `dynamic_update_slice` into a scatter under `vmap`, which is slow and
    cannot go in a kernel. This stays a slice as long as `start` is not mapped.
    """
    update = lax.expand_dims(update, range(array.ndim - update.ndim))
    return _put.bind(array, update, *_indices(array, start))


def _indices(array: Array, start: tuple) -> list[Array]:
    """Pad `start` with zeros to one index for each axis.

    No arithmetic is done on the indices, since XLA fuses a `block` into a `put` only if it
    sees that both use the very same ones.
    """
    start += (0,) * (array.ndim - len(start))
    return [jnp.asarray(i, jnp.result_type(*start)) for i in start]


def _update_slice(array: Array, update: Array, *start: Array) -> Array:
    return lax.dynamic_update_slice(array, update, start, allow_negative_indices=False)


def _put_jvp(primals: Sequence, tangents: Sequence) -> tuple[Array, Array]:
    slopes = map(ad.instantiate_zeros, tangents[:2])
    return _put.bind(*primals), _put.bind(*slopes, *primals[2:])


def _put_batched(operands: Sequence, axes: Sequence) -> tuple[Array, int]:
    if any(axis is not None for axis in axes[2:]):
        return jax.vmap(_update_slice, tuple(axes))(*operands), 0
    array, update = jax.vmap(lambda *both: both, tuple(axes[:2]))(*operands[:2])
    return put(array, update, 0, *operands[2:]), 0


_put = Primitive("put")
_put.def_impl(_update_slice)
_put.def_abstract_eval(lambda array, *_: array.update(weak_type=False))
mlir.register_lowering(_put, mlir.lower_fun(_update_slice, multiple_results=False))
ad.primitive_jvps[_put] = _put_jvp
batching.primitive_batchers[_put] = _put_batched
