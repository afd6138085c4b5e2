"""The geometry that particles use where a synapse leaves it out."""

import math

import numpy as np

from ..model._geometry import Geometry, rows_for
from ..model._parameters import Synapse, area_of, geometry_of, populations_of, side_for
from ..model._placement import closest_pair, positions_of

# The paper's synapses cover 15% to 44% of the wall.
_COVERAGES = (0.149, 0.45)
# Up to this value of κa r / (D coverage²), diffusion towards a disc slows binding by
# less than about 2%. S1 has 0.16.
_DISC_LIMIT = 0.2
# Discs in a cleft of its own are as large as they fit, up to this radius in µm. The smaller they
# are, the more diffusion towards them slows binding, and the more attempts miss them.
_LARGEST_PLACED = 0.01


def side_of(synapse: Synapse) -> float | None:
    """The side of the synapse's cleft in µm, or None if its rates do not depend on the area."""
    if synapse.scheme is None and synapse.cleft_area is None:
        return None
    return math.sqrt(area_of(synapse))


def fitted_geometry(geometry: Geometry, synapse: Synapse) -> Geometry:
    """The geometry with no field left out. The synapse sets the side if it has an area."""
    area = side_of(synapse) and area_of(synapse)
    radius = float(geometry.receptor_radius)
    side = side_for(geometry, area)
    if area is None:
        return geometry.replace(lateral_size=side, receptor_radius=radius)
    if geometry._leaves_out("receptor_radius") and geometry.receptor_positions is None:
        radius = side * _largest_radius(int(synapse.receptors))
    return geometry.replace(lateral_size=side, receptor_radius=radius)


def _largest_radius(receptors: int) -> float:
    """The radius of the discs, as a share of the side."""
    # Discs are as large as the paper's coverages and the rows allow. Diffusion then
    # limits their rates least, and the fewest attempts miss them.
    return min(
        math.sqrt(_COVERAGES[1] / (math.pi * receptors)), 0.5 / rows_for(receptors)
    )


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


def with_discs(synapse: Synapse) -> Geometry:
    """The geometry of a synapse that has one, or has populations, with no field left out."""
    geometry = geometry_of(synapse)
    if not geometry._leaves_out("receptor_radius"):
        return geometry
    side = geometry.lateral_size
    points = np.vstack(list(positions_of(populations_of(synapse), side).values()))
    room = min(closest_pair(points)[0] / 2, side / 2 - np.abs(points).max())
    return geometry.replace(receptor_radius=min(room, _LARGEST_PLACED))
