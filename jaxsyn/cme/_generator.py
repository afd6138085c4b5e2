"""The reactions, and the banded operator that they make on a window."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..diffusion._kinetics import Kinetics
from ..numerics._kernel import block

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
    """An operator on a window, as coefficients that depend on the column alone."""

    occupied: Float[Array, "columns"]
    # Each reaction's rate per source and per target: a scalar if it is the same for all.
    leaving: tuple[Float[Array, "#columns"], ...]
    arriving: tuple[Float[Array, "#columns"], ...]
    staying: Float[Array, "fields columns"]  # the diagonal, but for solutes' reactions
    forcing: Float[Array, "fields columns"] | None

    def affine(self, factor: Array, shift: Array) -> "Columns":
        """factor · A + shift."""
        scaled = jax.tree.map(lambda rates: factor * rates, self)
        return scaled._replace(occupied=self.occupied, staying=scaled.staying + shift)

    def part(self, left: Array, width: int) -> "Columns":
        """On `width` of the columns, from `left` on."""

        def cut(x: Array) -> Array:
            *leading, _ = x.shape
            return block(x, (*leading, width), *(0 for _ in leading), left)

        return jax.tree.map(lambda x: cut(x) if x.ndim else x, self)


def columns(
    kinetics: Kinetics,
    response: Filter | None,
    centre: Array,
    occupied: Float[Array, "columns"],
    high: Array,
) -> Columns:
    """The generator A. What steps off the columns up to `high` is lost."""

    def arriving(reaction: Reaction) -> Array:
        rate = reaction.rate(kinetics, occupied - reaction.do)
        return jnp.where(occupied <= high, rate, 0.0) if reaction.do > 0 else rate

    leaving = tuple(r.rate(kinetics, occupied) for r in REACTIONS)
    alone = [x for r, x in zip(REACTIONS, leaving, strict=True) if not r.per_solute]
    staying = -sum(alone[1:], alone[0])
    operator = Columns(
        occupied, leaving, tuple(map(arriving, REACTIONS)), staying[None], None
    )
    if response is None:
        return operator
    order = jnp.arange(MOMENTS + 1.0)[:, None]
    decay = (response.leak + response.shunt * occupied)[None]
    drive = occupied[None] - decay * centre
    return operator._replace(
        staying=operator.staying - order * decay, forcing=order * drive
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
) -> Float[Array, "fields rows columns"]:
    """The operator applied to the fields, on rows with that many `transmitters`.

    `fields(dn, do)` gives their values at (n + dn, o + do), and `paired` the same times
    the pair rate. States with o > n have no inflow, so they stay empty.
    """
    here = fields(0, 0)
    total = operator.staying[:, None] * here
    gains, losses = [], []  # per solute molecule, of which a source has one more
    for reaction, leaving, arriving in zip(
        REACTIONS, operator.leaving, operator.arriving, strict=True
    ):
        values = paired if reaction.paired else fields
        gain = jnp.reshape(arriving, (1, 1, -1)) * values(-reaction.dn, -reaction.do)
        if reaction.per_solute:
            gains.append(gain)
            losses.append(jnp.reshape(leaving, (1, 1, -1)) * values(0, 0))
        else:
            total += gain
    if operator.forcing is not None:
        total += operator.forcing[:, None] * jnp.pad(
            here[:-1], ((1, 0), (0, 0), (0, 0))
        )
    gain, loss = sum(gains[1:], gains[0]), sum(losses[1:], losses[0])
    solute = transmitters[None, :, None] - operator.occupied[None, None]
    return total + (solute * (gain - loss) + gain)


def largest_exit_rate(
    operator: Columns, transmitters: Array, high: Array, pair_rate: Array
) -> Array:
    """The fastest rate of leaving a state with at most this n and o."""
    solute = jnp.maximum(transmitters - operator.occupied, 0)
    total = -operator.staying[-1]
    for reaction, rate in zip(REACTIONS, operator.leaving, strict=True):
        if reaction.per_solute:
            total += solute * rate * (pair_rate if reaction.paired else 1)
    return jnp.max(jnp.where(operator.occupied <= high, total, 0.0))
