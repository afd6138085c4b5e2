"""Values that are part of a pytree's structure, and not among its leaves."""

import jax


@jax.tree_util.register_static
class FixedNumber(float):
    """A number that no transformation traces."""


@jax.tree_util.register_static
class FixedCount(int):
    """The same for a whole number."""


@jax.tree_util.register_static
class FixedNumbers(tuple):
    """The same for several numbers."""


def is_traced_value(values: object) -> bool:
    """Whether a JAX transformation is tracing any of these values."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))
