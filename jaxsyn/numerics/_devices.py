"""One function over many items, on every core, device and host."""

import functools
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree
from tqdm import tqdm

from ._precision import is_traced
from ._tuning import compiler_options, on_cpu

_CPU_MEMORY = 2**29  # bytes for the batch of one core; a CPU device reports no limit
_MEMORY_SHARE = 0.25  # of an accelerator; the rest is for XLA's copies, and the user
_AXIS = "items"


def map_batches(
    function: Callable[..., PyTree],
    items: PyTree,
    *shared: Any,
    item_bytes: int,
    cpu_batch: int = 1,
    max_batch: int | None = None,
    progress: str | None = None,
) -> PyTree:
    """`function(item, *shared)` for each item along the leading axis, stacked.

    An accelerator takes a batch in lockstep, under vmap. A CPU core takes its items in
    turn, so that each loop ends as soon as its own item is done.

    A plain call gives NumPy arrays, the same on every host. Under jit, vmap or grad it
    is `jax.lax.map` on one device.

    Args:
        function: Compiled once for each shape, so define it at module level.
        items: Arrays with a common leading axis.
        shared: Arrays among them are traced; anything else must be hashable.
        item_bytes: The memory that one item needs, which bounds a batch.
        cpu_batch: The batch of a CPU core. Raise it where an item is so quick that the
            fraction of a millisecond for starting a batch would show.
        max_batch: A further bound on the batch of any device.
        progress: The label of a progress bar, shown on a terminal only.
    """
    count = len(jax.tree.leaves(items)[0])
    traced = is_traced(items, shared)
    devices = 1 if traced else jax.device_count()
    batch = batch_size(math.ceil(count / devices), item_bytes, cpu_batch)
    batch = min(batch, max_batch or batch)
    if traced:
        lockstep = None if on_cpu() else min(batch, count)
        return jax.lax.map(lambda x: function(x, *shared), items, batch_size=lockstep)

    mesh = Mesh(np.array(jax.devices()), (_AXIS,))
    items = jax.tree.map(np.asarray, items)
    arrays, static = eqx.partition(shared, eqx.is_array)
    arrays = jax.device_put(arrays, NamedSharding(mesh, PartitionSpec()))
    # All batches have one shape. Few items leave them part empty, so no core is idle.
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
    program, x64 = lowered.compile(compiler_options()), jax.enable_x64.value
    results = jax.tree.map(
        lambda leaf: np.empty((count, *leaf.shape[1:]), leaf.dtype), lowered.out_info
    )

    def run(start: int) -> int:
        with jax.enable_x64(x64):  # the setting is local to a thread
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


def batch_size(count: int, item_bytes: int, cpu_batch: int) -> int:
    """How many of its `count` items a device takes at once."""
    if on_cpu():
        return max(1, min(cpu_batch, _CPU_MEMORY // item_bytes))
    stats = jax.local_devices()[0].memory_stats() or {}
    memory = _MEMORY_SHARE * stats.get("bytes_limit", 2**32)
    # Powers of two, so that few counts need a program of their own.
    fitting = math.floor(math.log2(max(1, memory / item_bytes)))
    return 2 ** min(fitting, math.ceil(math.log2(count)))


def _threads() -> int:
    """JAX shows all cores as one device, on which a loop keeps only one core busy."""
    if jax.device_count() > 1 or not on_cpu():
        return 1
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _sharded(
    function: Callable[..., PyTree],
    static: tuple[tuple[Any, ...], Any],
    mesh: Mesh,
    inputs: tuple[PyTree, jax.Array],
    arrays: PyTree,
) -> PyTree:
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
