"""The constants of a synapse and of the membrane behind it."""

import collections
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, Self

import equinox as eqx
import numpy as np

from ._constants import Constants, Range, constant, optional
from ._constants import Scalar as Scalar
from ._errors import InputError, check_count, check_known, check_type
from ._fixed import FixedCount, FixedNumber, is_traced_value
from ._geometry import Geometry, with_fixed_sizes
from ._numbers import is_number
from ._placement import check_places
from ._population import CHANNEL, MAX_POPULATIONS, Population
from ._release import MAX_SITES_IN_A_CLEFT, Release, as_count
from ._scheme import Scheme, check_opens, graph, is_two_state

MOLECULES_PER_MM = 602_214.076  # in one µm³ at 1 mM, from Avogadro's number
PAPER_AREA = 0.0225  # µm², the cleft of the paper's particle runs
MAX_CONTACTS = 100_000  # a Purkinje cell has about so many
# The magnesium block of Jahr and Stevens 1990, in 1/mV and mM.
BLOCK_SLOPE, BLOCK_AFFINITY = 0.062, 3.57
TWO_STATE_RATES = ("binding_rate", "unbinding_rate")
_TWO_STATES = Scheme(["R + T <-> O: kon, koff"], {"kon": 0.0, "koff": 0.0}, {"O": 1.0})
#: The name of the one population of a synapse that was given `receptors`.
SOLE_POPULATION = "receptors"
_POPULATION_NAME = re.compile(r"\w[\w -]{0,39}")
_SAME_SIDE = 5e-3  # a relative allowance, so that a side may be given to three digits


