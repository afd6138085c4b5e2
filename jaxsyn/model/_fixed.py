"""Values that are part of a program's structure, and that no transformation traces."""

import jax

#: The row of a sweep that is being traced. A function that was traced for one sweep holds its
#: label, so `jit` must trace it anew. Making this context outdates every trace, so it is made
#: with the first synapse, and not when a user's `jit` first loads a solver.
SWEEP_ROW = jax.make_user_context(None)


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
