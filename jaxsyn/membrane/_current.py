"""The synaptic current under voltage clamp."""

import collections
import dataclasses
from collections.abc import Mapping
from types import ModuleType

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from ..calls._door import checked_membranes
from ..calls._guards import checked_numbers, checked_probabilities
from ..calls._summary import describe
from ..cme._distribution import Conducting, Distribution, Pools, mixed_moments, shape_of
from ..cme._engine import PopulationSolution
from ..cme._solve import Solution
from ..model._constants import Scalar
from ..model._errors import InputError, check_type
from ..model._parameters import (
    Membrane,
    Synapse,
    conductance_at,
    populations_of,
    schemes_of,
)
from ..model._scheme import Scheme, shares
from ..model._times import Numbers
from ..numerics._light import Values, light, namespace
from ..numerics._precision import in_float64
from . import _density


class Current(eqx.Module):
    """The current under voltage clamp, in pA. Inward currents are negative.

    It is `unitary` times the open receptors, so `occupied.pmf` is its exact
    distribution. Where open states differ in conductance, each counts with its own. The
    moments are then still exact, and `quantile` is that of a shifted lognormal which
    has them, kept within what the open receptors' own quantile allows. The same
    holds for a sum over populations, within what all their receptors can pass.

    Attributes:
        ts: The times, in ms.
        mean: The mean current at each time.
        std: Its standard deviation.
        skewness: Its skewness.
        unitary: The current through one open receptor. If open states differ, it is the
            current through one whose relative conductance is 1. For a sum over populations
            it is that of the first one that conducts.
        occupied: The distribution of the number of open receptors.
        populations: The current of each population, by its name, if the solution has any.
    """

    ts: Float[Array, "time"]
    mean: Float[Array, "time"]
    std: Float[Array, "time"]
    skewness: Float[Array, "time"]
    unitary: Float[Array, ""]
    occupied: Distribution
    # The least and the greatest relative conductance, if open states differ.
    _levels: tuple[float, float] | None = eqx.field(static=True, default=None)
    populations: Mapping[str, "Current"] = eqx.field(default_factory=dict)
    # The least and the greatest current that is possible, if several populations conduct.
    _range: Float[Array, "2"] | None = None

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
        if self._levels is None and self._range is None:
            return self._of_open(q)
        moments = (
            x[:, None] for x in (1 + 0 * self.mean, self.mean, self.std, self.skewness)
        )
        smooth = _density.quantile(_density.Peaks(*moments), q)
        if self._levels is None:
            return _within(smooth, self._range)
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
    schemes = schemes_of(solution.synapse)
    unitaries = unitary_currents(solution.synapse, membrane, holding_potential)
    each = collections.OrderedDict(
        (
            name,
            _current_of(
                solution.ts, solution.populations.get(name, solution), scheme, unitary
            ),
        )
        for (name, scheme), unitary in zip(schemes.items(), unitaries, strict=True)
    )
    first, *others = (each[name] for name, x in schemes.items() if x.conductances)
    if others:
        reach = [
            x.receptors * max(shares(x.scheme))
            for x in populations_of(solution.synapse).values()
        ]
        mean, std, skewness, extremes = _summed(
            solution._pools, unitaries, reach, solution.synapse.contacts
        )
        first = Current(
            solution.ts,
            mean,
            std,
            skewness,
            first.unitary,
            solution.occupied,
            _range=extremes,
        )
    return (
        dataclasses.replace(first, populations=each) if solution.populations else first
    )


def _current_of(
    ts: Array, counts: Solution | PopulationSolution, scheme: Scheme, unitary: Scalar
) -> Current:
    levels = set(scheme.conductances.values())
    one_level = max(levels) if len(levels) == 1 else 1.0
    mean, std, skewness, unitary = _scaled(counts.conducting, unitary, one_level)
    extremes = (min(levels), max(levels)) if len(levels) > 1 else None
    return Current(ts, mean, std, skewness, unitary, counts.occupied, extremes)


def unitary_currents(
    synapse: Synapse, membrane: Membrane, holding_potential: Numbers | None
) -> list[Scalar]:
    """The current in pA through one fully open receptor of each population."""
    held = None
    if holding_potential is not None:
        held = checked_numbers("holding_potential", holding_potential)
        if held.ndim:
            raise InputError("holding_potential must be one number, in mV")
    each = checked_membranes(membrane, synapse, held)
    held = each[0].resting_potential if held is None else held
    return [conductance_at(x, held) * (held - x.reversal_potential) for x in each]


@light
def _summed(
    xp: ModuleType,
    pools: Pools,
    unitaries: list[Scalar],
    reach: list[float],
    contacts: int,
) -> tuple:
    """The mean, std and skewness of all populations' current, and its two extremes."""
    mean, variance, third = (
        contacts * mixed_moments(pools.weight, pools.summed(unitaries), signed=True).T
    )
    most = contacts * xp.asarray(unitaries) * np.array(reach)
    extremes = xp.stack([xp.minimum(most, 0).sum(), xp.maximum(most, 0).sum()])
    return mean, *shape_of(xp, mean, variance, third)[:2], extremes


@light
def _within(xp: ModuleType, guess: Array, extremes: Array) -> Array:
    return xp.clip(guess, *extremes)


@light
def _scaled(
    xp: ModuleType, conducting: Conducting, unitary: Scalar, level: float
) -> tuple:
    mean, std = unitary * conducting.mean, xp.abs(unitary) * conducting.std
    return mean, std, xp.sign(unitary) * conducting.skewness, level * unitary


@light
def _within_levels(
    xp: ModuleType, guess: Values, at_one: Values, least: float, most: float
) -> Values:
    """Bound a quantile by those that all open receptors would have at either level."""
    ends = least * at_one, most * at_one
    return xp.clip(guess, xp.minimum(*ends), xp.maximum(*ends))
