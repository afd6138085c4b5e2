"""A synapse reduced to what its dynamics depend on."""

from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from ..model._errors import InputError
from ..model._graph import Graph
from ..model._parameters import (
    Scalar,
    Synapse,
    ambient_molecules,
    is_spatial,
    molecules_per_mm,
    scheme_of,
)
from ..model._release import Release
from ..model._scheme import graph, shares, step_rates
from ..numerics._light import namespace
from ..terminal._sites import Chances, mean_vesicles
from ._chain import Chain


class Kinetics(eqx.Module):
    """Two counts, and rates in 1/ms. The cleft's width and area only scale the rates."""

    transmitters: Scalar
    receptors: Scalar
    # The rate of each edge of the graph. That of a binding is for one well-mixed molecule.
    rates: tuple[Scalar, ...]
    degradation: Scalar
    mixing: Scalar  # D / a²
    # The mean number of solute molecules at rest, if there are any.
    ambient: Scalar | None
    graph: Graph = eqx.field(static=True)
    conductances: tuple[float, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, synapse: Synapse) -> "Kinetics":
        if is_spatial(synapse):
            raise InputError(
                "this works only in the paper's closed box, with one kind of receptor that "
                "takes no molecule away. For a geometry, populations or uptake, use solve, "
                "psp, autocovariance, or simulate by particles"
            )
        scheme, molecules = scheme_of(synapse), molecules_per_mm(synapse)
        steps = zip(step_rates(scheme), graph(scheme).taken, strict=True)
        return cls(
            synapse.transmitters,
            synapse.receptors,
            tuple(
                np.float64(1) * rate / (molecules if n > 0 else 1) for rate, n in steps
            ),
            synapse.degradation_rate,
            synapse.diffusion_coefficient / synapse.cleft_width**2,
            ambient_molecules(synapse),
            graph(scheme),
            shares(scheme),
        )

    @property
    def chain(self) -> Chain:
        return Chain.of(self.graph, self.rates)

    @property
    def resting_solute(self) -> Scalar:
        return 0.0 if self.ambient is None else self.ambient

    def at_rest(self) -> Float[Array, "states"]:
        """The share of the receptors in each state before any release."""
        return self.chain.at_rest(self.graph, self.ambient)

    @property
    def mixed_pair_rate(self) -> Scalar:
        """The rate of the first step that binds, for one well-mixed molecule."""
        steps = zip(self.rates, self.graph.taken, strict=True)
        return next((rate for rate, taken in steps if taken > 0), np.float64(0))

    @property
    def coupling(self) -> Scalar:
        """The chance that one free receptor, among all, is the first to bind a given molecule."""
        rate = self.mixed_pair_rate
        return rate / (self.degradation + rate * self.receptors + 1e-290)


class ReleaseTrain(NamedTuple):
    """Release times in ms, and each vesicle as a multiple of `transmitters`."""

    times: Float[Array | np.ndarray, "releases"]
    sizes: Float[Array | np.ndarray, "releases"]

    @classmethod
    def expected(cls, release: Release) -> "ReleaseTrain":
        """The train with each release at its mean size, failures included."""
        times = namespace(release).asarray(release.times, float)
        return cls(times, mean_vesicles(release) * release.mean_size)

    @classmethod
    def successful(cls, release: Release) -> "ReleaseTrain":
        """The train in which every site releases whenever it can."""
        sizes = (Chances.of(release).release > 0) * release.sites * release.mean_size
        return cls(np.array(release.times, float), sizes)
