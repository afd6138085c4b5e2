"""Compiling without JAX's cache on disk, for which JAX has only a switch for the process."""

import contextlib
import threading
from collections.abc import Iterator

import jax
from jax.experimental.compilation_cache import compilation_cache

_SWITCH = "jax_enable_compilation_cache"
_lock = threading.Lock()
_earlier: list[bool] = []  # what the switch was, as each open block found it


@contextlib.contextmanager
def without_jax_cache() -> Iterator[None]:
    """Turn JAX's cache off until every thread has left such a block."""
    with _lock:
        _earlier.append(jax.config.values[_SWITCH])
        _set(False)
    try:
        yield
    finally:
        with _lock:
            _set(_earlier.pop())  # the last to leave restores what the first one found


def _set(enabled: bool) -> None:
    jax.config.update(_SWITCH, enabled)
    compilation_cache.reset_cache()  # JAX otherwise reads the switch only once
