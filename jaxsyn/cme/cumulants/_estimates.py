"""Estimates of the l1 error of a pmf that comes from cutting T at its order.

The cut has two effects: the terms beyond the order are missing, and the known terms lack
their influence. The constants were set on 550 random synapses, other than those that
benchmarks/honesty.py tests them on.

Both effects are sizes of terms. A count's generating function is (1 + p w)^n exp(Σ t_k u^k), with
w = z − 1 and u = w / (1 + p w). So t_k multiplies w^k (1 + p w)^(n − k), which is the k-th
difference of Binomial(n − k, p). That difference is Binomial(n, p) times a Krawtchouk polynomial,
whose mean square is k! / Π (1 − j / n) σ², over j from 0 to k − 1. By Cauchy and Schwarz, its l1
norm is at most the root of that. It is also at most 2^k, since each difference doubles it at most.
The size of a term is |t_k| times the smaller bound.

Each row of an array is one distribution. `xp` is NumPy or `jax.numpy`.
"""

from types import ModuleType

import numpy as np
from jaxtyping import Float

from ...model._constants import Scalar
from ...numerics._light import Values, frozen
from ._counts import Counts

# Terms are taken to shrink this much more slowly than they have so far.
_SHRINK_MARGIN = 1.25
# While the hierarchy converges well, the mean and the variance make up less than this
# share of what changes from one order to the next.
_CONVERGING = 0.06
# The l1 distance of a typical synapse's open receptors from a binomial: 0.01 to 0.1.
_FIRST_ERROR = 0.03


def difference_norms(
    xp: ModuleType,
    trials: Float[Values, "rows"],
    variance: Float[Values, "rows"],
    count: int,
) -> Float[Values, "rows count"]:
    """Bounds on the l1 norm of the k-th difference of Binomial(n − k, p), from k = 0."""
    k = np.arange(count - 1)[None]
    left = xp.maximum(1 - k / xp.where(trials == 0, 1, trials)[:, None], 1e-9)
    growth = xp.sqrt((k + 1) / (left * xp.maximum(variance, 1e-9)[:, None]))
    norms = xp.minimum(xp.cumprod(growth, axis=1), 2.0 ** (k + 1))
    return xp.concatenate([1 + 0 * norms[:, :1], norms], 1)


def next_term(
    xp: ModuleType, sizes: Float[Values, "rows terms"]
) -> Float[Values, "rows"]:
    """Extrapolate the size of the first term beyond the order, from those of degree 2 up.

    The last term can be near 0 by chance, so the one before it is extrapolated as well.
    """
    shrinking = _shrinking(xp, sizes)
    carried = sizes[:, -2] * shrinking / _SHRINK_MARGIN
    return shrinking * xp.maximum(sizes[:, -1], carried)


def closure_errors(
    xp: ModuleType, counts: Counts, receptors: Scalar
) -> Float[Values, "rows marked"]:
    """The error of the known terms, for each row and each marked count.

    It shows in how they differ from the terms of one order less. The top one of those
    is itself at the cut, and overstates the error. So its difference is scaled down by
    the factor that one order gains.
    """
    mean, series, rough, receptors = frozen(
        (counts.marked[..., 0], counts.series, counts.rough, receptors)
    )
    order, variance = rough.shape[-1], mean * (1 - mean / receptors)
    variance = xp.minimum(variance, variance + 2 * series[..., 2]).ravel()
    norms = difference_norms(xp, receptors + 0 * variance, variance, order + 1)
    sizes = abs(series).reshape(norms.shape) * norms
    possible = (np.arange(order) <= receptors)[None]
    changes = (
        abs(series[..., :-1] - rough).reshape(-1, order) * norms[:, :-1] * possible
    )
    own = changes[:, :-1].sum(1) + _shrinking(xp, sizes[:, 2:]) * changes[:, -1]

    def largest(values: Values) -> Values:
        return values.reshape(mean.shape).max(1, keepdims=True)

    # Where convergence is slow, two orders can be wrong alike in one count, but hardly in
    # all. Each count is then given up to twice the error of the worst one as well.
    share = largest(changes[:, :3].sum(1)) / (largest(changes.sum(1)) + 1e-300)
    doubt = xp.minimum((share / _CONVERGING) ** 2, 2)
    return own.reshape(mean.shape) + doubt * largest(own)


def _shrinking(
    xp: ModuleType, sizes: Float[Values, "rows terms"]
) -> Float[Values, "rows"]:
    """The factor by which a term is smaller than the one before, from the last three."""
    if sizes.shape[1] < 3:
        return xp.ones(len(sizes))
    first, second, third = (sizes[:, -3:] + 1e-300).T
    ratio = xp.maximum(second / first, xp.sqrt(third / first))
    return xp.minimum(_SHRINK_MARGIN * ratio, 1)


def pmf_gain(error: Scalar, order: int) -> Scalar:
    """The factor by which one more order is expected to lower this l1 error.

    Independent receptors, at order 1, are taken to be off by `_FIRST_ERROR`, and every order
    since to have gained alike.
    """
    return (error / _FIRST_ERROR) ** (1 / (order - 1))
