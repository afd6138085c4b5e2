"""A synapse reduced to what the spatial engine needs, and the tables that follow from that."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...diffusion._chain import Chain
from ...model._constants import Scalar
from ...model._graph import Graph
from ...model._parameters import (
    Synapse,
    ambient_molecules,
    geometry_of,
    molecules_per_mm,
    populations_of,
)
from ...model._placement import positions_of
from ...model._scheme import graph, shares, step_rates
from ...numerics._light import Values
from ._lateral import Lateral

# Sites are padded to a multiple of this, so that similar counts share a compiled program.
_SITES_AT_ONCE = 32
_INSTANT = 1e12  # 1/ms; the lateral mixing of a cleft that has no geometry
# Neighbouring patches overlap by this share of their width, so that results are continuous in
# the release point.
_OVERLAP = 0.25


class Detail(NamedTuple):
    """How finely the cleft is resolved.

    Attributes:
        modes: The lateral modes of the mean density, along one side.
        noisy_modes: Those of them that fluctuate.
        patches: The rings about the release point that each population is cut into.
    """

    modes: int
    noisy_modes: int
    patches: int


class SpatialKinetics(eqx.Module):
    """Rates in 1/ms, and points in units of the side. Without a geometry, a site is a population.

    Attributes:
        transmitters: The molecules of a vesicle.
        degradation: The rate at which solute molecules are lost.
        ambient: The mean number of solute molecules at rest, or None. Modes count beyond it.
        across: D / a², the rate of mixing across the cleft.
        along: D / L², that along it.
        release_point: The middle of the disc in which vesicles open.
        release_radius: Its radius.
        rates: For each population, the rate of each edge of its graph. That of a binding is for
            one molecule that is spread over the whole wall.
        points: Where each site is.
        counts: The receptors at each site, which is 0 for those that pad the arrays.
        owners: The population of each site.
    """

    transmitters: Scalar
    degradation: Scalar
    ambient: Scalar | None
    across: Scalar
    along: Scalar
    release_point: tuple[Scalar, Scalar]
    release_radius: Scalar
    rates: tuple[tuple[Scalar, ...], ...]
    points: Float[Values, "sites 2"]
    counts: Float[Values, "sites"]
    owners: Int[Values, "sites"]
    graphs: tuple[Graph, ...] = eqx.field(static=True)
    conductances: tuple[tuple[float, ...], ...] = eqx.field(static=True)
    is_open: bool = eqx.field(static=True)

    @classmethod
    def of(cls, synapse: Synapse) -> "SpatialKinetics":
        """The kinetics of a checked synapse."""
        populations, diffusion = populations_of(synapse), synapse.diffusion_coefficient
        schemes = [x.scheme for x in populations.values()]
        counts = np.array([x.receptors for x in populations.values()], float)
        owners, points = np.arange(len(counts)), np.zeros((len(counts), 2))
        along, origin, radius, is_open = _INSTANT, np.zeros(2), 0.0, False
        if synapse.geometry is not None:
            geometry = geometry_of(synapse)
            side, is_open = float(geometry.lateral_size), geometry.sides == "open"
            points = np.vstack(list(positions_of(populations, side).values())) / side
            owners, counts = owners.repeat(counts.astype(int)), np.ones(len(points))
            spare = 0, -len(points) % _SITES_AT_ONCE
            points = np.pad(points, [spare, (0, 0)], "edge")
            owners, counts = np.pad(owners, spare, "edge"), np.pad(counts, spare)
            along, origin = diffusion / side**2, geometry.release_point / side
            radius = geometry.release_radius / side
        molecules = molecules_per_mm(synapse)
        rates = tuple(
            tuple(
                np.float64(1) * rate / (molecules if taken > 0 else 1)
                for rate, taken in zip(step_rates(x), graph(x).taken, strict=True)
            )
            for x in schemes
        )
        return cls(
            synapse.transmitters,
            synapse.degradation_rate,
            ambient_molecules(synapse),
            diffusion / synapse.cleft_width**2,
            np.float64(1) * along,
            (origin[0] + 0.5, origin[1] + 0.5),
            np.float64(radius),
            rates,
            points + 0.5,
            counts,
            owners,
            tuple(map(graph, schemes)),
            tuple(map(shares, schemes)),
            is_open,
        )

    @property
    def states(self) -> int:
        """The most states that any population has. The others are padded to so many."""
        return max(map(len, self.conductances))

    @property
    def resting_solute(self) -> Scalar:
        return 0.0 if self.ambient is None else self.ambient

    def padded(
        self, each: tuple[tuple[float, ...], ...]
    ) -> Float[np.ndarray, "populations states"]:
        return np.array(
            [np.pad(np.array(x, float), (0, self.states - len(x))) for x in each]
        )

    def at_sites(
        self, each: Float[Values, "populations *more"]
    ) -> Float[Array, "*more sites"]:
        """The values of each site's population."""
        return jnp.moveaxis(jnp.asarray(each)[self.owners], 0, -1)

    def by_conductance(self, each: tuple[Scalar, ...]) -> Float[Array, "states sites"]:
        """A value for each population, times the conductance of each of its states."""
        return self.at_sites(jnp.stack(each)[:, None] * self.padded(self.conductances))

    def at_rest(self) -> Float[Array, "states sites"]:
        """The chance of each state before any release."""
        each = (
            jnp.pad(
                Chain.of(x, rates).at_rest(x, self.ambient),
                (0, self.states - len(x.bound)),
            )
            for x, rates in zip(self.graphs, self.rates, strict=True)
        )
        return self.at_sites(jnp.stack(list(each)))

    def generators(self) -> Float[Array, "3 populations states states"]:
        """The generators of the steps that bind nothing and that bind, and the rates that free."""
        found = []
        for shape, rates in zip(self.graphs, self.rates, strict=True):
            places = np.zeros((len(rates), 3, self.states, self.states))
            for place, (i, j), taken in zip(
                places, shape.edges, shape.taken, strict=True
            ):
                place[int(taken > 0), i, [i, j]] = -1, 1
                place[2, i, j] = taken < 0
            found.append(jnp.tensordot(jnp.stack(rates), places, 1))
        return jnp.stack(found, 1)