class Synapse(Constants):
    """A synaptic cleft and its receptors.

    Give the receptors either a `scheme`, or the two rates of the paper's receptor,
    which is open while it holds a molecule. For several kinds of receptor, give
    `populations` instead. Without a `geometry`, the cleft is the paper's closed box, which is
    mixed along the wall.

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
            concentration for a scheme. If it is left out, it is the paper's 0.0225, or
            that of the geometry.
        populations: Several kinds of receptor that compete for the transmitter, each by its
            name. They take the place of `receptors` and `scheme`.
        geometry: The cleft's side, whether it is open, and where vesicles open.
        contacts: The number of independent copies of all this, which the same spikes drive. Each
            has its own sites, cleft and receptors, and all act on one membrane. Results are
            for all contacts together.
        ambient: The concentration of transmitter that is always there, in mM. Receptors start
            at their equilibrium with it, and what is degraded or escapes is replenished.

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
    receptors: Scalar = constant("", 0, strict=True, default=None)
    binding_rate: Scalar = constant("um/ms", 0, default=None)
    unbinding_rate: Scalar = constant("1/ms", 0, default=None)
    degradation_rate: Scalar = constant("1/ms", 0)
    diffusion_coefficient: Scalar = constant("um^2/ms", 0, strict=True, default=0.33)
    cleft_width: Scalar = constant("um", 0, strict=True, default=0.02)
    release: Release = eqx.field(default_factory=Release, kw_only=True)
    scheme: Scheme | None = eqx.field(default=None, kw_only=True)
    cleft_area: Scalar = optional("um^2", 0, strict=True)
    populations: Mapping[str, Population] | None = eqx.field(default=None, kw_only=True)
    geometry: Geometry | None = eqx.field(default=None, kw_only=True)
    contacts: int = eqx.field(default=1, converter=as_count, static=True, kw_only=True)
    ambient: Scalar = optional("mM", 0)

    def __post_init__(self) -> None:
        if isinstance(self.populations, Mapping):
            # JAX keeps the order of these keys, and would sort those of a dict.
            self.populations = collections.OrderedDict(self.populations)
        if self.geometry is None:
            return
        check_type("geometry", self.geometry, Geometry)
        if is_traced_value([self.receptors, self.cleft_area]):
            raise InputError(
                "in a cleft with a geometry, receptors and cleft_area decide where the "
                "receptors stand, so they cannot be traced; give them as plain numbers"
            )
        self.geometry = with_fixed_sizes(self.geometry)
        if is_number(self.receptors) and float(self.receptors).is_integer():
            self.receptors = FixedCount(self.receptors)
        if is_number(self.cleft_area):
            self.cleft_area = FixedNumber(self.cleft_area)

    def __check_init__(self) -> None:
        check_type("release", self.release, Release)
        if self.release.sites > MAX_SITES_IN_A_CLEFT:
            raise InputError(
                f"sites must be a whole number from 1 to {MAX_SITES_IN_A_CLEFT}, since they "
                f"share one cleft, but it is {self.release.sites}"
            )
        if self.populations is None:
            self._check_receptors()
        else:
            self._check_populations(self.populations)
        check_count("contacts", self.contacts, 1, MAX_CONTACTS)
        if has_ambient(self) and _takes_up(self):
            raise InputError(
                "ambient cannot stand beside a step that takes molecules away, since that would "
                "draw it down around each transporter; leave one out, or stand in for the "
                "transporters with degradation_rate"
            )
        if self.geometry is not None:
            Constants.__check_init__(self)  # Equinox would run it after this
            check_places(populations_of(self), geometry_of(self))

    def _check_populations(self, populations: Mapping[str, Population]) -> None:
        if not (
            isinstance(populations, Mapping)
            and 1 <= len(populations) <= MAX_POPULATIONS
        ):
            raise InputError(
                f"populations must map 1 to {MAX_POPULATIONS} names to a Population each"
            )
        for name in ("receptors", "scheme", *TWO_STATE_RATES):
            if getattr(self, name) is not None:
                raise InputError(
                    f"{name} cannot stand beside populations, each of which has receptors and "
                    f"a scheme of its own; leave {name} out (replace removes it when it is None)"
                )
        for name, population in populations.items():
            if not (isinstance(name, str) and _POPULATION_NAME.fullmatch(name)):
                raise InputError(
                    "a population's name must be up to 40 letters, digits, spaces, - or _, "
                    f"but one is {name!r}"
                )
            check_type(f"the population {name}", population, Population)
            is_placed = (
                population.radius is not None or population.positions is not None
            )
            if is_placed and self.geometry is None:
                raise InputError(
                    f"the population {name} has places, but the synapse has no geometry; give "
                    "it one, or give the population only a number of receptors"
                )
        if not any(x.scheme.conductances for x in populations.values()):
            raise InputError("no population has an open state; give one a conductance")
        if self.geometry is not None and self.geometry.receptor_positions is not None:
            raise InputError(
                "receptor_positions cannot stand beside populations; give each its positions"
            )

    def _check_receptors(self) -> None:
        if self.receptors is None:
            raise InputError(
                "receptors must be a number, but it is None; give it, or give populations"
            )
        if self.scheme is not None:
            check_type("scheme", self.scheme, Scheme)
            check_opens(self.scheme)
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
        absent: tuple[str, ...] = () if self.scheme is None else TWO_STATE_RATES
        if self.populations is not None:
            absent = "receptors", *TWO_STATE_RATES
        ranges = Constants._given(self)
        return {name: ranges[name] for name in ranges if name not in absent}

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, or some of the scheme's rates by name.

        A population's field or rate is named like "AMPA.receptors". A rate that only one
        population has needs no such prefix.

        Args:
            **changes: The new value of each field or rate, by its name.

        Returns:
            The copy, whose values are checked like those of a new synapse.

        Examples:
            >>> js.presets.S0.replace(receptors=300).receptors
            300
            >>> js.presets.AMPA.replace(closing=1.2).scheme.rates["closing"]
            1.2
            >>> js.presets.CENTRAL.replace(**{"NMDA.receptors": 40}).populations["NMDA"].receptors
            40
        """
        scheme, fields = changes.get("scheme", self.scheme), self.__dataclass_fields__
        names = [name for name in changes if name not in fields]
        if names and (populations := changes.get("populations", self.populations)):
            populations = dict(populations)
            each: dict[str, dict] = collections.defaultdict(dict)
            for name in names:
                owner, key = qualified(name, populations, fields)
                each[owner][key] = changes.pop(name)
            changes["populations"] = populations | {
                owner: populations[owner].replace(**own) for owner, own in each.items()
            }
        elif names and isinstance(scheme, Scheme):
            for name in names:
                check_known(name, [*fields, *scheme.rates], "Synapse field or rate")
            changes["scheme"] = scheme.replace(**{n: changes.pop(n) for n in names})
        geometry = changes.get("geometry")
        if isinstance(geometry, Geometry) and not geometry._leaves_out("lateral_size"):
            # A new side takes the place of the area.
            changes.setdefault("cleft_area", None)
        return Constants.replace(self, **changes)


