"""The cleft in three dimensions: its sides, and where vesicles open."""

import copy
import math
from typing import Any, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy import spatial

from ._constants import Constants, Range, Scalar, constant
from ._errors import InputError, check_known
from ._fixed import FixedNumber, FixedNumbers, is_traced_value
from ._numbers import are_numbers

TOUCHING = 1e-9  # a relative allowance, so that discs may touch


class _Default(float):
    """The value of a field that was left out. Its type survives copying and pickling."""


_DEFAULTS = {"lateral_size": _Default(0.15), "receptor_radius": _Default(0.0023)}  # µm


def _points(value: Any) -> Any:
    if is_traced_value(value):
        return jnp.asarray(value, float)
    if value is not None and not are_numbers(value):
        raise InputError(
            "release_point and receptor_positions must hold pairs of numbers (y, z)"
        )
    return None if value is None else np.array(value, dtype=np.float64)


def _radius(value: float) -> float:
    if is_traced_value(value) or np.ndim(value):
        raise InputError("release_radius must be one plain number, in µm")
    Range("um", 0).check("release_radius", value)
    return float(value)


class Geometry(Constants):
    """A square cleft. The defaults are the paper's closed box.

    Points are (y, z) in µm, measured from the middle of the square. As `Synapse.geometry`,
    it serves the solvers as well as the simulators, and its release point can be traced.

    Attributes:
        lateral_size: The side of the square, in µm. A synapse with a scheme or a
            `cleft_area` sets it: leave it out, or give the square root of that area.
        receptor_radius: The radius of a receptor's disc, in µm. If the synapse sets the
            side, and neither a radius nor positions are given, the discs cover up to 45%
            of the wall.
        receptor_positions: The centres of the discs, one row for each receptor. By
            default they are spread evenly, in rows.
        release_point: The point of the presynaptic wall at which vesicles open.
        sides: "closed" sides reflect molecules, and "open" ones let them escape.
        release_radius: Each vesicle opens anywhere within this distance of
            `release_point`, in µm, by chance and evenly.

    Examples:
        >>> off_centre = js.Geometry(release_point=(0.05, 0.0))
        >>> off_centre.release_point.tolist()
        [0.05, 0.0]
    """

    lateral_size: float = constant(
        "um", 0, strict=True, default=_DEFAULTS["lateral_size"]
    )
    receptor_radius: float = constant(
        "um", 0, strict=True, default=_DEFAULTS["receptor_radius"]
    )
    receptor_positions: Any = eqx.field(default=None, converter=_points, kw_only=True)
    release_point: Any = eqx.field(default=(0.0, 0.0), converter=_points, kw_only=True)
    sides: Literal["closed", "open"] = eqx.field(
        default="closed", static=True, kw_only=True
    )
    release_radius: float = eqx.field(
        default=0.0, converter=_radius, static=True, kw_only=True
    )
    # Mapping over the leaves drops the type `_Default`, but keeps this.
    _defaulted: tuple[str, ...] = eqx.field(
        default=(), static=True, repr=False, init=False
    )

    def __post_init__(self) -> None:
        names = (
            name for name in _DEFAULTS if isinstance(getattr(self, name), _Default)
        )
        self._defaulted = tuple(names)

    def __check_init__(self) -> None:
        Constants.__check_init__(self)  # Equinox would run it after this
        if np.ndim(self.lateral_size) or np.ndim(self.receptor_radius):
            raise InputError("lateral_size and receptor_radius must each be one number")
        check_known(self.sides, ("closed", "open"), "kind of sides")
        if is_traced_value(
            [self.lateral_size, self.receptor_radius, self.receptor_positions]
        ):
            raise InputError(
                "of a geometry, only release_point can be traced; give the rest as plain numbers"
            )
        point = self.release_point
        if np.shape(point) != (2,) or not (
            is_traced_value(point) or np.isfinite(point).all()
        ):
            raise InputError(
                f"release_point must be a pair of finite numbers (y, z), but it is {point}"
            )
        if self.receptor_positions is not None:
            self._check_positions(self.receptor_positions)
        # A side that is left out is the synapse's to set, so it is checked only then.
        if not self._leaves_out("lateral_size"):
            self._check_inside()

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed. Those that were left out stay so.

        Args:
            **changes: The new value of each field, by its name.

        Returns:
            The copy, whose values are checked like those of a new geometry.

        Examples:
            >>> js.Geometry().replace(lateral_size=0.3).lateral_size
            0.3
        """
        kept = {name: x for name, x in _DEFAULTS.items() if self._leaves_out(name)}
        return Constants.replace(self, **kept | changes)

    def _leaves_out(self, name: str) -> bool:
        return name in self._defaulted and getattr(self, name) == _DEFAULTS[name]

    def _check_inside(self) -> None:
        half, centres = self.lateral_size / 2, self.receptor_positions
        if not (
            is_traced_value(self.release_point)
            or holds_release(self, self.release_point)
        ):
            room = half - self.release_radius
            why = (
                ", which leaves room for release_radius"
                if self.release_radius > 0
                else ""
            )
            raise InputError(
                f"release_point must be a pair (y, z), each from {-room:g} to {room:g} "
                f"µm{why}, but it is {np.asarray(self.release_point).tolist()}; move it, or "
                "widen the cleft"
            )
        reach = half - self.receptor_radius * (1 - TOUCHING)
        if centres is not None and (outside := np.abs(centres).max(1) > reach).any():
            raise InputError(
                f"the receptor at {centres[outside][0].tolist()} does not fit on the "
                f"wall: y and z must be from {-reach:.6g} to {reach:.6g} µm, measured "
                "from the middle; move it, or raise lateral_size"
            )

    def _check_positions(self, centres: np.ndarray) -> None:
        if centres.shape[1:] != (2,) or not centres.size:
            raise InputError(
                "receptor_positions must have one row (y, z) for each receptor, but "
                f"its shape is {centres.shape}"
            )
        if not np.isfinite(centres).all():
            raise InputError("receptor_positions must be finite numbers, in µm")
        gaps = spatial.KDTree(centres).query(centres, k=2)[0][:, 1]
        if gaps.min() < 2 * self.receptor_radius * (1 - TOUCHING):
            raise InputError(
                f"the receptor at {centres[gaps.argmin()].tolist()} overlaps another, "
                f"{gaps.min():.3g} µm away; keep centres {2 * self.receptor_radius:g} "
                "µm apart, or lower receptor_radius"
            )

    def coverage(self, receptors: int) -> float:
        """The share of the postsynaptic wall that the receptors cover.

        Args:
            receptors: The number of receptors.

        Returns:
            The area of all discs divided by the area of the wall.

        Examples:
            >>> round(js.Geometry().coverage(203), 2)
            0.15
        """
        return receptors * math.pi * (self.receptor_radius / self.lateral_size) ** 2

    def centres(self, receptors: int) -> Float[np.ndarray, "receptors 2"]:
        """The centres of the receptors' discs.

        Args:
            receptors: The number of receptors. It must match `receptor_positions`, if
                those were given.

        Returns:
            One row (y, z) for each receptor, in µm from the middle of the wall.

        Examples:
            >>> js.Geometry(lateral_size=0.2).centres(4).round(3).tolist()
            [[-0.05, -0.05], [0.05, -0.05], [-0.05, 0.05], [0.05, 0.05]]
        """
        if self.receptor_positions is not None:
            if len(self.receptor_positions) != receptors:
                raise InputError(
                    f"receptor_positions has {len(self.receptor_positions)} rows, but "
                    f"the synapse has {receptors} receptors; make the two agree"
                )
            return np.asarray(self.receptor_positions)
        rows = rows_for(receptors)
        needed = 2 * self.receptor_radius * rows
        if needed > self.lateral_size * (1 + TOUCHING):
            raise InputError(
                f"{receptors:,} receptors of radius {self.receptor_radius:g} µm do not "
                f"fit on a wall of side {self.lateral_size:g} µm; raise lateral_size "
                f"to {needed:.6g} µm, or lower receptor_radius"
            )
        return in_rows(receptors) * self.lateral_size


def rows_for(receptors: int) -> int:
    return math.isqrt(receptors - 1) + 1


def in_rows(receptors: int) -> Float[np.ndarray, "receptors 2"]:
    """Points in even rows, on a square of side 1 about the origin."""
    rows = rows_for(receptors)
    row = np.arange(receptors) * rows // receptors
    place = np.arange(receptors) - np.searchsorted(row, row)
    unit = [(place + 0.5) / np.bincount(row)[row], (row + 0.5) / rows]
    return np.stack(unit, axis=1) - 0.5


def holds_release(
    geometry: Geometry, point: Float[jax.Array | np.ndarray, "2"]
) -> Scalar:
    """Whether every vesicle that opens about this point is in the cleft."""
    room = geometry.lateral_size / 2 * (1 + TOUCHING) - geometry.release_radius
    return ((-room <= point) & (point <= room)).all()


def with_fixed_sizes(geometry: Geometry) -> Geometry:
    """The geometry whose only leaf is its release point."""
    fixed = copy.copy(geometry)
    for name in _DEFAULTS:
        object.__setattr__(fixed, name, FixedNumber(getattr(geometry, name)))
    if (given := geometry.receptor_positions) is not None:
        rows = FixedNumbers(map(tuple, np.asarray(given).tolist()))
        object.__setattr__(fixed, "receptor_positions", rows)
    return fixed