class Layout2D(NamedTuple):
    """What stays the same through a solve. Patches are listed population by population.

    Attributes:
        shapes: The modes in y and in z at each site.
        noisy_shapes: The products of those that fluctuate.
        decay: The rate at which each product of modes decays.
        members: The receptors that each site has in each population.
        shares: The share of each site that belongs to each patch.
        weights: The share that each site has of each patch.
    """

    shapes: Float[Array, "2 sites modes"]
    noisy_shapes: Float[Array, "sites noisy"]
    decay: Float[Array, "modes modes"]
    members: Float[Array, "sites populations"]
    shares: Float[Array, "sites patches"]
    weights: Float[Array, "sites patches"]

    @classmethod
    def of(cls, kinetics: SpatialKinetics, room: Detail, used: Detail) -> "Layout2D":
        """Tables with the sizes of `room`. What lies beyond `used`, which may be traced, is 0."""
        lateral = Lateral(kinetics.is_open, room.modes)
        shapes = jnp.stack([lateral.shapes(x) for x in jnp.transpose(kinetics.points)])
        shapes *= (np.arange(room.modes) < used.modes)[None, None]
        y, z = shapes[:, :, : room.noisy_modes]
        squares = lateral.waves**2
        is_member = kinetics.owners[:, None] == np.arange(len(kinetics.graphs))[None]
        rings = _rings(kinetics, is_member, room.patches, used.patches)
        shares = (is_member[:, :, None] * rings[:, None]).reshape(len(rings), -1)
        sizes = kinetics.counts[:, None] * shares
        return cls(
            shapes,
            (y[:, :, None] * z[:, None]).reshape(len(y), -1),
            kinetics.along * np.add.outer(squares, squares) + kinetics.degradation,
            jnp.multiply(kinetics.counts[:, None], is_member),
            shares,
            sizes / (sizes.sum(0, keepdims=True) + 1e-30),
        )


def _rings(
    kinetics: SpatialKinetics, is_member: Array, room: int, used: Scalar
) -> Float[Array, "sites rings"]:
    """The share of each site in each of some equally wide rings, which span its population."""
    offsets = kinetics.points - jnp.stack(kinetics.release_point)[None]
    distance = jnp.sqrt(jnp.sum(offsets**2, 1) + 1e-12)
    own = jnp.where(is_member, distance[:, None], jnp.nan)
    nearest, furthest = (x(own, 0)[kinetics.owners] for x in (jnp.nanmin, jnp.nanmax))
    place = used * (distance - nearest) / (furthest - nearest + 1e-9)
    borders = np.arange(room + 1)[None]
    beyond = jnp.clip((place[:, None] - borders) / _OVERLAP + 0.5, 0, 1)
    beyond = jnp.where(borders == 0, 1, jnp.where(borders >= used, 0, beyond))
    return -jnp.diff(beyond, axis=1)
