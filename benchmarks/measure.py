"""What the benchmarks share: clocks, memory, and fresh processes."""

import multiprocessing
import os
import platform
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax


def hardware():
    name = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        lines = [x for x in info.read_text().splitlines() if x.startswith("model name")]
        name = lines[0].partition(": ")[2] if lines else name
    devices = jax.devices()
    return (
        f"{name}, {os.cpu_count()} cores; JAX {jax.__version__} on "
        f"{len(devices)} × {devices[0].device_kind}"
    )


def once(function):
    """Seconds for one call."""
    start = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - start


def timed(function, repeats=7):
    """Seconds for the best of several warm calls, and what the first took beyond that."""
    first = once(function)
    warm = min(once(function) for _ in range(repeats))
    return warm, max(first - warm, 0)


def peak_memory(who=resource.RUSAGE_SELF):
    """In GB, on the host."""
    return (
        resource.getrusage(who).ru_maxrss
        * (1 if sys.platform == "darwin" else 1024)
        / 1e9
    )


def _in_child(function, arguments):
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    line = function(*arguments)
    memory = f"peak memory {max(peak_memory(), peak_memory(resource.RUSAGE_CHILDREN)):.2f} GB"
    if stats := jax.devices()[0].memory_stats():
        memory += f" and {stats['peak_bytes_in_use'] / 1e9:.2f} GB on the device"
    return f"{line}; {memory}"


def report(function, *arguments):
    """Print the line that `function` returns in a new process, with its peak memory."""
    # BLAS threads gain the baseline nothing, and on a busy machine they slow it badly.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as pool:
        print(pool.submit(_in_child, function, arguments).result(), flush=True)
