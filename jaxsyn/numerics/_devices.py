"""One function over many items, on every core, device and host."""

import functools
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree
from tqdm import tqdm

from ._precision import is_traced

_CPU_MEMORY = 2**29  # bytes for the batch of one core; a CPU device reports no limit
_MEMORY_SHARE = 0.25  # of an accelerator; the rest is for XLA's copies, and the user
_AXIS = "items"


def map_batches(
    function: Callable[..., PyTree],
    items: PyTree,
    *shared: Any,
    item_bytes: int,
    cpu_batch: int = 1,
    progress: str | None = None,
) -> PyTree:
    """`function(item, *shared)` for each item along the leading axis, stacked.

    A plain call gives NumPy arrays, the same on every host. Under jit, vmap or grad it
    is `jax.lax.map` on one device.

    Args:
        function: Compiled once for each shape, so define it at module level.
        items: Arrays with a common leading axis.
        shared: Arrays among them are traced; anything else must be hashable.
        item_bytes: The working memory of one item, which bounds a batch.
        cpu_batch: The most items that one CPU core takes in lockstep, under vmap. At 1
            there is no vmap, so each loop ends as soon as its own item is done.
        progress: The label of a progress bar, shown on a terminal only.
    """
    count = len(jax.tree.leaves(items)[0])
    if is_traced(items, shared):
        batch = min(count, batch_size(count, item_bytes, cpu_batch))
        return _map(lambda item: function(item, *shared), items, batch)

    mesh = Mesh(np.array(jax.devices()), (_AXIS,))
    stride = mesh.size * batch_size(math.ceil(count / mesh.size), item_bytes, cpu_batch)
    items = jax.tree.map(np.asarray, items)
    arrays, static = eqx.partition(shared, eqx.is_array)
    arrays = jax.device_put(arrays, NamedSharding(mesh, PartitionSpec()))

    def batch_at(start: int) -> PyTree:
        # The last batch repeats its last item, so that all have one shape.
        rows = np.minimum(np.arange(start, start + stride), count - 1)
        chosen = jax.tree.map(lambda leaf: leaf[rows], items)
        return jax.device_put(chosen, NamedSharding(mesh, PartitionSpec(_AXIS)))

    leaves, structure = jax.tree.flatten(static)
    lowered = _sharded.lower(
        function, (tuple(leaves), structure), mesh, batch_at(0), arrays
    )
    program, x64 = lowered.compile(), jax.enable_x64.value
    results = jax.tree.map(
        lambda leaf: np.empty((count, *leaf.shape[1:]), leaf.dtype), lowered.out_info
    )

    def run(start: int) -> int:
        with jax.enable_x64(x64):  # the setting is local to a thread
            batch = program(batch_at(start), arrays)
            batch = multihost_utils.process_allgather(batch, tiled=True)
        size = min(stride, count - start)
        for whole, part in zip(*map(jax.tree.leaves, (results, batch)), strict=True):
            whole[start : start + size] = part[:size]
        return size

    hidden = True if progress is None or jax.process_index() else None
    with (
        tqdm(total=count, desc=progress, disable=hidden, leave=False) as bar,
        ThreadPoolExecutor(_threads()) as pool,
    ):
        for size in pool.map(run, range(0, count, stride)):
            bar.update(size)
    return results


def batch_size(count: int, item_bytes: int, cpu_batch: int) -> int:
    """How many of its `count` items a device takes at once."""
    device = jax.local_devices()[0]
    if device.platform == "cpu":
        return max(1, min(cpu_batch, _CPU_MEMORY // item_bytes))
    memory = _MEMORY_SHARE * (device.memory_stats() or {}).get("bytes_limit", 2**32)
    # Powers of two, so that few counts need a program of their own.
    fitting = math.floor(math.log2(max(1, memory / item_bytes)))
    return 2 ** min(fitting, math.ceil(math.log2(count)))


def _threads() -> int:
    """JAX shows all cores as one device, on which a loop keeps only one core busy."""
    if jax.device_count() > 1 or jax.default_backend() != "cpu":
        return 1
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _map(function: Callable[[PyTree], PyTree], items: PyTree, batch: int) -> PyTree:
    return jax.lax.map(function, items, batch_size=batch if batch > 1 else None)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _sharded(
    function: Callable[..., PyTree],
    static: tuple[tuple[Any, ...], Any],
    mesh: Mesh,
    items: PyTree,
    arrays: PyTree,
) -> PyTree:
    def on_device(items: PyTree, arrays: PyTree) -> PyTree:
        shared = eqx.combine(arrays, jax.tree.unflatten(static[1], static[0]))
        batch = len(jax.tree.leaves(items)[0])
        return _map(lambda item: function(item, *shared), items, batch)

    split, whole = PartitionSpec(_AXIS), PartitionSpec()
    return jax.shard_map(
        on_device, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False
    )(items, arrays)
