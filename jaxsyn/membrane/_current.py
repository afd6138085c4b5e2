"""The synaptic current under voltage clamp."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from ..calls._door import checked_membrane
from ..calls._guards import checked_numbers, checked_probabilities
from ..calls._summary import describe
from ..cme._distribution import Conducting, Distribution
from ..cme._solve import Solution
from ..model._errors import InputError, check_type
from ..model._parameters import Membrane, Synapse, conductance_at, scheme_of
from ..model._times import Numbers
from ..numerics._light import light
from ..numerics._precision import in_float64
from . import _density


class Current(eqx.Module):
    """The current under voltage clamp, in pA. Inward currents are negative.

    It is `unitary` times the open receptors, so `occupied.pmf` is its exact
    distribution. Where open states differ in conductance, each counts with its own. The
    moments are then still exact, and `quantile` is that of a shifted lognormal which
    has them.

    Attributes:
        ts: The times, in ms.
        mean: The mean current at each time.
        std: Its standard deviation.
        skewness: Its skewness.
        unitary: The current through one open receptor. If open states differ, it is the
            current through one whose relative conductance is 1.
        occupied: The distribution of the number of open receptors.
    """

    ts: Float[Array, "time"]
    mean: Float[Array, "time"]
    std: Float[Array, "time"]
    skewness: Float[Array, "time"]
    unitary: Float[Array, ""]
    occupied: Distribution
    _has_levels: bool = eqx.field(static=True, default=False)

    @in_float64
    def quantile(self, q: Numbers) -> Float[Array, "time *q"]:
        """The current that is not exceeded with probability `q`.

        Args:
            q: A probability, or an array of them.

        Returns:
            The currents in pA, with an axis of time followed by the axes of `q`.

        Examples:
            >>> clamp = js.current(js.solve(js.presets.S0, [1.0]), js.Membrane(), -70.0)
            >>> np.asarray(clamp.quantile([0.05, 0.95])).round().tolist()
            [[-441.0, -294.0]]
        """
        q = checked_probabilities(q)
        if self._has_levels:
            moments = (x[:, None] for x in (self.mean, self.std, self.skewness))
            return _density.quantile(_density.Peaks(np.ones(1), *moments), q)  # type: ignore[arg-type]
        return _quantile(self.occupied, self.unitary, q)

    def __repr__(self) -> str:
        return describe(self, self.ts, "in pA", mean=self.mean, std=self.std)


@in_float64
def current(
    solution: Solution, membrane: Membrane, holding_potential: Numbers | None = None
) -> Current:
    """The statistics of the synaptic current under voltage clamp.

    Args:
        solution: A result of `jaxsyn.solve`.
        membrane: The membrane, for its channel conductance and reversal potential.
        holding_potential: The potential of the clamp, in mV. The default is the resting
            potential. Magnesium blocks the receptors as it does at this potential.

    Returns:
        The mean, spread and quantiles of the current at each time.

    Examples:
        >>> clamp = js.current(js.solve(js.presets.S0, [1.0]), js.Membrane(), -70.0)
        >>> round(float(clamp.mean[0]))
        -366
    """
    check_type("solution", solution, Solution)
    unitary = unitary_current(solution.synapse, membrane, holding_potential)
    levels = set(scheme_of(solution.synapse).conductances.values())
    one_level = max(levels) if len(levels) == 1 else 1.0
    mean, std, skewness, unitary = _scaled(solution.conducting, unitary, one_level)
    return Current(
        solution.ts, mean, std, skewness, unitary, solution.occupied, len(levels) > 1
    )


def unitary_current(
    synapse: Synapse, membrane: Membrane, holding_potential: Numbers | None
) -> Any:
    """The current in pA through one fully open receptor, at rest or under a clamp."""
    held = None
    if holding_potential is not None:
        held = checked_numbers("holding_potential", holding_potential)
        if held.ndim:
            raise InputError("holding_potential must be one number, in mV")
    membrane = checked_membrane(membrane, synapse, held)
    held = membrane.resting_potential if held is None else held
    return conductance_at(membrane, held) * (held - membrane.reversal_potential)


@light
def _scaled(xp: Any, conducting: Conducting, unitary: Any, level: float) -> tuple:
    mean, std = unitary * conducting.mean, xp.abs(unitary) * conducting.std
    return mean, std, xp.sign(unitary) * conducting.skewness, level * unitary


@light
def _quantile(xp: Any, occupied: Distribution, unitary: Any, q: Any) -> Any:
    return unitary * xp.asarray(occupied.quantile(xp.where(unitary < 0, 1 - q, q)))
