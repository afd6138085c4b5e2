"""The cleft in three dimensions, which the particles need and the CME leaves out."""

import math
from typing import Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Float
from scipy import spatial

from ..model._constants import Constants, constant
from ..model._errors import InputError
from ..model._numbers import are_numbers
from ..model._parameters import Synapse, area_of

# The paper's synapses cover 15% to 44% of the wall.
_COVERAGES = (0.149, 0.45)
# Up to this value of κa r / (D coverage²), diffusion towards a disc slows binding by
# less than about 2%. S1 has 0.16.
_DISC_LIMIT = 0.2
_ROUNDING = 1e-9  # a relative allowance, so that discs may touch
_SAME_SIDE = 5e-3  # a relative allowance, so that a side may be given to three digits


class _Default(float):
    """The value of a field that was left out. Its type survives copying and pickling."""


_DEFAULTS = {"lateral_size": _Default(0.15), "receptor_radius": _Default(0.0023)}  # µm


def _points(value: Any) -> Any:
    if value is not None and not are_numbers(value):
        raise InputError(
            "release_point and receptor_positions must hold pairs of numbers (y, z)"
        )
    return None if value is None else np.array(value, dtype=np.float64)


class Geometry(Constants):
    """A square cleft with reflecting sides. The defaults are the paper's.

    Points are (y, z) in µm, measured from the middle of the square.

    Attributes:
        lateral_size: The side of the square, in µm. A synapse with a scheme or a
            `cleft_area` sets it: leave it out, or give the square root of that area.
        receptor_radius: The radius of a receptor's disc, in µm. If the synapse sets the
            side, and neither a radius nor positions are given, the discs cover up to 45%
            of the wall.
        receptor_positions: The centres of the discs, one row for each receptor. By
            default they are spread evenly, in rows.
        release_point: The point of the presynaptic wall at which vesicles open.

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
        point = self.release_point
        if np.shape(point) != (2,) or not np.isfinite(point).all():
            raise InputError(
                "release_point must be a pair of finite numbers (y, z), but it is "
                f"{np.asarray(point).tolist()}"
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
        if not np.all(np.abs(self.release_point) <= half):
            raise InputError(
                f"release_point must be a pair (y, z), each from {-half:g} to {half:g} "
                f"µm, but it is {np.asarray(self.release_point).tolist()}; move it, or "
                "widen the cleft"
            )
        reach = half - self.receptor_radius * (1 - _ROUNDING)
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
        if gaps.min() < 2 * self.receptor_radius * (1 - _ROUNDING):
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
            return self.receptor_positions
        rows = _rows(receptors)
        needed = 2 * self.receptor_radius * rows
        if needed > self.lateral_size * (1 + _ROUNDING):
            raise InputError(
                f"{receptors:,} receptors of radius {self.receptor_radius:g} µm do not "
                f"fit on a wall of side {self.lateral_size:g} µm; raise lateral_size "
                f"to {needed:.6g} µm, or lower receptor_radius"
            )
        row = np.arange(receptors) * rows // receptors
        place = np.arange(receptors) - np.searchsorted(row, row)
        unit = [(place + 0.5) / np.bincount(row)[row], (row + 0.5) / rows]
        return (np.stack(unit, axis=1) - 0.5) * self.lateral_size


def _rows(receptors: int) -> int:
    return math.isqrt(receptors - 1) + 1


def side_of(synapse: Synapse) -> float | None:
    """The side of the synapse's cleft in µm, or None if its rates do not depend on the area."""
    if synapse.scheme is None and synapse.cleft_area is None:
        return None
    return math.sqrt(area_of(synapse))


def fitted_geometry(geometry: Geometry, synapse: Synapse) -> Geometry:
    """The geometry with no field left out. The synapse sets the side if it has an area."""
    side, given = side_of(synapse), float(geometry.lateral_size)
    radius = float(geometry.receptor_radius)
    if side is None:
        return geometry.replace(lateral_size=given, receptor_radius=radius)
    if not geometry._leaves_out("lateral_size"):
        if not math.isclose(given, side, rel_tol=_SAME_SIDE):
            raise InputError(
                f"lateral_size is {given:g} µm, but the synapse's cleft_area of "
                f"{side**2:g} µm² has a side of {side:.6g} µm; leave lateral_size out, or "
                f"set cleft_area to {given**2:.6g}"
            )
        side = given
    if geometry._leaves_out("receptor_radius") and geometry.receptor_positions is None:
        radius = side * _largest_radius(int(synapse.receptors))
    return geometry.replace(lateral_size=side, receptor_radius=radius)


def _largest_radius(receptors: int) -> float:
    """The radius of the discs, as a share of the side."""
    # Discs are as large as the paper's coverages and the rows allow. Diffusion then
    # limits their rates least, and the fewest attempts miss them.
    return min(math.sqrt(_COVERAGES[1] / (math.pi * receptors)), 0.5 / _rows(receptors))


def default_geometry(synapse: Synapse) -> Geometry:
    """The paper's geometry, resized only where it cannot stand for this synapse.

    Too many discs would not fit, and too few or too large ones could not give the wall
    the reactivity `binding_rate`, however reactive each one was.
    """
    paper, receptors = Geometry(), int(synapse.receptors)
    if side_of(synapse) is not None:
        return fitted_geometry(paper, synapse)
    coverage = float(np.clip(paper.coverage(receptors), *_COVERAGES))
    radius = paper.receptor_radius
    limit = _DISC_LIMIT * coverage**2 * float(synapse.diffusion_coefficient)
    if synapse.binding_rate * radius > limit:
        radius = limit / float(synapse.binding_rate)
    elif coverage == paper.coverage(receptors):
        return fitted_geometry(paper, synapse)
    side = radius * math.sqrt(math.pi * receptors / coverage)
    return Geometry(lateral_size=side, receptor_radius=radius)
