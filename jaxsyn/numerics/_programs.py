"""Compiled programs on disk, which a later process can run without tracing them.

JAX's own cache looks a program up by its traced form, so every process must trace it
again, and that takes longer than a typical solve. This store looks it up by what the
tracing depends on: the source, the libraries, the settings and the arguments' shapes.

It cannot see code that was changed in memory. Only a command, which owns its process,
may therefore turn it on. Like JAX's cache, the folder must be writable by no stranger.
"""

import contextlib
import hashlib
import importlib.metadata
import os
import pickle
import platform
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from ..model._files import replacing
from ._uncached import without_jax_cache

SUFFIX = ".program"
_PACKAGE = Path(__file__).parents[1]
# The code of these libraries, or numbers that it computes, can end up in a program.
_LIBRARIES = [
    "diffrax",
    "equinox",
    "jax",
    "jaxlib",
    "lineax",
    "numpy",
    "optimistix",
    "scipy",
]
_DIGEST_BYTES = hashlib.sha256().digest_size


class ProgramStore:
    """A folder with one file for each program: a SHA-256 checksum, and then a pickle."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._source = _source_digest()
        self._setting = _setting()
        self._loaded: dict[tuple, Callable] = {}
        self._locks: dict[tuple, threading.Lock] = {}

    def call(
        self,
        name: str,
        arguments: tuple,
        static_argnums: tuple[int, ...],
        lower: Callable[[], jax.stages.Lowered],
    ) -> Any:
        """Run the program `name` on plain arguments, and `lower` it only if it is new."""
        static = tuple(x for i, x in enumerate(arguments) if i in static_argnums)
        dynamic = tuple(x for i, x in enumerate(arguments) if i not in static_argnums)
        leaves, structure = jax.tree.flatten(dynamic)
        types = tuple((t.shape, t.dtype, t.weak_type) for t in map(jax.typeof, leaves))
        key = name, static, structure, types, jax.enable_x64.value
        # If two threads need one program, the second waits for the first to make it.
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._loaded:
                digest = hashlib.sha256(
                    repr((key, self._source, self._setting)).encode()
                )
                path = self._folder / f"{name}-{digest.hexdigest()}{SUFFIX}"
                # Values that print alike share a file, but the label tells them apart.
                label = path.name, static, _static_fields(structure)
                if program := _read(path, label, dynamic):
                    # XLA links a program when it first runs, and that can still fail.
                    with contextlib.suppress(jax.errors.JaxRuntimeError):
                        result = jax.block_until_ready(program(*dynamic))
                        self._loaded[key] = program
                        return result
                self._loaded[key] = self._compile(lower(), path, label)
        return self._loaded[key](*dynamic)

    def _compile(
        self, lowered: jax.stages.Lowered, path: Path, label: tuple
    ) -> Callable:
        # A call to LAPACK or to Python works only in a process that has lowered it.
        if "custom_call" in lowered.as_text():
            return lowered.compile()
        # A program that came from JAX's cache loses its machine code if it is saved again.
        with without_jax_cache():
            compiled = lowered.compile()
        if _source_digest() == self._source:  # no file was edited since the start
            _write(path, label, compiled)
        return compiled


def _read(path: Path, label: tuple, arguments: tuple) -> Callable | None:
    """The stored program, or None if it is missing, is damaged or has another label."""
    with contextlib.suppress(Exception):  # whatever failed, compiling is the remedy
        data = path.read_bytes()
        checksum, content = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
        if hashlib.sha256(content).digest() != checksum:
            return None
        stored_label, code, outputs = pickle.loads(content)
        if stored_label == label:
            inputs = jax.tree.structure((arguments, {}))
            return serialize_executable.deserialize_and_load(code, inputs, outputs)
    return None


def _write(path: Path, label: tuple, compiled: jax.stages.Compiled) -> None:
    with contextlib.suppress(Exception):  # a program that is not kept costs only time
        code, _, outputs = serialize_executable.serialize(compiled)
        content = pickle.dumps((label, code, outputs))
        # Not everything survives pickling: the structure of an Equinox module does not.
        if pickle.loads(content) == (label, code, outputs):
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as scratch:
                scratch.write_bytes(hashlib.sha256(content).digest() + content)


def _static_fields(structure: Any) -> list:
    """The values that the structure of a pytree holds, such as a scheme's graph."""
    _, own = structure.node_data() or (None, None)
    return [jax.tree.leaves(own), *map(_static_fields, structure.children())]


def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _setting() -> tuple:
    """Everything outside jaxsyn that a compiled program depends on."""
    prefixes = "JAX", "XLA", "EQX"
    return (
        sys.version,
        [importlib.metadata.version(name) for name in _LIBRARIES],
        sorted(jax.config.values.items()),
        sorted(item for item in os.environ.items() if item[0].startswith(prefixes)),
        # Machine code suits one processor, and several machines may share a home folder.
        platform.uname(),
        np.show_config("dicts").get("SIMD Extensions"),
    )


_store: ProgramStore | None = None


def current_store() -> ProgramStore | None:
    """The store that `keeping_programs` has opened, if any."""
    return _store


@contextlib.contextmanager
def keeping_programs(folder: Path) -> Iterator[None]:
    """Within this block, functions under `tuned_jit` keep their programs in `folder`."""
    global _store
    before, _store = _store, ProgramStore(folder)
    try:
        yield
    finally:
        _store = before
