"""Every mode of differentiation for adaptive solves that have few parameters."""

import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jax.custom_derivatives import SymbolicZero
from jaxtyping import PyTree

from ..model._errors import InputError
from ._backend import on_cpu
from ._light import Values
from ._precision import has_tracer, is_traced


def transformable(function: Callable, constants: PyTree, *arguments: PyTree) -> PyTree:
    """Call `function(constants, *arguments)` so that `grad`, `hessian` and `vmap` work.

    `constants` is a pytree of a few scalars, and `function` need only have forward
    derivatives. A single solve computes the solution together with its derivatives in
    all the constants that vary. Forward and reverse mode both multiply by that Jacobian,
    so reverse mode stores no steps, and needs memory only for the outputs.
    """
    if not is_traced(constants, arguments):
        return function(constants, *arguments)
    scalars, structure = jax.tree.flatten(constants)

    def flat(scalars: list, arguments: tuple) -> PyTree:
        return function(jax.tree.unflatten(structure, scalars), *arguments)

    @jax.custom_jvp
    def call(scalars: list, arguments: tuple) -> PyTree:
        return _one_by_one(flat, scalars, arguments)

    @functools.partial(call.defjvp, symbolic_zeros=True)
    def _(primals: tuple, tangents: tuple) -> tuple:
        if not all(isinstance(t, SymbolicZero) for t in jax.tree.leaves(tangents[1])):
            raise InputError(
                "derivatives exist in the constants, but not in times; "
                "pass the times through jax.lax.stop_gradient"
            )
        varied = [
            i for i, t in enumerate(tangents[0]) if not isinstance(t, SymbolicZero)
        ]
        if any(jnp.ndim(tangents[0][i]) for i in varied):
            # A whole array varies, as in `through_scalars`, which then serves reverse mode.
            chosen, slopes = ([x[i] for i in varied] for x in (primals[0], tangents[0]))
            along = functools.partial(_along, flat, varied, *primals)
            return jax.jvp(along, (chosen,), (slopes,))
        direction = jnp.stack([tangents[0][i] for i in varied])
        # The Jacobian is made transformable in its turn, which gives higher derivatives.
        values, jacobians = transformable(
            functools.partial(_jacobian, flat, varied), *primals
        )

        def contract(value: jax.Array, jacobian: jax.Array) -> PyTree:
            if not jnp.issubdtype(value.dtype, jnp.floating):
                return np.zeros(value.shape, jax.dtypes.float0)
            return jnp.tensordot(direction, jacobian, 1)

        return values, jax.tree.map(contract, values, jacobians)

    return call(scalars, arguments)


def through_scalars(function: Callable, constants: PyTree, ts: Values) -> PyTree:
    """Call `function(constants, ts)`, in which solves hand whole courses to one another.

    Those have forward derivatives only. So the Jacobian is taken in the numbers of `constants`
    that are traced, and the plain ones stay plain.
    """
    traced, plain = eqx.partition(constants, has_tracer, is_leaf=eqx.is_array)
    leaves, structure = jax.tree.flatten(traced)
    shapes, known_ts = [x.shape for x in leaves], None if has_tracer(ts) else ts

    def rebuilt(numbers: list[list], traced_ts: Values | None) -> PyTree:
        arrays = [jnp.stack(x).reshape(s) for x, s in zip(numbers, shapes, strict=True)]
        whole = eqx.combine(jax.tree.unflatten(structure, arrays), plain)
        return function(whole, traced_ts if known_ts is None else known_ts)

    numbers = [list(x.ravel()) for x in leaves]
    return transformable(rebuilt, numbers, ts if known_ts is None else None)


def _along(
    function: Callable,
    varied: list[int],
    scalars: list,
    arguments: tuple,
    chosen: PyTree,
) -> PyTree:
    """The function, with `chosen` at the places `varied` among its scalars."""
    changed = dict(zip(varied, chosen, strict=True))
    return function([changed.get(i, x) for i, x in enumerate(scalars)], arguments)


def _jacobian(
    function: Callable, varied: list[int], scalars: list, arguments: tuple
) -> tuple[PyTree, PyTree]:
    """The function's values, and their derivatives in the scalars at the places `varied`."""

    along = functools.partial(_along, function, varied, scalars, arguments)

    def column(direction: jax.Array) -> tuple[PyTree, PyTree]:
        point = jnp.stack([scalars[i] for i in varied])
        values, slopes = jax.jvp(along, (point,), (direction,))
        return values, jax.tree.map(
            lambda s: jnp.zeros(()) if s.dtype == jax.dtypes.float0 else s, slopes
        )

    return jax.vmap(column, out_axes=(None, 0))(jnp.eye(len(varied)))


def _one_by_one(function: Callable, *arguments: PyTree) -> PyTree:
    """Call the function so that, on a CPU, `vmap` runs its solves one after another.

    Each solve then fits the processor's cache, and none waits for a slower one.
    """
    if on_cpu() and has_tracer(arguments):
        function = sequential_vmap(function)
    return function(*arguments)
