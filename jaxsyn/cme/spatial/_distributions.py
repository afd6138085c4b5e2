"""The distributions of a `Solution`, from a spatial solve and its rougher twin."""

import collections
import functools
import math
from collections.abc import Callable

import equinox as eqx
import jax
import numpy as np

from ...model._errors import InputError
from ...model._parameters import Synapse, geometry_of, has_ambient, populations_of
from ...model._placement import positions_of
from ...numerics._precision import has_tracer
from .._distribution import (
    Conducting,
    Distribution,
    Pmf,
    PmfSource,
    mixed_moments,
    statistics,
)
from .._engine import Distributions, PopulationSolution
from .._plan import NEEDS_A_PLAN, Plan, fullest, nominal_transmitters
from ._counts import Count, Counted
from ._pmfs import PolyaPmf

_COUNTLESS = 2**50  # stands for the most molecules, if that is not known


class _Unsized(PmfSource):
    """The pmf of a count whose greatest value is traced."""

    def make(self) -> Pmf:
        raise InputError(
            f"transmitters was traced, so their pmf has no size: {NEEDS_A_PLAN}"
        )


def distributions_of(
    synapse: Synapse, plan: Plan | None, fine: Counted, twin: Counted
) -> Distributions:
    """Every count's moments, with a pmf that is made on demand."""
    populations, pools = populations_of(synapse), fine.pools()

    def distribution(count: Callable[[Counted], Count]) -> Distribution:
        own = count(fine)
        pmf = PolyaPmf(own.parts, count(twin).parts, own.misfit, own.most)
        return Distribution(pmf, *statistics(own.mixed))  # type: ignore[misc]

    def conducting(weights: np.ndarray) -> Conducting:
        return Conducting(
            *statistics(mixed_moments(pools.weight, pools.summed(weights)))
        )

    positions = {}
    if synapse.geometry is not None:
        positions = positions_of(populations, geometry_of(synapse).lateral_size)
    ends = np.cumsum([0, *(len(positions.get(name, [0])) for name in populations)])
    each = collections.OrderedDict()
    for i, (name, population) in enumerate(populations.items()):
        states = {
            state: distribution(functools.partial(Counted.state, population=i, state=j))
            for j, state in enumerate(population.scheme.states)
        }
        each[name] = PopulationSolution(
            distribution(functools.partial(Counted.occupied, population=i)),
            states,
            conducting(np.eye(len(populations))[i]),
            jax.device_put(positions.get(name)),
            jax.device_put(fine.reading.open_chance[:, ends[i] : ends[i + 1]]),
        )

    is_sized = plan is not None or not has_tracer(synapse.transmitters)
    transmitters = nominal_transmitters(synapse, plan)
    if not has_tracer(synapse.transmitters):
        transmitters = math.ceil(synapse.transmitters)
    most = _COUNTLESS
    if is_sized and not has_ambient(synapse):
        most = int(fullest(synapse.release, transmitters).sum())
    left = distribution(functools.partial(Counted.transmitters, most=max(most, 1)))
    if not is_sized:
        left = eqx.tree_at(lambda x: x._pmf, left, _Unsized())
    occupied, each, left, whole, lost, pools = jax.device_put(
        (
            distribution(Counted.occupied),
            each,
            left,
            conducting(np.ones(len(populations))),
            np.zeros(len(fine.weight)),
            pools,
        )
    )
    every = tuple(
        x.states[state]
        for name, x in each.items()
        for state in populations[name].scheme.states
    )
    made = Plan(transmitters, sum(fine.receptors), None)
    return Distributions(occupied, left, every, whole, lost, None, made, each, pools)
