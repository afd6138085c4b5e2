"""The synaptic current under voltage clamp."""

from typing import Any

import equinox as eqx
import jax
from jaxtyping import Array, Float

from ..calls._door import checked_membrane
from ..calls._guards import checked_numbers, checked_probabilities
from ..calls._summary import describe
from ..cme._distribution import Conducting, Distribution
from ..cme._solve import Solution
from ..model._errors import InputError, check_type
from ..model._parameters import Membrane, Synapse, conductance_at, scheme_of
from ..model._times import Numbers
from ..numerics._light import Values, light, namespace
from ..numerics._precision import in_float64
from . import _density


class Current(eqx.Module):
    """The current under voltage clamp, in pA. Inward currents are negative.

    It is `unitary` times the open receptors, so `occupied.pmf` is its exact
    distribution. Where open states differ in conductance, each counts with its own. The
    moments are then still exact, and `quantile` is that of a shifted lognormal which
    has them, kept within what the open receptors' own quantile allows.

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
    # The least and the greatest relative conductance, if open states differ.
    _levels: tuple[float, float] | None = eqx.field(static=True, default=None)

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
        if self._levels is None:
            return self._of_open(q)
        moments = (
            x[:, None] for x in (1 + 0 * self.mean, self.mean, self.std, self.skewness)
        )
        smooth = _density.quantile(_density.Peaks(*moments), q)
        return _within_levels(smooth, self._of_open(q), *self._levels)

    def _of_open(self, q: Values) -> Array:
        """The quantile of `unitary` times the open receptors."""
        xp = namespace(self.unitary, q)
        unitary = xp.asarray(self.unitary)
        counts = xp.asarray(self.occupied.quantile(xp.where(unitary < 0, 1 - q, q)))
        return jax.device_put(unitary * counts)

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
    extremes = (min(levels), max(levels)) if len(levels) > 1 else None
    return Current(
        solution.ts, mean, std, skewness, unitary, solution.occupied, extremes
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
def _within_levels(xp: Any, guess: Any, at_one: Any, least: float, most: float) -> Any:
    """Bound a quantile by those that all open receptors would have at either level."""
    ends = least * at_one, most * at_one
    return xp.clip(guess, xp.minimum(*ends), xp.maximum(*ends))
