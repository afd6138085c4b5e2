"""What the rest of the package may ask of a solver of the CME."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import equinox as eqx
from jaxtyping import Array, Float, Int, PyTree

from ..numerics._light import Values
from ._distribution import Conducting, Distribution, Pools
from ._filtered import HistoryMoments, MembraneFilter, MembraneMoments, Sources
from ._plan import Plan


class Windows(eqx.Module):
    """The window of states that was in use at each saved time.

    Attributes:
        transmitters: The least and the most transmitters in the window, as two columns.
        occupied: The least and the most occupied receptors in the window, as two columns.
        states: The number of states in the window.
    """

    transmitters: Int[Array, "time 2"]
    occupied: Int[Array, "time 2"]
    states: Int[Array, "time"]


class PopulationSolution(eqx.Module):
    """The part of a `Solution` that belongs to one population.

    Attributes:
        occupied: The distribution of its open receptors.
        states: The distribution of each state's count, by the state's name.
        conducting: The moments of the sum of conductance × count over its states.
        positions: Where its receptors stand, in µm. It is None without a geometry.
        open_chance: The chance that each of them is open, at each time. Without a geometry
            they are all alike, and it has one column.
    """

    occupied: Distribution
    states: dict[str, Distribution]
    conducting: Conducting
    positions: Float[Array, "receptors 2"] | None
    open_chance: Float[Array, "time receptors"]

    def __repr__(self) -> str:
        return f"PopulationSolution(states {', '.join(self.states)})"


class Distributions(NamedTuple):
    """An engine's answer to `distributions`, from which a `Solution` is made."""

    occupied: Distribution
    transmitters: PyTree  # a `Distribution`, or the cumulants' request for one
    states: tuple[Distribution, ...]
    conducting: Conducting
    lost: Float[Array, "time"]
    windows: Windows | None  # None unless windows ran
    plan: Plan
    # Only the spatial engine has these two.
    populations: Mapping[str, PopulationSolution] | None = None
    pools: Pools | None = None

    @property
    def method(self) -> str:
        if self.pools is not None:
            return "spatial"
        return "cumulants" if self.windows is None else "windows"


class Filtered(NamedTuple):
    """An engine's answer to `filtered`, from which a `PSP` and a `NoiseBudget` are made.

    Attributes:
        moments: The moments of the whole mixture.
        parts: Those of each history. It is None if they were merged, or if the call is traced.
        method: The engine that ran.
        conducting: The mean conducting receptors of each population.
    """

    moments: MembraneMoments
    parts: HistoryMoments | None
    method: str
    conducting: Float[Values, "time populations"]


class Apportioned(NamedTuple):
    """An engine's answer to `sources`.

    Attributes:
        moments: The moments of the filter.
        sources: The parts of its variance. It is None if the engine cannot tell histories apart.
        exact: Whether those come from every history by itself.
    """

    moments: MembraneMoments
    sources: Sources | None
    exact: bool


class Lagged(NamedTuple):
    """An engine's answer to `lagged`: the open receptors at times after each start."""

    covariance: Float[Array, "starts time"]  # with the open receptors at the start
    mean: Float[Array, "starts time"]


class Engine(Protocol):
    """A solver for one synapse, to one tolerance. The caller has checked the times."""

    @property
    def tolerance(self) -> float:
        """The error that is allowed."""

    def distributions(self, ts: Values) -> Distributions:
        """Solve for the distribution of every count."""

    def filtered(self, response: MembraneFilter, ts: Values) -> Filtered:
        """Solve for the moments of a membrane's filter."""

    def sources(self, response: MembraneFilter, ts: Values) -> Apportioned:
        """Solve for those moments, and for where their variance comes from."""

    def planned(self, ts: Values, headroom: float) -> Plan:
        """The sizes and orders that serve this synapse, with room for distributions to widen."""

    def lagged(self, starts: Values, targets: Values) -> Lagged:
        """Solve for the covariance of the open receptors between starts and later times.

        `starts` is sorted, and `targets` has a sorted row for each, from that start on.
        """
