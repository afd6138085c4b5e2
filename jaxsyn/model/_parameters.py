"""The constants of a synapse and of the membrane behind it."""

from typing import Any

import equinox as eqx
import numpy as np

from ._constants import Constants, constant
from ._errors import InputError, check_type
from ._release import Release

# A Python number, or a JAX scalar under a transformation.
Scalar = Any


class Synapse(Constants):
    """A synaptic cleft with two-state receptors.

    Attributes:
        transmitters: Molecules in a vesicle, N0.
        receptors: Receptors on the postsynaptic wall, C.
        binding_rate: The wall's reactivity while all receptors are free, in µm/ms.
        unbinding_rate: In 1/ms.
        degradation_rate: Of solute molecules, in 1/ms.
        diffusion_coefficient: In µm²/ms.
        cleft_width: In µm.
        release: When and how vesicles are released: by default once, at t = 0.
    """

    transmitters: Scalar = constant("", 0, strict=True)
    receptors: Scalar = constant("", 0, strict=True)
    binding_rate: Scalar = constant("um/ms", 0)
    unbinding_rate: Scalar = constant("1/ms", 0)
    degradation_rate: Scalar = constant("1/ms", 0)
    diffusion_coefficient: Scalar = constant("um^2/ms", 0, strict=True, default=0.33)
    cleft_width: Scalar = constant("um", 0, strict=True, default=0.02)
    release: Release = eqx.field(default_factory=Release, kw_only=True)

    def __check_init__(self) -> None:
        check_type("release", self.release, Release)


class Membrane(Constants):
    """A passive postsynaptic membrane. The defaults are the paper's.

    Attributes:
        capacitance: In pF/µm².
        leak_conductance: In nS/µm².
        resting_potential: In mV.
        reversal_potential: Of the synaptic current, in mV.
        channel_conductance: Of one open receptor, in nS.
        area: In µm².
    """

    capacitance: Scalar = constant("pF/um^2", 0, strict=True, default=0.01)
    leak_conductance: Scalar = constant("nS/um^2", 0, default=4.53e-4)
    resting_potential: Scalar = constant("mV", default=-80.0)
    reversal_potential: Scalar = constant("mV", default=0.0)
    channel_conductance: Scalar = constant("nS", 0, default=0.1)
    area: Scalar = constant("um^2", 0, strict=True, default=50_000.0)

    # With v the potential above rest: dv/dt = −leak_rate v + channel_rate O (drive − v)

    @property
    def leak_rate(self) -> Scalar:
        """The inverse of the membrane's time constant, in 1/ms."""
        return self.leak_conductance / self.capacitance

    @property
    def channel_rate(self) -> Scalar:
        """What one open receptor adds to the leak rate, in 1/ms."""
        return self.channel_conductance / (self.area * self.capacitance)

    @property
    def driving_force(self) -> Scalar:
        """The reversal potential above rest, in mV."""
        return self.reversal_potential - self.resting_potential


def whole_counts(synapse: Synapse) -> tuple[int, int]:
    """Transmitters and receptors, for the methods that count single molecules."""
    for name in ("transmitters", "receptors"):
        value = getattr(synapse, name)
        if np.ndim(value) or float(value) != round(float(value)):
            raise InputError(
                f"{name} must be a whole number here, but it is {value}; "
                "round it, or use mean_field, which takes fractions"
            )
    return int(synapse.transmitters), int(synapse.receptors)