def qualified(
    name: str, populations: Mapping[str, Population], others: Iterable[str]
) -> tuple[str, str]:
    """The population that a name such as "AMPA.koff" or "koff" means, and the rest of it."""
    owner, dot, key = name.rpartition(".")
    if dot:
        check_known(owner, populations, "population")
        return owner, key
    owners = [owner for owner, x in populations.items() if name in x.scheme.rates]
    if len(owners) > 1:
        raise InputError(
            f"{' and '.join(owners)} each have a rate called {name}; say which, as in "
            f"--set {owners[0]}.{name}=1 or replace(**{{'{owners[0]}.{name}': 1}})"
        )
    rates = (rate for x in populations.values() for rate in x.scheme.rates)
    check_known(name, [*others, *rates], "Synapse field or rate")
    return owners[0], name


def _takes_up(synapse: Synapse) -> bool:
    schemes = [x.scheme for x in (synapse.populations or {}).values()]
    return any(graph(x).consuming for x in [synapse.scheme, *schemes] if x is not None)


def is_spatial(synapse: Synapse) -> bool:
    """Whether the synapse goes beyond the CME's: by a geometry, by populations or by uptake."""
    is_placed = synapse.geometry is not None or synapse.populations is not None
    return is_placed or _takes_up(synapse)


def has_ambient(synapse: Synapse) -> bool:
    """Whether there is transmitter at rest. A concentration that is traced may be anything."""
    given = synapse.ambient
    return given is not None and (is_traced_value(given) or bool(np.any(given)))


def molecules_per_mm(synapse: Synapse) -> Scalar:
    """The molecules that make a concentration of 1 mM in the whole cleft."""
    return MOLECULES_PER_MM * area_of(synapse) * synapse.cleft_width


def ambient_molecules(synapse: Synapse) -> Scalar | None:
    """The mean number of solute molecules in the cleft at rest, or None if there are none."""
    return synapse.ambient * molecules_per_mm(synapse) if has_ambient(synapse) else None


def scatters(synapse: Synapse) -> bool:
    """Whether the place at which a vesicle opens differs from one to the next."""
    return synapse.geometry is not None and synapse.geometry.release_radius > 0


def side_for(geometry: Geometry, area: Scalar) -> float:
    """The side in µm that a geometry gives, or else that of an area, which may be None."""
    given = float(geometry.lateral_size)
    if area is None:
        return given
    side = math.sqrt(area)
    if geometry._leaves_out("lateral_size"):
        return side
    if not math.isclose(given, side, rel_tol=_SAME_SIDE):
        raise InputError(
            f"lateral_size is {given:g} µm, but the synapse's cleft_area of "
            f"{side**2:g} µm² has a side of {side:.6g} µm; leave lateral_size out, or "
            f"set cleft_area to {given**2:.6g}"
        )
    return given


def geometry_of(synapse: Synapse) -> Geometry:
    """The synapse's geometry, or else the paper's, with its side given."""
    geometry = synapse.geometry or Geometry()
    return geometry.replace(lateral_size=side_for(geometry, synapse.cleft_area))


