"""How results print."""

import jax
import numpy as np
from jaxtyping import PyTree

from ..numerics._light import Values


def describe(result: object, ts: Values, note: str = "", **curves: Values) -> str:
    """One line with the times of a result, and the peak of each of its curves."""
    name = type(result).__name__
    shape = np.shape(next(iter(curves.values())))
    if len(shape) != 1 or not is_plain(ts, curves):
        return f"{name}(shape {shape})"
    ts = np.asarray(ts)
    parts = [f"{len(ts)} times to {ts[-1]:g} ms"]
    for label, curve in curves.items():
        curve = np.asarray(curve)
        peak = np.argmax(np.abs(curve))
        parts.append(f"{label} peaks at {curve[peak]:.4g} at {ts[peak]:.4g} ms")
    return f"{name}({', '.join([*parts, note] if note else parts)})"


def is_plain(*trees: PyTree) -> bool:
    """Whether these hold numbers that can be read now."""
    return all(
        isinstance(leaf, np.ndarray | jax.Array)
        and not isinstance(leaf, jax.core.Tracer)
        for leaf in jax.tree.leaves(trees)
    )
