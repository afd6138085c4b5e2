"""Parameter sweeps over every core, device and host."""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import PyTree

from ..model._errors import InputError, check_count
from ..model._numbers import holds_boolean
from ..model._times import Numbers
from ..numerics._devices import map_batches
from ..numerics._light import Values, namespace
from ..numerics._precision import in_float64
from ._warnings import gathered, in_row

_SOLVE_BYTES = 2**27  # generous for a synapse of S0's size, with its derivatives


@in_float64
def sweep(
    function: Callable[[PyTree], PyTree],
    values: PyTree,
    *,
    batch_size: int | None = None,
    progress: bool = False,
) -> PyTree:
    """Call a function on each of many values, spread over every core, device and host.

    The result is that of `jax.vmap(function)(values)`, however many devices there are.
    Each function compiles once. If solves miss their tolerance, one warning names their rows.

    Args:
        function: A function of one value, which JAX can trace. A solve inside it needs
            a `plan`.
        values: An array, or a tuple or dict of arrays, with one row for each call.
        batch_size: The most calls that a device takes at once. By default it follows the
            device's memory, for windows of about S0's size. Cumulants need far less, so raise it
            for them on a GPU.
        progress: Whether to show a progress bar on a terminal.

    Returns:
        What `function` returns, with a leading axis added that runs over the values.

    Examples:
        >>> def time_constant(leak):
        ...     return 1 / js.Membrane(leak_conductance=leak).leak_rate
        >>> np.round(js.sweep(time_constant, [5e-4, 1e-3]), 1).tolist()
        [20.0, 10.0]
    """
    if batch_size is not None:
        check_count("batch_size", batch_size, 1, 10**6)
    xp = namespace(values)

    def as_array(given: Numbers) -> Values:
        array = xp.asarray(given)
        if array.dtype != np.bool_ and holds_boolean(given):
            raise InputError("values must not mix numbers with True or False in a list")
        return array

    values = jax.tree.map(as_array, values, is_leaf=lambda x: isinstance(x, list))
    lengths = {np.shape(leaf)[:1] for leaf in jax.tree.leaves(values)}
    if len(lengths) != 1 or lengths & {(), (0,)}:
        raise InputError(
            "values must be arrays with the same number of rows, one for each call, "
            f"but their leading shapes are {sorted(lengths)}"
        )
    label = "sweep" if progress else None
    with gathered(len(jax.tree.leaves(values)[0])) as rows:
        found = map_batches(
            _labelled,
            (rows, values),
            jax.tree_util.Partial(function),
            item_bytes=_SOLVE_BYTES if batch_size is None else 1,
            max_batch=batch_size,
            progress=label,
        )
    return jax.device_put(found)


def _labelled(item: tuple[jax.Array, PyTree], function: Callable) -> PyTree:
    row, value = item
    with in_row(row):
        return function(value)