def area_of(synapse: Synapse) -> Scalar:
    """The area of the cleft, in µm²."""
    if synapse.geometry is not None:
        return side_for(synapse.geometry, synapse.cleft_area) ** 2
    return PAPER_AREA if synapse.cleft_area is None else synapse.cleft_area


def scheme_of(synapse: Synapse) -> Scheme:
    """The synapse's scheme. For the paper's receptor it is R + T <-> O."""
    if synapse.populations is not None:
        raise InputError(
            "this needs one kind of receptor, but the synapse has populations; give it "
            "receptors and a scheme instead"
        )
    if synapse.scheme is not None:
        return synapse.scheme
    kon = synapse.binding_rate * MOLECULES_PER_MM * area_of(synapse) / synapse.receptors
    rates = {"kon": kon, "koff": synapse.unbinding_rate}
    return eqx.tree_at(lambda scheme: scheme.rates, _TWO_STATES, rates)


def schemes_of(synapse: Synapse) -> dict[str, Scheme]:
    """The scheme of each population, by its name."""
    if synapse.populations is None:
        return {SOLE_POPULATION: scheme_of(synapse)}
    return {name: x.scheme for name, x in synapse.populations.items()}


def populations_of(synapse: Synapse) -> Mapping[str, Population]:
    """The synapse's populations. One that has `receptors` has only one."""
    if synapse.populations is not None:
        return synapse.populations
    given = synapse.geometry.receptor_positions if synapse.geometry else None
    return {
        SOLE_POPULATION: Population(
            scheme=scheme_of(synapse), receptors=synapse.receptors, positions=given
        )
    }


def state_names(synapse: Synapse) -> list[str]:
    """The name of every state. Those of populations read like "AMPA.O"."""
    if synapse.populations is None:
        return list(scheme_of(synapse).states)
    pairs = synapse.populations.items()
    return [f"{name}.{state}" for name, x in pairs for state in x.scheme.states]


def with_scheme(synapse: Synapse, scheme: Scheme) -> Synapse:
    """The synapse with these receptors, however its own were given."""
    scheme_of(synapse)  # refuses populations
    return synapse.replace(scheme=scheme, **dict.fromkeys(TWO_STATE_RATES))


def has_two_states(synapse: Synapse) -> bool:
    """Whether this is R + T <-> O in a closed box that is empty at rest, as windows need."""
    is_plain = not (is_spatial(synapse) or has_ambient(synapse))
    return is_plain and is_two_state(synapse.scheme or _TWO_STATES)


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
            it blocks. The block follows the potential. Leave it out for other receptors.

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


def membrane_for(population: Population, membrane: Membrane) -> Membrane:
    """The membrane with the channel of this population, where that has one of its own."""
    own = {name: getattr(population, name) for name in CHANNEL}
    return membrane.replace(**{name: x for name, x in own.items() if x is not None})


def unblocked(magnesium: Scalar | None, potential: Scalar) -> Scalar:
    """The share of the open channels that so many mM of magnesium leave free, at so many mV."""
    if magnesium is None:
        return np.float64(1)
    return 1 / (1 + np.e ** (-BLOCK_SLOPE * potential) * magnesium / BLOCK_AFFINITY)


def conductance_at(membrane: Membrane, potential: Scalar) -> Scalar:
    """The conductance of an open receptor in nS, less what magnesium blocks."""
    if membrane.magnesium is None:
        return membrane.channel_conductance
    return membrane.channel_conductance * unblocked(membrane.magnesium, potential)


def whole_counts(synapse: Synapse) -> tuple[int, int]:
    """Transmitters and all receptors, for the methods that count single molecules."""
    counts = {"transmitters": synapse.transmitters, "receptors": synapse.receptors}
    if synapse.populations is not None:
        counts["receptors"] = sum(x.receptors for x in synapse.populations.values())
    for name, value in counts.items():
        if np.ndim(value) or float(value) != round(float(value)):
            raise InputError(
                f"{name} must be a whole number here, but it is {value}; "
                "round it, or use mean_field, which takes fractions"
            )
    return int(counts["transmitters"]), int(counts["receptors"])
