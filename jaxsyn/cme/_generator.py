"""The reactions, and the banded operator that they make on a window."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..diffusion._kinetics import Kinetics

MOMENTS = 3
LANES = 8  # widths are multiples of this, which keeps rows aligned


class Reaction(NamedTuple):
    """A step in (n, o), at a rate of `rate(o)`, times n − o if it takes a solute one."""

    dn: int  # 0 or −1: tiles rely on molecules never coming back
    do: int
    rate: Callable[[Kinetics, Array], Any]
    per_solute: bool
    paired: bool  # whether the pair rate k(t) multiplies it


REACTIONS = (
    Reaction(0, +1, lambda c, o: c.receptors - o, per_solute=True, paired=True),
    Reaction(0, -1, lambda c, o: c.unbinding * o, per_solute=False, paired=False),
    Reaction(-1, 0, lambda c, o: c.degradation, per_solute=True, paired=False),
)


class Filter(NamedTuple):
    """A response to the occupancy, du/dt = O − (leak + shunt O) u, with rates in 1/ms.

    With one, the state carries the fields E[(u − centre)^j; n, o] for j up to `MOMENTS`.
    """

    leak: Any
    shunt: Any


class Columns(NamedTuple):
    """All that the operator needs to know of a window's columns."""

    occupied: Float[Array, "columns"]
    leaving: tuple[Float[Array, "columns"], ...]  # each reaction's rate, per source
    arriving: tuple[Float[Array, "columns"], ...]  # and per target
    damping: Float[Array, "fields columns"] | None
    forcing: Float[Array, "fields columns"] | None


def columns(
    kinetics: Kinetics,
    response: Filter | None,
    centre: Array,
    occupied: Float[Array, "columns"],
    high: Array,
) -> Columns:
    """The operator's coefficients. What steps off the columns up to `high` is lost."""

    def inside(o: Array) -> Array:
        return (o >= occupied[0]) & (o <= high)

    def rate(reaction: Reaction, o: Array) -> Array:
        return jnp.where(inside(o) & inside(occupied), reaction.rate(kinetics, o), 0.0)

    leaving = tuple(rate(r, occupied) for r in REACTIONS)
    arriving = tuple(rate(r, occupied - r.do) for r in REACTIONS)
    if response is None:
        return Columns(occupied, leaving, arriving, None, None)
    order = jnp.arange(MOMENTS + 1.0)[:, None]
    decay = jnp.where(inside(occupied), response.leak + response.shunt * occupied, 0.0)
    drive = occupied - decay * centre
    return Columns(
        occupied, leaving, arriving, order * decay[None], order * drive[None]
    )


def framed(fields: Float[Array, "fields rows columns"]) -> Array:
    """With an empty row above, and empty columns on both sides."""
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
    shift: Any = 0.0,
) -> Float[Array, "fields rows columns"]:
    """(A + shift) applied to the fields.

    `fields(dn, do)` gives their values at (n + dn, o + do), and `paired` the same times
    the pair rate. States with o > n have no inflow, so they stay empty.
    """
    solute = (transmitters[:, None] - operator.occupied[None])[None]
    here = fields(0, 0)
    total: Any = 0.0
    diagonal = shift
    for reaction, leaving, arriving in zip(
        REACTIONS, operator.leaving, operator.arriving, strict=True
    ):
        leaving, arriving = leaving[None, None], arriving[None, None]
        if reaction.per_solute:
            leaving *= solute
            arriving *= solute + (reaction.do - reaction.dn)
        if reaction.paired:
            total += arriving * paired(-reaction.dn, -reaction.do)
            total -= leaving * paired(0, 0)
        else:
            total += arriving * fields(-reaction.dn, -reaction.do)
            diagonal -= leaving
    if operator.damping is not None and operator.forcing is not None:
        diagonal -= operator.damping[:, None]
        lower = jnp.pad(here[:-1], ((1, 0), (0, 0), (0, 0)))
        total += operator.forcing[:, None] * lower
    return total + diagonal * here


def largest_exit_rate(
    operator: Columns, transmitters: Array, pair_rate: Array
) -> Array:
    """The fastest rate of leaving a state with at most this many transmitters."""
    solute = jnp.maximum(transmitters - operator.occupied, 0)
    total = 0.0 if operator.damping is None else operator.damping[-1]
    for reaction, rate in zip(REACTIONS, operator.leaving, strict=True):
        rate *= solute if reaction.per_solute else 1
        total += rate * (pair_rate if reaction.paired else 1)
    return jnp.max(total)
