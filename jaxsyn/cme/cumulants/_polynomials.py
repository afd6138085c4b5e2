"""Polynomials in several variables, cut at a total degree.

A polynomial is the vector of its coefficients, in the order of rising degree, so a
shorter vector is the same polynomial cut at a lower degree. Every operation is a few
gathers from fixed tables. None scatters, so all of them fit into one CPU kernel.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ...numerics._light import Values

Monomial = tuple[int, ...]  # its variables in rising order, each as often as its power

# A table of up to so many rows becomes straight code. A longer one stays a loop, since
# unrolling it only takes longer to compile.
_UNROLLED = 8


def term_count(variables: int, degree: int) -> int:
    return math.comb(variables + degree, degree)


class Polynomials:
    """The operations on polynomials of up to this degree. Get one from `polynomials`."""

    def __init__(self, variables: int, degree: int) -> None:
        self.variables, self.degree = variables, degree
        self.monomials: list[Monomial] = [
            monomial
            for d in range(degree + 1)
            for monomial in itertools.combinations_with_replacement(range(variables), d)
        ]
        self._places = {monomial: i for i, monomial in enumerate(self.monomials)}
        self.powers = np.array(
            [np.bincount(np.array(m, int), minlength=variables) for m in self.monomials]
        )
        self.degrees = self.powers.sum(1)

    def __len__(self) -> int:
        return len(self.monomials)

    @property
    def lower(self) -> "Polynomials":
        """The polynomials of one degree less."""
        return polynomials(self.variables, self.degree - 1)

    def place(self, variables: Iterable[int]) -> int:
        """Where the product of these variables has its coefficient."""
        return self._places[tuple(sorted(variables))]

    def of_degree(self, degree: int) -> slice:
        """Where the terms of this degree are."""
        return slice(*np.searchsorted(self.degrees, [degree, degree + 1]).tolist())

    def gradient(self, p: Float[Array, "terms"], by: Sequence[int]) -> Array:
        """The derivative of `p` by each of some variables, one degree lower."""
        return gather(p, self._raised_places[by]) * (self.lower.powers.T[by] + 1.0)

    def raised(self, factors: Float[Array, "some lower"], first: int = 0) -> Array:
        """Multiply factor i by variable `first` + i, and sum. That raises the degree by one."""
        places, used = self._raising_table(first, len(factors))
        flat = factors.reshape(-1)
        return total(gather(flat, p) * u for p, u in zip(places, used, strict=True))

    def product(self, p: Float[Array, "terms"], many: Float[Array, "n terms"]) -> Array:
        """The product of `p` with each of `many`, cut at this degree."""

        def add(so_far: Array, row: tuple) -> tuple[Array, None]:
            left, right, used = row
            return so_far + (used * gather(p, left))[None] * gather(many, right), None

        table = self._product_table
        if len(table[0]) > _UNROLLED:
            return lax.scan(add, p[0] * many, table)[0]
        return functools.reduce(
            lambda so_far, row: add(so_far, row)[0],
            zip(*table, strict=True),
            p[0] * many,
        )

    def along(self, directions: np.ndarray) -> Float[np.ndarray, "directions terms"]:
        """The value of each monomial at each of some points."""
        powers = directions[..., None] ** np.arange(self.degree + 1)
        return math.prod(powers[:, v, self.powers[:, v]] for v in range(self.variables))  # type: ignore[return-value]

    @functools.cached_property
    def _raised_places(self) -> np.ndarray:
        return np.array(
            [
                [self.place((*monomial, variable)) for monomial in self.lower.monomials]
                for variable in range(self.variables)
            ],
            np.int32,
        )

    def _raising_table(self, first: int, count: int) -> list[np.ndarray]:
        sources: list[list[tuple]] = [[] for _ in self.monomials]
        for source, place in enumerate(self._raised_places[first : first + count].flat):
            sources[place].append((source,))
        return _rectangular(sources)

    @functools.cached_property
    def _product_table(self) -> tuple[np.ndarray, ...]:
        """For each monomial, the ways to split it whose first part is not 1."""

        def splits(monomial: Monomial) -> list[tuple]:
            runs = [tuple(run) for _, run in itertools.groupby(monomial)]
            cuts = itertools.product(*(range(len(run) + 1) for run in runs))
            parts = [list(zip(runs, cut, strict=True)) for cut in cuts][1:]
            return [
                (
                    self.place(v for run, n in part for v in run[:n]),
                    self.place(v for run, n in part for v in run[n:]),
                )
                for part in parts
            ]

        return tuple(_rectangular([splits(monomial) for monomial in self.monomials]))


polynomials = functools.lru_cache(maxsize=64)(Polynomials)


def total(terms: Iterable[Array]) -> Array:
    """A sum as single additions. XLA hands a large reduction to a library instead."""
    return functools.reduce(jnp.add, terms)


def widened(p: Array, terms: int) -> Array:
    """Pad polynomials with zeros for the higher degrees, up to so many `terms`."""
    return jnp.pad(p, [(0, 0)] * (p.ndim - 1) + [(0, terms - p.shape[-1])])


def gather(p: Array, places: Values) -> Array:
    """`p[..., places]`, for places that are known to be in range."""
    return p.at[..., places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _rectangular(lists: list[list[tuple]]) -> list[np.ndarray]:
    """Ragged lists of tuples as one table for each item, and a table of which are used."""
    longest = max(lists, key=len)
    tables = np.zeros((len(longest[0]), len(longest), len(lists)), np.int32)
    used = np.zeros(tables.shape[1:])
    for column, entries in enumerate(lists):
        if entries:
            tables[:, : len(entries), column] = np.transpose(entries)
            used[: len(entries), column] = 1
    return [*tables, used]
