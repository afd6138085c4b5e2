"""Mapping a function over many items, on every core, device and host."""

import functools
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree
from tqdm import tqdm

from ._backend import chosen_platform, on_cpu
from ._precision import is_traced
from ._tuning import compiler_options

# These three are cautious guesses, not measurements. They bound only the size of a batch.
_CPU_MEMORY = 2**29  # bytes for the batch of one core, since a CPU reports no limit
# An accelerator that does not state its memory is taken to have so many bytes.
_ACCELERATOR_MEMORY = 2**32
# A batch may take this share of an accelerator's memory. XLA's copies and the user need the rest.
_MEMORY_SHARE = 0.25
_AXIS = "items"


def map_batches(
    function: Callable[..., PyTree],
    items: PyTree,
    *shared: PyTree,
    item_bytes: int,
    cpu_batch: int = 1,
    max_batch: int | None = None,
    progress: str | None = None,
) -> PyTree:
    """Call `function(item, *shared)` for each item along the leading axis of `items`.

    An accelerator takes a batch in lockstep, under vmap. A CPU core takes its items in
    turn, so that each loop ends as soon as its own item is done.

    Args:
        function: The function to map. Define it at module level, since each new function
            object is compiled anew.
        items: A pytree of arrays with a common leading axis.
        shared: Further arguments, which are the same for all items. Arrays among them
            are traced, and anything else must be hashable.
        item_bytes: The memory that one item needs, which bounds a batch.
        cpu_batch: How many items a CPU core takes at once. Starting a batch takes a
            fraction of a millisecond, so raise it for items that are as quick as that.
        max_batch: A further bound on the batch of any device.
        progress: The label of a progress bar, shown on a terminal only.

    Returns:
        The results, stacked. A plain call gives NumPy arrays, the same on every host.
        Under jit, vmap or grad the work stays on one device, in `jax.lax.map`.
    """
    count = len(jax.tree.leaves(items)[0])
    traced = is_traced(items, shared)
    devices = 1 if traced else len(_devices())
    batch = batch_size(math.ceil(count / devices), item_bytes, cpu_batch)
    batch = min(batch, max_batch or batch)
    if traced:
        lockstep = None if on_cpu() else min(batch, count)
        return jax.lax.map(lambda x: function(x, *shared), items, batch_size=lockstep)

    mesh = Mesh(np.array(_devices()), (_AXIS,))
    items = jax.tree.map(np.asarray, items)
    arrays, static = eqx.partition(shared, eqx.is_array)
    arrays = jax.device_put(arrays, NamedSharding(mesh, PartitionSpec()))
    # All batches have one shape. If items are few, the batches are only partly filled,
    # so that every core gets some.
    filled = min(batch, math.ceil(count / (devices * _threads())))
    device, place = np.divmod(np.arange(devices * batch), batch)

    def batch_at(start: int) -> tuple[np.ndarray, np.ndarray, PyTree]:
        rows = start + device * filled + place
        used = (place < filled) & (rows < count)
        chosen = jax.tree.map(lambda leaf: leaf[np.minimum(rows, count - 1)], items)
        split = NamedSharding(mesh, PartitionSpec(_AXIS))
        return rows, used, jax.device_put((chosen, used), split)

    leaves, structure = jax.tree.flatten(static)
    lowered = _sharded.lower(
        function, (tuple(leaves), structure), mesh, batch_at(0)[2], arrays
    )
    program = lowered.compile(compiler_options())
    x64, default_device = jax.enable_x64.value, jax.default_device.value
    results = jax.tree.map(
        lambda leaf: np.empty((count, *leaf.shape[1:]), leaf.dtype), lowered.out_info
    )

    def run(start: int) -> int:
        # Both settings are local to a thread.
        with jax.enable_x64(x64), jax.default_device(default_device):
            rows, used, inputs = batch_at(start)
            parts = multihost_utils.process_allgather(program(inputs, arrays), True)
        for whole, part in zip(*map(jax.tree.leaves, (results, parts)), strict=True):
            whole[rows[used]] = part[used]
        return int(used.sum())

    hidden = True if progress is None or jax.process_index() else None
    with (
        tqdm(total=count, desc=progress, disable=hidden, leave=False) as bar,
        ThreadPoolExecutor(_threads()) as pool,
    ):
        for done in pool.map(run, range(0, count, devices * filled)):
            bar.update(done)
    return results


