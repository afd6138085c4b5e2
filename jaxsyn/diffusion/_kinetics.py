"""A synapse reduced to what its dynamics depend on."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from ..model._parameters import Scalar, Synapse
from ..model._release import Release


class Kinetics(NamedTuple):
    """Two counts and four rates (1/ms). The cleft's width only scales two of them."""

    transmitters: Scalar
    receptors: Scalar
    capture: Scalar  # κa / a: the binding rate of a well-mixed molecule, receptors free
    unbinding: Scalar
    degradation: Scalar
    mixing: Scalar  # D / a²

    @classmethod
    def of(cls, synapse: Synapse) -> "Kinetics":
        return cls(
            synapse.transmitters,
            synapse.receptors,
            synapse.binding_rate / synapse.cleft_width,
            synapse.unbinding_rate,
            synapse.degradation_rate,
            synapse.diffusion_coefficient / synapse.cleft_width**2,
        )


class Train(NamedTuple):
    """Release times in ms, and each vesicle as a multiple of `transmitters`."""

    times: Float[Array | np.ndarray, "releases"]
    sizes: Float[Array | np.ndarray, "releases"]

    @classmethod
    def expected(cls, release: Release) -> "Train":
        """Each release at its mean size, failures included."""
        sizes = release.probabilities * release.mean_size
        return cls(np.array(release.times, float), sizes)

    @classmethod
    def successful(cls, release: Release) -> "Train":
        """The history whose pair rate stands for all: no release fails that need not."""
        sizes = (release.probabilities > 0) * release.mean_size
        return cls(np.array(release.times, float), sizes)
