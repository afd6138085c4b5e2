"""What the rest of the package may ask of a solver of the CME."""

from typing import Any, NamedTuple, Protocol

import equinox as eqx
from jaxtyping import Array, Float, Int

from ._distribution import Conducting, Distribution
from ._filtered import ByHistory, MembraneFilter, MembraneMoments
from ._plan import Plan


class Windows(eqx.Module):
    """The window that was in use at each saved time.

    Attributes:
        transmitters: The least and the most transmitters.
        occupied: The least and the most occupied receptors.
        states: How many states that is.
    """

    transmitters: Int[Array, "time 2"]
    occupied: Int[Array, "time 2"]
    states: Int[Array, "time"]


class Distributions(NamedTuple):
    occupied: Distribution
    transmitters: Distribution
    states: tuple[Distribution, ...]
    conducting: Conducting
    lost: Float[Array, "time"]
    windows: Windows | None  # if they were used
    plan: Plan


class Filtered(NamedTuple):
    moments: MembraneMoments
    by_history: ByHistory | None  # if asked for, and the call is not traced
    method: str


class Lagged(NamedTuple):
    """The open receptors at later times."""

    covariance: Float[Array, "starts time"]  # with those at the start
    mean: Float[Array, "starts time"]


class Engine(Protocol):
    """A solver for one synapse, to one tolerance. Times have been checked."""

    def distributions(self, ts: Any) -> Distributions:
        """The distribution of every count."""

    def filtered(self, response: MembraneFilter, ts: Any, by_history: bool) -> Filtered:
        """The moments of a membrane's filter."""

    def lagged(self, starts: Any, targets: Any) -> Lagged:
        """For sorted starts, each with a row of sorted times from that start on."""
