"""What the rest of the package may ask of a solver of the CME."""

from typing import Any, NamedTuple, Protocol

import equinox as eqx
from jaxtyping import Array, Float, Int

from ._distribution import Conducting, Distribution
from ._filtered import HistoryMoments, MembraneFilter, MembraneMoments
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


class Distributions(NamedTuple):
    """An engine's answer to `distributions`, from which a `Solution` is made."""

    occupied: Distribution
    transmitters: Any  # a `Distribution`, or the cumulants' request for one
    states: tuple[Distribution, ...]
    conducting: Conducting
    lost: Float[Array, "time"]
    windows: Windows | None  # None if cumulants ran
    plan: Plan


class Filtered(NamedTuple):
    """An engine's answer to `filtered`, from which a `PSP` and a `NoiseBudget` are made."""

    moments: MembraneMoments
    parts: (
        HistoryMoments | None
    )  # None if histories were merged, or if the call is traced
    method: str


class Lagged(NamedTuple):
    """An engine's answer to `lagged`: the open receptors at times after each start."""

    covariance: Float[Array, "starts time"]  # with the open receptors at the start
    mean: Float[Array, "starts time"]


class Engine(Protocol):
    """A solver for one synapse, to one tolerance. The caller has checked the times."""

    @property
    def tolerance(self) -> float:
        """The error that is allowed."""

    def distributions(self, ts: Any) -> Distributions:
        """Solve for the distribution of every count."""

    def filtered(self, response: MembraneFilter, ts: Any) -> Filtered:
        """Solve for the moments of a membrane's filter."""

    def lagged(self, starts: Any, targets: Any) -> Lagged:
        """Solve for the covariance of the open receptors between starts and later times.

        `starts` is sorted, and `targets` has a sorted row for each, from that start on.
        """