def map_items(
    function: Callable[[PyTree, PyTree], PyTree], shared: PyTree, items: PyTree
) -> PyTree:
    """Call `function(shared, item)` for a few plain items, at little cost for each call.

    The cores of a CPU take the items in turn, and call `function` as it is. An accelerator takes
    them in lockstep. Unlike `map_batches`, this stays on one device.

    Returns:
        The results, stacked as NumPy arrays.
    """
    count = len(jax.tree.leaves(items)[0])
    if not on_cpu():
        # The batch is a power of two, so that many counts share a compiled program.
        rows = np.minimum(np.arange(1 << (count - 1).bit_length()), count - 1)
        found = _in_lockstep(function, shared, jax.tree.map(lambda x: x[rows], items))
        return jax.tree.map(lambda x: np.array(x)[:count], found)
    x64, default_device = jax.enable_x64.value, jax.default_device.value

    def run(row: int) -> PyTree:
        # Both settings are local to a thread.
        with jax.enable_x64(x64), jax.default_device(default_device):
            found = function(shared, jax.tree.map(lambda x: x[row], items))
            return jax.tree.map(np.asarray, found)

    if count == 1:
        return jax.tree.map(lambda x: x[None], run(0))
    with ThreadPoolExecutor(min(count, _threads())) as pool:
        return stacked(list(pool.map(run, range(count))))


def stacked(trees: list[PyTree]) -> PyTree:
    """Plain pytrees of one structure, as one with a leading axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


@functools.partial(jax.jit, static_argnums=0)
def _in_lockstep(function: Callable, shared: PyTree, items: PyTree) -> PyTree:
    return jax.vmap(function, (None, 0))(shared, items)


def batch_size(count: int, item_bytes: int, cpu_batch: int) -> int:
    """How many of its `count` items a device takes at once."""
    if on_cpu():
        return max(1, min(cpu_batch, _CPU_MEMORY // item_bytes))
    stats = jax.local_devices(backend=chosen_platform())[0].memory_stats() or {}
    memory = _MEMORY_SHARE * stats.get("bytes_limit", _ACCELERATOR_MEMORY)
    # The size is a power of two, so that many counts share a compiled program.
    fitting = math.floor(math.log2(max(1, memory / item_bytes)))
    return 2 ** min(fitting, math.ceil(math.log2(count)))


def _devices() -> list:
    """All devices of the kind that is in use, on every host."""
    return jax.devices(chosen_platform())


def _threads() -> int:
    """How many batches to run at once.

    JAX shows all cores as one device, on which a loop keeps only one core busy.
    """
    if len(_devices()) > 1 or not on_cpu():
        return 1
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _sharded(
    function: Callable[..., PyTree],
    static: tuple[tuple[PyTree, ...], PyTree],
    mesh: Mesh,
    inputs: tuple[PyTree, jax.Array],
    arrays: PyTree,
) -> PyTree:
    """Run one batch on each device. `inputs` holds the items, and flags the real ones."""

    def on_device(inputs: tuple[PyTree, jax.Array], arrays: PyTree) -> PyTree:
        shared = eqx.combine(arrays, jax.tree.unflatten(static[1], static[0]))
        one = jax.jit(lambda item: function(item, *shared))

        def skip(item: PyTree) -> PyTree:
            return jax.tree.map(
                lambda x: jnp.zeros(x.shape, x.dtype), one.eval_shape(item)
            )

        if not on_cpu():
            return jax.vmap(one)(inputs[0])
        return jax.lax.map(lambda x: jax.lax.cond(x[1], one, skip, x[0]), inputs)

    split, whole = PartitionSpec(_AXIS), PartitionSpec()
    return jax.shard_map(
        on_device, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False
    )(inputs, arrays)
