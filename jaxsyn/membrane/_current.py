"""The synaptic current under voltage clamp."""

from typing import Any

import equinox as eqx
from jaxtyping import Array, Float

from ..cme._distribution import Distribution
from ..cme._solve import Solution
from ..model._errors import InputError, check_type
from ..model._parameters import Membrane
from ..model._times import Numbers
from ..numerics._guards import checked, checked_numbers, checked_probabilities
from ..numerics._light import light
from ..numerics._precision import in_float64
from ..numerics._summary import describe


class Current(eqx.Module):
    """The current under voltage clamp, in pA. Inward currents are negative.

    It is `unitary` times the occupancy, so `occupied.pmf` is its exact distribution.

    Attributes:
        ts: The times, in ms.
        mean: The mean.
        std: The standard deviation.
        skewness: The skewness.
        unitary: The current through one open receptor.
        occupied: The distribution of open receptors.
    """

    ts: Float[Array, "time"]
    mean: Float[Array, "time"]
    std: Float[Array, "time"]
    skewness: Float[Array, "time"]
    unitary: Float[Array, ""]
    occupied: Distribution

    @in_float64
    def quantile(self, q: Numbers) -> Float[Array, "time *q"]:
        """The current that is not exceeded with probability `q`."""
        q = checked_probabilities(q)
        return _quantile(self.occupied, self.unitary, q)

    def __repr__(self) -> str:
        return describe(self, self.ts, "in pA", mean=self.mean, std=self.std)


@in_float64
def current(
    solution: Solution, membrane: Membrane, holding_potential: Numbers | None = None
) -> Current:
    """The statistics of the synaptic current under voltage clamp.

    Args:
        solution: From `jaxsyn.solve`.
        membrane: The membrane, for its channel conductance and reversal potential.
        holding_potential: In mV. By default, the resting potential.
    """
    check_type("solution", solution, Solution)
    unitary = unitary_current(
        checked("membrane", membrane, Membrane), holding_potential
    )
    return _scaled(solution.ts, solution.occupied, unitary)


def unitary_current(membrane: Membrane, holding_potential: Numbers | None) -> Any:
    held = membrane.resting_potential
    if holding_potential is not None:
        held = checked_numbers("holding_potential", holding_potential)
    if held.ndim:
        raise InputError("holding_potential must be one number, in mV")
    return membrane.channel_conductance * (held - membrane.reversal_potential)


@light
def _scaled(xp: Any, ts: Any, occupied: Distribution, unitary: Any) -> Current:
    mean, std = unitary * occupied.mean, xp.abs(unitary) * occupied.std
    return Current(
        ts, mean, std, xp.sign(unitary) * occupied.skewness, unitary, occupied
    )


@light
def _quantile(xp: Any, occupied: Distribution, unitary: Any, q: Any) -> Any:
    return unitary * xp.asarray(occupied.quantile(xp.where(unitary < 0, 1 - q, q)))
