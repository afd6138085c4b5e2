"""The reactions, and the banded operator that they make on a window."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...model._constants import Scalar
from ...numerics._kernel import block
from .._filtered import MembraneFilter
from ._rates import Rates

# With a filter u, the state has the fields E[(u − centre)^j; n, o] up to this j.
MOMENTS = 3
LANES = 8  # widths are multiples of this, so that rows start on a 64-byte cache line


class Reaction(NamedTuple):
    """A jump in (n, o). It takes one molecule, and `rate` is the rate for each candidate."""

    dn: int  # the change of n: 0 or −1, since the tiles rely on n never rising
    do: int  # the change of o
    rate: Callable[[Rates, Array], Scalar]
    solute: bool  # whether it takes a solute molecule; if not, `rate` must be constant
    paired: bool  # whether the pair rate k(t) multiplies it


# Binding, unbinding and degradation.
REACTIONS = (
    Reaction(0, +1, lambda c, o: c.receptors - o, solute=True, paired=True),
    Reaction(0, -1, lambda c, o: c.unbinding, solute=False, paired=False),
    Reaction(-1, 0, lambda c, o: c.degradation, solute=True, paired=False),
)


class Columns(NamedTuple):
    """An operator on a window, as coefficients that depend on the column alone."""

    occupied: Float[Array, "columns"]
    # Each reaction's rate out of a column, and into it. It is a scalar if all are equal.
    leaving: tuple[Float[Array, "#columns"], ...]
    arriving: tuple[Float[Array, "#columns"], ...]
    staying: Float[Array, "#fields #columns"]  # the diagonal, without the reactions
    forcing: Float[Array, "fields columns"] | None  # how each moment drives the next

    def scaled(self, factor: Array, shift: Array, pair_rate: Array) -> "Columns":
        """The operator factor · A + shift, with `pair_rate` folded into the binding."""
        factors = [factor * pair_rate if r.paired else factor for r in REACTIONS]
        return self._replace(
            leaving=tuple(map(jnp.multiply, factors, self.leaving)),
            arriving=tuple(map(jnp.multiply, factors, self.arriving)),
            staying=factor * self.staying + shift,
            forcing=None if self.forcing is None else factor * self.forcing,
        )

    def part(self, left: Array, width: int) -> "Columns":
        """The operator on `width` of its columns, from `left` on."""

        def cut(x: Array) -> Array:
            *leading, _ = x.shape
            return block(x, (*leading, width), *(0 for _ in leading), left)

        return jax.tree.map(lambda x: cut(x) if x.ndim else x, self)


def columns(
    kinetics: Rates,
    response: MembraneFilter | None,
    centre: Array,
    occupied: Float[Array, "columns"],
    high: Array,
) -> Columns:
    """Build the generator A. Probability that binds beyond the column `high` is lost."""

    def arriving(reaction: Reaction) -> Array:
        rate = reaction.rate(kinetics, occupied - reaction.do)
        return jnp.where(occupied <= high, rate, 0.0) if reaction.do > 0 else rate

    leaving = tuple(r.rate(kinetics, occupied) for r in REACTIONS)
    operator = Columns(
        occupied, leaving, tuple(map(arriving, REACTIONS)), jnp.zeros(()), None
    )
    if response is None:
        return operator
    order = jnp.arange(MOMENTS + 1.0)[:, None]
    decay = (response.leak + response.shunt * occupied)[None]
    drive = occupied[None] - decay * centre
    return operator._replace(staying=-order * decay, forcing=order * drive)


def framed(fields: Float[Array, "fields rows columns"]) -> Array:
    """The fields with an empty row above them, and empty columns on both sides."""
    return jnp.pad(fields, ((0, 0), (1, 0), (LANES, LANES)))


def shifted(frame: Array, dn: int = 0, do: int = 0) -> Array:
    """The values at (n + dn, o + do), from `framed` fields."""
    _, rows, width = frame.shape
    return frame[:, 1 - dn : rows - dn, LANES + do : width - LANES + do]


def product(
    operator: Columns,
    transmitters: Float[Array, "rows"],
    fields: Callable[[int, int], Float[Array, "fields rows columns"]],
    paired: Callable[[int, int], Float[Array, "fields rows columns"]],
) -> Float[Array, "fields rows columns"]:
    """Apply the operator to the fields, on rows with these numbers of `transmitters`.

    `fields(dn, do)` gives the values at (n + dn, o + do). `paired(dn, do)` gives the same
    values times the factor of the pair rate that is not yet in the operator. States with
    o > n have no inflow, so they stay empty.
    """
    here, bound = fields(0, 0), operator.occupied[None, None]
    # Gains and losses are per solute molecule. A source has one more than its target.
    gains, losses, others = [], [], []
    for reaction, leaving, arriving in zip(
        REACTIONS, operator.leaving, operator.arriving, strict=True
    ):
        values = paired if reaction.paired else fields
        source, target = values(-reaction.dn, -reaction.do), values(0, 0)
        if reaction.solute:
            gains.append(_on_rows(arriving) * source)
            losses.append(_on_rows(leaving) * target)
        else:
            others.append(leaving * (bound * (source - target) + source))
    others.append(_on_rows(operator.staying) * here)
    if operator.forcing is not None:
        lower = jnp.pad(here[:-1], ((1, 0), (0, 0), (0, 0)))
        others.append(_on_rows(operator.forcing) * lower)
    # In this order nearly every product fuses with a sum.
    gain = functools.reduce(jnp.add, gains)
    net = functools.reduce(jnp.subtract, losses, gain)
    solute = transmitters[None, :, None] - bound
    return solute * net + functools.reduce(jnp.add, others, gain)


def _on_rows(coefficient: Float[Array, "*fields_and_columns"]) -> Array:
    """Give a coefficient an axis of rows, along which it is constant."""
    return jnp.atleast_2d(coefficient)[:, None]


def largest_exit_rate(
    operator: Columns, transmitters: Array, high: Array, pair_rate: Array
) -> Array:
    """The fastest rate of leaving a state with at most this n and o."""
    solute = jnp.maximum(transmitters - operator.occupied, 0)
    total = -jnp.atleast_2d(operator.staying)[-1]
    for reaction, rate in zip(REACTIONS, operator.leaving, strict=True):
        molecules = solute if reaction.solute else operator.occupied
        total += molecules * rate * (pair_rate if reaction.paired else 1)
    return jnp.max(jnp.where(operator.occupied <= high, total, 0.0))
