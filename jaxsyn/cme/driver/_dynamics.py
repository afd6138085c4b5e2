"""What the driver asks of a model of the cleft, and what it gives back."""

from typing import NamedTuple, Protocol, TypeAlias

from jaxtyping import Float, Int, PyTree

from ...model._constants import Scalar
from ...numerics._light import Values

#: The synapse between two spikes, as a pytree of arrays.
State: TypeAlias = PyTree


class Status(NamedTuple):
    """How a solve went. A flag is 1 if that fault occurred."""

    steps: Scalar = 0.0
    stalled: Scalar = 0.0  # the steps ran out
    diverged: Scalar = 0.0  # the equations were unstable
    no_field: Scalar = 0.0  # the mean field failed

    @property
    def flags(self) -> tuple[Scalar, Scalar, Scalar]:
        return self.stalled, self.diverged, self.no_field


class Dynamics(Protocol):
    """A pytree of constants, whose methods treat the state of the synapse as a value."""

    def at_rest(self) -> State:
        """The state before any release."""

    def release(self, state: State, size: Scalar) -> State:
        """The state with `size` times `transmitters` more molecules, which may be none.

        If vesicles land in different places, `size` has a row for each, as in `Wiring`.
        """

    def advance(
        self, state: State, t0: Scalar, ts: Float[Values, "time"]
    ) -> tuple[State, PyTree, Status]:
        """Go from `t0` to the last of `ts`. Return the state then, and the path at all `ts`."""

    def merge(
        self, weights: Float[Values, "parts"], states: State, spread: bool
    ) -> State:
        """One state for a mixture of several, which are stacked.

        Without `spread`, the differences between the parts add nothing to its variance.
        """

    def read(self, path: PyTree) -> PyTree:
        """What is wanted of a path. Its first two axes, of times and components, are kept."""

    def noted(self, state: State) -> State:
        """The state that remembers its open receptors, so that later readings covary with them."""


class Mixture(NamedTuple):
    """The components of a train at some times.

    Attributes:
        weight: The probability of each component.
        top: A factor whose mean is 0. The mean of a result times it shows the error that
            comes from following only a few contents of vesicles.
        pattern: A label that components share if they differ only in such contents.
        reading: What `Dynamics.read` gave for each.
    """

    weight: Float[Values, "time components"]
    top: Float[Values, "time components"]
    pattern: Int[Values, "time components"]
    reading: PyTree


class Ensemble(NamedTuple):
    """The components of a train at one time, as in `Mixture`, with their stacked states."""

    weight: Float[Values, "components"]
    top: Float[Values, "components"]
    pattern: Int[Values, "components"]
    states: State

    @property
    def labels(self) -> tuple[Values, Values, Values]:
        """All that a `Mixture` keeps of the components, besides their reading."""
        return self.weight, self.top, self.pattern
