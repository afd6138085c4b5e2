"""A forecast of the work in one run, so that a hopeless simulation is refused at once."""

import math
from typing import NamedTuple

import numpy as np

from ..diffusion._well_mixed import equilibrium
from ..model._parameters import Synapse, area_of, whole_counts
from ._chemistry import Chemistry

_STAY = 0.0737  # the mean time to leave a square from its middle, in units of L²/D
_SLOWEST = 1e-14  # a rate below this share of the fastest is lost to rounding


class Work(NamedTuple):
    """Roughly what happens in one run, erring on the high side."""

    #: The bindings, if all receptors were always in the state that binds fastest.
    attempts: float
    bindings: float
    #: The steps of receptors that bind nothing.
    transitions: float
    #: The time during which any molecule is solute, in ms.
    busy: float


def time_to_escape(synapse: Synapse) -> float:
    """The mean time in ms that a free molecule takes from the middle to an open side, or ∞."""
    if synapse.geometry is None or synapse.geometry.sides == "closed":
        return math.inf
    return _STAY * float(area_of(synapse) / synapse.diffusion_coefficient)


def expected_work(
    synapse: Synapse, molecules: int, releases: np.ndarray, until: float
) -> Work:
    """Forecast the work of a run up to `until` ms, which adds `molecules` at these times."""
    chemistry, receptors = Chemistry(synapse), float(whole_counts(synapse)[1])
    rates, bound = chemistry.spontaneous, np.array(chemistry.graph.bound)
    leaving, binding = rates.sum(axis=1), chemistry.binding.sum(axis=1)
    unbinding = np.sum(rates * (bound[:, None] > bound[None]), axis=1).max()
    capture, degradation = receptors * binding.max(), float(synapse.degradation_rate)
    degradation += 1 / time_to_escape(synapse)

    attempts = 0.0
    if capture > 0:
        slowest = binding[binding > 0].min()
        held, _ = equilibrium(math, molecules, receptors, slowest, unbinding)
        solute_time = max(molecules - held, 0) * until
        if degradation > 0:
            solute_time = min(solute_time, molecules / degradation)
        attempts = capture * solute_time + molecules * min(1, capture * until)
    bindings = min(attempts, receptors * (bound.max() + unbinding * until))

    # For a receptor that starts in each state and binds nothing more: how many steps it
    # takes, and for how long it holds a molecule.
    ending = max(1 / max(until, 1e-100), _SLOWEST * leaving.max())
    generator = np.diag(leaving + ending) - rates
    steps, holding = np.linalg.solve(generator, np.stack([leaving, bound > 0], 1)).T
    at_rest = chemistry.rest @ steps / len(chemistry.firsts)
    transitions = receptors * at_rest + bindings * (steps.max() - at_rest)
    transitions = min(transitions, receptors * leaving.max() * until)

    busy = until
    if degradation > 0 and not chemistry.has_ambient:
        life = (1 + capture * holding.max()) / degradation + holding.max()
        lives = 1 + math.log1p(molecules)  # how many lives the last molecule lasts
        freed_late = min(molecules, receptors * bound.max())
        busy = min(
            until,
            releases.max(initial=0) + life * lives,
            len(releases) * (lives + freed_late) / degradation,
        )
    return Work(*map(float, (attempts, bindings, transitions, busy)))
