"""The constants of a synapse and of the membrane behind it."""

from typing import Any, Self

import equinox as eqx
import numpy as np

from ._constants import Constants, Range, constant, optional
from ._constants import Scalar as Scalar
from ._errors import InputError, check_known, check_type
from ._release import Release
from ._scheme import Scheme, is_two_state

MOLECULES_PER_MM = 602_214.076  # in one µm³ at 1 mM, from Avogadro's number
PAPER_AREA = 0.0225  # µm², the cleft of the paper's particle runs
# The magnesium block of Jahr and Stevens 1990, in 1/mV and mM.
_BLOCK_SLOPE, _BLOCK_AFFINITY = 0.062, 3.57
TWO_STATE_RATES = ("binding_rate", "unbinding_rate")
_TWO_STATES = Scheme(["R + T <-> O: kon, koff"], {"kon": 0.0, "koff": 0.0}, {"O": 1.0})


class Synapse(Constants):
    """A synaptic cleft and its receptors.

    Give the receptors either a `scheme`, or the two rates of the paper's receptor,
    which is open while it holds a molecule.

    Attributes:
        transmitters: The number of molecules in a vesicle, N0.
        receptors: The number of receptors on the postsynaptic wall, C.
        binding_rate: For the paper's receptor, the wall's reactivity while all
            receptors are free, in µm/ms.
        unbinding_rate: For the paper's receptor, the rate at which it frees its
            molecule, in 1/ms.
        degradation_rate: The rate at which solute molecules are lost, in 1/ms.
        diffusion_coefficient: The transmitter's diffusion coefficient, in µm²/ms.
        cleft_width: The distance between the two walls, in µm.
        release: When and how vesicles are released: by default once, at t = 0.
        scheme: The states and transitions of the receptors.
        cleft_area: The area of a wall in µm², which turns a number of molecules into a
            concentration for a scheme. If it is left out, it is the paper's 0.0225.

    Examples:
        >>> synapse = js.Synapse(
        ...     transmitters=3000,
        ...     receptors=100,
        ...     scheme=js.schemes.AMPA_JONAS_1993,
        ...     degradation_rate=5.0,
        ... )
        >>> synapse.replace(receptors=50, closing=1.2).scheme.rates["closing"]
        1.2
    """

    transmitters: Scalar = constant("", 0, strict=True)
    receptors: Scalar = constant("", 0, strict=True)
    binding_rate: Scalar = constant("um/ms", 0, default=None)
    unbinding_rate: Scalar = constant("1/ms", 0, default=None)
    degradation_rate: Scalar = constant("1/ms", 0)
    diffusion_coefficient: Scalar = constant("um^2/ms", 0, strict=True, default=0.33)
    cleft_width: Scalar = constant("um", 0, strict=True, default=0.02)
    release: Release = eqx.field(default_factory=Release, kw_only=True)
    scheme: Scheme | None = eqx.field(default=None, kw_only=True)
    cleft_area: Scalar = optional("um^2", 0, strict=True)

    def __check_init__(self) -> None:
        check_type("release", self.release, Release)
        if self.scheme is not None:
            check_type("scheme", self.scheme, Scheme)
        for name in TWO_STATE_RATES:
            given = getattr(self, name) is not None
            if given and self.scheme is not None:
                raise InputError(
                    f"{name} belongs to the paper's two-state receptor, and a scheme has "
                    "rates of its own; give either the scheme, or binding_rate and "
                    "unbinding_rate (replace removes them when they are set to None)"
                )
            if not given and self.scheme is None:
                raise InputError(
                    f"{name} must be a number, but it is None; give binding_rate and "
                    "unbinding_rate, or a scheme"
                )

    def _given(self) -> dict[str, Range]:
        absent = () if self.scheme is None else TWO_STATE_RATES
        ranges = Constants._given(self)
        return {name: ranges[name] for name in ranges if name not in absent}

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, or some of the scheme's rates by name.

        Args:
            **changes: The new value of each field or rate, by its name.

        Returns:
            The copy, whose values are checked like those of a new synapse.

        Examples:
            >>> js.presets.S0.replace(receptors=300).receptors
            300
            >>> js.presets.AMPA.replace(closing=1.2).scheme.rates["closing"]
            1.2
        """
        scheme, fields = changes.get("scheme", self.scheme), self.__dataclass_fields__
        names = [name for name in changes if name not in fields]
        if names and isinstance(scheme, Scheme):
            for name in names:
                check_known(name, [*fields, *scheme.rates], "Synapse field or rate")
            changes["scheme"] = scheme.replace(**{n: changes.pop(n) for n in names})
        return Constants.replace(self, **changes)


def area_of(synapse: Synapse) -> Scalar:
    """The area of the cleft, in µm²."""
    return PAPER_AREA if synapse.cleft_area is None else synapse.cleft_area


def scheme_of(synapse: Synapse) -> Scheme:
    """The synapse's scheme. For the paper's receptor it is R + T <-> O."""
    if synapse.scheme is not None:
        return synapse.scheme
    kon = synapse.binding_rate * MOLECULES_PER_MM * area_of(synapse) / synapse.receptors
    rates = {"kon": kon, "koff": synapse.unbinding_rate}
    return eqx.tree_at(lambda scheme: scheme.rates, _TWO_STATES, rates)


def with_scheme(synapse: Synapse, scheme: Scheme) -> Synapse:
    """The synapse with these receptors, however its own were given."""
    return synapse.replace(scheme=scheme, **dict.fromkeys(TWO_STATE_RATES))


def has_two_states(synapse: Synapse) -> bool:
    """Whether the receptor is R + T <-> O, the one that windows can solve."""
    return is_two_state(synapse.scheme or _TWO_STATES)


class Membrane(Constants):
    """A passive postsynaptic membrane. The defaults are the paper's.

    Attributes:
        capacitance: The capacitance for each unit of area, in pF/µm².
        leak_conductance: The conductance at rest for each unit of area, in nS/µm².
        resting_potential: The potential while no receptor is open, in mV.
        reversal_potential: The potential at which the synaptic current is 0, in mV.
        channel_conductance: The conductance of one open receptor, in nS.
        area: The area of the whole membrane, in µm².
        magnesium: The concentration outside the cell in mM, for NMDA receptors, which
            it blocks. The block is taken at the holding or the resting potential. Leave
            it out for other receptors.

    Examples:
        >>> js.Membrane(resting_potential=-65.0).driving_force
        65.0
    """

    capacitance: Scalar = constant("pF/um^2", 0, strict=True, default=0.01)
    leak_conductance: Scalar = constant("nS/um^2", 0, default=4.53e-4)
    resting_potential: Scalar = constant("mV", default=-80.0)
    reversal_potential: Scalar = constant("mV", default=0.0)
    channel_conductance: Scalar = constant("nS", 0, default=0.1)
    area: Scalar = constant("um^2", 0, strict=True, default=50_000.0)
    magnesium: Scalar = optional("mM", 0)

    # With v the potential above rest: dv/dt = −leak_rate v + channel_rate O (drive − v)

    @property
    def leak_rate(self) -> Scalar:
        """The inverse of the membrane's time constant, in 1/ms."""
        return self.leak_conductance / self.capacitance

    @property
    def channel_rate(self) -> Scalar:
        """What one open receptor adds to the leak rate, in 1/ms."""
        conductance = conductance_at(self, self.resting_potential)
        return conductance / (self.area * self.capacitance)

    @property
    def driving_force(self) -> Scalar:
        """The reversal potential above rest, in mV."""
        return self.reversal_potential - self.resting_potential


def conductance_at(membrane: Membrane, potential: Scalar) -> Scalar:
    """The conductance of an open receptor in nS, less what magnesium blocks."""
    if membrane.magnesium is None:
        return membrane.channel_conductance
    block = np.e ** (-_BLOCK_SLOPE * potential) * membrane.magnesium / _BLOCK_AFFINITY
    return membrane.channel_conductance / (1 + block)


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
