"""Many tiny matrices at once.

Their two axes come first and the axes that count them last, where products vectorise.
"""

import functools
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree


def matmul(a: Array | np.ndarray, b: Array | np.ndarray) -> Array:
    """The matrix product over the leading axes."""
    terms: Iterator[PyTree] = (a[:, k, None] * b[None, k] for k in range(len(b)))
    return functools.reduce(jnp.add, terms)


def identity_like(matrices: Array) -> np.ndarray:
    """An identity that broadcasts against the matrices."""
    n = len(matrices)
    return np.eye(n).reshape(n, n, *(1,) * (matrices.ndim - 2))


def inverse(matrices: Array) -> Array:
    """The inverses of matrices whose leading minors are positive, so without pivots."""
    unit = identity_like(matrices)
    for i in range(len(matrices)):
        # Gauss–Jordan elimination in place: column i makes way for that of the inverse.
        in_row, in_column = unit[:, i, None] > 0, unit[None, i] > 0
        row = jnp.where(in_column, 1, matrices[None, i]) / matrices[None, None, i, i]
        others = jnp.where(in_column, 0, matrices) - matrices[:, i, None] * row
        matrices = jnp.where(in_row, row, others)
    return matrices
