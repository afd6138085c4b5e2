"""One kind of receptor or transporter, with its places on the wall."""

import math
import numbers
from collections.abc import Sequence
from typing import Self

import equinox as eqx
import numpy as np
from jaxtyping import Float

from ._constants import Constants, Range, Scalar, optional
from ._errors import InputError, check_known, check_type
from ._fixed import is_traced_value
from ._numbers import are_numbers, is_number
from ._scheme import Scheme

MAX_POPULATIONS = 8
MAX_PLACED = 20_000  # receptors in all populations of a cleft that has a geometry
#: The constants that a population may have in the place of the membrane's.
CHANNEL = "channel_conductance", "reversal_potential", "magnesium"
#: The fields that say where a population is. They fix the sizes of arrays.
PLACES = "receptors", "radius", "centre", "positions"


class Population(Constants):
    """Receptors of one kind, or transporters, on the postsynaptic wall.

    Give either their `positions`, or the number of `receptors`. Those are spread evenly over
    a disc if it has a `radius`, and else over the whole wall. Populations that share a disc
    are mixed evenly.

    Args:
        scheme: The states and transitions. It needs no open state.
        receptors: How many there are.
        radius: The radius of the disc that they cover, in µm.
        centre: The middle of that disc, as (y, z) in µm from the middle of the wall.
        positions: One row (y, z) for each receptor, in µm from the middle of the wall.
        channel_conductance: The conductance of an open receptor, in nS.
        reversal_potential: The potential at which its current is 0, in mV.
        magnesium: The magnesium that blocks it, in mM.

    Attributes:
        scheme: The states and transitions.
        receptors: How many there are.
        radius: The radius of their disc in µm, or None.
        centre: The middle of their disc, in µm.
        channel_conductance: Their conductance in nS, or None for the membrane's.
        reversal_potential: Their reversal potential in mV, or None for the membrane's.
        magnesium: Their magnesium in mM, or None for the membrane's.

    Examples:
        >>> uptake = js.Scheme(["F + T <-> B: 18, 0.18", "B -> F + gone: 0.18"])
        >>> js.Population(scheme=uptake, positions=[(0.3, 0.0), (0.0, 0.3)]).receptors
        2
    """

    scheme: Scheme
    receptors: int = eqx.field(static=True)
    radius: float | None = eqx.field(static=True)
    centre: tuple[float, float] = eqx.field(static=True)
    _positions: bytes | None = eqx.field(static=True, repr=False)
    channel_conductance: Scalar = optional("nS", 0)
    reversal_potential: Scalar = optional("mV")
    magnesium: Scalar = optional("mM", 0)

    def __init__(
        self,
        *,
        scheme: Scheme,
        receptors: int | None = None,
        radius: float | None = None,
        centre: Sequence[float] = (0.0, 0.0),
        positions: Sequence[Sequence[float]] | np.ndarray | None = None,
        channel_conductance: Scalar = None,
        reversal_potential: Scalar = None,
        magnesium: Scalar = None,
    ) -> None:
        check_type("scheme", scheme, Scheme)
        if is_traced_value([receptors, radius, centre, positions]):
            raise InputError(
                "a population's receptors, radius, centre and positions fix the sizes of "
                "arrays, so they cannot be traced; give them as plain numbers"
            )
        self.scheme, self.centre = scheme, _checked_centre(centre, radius)
        self.radius = None if radius is None else float(radius)
        if positions is None:
            self._positions, self.receptors = None, _checked_count(receptors)
        else:
            points = _checked_positions(positions, receptors, radius)
            self._positions, self.receptors = points.tobytes(), len(points)
        self.channel_conductance = channel_conductance
        self.reversal_potential, self.magnesium = reversal_potential, magnesium

    @property
    def positions(self) -> Float[np.ndarray, "receptors 2"] | None:
        """The positions that were given, in µm, or None."""
        if self._positions is None:
            return None
        return np.frombuffer(self._positions).reshape(-1, 2)

    def replace(self, **changes: object) -> Self:
        """A copy with some fields changed, or some of the scheme's rates by name.

        New `positions` take the place of a count and a disc.

        Args:
            **changes: The new value of each field or rate, by its name.

        Returns:
            The copy, whose values are checked like those of a new population.

        Examples:
            >>> js.presets.CENTRAL.populations["AMPA"].replace(receptors=50).receptors
            50
        """
        fields = {name: getattr(self, name) for name in ("scheme", *PLACES, *CHANNEL)}
        scheme = changes.get("scheme", self.scheme)
        if rates := {name: x for name, x in changes.items() if name not in fields}:
            assert isinstance(scheme, Scheme)
            for name in rates:
                check_known(name, [*fields, *scheme.rates], "Population field or rate")
            changes = {name: x for name, x in changes.items() if name in fields}
            changes["scheme"] = scheme.replace(**rates)
        if changes.get("positions") is not None:
            fields |= {"receptors": None, "radius": None, "centre": (0.0, 0.0)}
        return type(self)(**fields | changes)  # type: ignore[arg-type]


def _checked_count(receptors: object) -> int:
    if receptors is None:
        raise InputError("a population needs a number of receptors, or their positions")
    if isinstance(receptors, np.ndarray) and not receptors.ndim:
        receptors = receptors.item()
    if not (
        is_number(receptors)
        and isinstance(receptors, numbers.Real)
        and 1 <= float(receptors) < math.inf
        and float(receptors).is_integer()
    ):
        raise InputError(
            f"receptors must be a whole number from 1 up, but it is {receptors!r}"
        )
    return int(float(receptors))


def _checked_centre(centre: object, radius: object) -> tuple[float, float]:
    if radius is not None:
        if np.ndim(radius):  # type: ignore[arg-type]
            raise InputError(f"radius must be one number, but it is {radius!r}")
        Range("um", 0, strict=True).check("radius", radius)
    point = np.asarray(centre, float) if are_numbers(centre) else np.zeros(0)
    if point.shape != (2,) or not np.isfinite(point).all():
        raise InputError(
            f"centre must be a pair of finite numbers (y, z), but it is {centre!r}"
        )
    if radius is None and point.any():
        raise InputError("centre is the middle of a disc, so it needs a radius")
    return float(point[0]), float(point[1])


def _checked_positions(
    positions: object, receptors: object, radius: object
) -> Float[np.ndarray, "receptors 2"]:
    points = (
        np.asarray(positions, np.float64) if are_numbers(positions) else np.zeros(0)
    )
    if points.shape[1:] != (2,) or not points.size or not np.isfinite(points).all():
        raise InputError(
            "positions must have one row of two finite numbers (y, z) for each receptor"
        )
    if radius is not None:
        raise InputError("give a population either positions or a radius, not both")
    if receptors is not None and _checked_count(receptors) != len(points):
        raise InputError(
            f"positions has {len(points):,} rows, but receptors is {receptors}; leave "
            "receptors out, or give positions=None"
        )
    return points
