"""The stiff part of the hierarchy, and how to solve an implicit step for it.

Let J be the Jacobian of the means. Write the terms of degree k as a symmetric tensor. The
hierarchy is then nearly A, which is J acting on each of the k indices in turn, summed. So
exp(t A) is just exp(t J) on every index, and

    (1 − γ A)⁻¹ = ∫ exp(−s) exp(s γ A) ds        over s from 0 to ∞

A few nodes of that integral give the inverse to some per cent, which is all that Newton's
iteration needs. Unlike an eigenbasis, they exist for any J, with equal rates too.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from scipy import special

from ...numerics._kernel import one_kernel, stored
from ._polynomials import Polynomials, gather, polynomials, total

# The nodes are s = 1, 1/r, 1/r², ..., with r = 4, 8, 16, ... as wide as the rates need. The
# trapezoid rule in log s is then good to 1%, 8%, 20%, ... for real eigenvalues.
_NODES = 5
_TAYLOR_TERMS = 4  # for the exponential at the shortest node, whose norm is at most 1


class Relaxation(NamedTuple):
    """An approximate (1 − γ A)⁻¹, for cumulants up to some order."""

    # For each degree from 0 on, what exp(s γ J) does to a tensor of that degree. The matrices of
    # all nodes stand side by side, so that one product takes them all.
    columns: list[Float[Array, "monomials nodes*monomials"]]  # transposed
    rows: list[Float[Array, "monomials monomials*nodes"]]  # with the nodes' weights

    @classmethod
    def of(
        cls, jacobian: Float[Array, "n n"], gamma: Array, order: int
    ) -> "Relaxation":
        """Prepare the inverse for cumulants up to `order`."""
        fastest = 2 * order * gamma * jnp.abs(jnp.diagonal(jacobian)).max()
        octaves = jnp.maximum(jnp.ceil(jnp.log2(fastest + 1) / (_NODES - 1)), 2)
        nodes = jnp.exp2(-octaves * np.arange(_NODES - 1.0, -1, -1))
        weights = nodes * jnp.exp(-nodes)
        # The shortest node stands for all shorter ones too.
        weights = weights.at[0].divide(1 - nodes[0] / nodes[1])
        first = _exponentials(nodes[0] * gamma * jacobian, octaves.astype(int))
        powers = [jnp.ones((_NODES, 1, 1)), first]
        for degree in range(2, (order + 1) // 2 + 1):
            powers.append(stored(_next_power(first, powers[-1], degree)))
        weights = (weights / weights.sum())[None, None]
        columns = [x.transpose(2, 0, 1).reshape(x.shape[1], -1) for x in powers]
        rows = [
            (weights * x.transpose(1, 2, 0)).reshape(x.shape[1], -1) for x in powers
        ]
        return cls(columns, rows[: order // 2 + 1])

    def solve(
        self, terms: Polynomials, p: Float[Array, "terms"]
    ) -> Float[Array, "terms"]:
        """Apply the inverse to a polynomial."""
        parts = [p[:1]]
        for degree in range(1, terms.degree + 1):
            # With half of its indices for rows and half for columns, a tensor is a matrix.
            tables = _halves(terms.variables, degree)
            tensor = gather(p, tables.places) * tables.factorials
            tensor = stored(tensor)
            half = tensor @ self.columns[(degree + 1) // 2]
            whole = self.rows[degree // 2] @ half.reshape(-1, tensor.shape[1])
            parts.append(
                gather(whole.ravel(), tables.entries)
                / tables.factorials.flat[tables.entries]
            )
        return jnp.concatenate(parts)


def _exponentials(shortest: Float[Array, "n n"], octaves: Array) -> Array:
    """The exponential of `shortest`, and those of multiples that are so many octaves apart."""

    def product(left: Array, right: Array) -> Array:
        return total(left[:, i, None] * right[None, i] for i in range(len(left)))

    @one_kernel
    def squared() -> Array:
        # The exponential less 1 is carried, which keeps the slow rates beside the fast.
        excess = shortest / _TAYLOR_TERMS
        for term in range(_TAYLOR_TERMS - 1, 0, -1):
            excess = (shortest + product(shortest, excess)) / term

        def farther(excess: Array, _: None) -> tuple[Array, Array]:
            more = lax.fori_loop(0, octaves, lambda _, e: 2 * e + product(e, e), excess)
            return more, excess

        return lax.scan(farther, excess, length=_NODES)[1]

    return squared() + np.eye(len(shortest))[None]


def _next_power(matrix: Array, lower: Array, degree: int) -> Array:
    """What a matrix does to symmetric tensors of this degree, from what it does to lower ones.

    Row α holds the coefficients of the product, over the variables i in α, of Σ matrix_ij z_j.
    """
    variable, rest, used = _factors(matrix.shape[-1], degree)
    first, others = matrix[:, variable[0]], lower[:, rest[0]]
    return total(
        gather(first, v) * gather(others, r) * u[None, None]
        for v, r, u in zip(variable, rest, used, strict=True)
    )


def _monomials(terms: Polynomials, degree: int) -> list[tuple[int, ...]]:
    return terms.monomials[terms.of_degree(degree)]


@functools.cache
def _factors(variables: int, degree: int) -> np.ndarray:
    """For each monomial: each of its distinct variables, and the place of the rest of it."""
    terms = polynomials(variables, degree)
    start = terms.of_degree(degree - 1).start
    monomials = _monomials(terms, degree)
    table = np.zeros((3, min(variables, degree), len(monomials)), np.int32)
    for column, monomial in enumerate(monomials):
        for row, variable in enumerate(dict.fromkeys(monomial)):
            rest = list(monomial)
            rest.remove(variable)
            table[:, row, column] = variable, terms.place(rest) - start, 1
    return table


class _Halves(NamedTuple):
    """How the terms of one degree are laid out as a matrix."""

    places: np.ndarray  # the term at each entry
    factorials: np.ndarray  # what turns that term's coefficient into the tensor's entry
    entries: np.ndarray  # one entry for each term


@functools.cache
def _halves(variables: int, degree: int) -> _Halves:
    terms = polynomials(variables, degree)
    rows, columns = _monomials(terms, degree // 2), _monomials(terms, (degree + 1) // 2)
    places = np.array([[terms.place(a + b) for b in columns] for a in rows], np.int32)
    factorials = special.factorial(terms.powers).prod(1)[places]
    entries = np.unique(places, return_index=True)[1].astype(np.int32)
    return _Halves(places, factorials, entries)
