"""The generating function of the molecules that are left, solute or bound.

It is that of the whole synapse, G = exp(λ x) (q·y)^C exp(T(x, v)), at y_i = z^b_i for a state
that holds b_i molecules. States with the same b then merge into one level, with

    x = z − 1,        q·y = 1 + Σ q_b (z^b − 1),        v_b = (z^b − 1) / (q·y)

The terms t_b x v_b are too large to expand. They stand for a receptor and the molecule that it
has just freed, so they are of the order C. They are summed instead, by giving one receptor the
generating function

    Q = q·y + f,        f = x Σ t_b (z^b − 1) / C

With φ = f / Q, that makes q·y = Q (1 − φ). So (q·y)^C = Q^C exp(−C Σ φ^j / j), and a monomial of T
with the power m in v gains the factor (1 − φ)^−m = Σ binomial(m + j − 1, j) φ^j. The first term
of the one cancels the large terms of the other, and φ counts as of degree 2 and of power 1.

What is left in the exponent is sorted by its power of 1 / Q, and its exponential is expanded in
that. A power above C would not be a polynomial in z, so the series ends there, or earlier at its
smallest terms.

Each row of an array is one distribution, and each column a frequency. `xp` is NumPy or
`jax.numpy`.
"""

import collections
import functools
from types import ModuleType

import numpy as np
from jaxtyping import Float

from ...model._constants import Scalar
from ...numerics._light import Values, frozen
from ._estimates import next_term
from ._expansion import exponential
from ._polynomials import Polynomials

_OVERFLOW = 50.0  # an exponent that only a diverging series reaches
_TERMS = 16  # of the series exp(T); one that would need more diverges before then


def left_transform(
    xp: ModuleType,
    y: Float[Values, "rows terms"],
    receptors: Scalar,
    terms: Polynomials,
    omega: np.ndarray,
    reach: Float[Values, "rows"],
) -> tuple[Values, Values]:
    """The generating function at z = exp(i omega), and its error, from `Left.levels`.

    `reach` is the share of the FFT's range that a distribution covers. With it,
    Parseval's theorem turns the size of a term into an l1 norm.
    """
    order, x = terms.degree, np.exp(1j * omega) - 1
    one, parts = _parts(y, receptors, terms, x)
    by_degree: dict[int, Values | float] = collections.defaultdict(float)
    by_power: dict[int, Values | float] = collections.defaultdict(float)
    for (degree, power), part in parts:
        by_degree[degree] += part
        by_power[power] += part

    # The series is in powers of v, since it ends at the number of receptors.
    exponent = y[:, 1:2] * x[None] + by_power[0] + receptors * xp.log(one)
    first = xp.exp(xp.where(exponent.real < _OVERFLOW, exponent, _OVERFLOW))[None]
    count = np.arange(_TERMS + 2)[:, None, None]
    series = xp.stack([by_power[power] for power in range(order + 1)])
    series = exponential(xp, series, len(count)) * first

    def norms(values: Values) -> Values:
        power = xp.sum(frozen(values.real**2 + values.imag**2), -1)
        return xp.sqrt(2 * reach[:, None] * power.T)

    sizes = norms(series) * (receptors >= count[:, 0].T)
    tails = sizes[:, order + 1 : -1] + sizes[:, order + 2 :]
    cut = xp.minimum(order + xp.argmin(tails, 1), receptors)
    last = xp.stack([by_degree[d] for d in range(max(order - 2, 2), order + 1)])
    error = 2 * tails.min(1) + next_term(xp, norms(first * last))
    whole = xp.sum(xp.where(count <= cut[None, :, None], series, 0), 0)
    return whole, xp.nan_to_num(error, nan=xp.inf)


def _parts(
    y: Float[Values, "rows terms"], receptors: Scalar, terms: Polynomials, x: np.ndarray
) -> tuple[Values, list[tuple[tuple[int, int], Values]]]:
    """The value of Q, and the parts of the exponent, each with its degree and its power."""
    order, levels = terms.degree, np.arange(1, terms.variables)
    rises = (1 + x)[None] ** levels[:, None] - 1
    with_x = np.array([terms.place([0, int(level)]) for level in levels], int)
    freeing = y[:, with_x] @ (rises * x[None]) / receptors
    one = 1 + y[:, 1 + levels] @ rises / receptors + freeing
    inverses = [1.0, 1 / one]
    for _ in range(1, order):
        inverses.append(inverses[-1] * inverses[1])
    freeing *= inverses[1]  # This is now φ.

    parts = [
        ((2 * j, j), -receptors / j * freeing**j) for j in range(1, order // 2 + 1)
    ]
    # A monomial is a number for each frequency, over a power of Q: its degree in v.
    monomials = terms.along(np.vstack([x, rises]).T).T
    for (degree, power), places in _groups(terms).items():
        part = (y[:, places] @ monomials[places]) * inverses[power]
        parts.append(((degree, power), part))
        for j in range(1, (order - degree) // 2 + 1 if power else 0):
            part = part * freeing * ((power + j - 1) / j)
            parts.append(((degree + 2 * j, power + j), part))
    return one, parts


@functools.lru_cache(maxsize=16)
def _groups(terms: Polynomials) -> dict[tuple[int, int], np.ndarray]:
    """The places of the terms that have each degree from 2 up, and each power of v."""
    in_v = terms.powers[:, 1:].sum(1)
    return {
        (degree, power): np.flatnonzero((terms.degrees == degree) & (in_v == power))
        for degree in range(2, terms.degree + 1)
        for power in range(degree + 1)
    }
