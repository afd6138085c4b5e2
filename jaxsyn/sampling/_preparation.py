"""Making a simulator ready for the vesicles of a call, unless its work is hopeless."""

import functools
from collections.abc import Callable

import jax
import numpy as np

from ..diffusion._kinetics import Kinetics
from ..model._geometry import Geometry
from ..model._parameters import (
    Synapse,
    ambient_molecules,
    has_ambient,
    schemes_of,
    whole_counts,
)
from ._ambient import Supply
from ._brownian import Brownian
from ._crowding import crowding_of
from ._gillespie import Gillespie, check_counts
from ._limits import MOST_COUNTED, capacity, check_molecules, check_steps
from ._particles import Particles
from ._record import Simulator
from ._vesicles import RunVesicles
from ._work import Work, expected_work

#: A simulator, and a function that gives what some rows release, as it needs that.
_Ready = tuple[Simulator, Callable[[np.ndarray], RunVesicles]]


def _rows_of(vesicles: RunVesicles, rows: np.ndarray) -> RunVesicles:
    return jax.tree.map(lambda x: x[rows], vesicles)


def _forecast(
    synapse: Synapse, vesicles: RunVesicles, ambient: float, until: float
) -> tuple[int, Work]:
    """The molecules and the work of the busiest row, with so many `ambient` ones."""
    totals = vesicles.molecules.sum(axis=1)
    molecules = int(totals.max() + ambient)
    times = np.asarray(vesicles.times[totals.argmax()])
    if synapse.contacts > 1:
        held = whole_counts(synapse)[1] * max(
            max(x.bound) for x in schemes_of(synapse).values()
        )
        check_molecules(synapse.contacts * (molecules + held), MOST_COUNTED)
    return molecules, expected_work(synapse, molecules, times[times < np.inf], until)


def for_gillespie(
    synapse: Synapse,
    vesicles: RunVesicles,
    seed: np.ndarray,
    until: float,
    sizes: tuple[int, int],
) -> _Ready:
    """Prepare paths of the master equation. Hopeless work is refused."""
    rows, resting = len(vesicles.times), float(ambient_molecules(synapse) or 0)
    ambient = resting * (1 + synapse.degradation_rate * until)
    molecules, work = _forecast(synapse, vesicles, ambient, until)
    check_counts(synapse, molecules)
    check_steps(molecules + work.transitions + work.bindings, rows)
    crowding, course = crowding_of(Kinetics.of(synapse), vesicles, until, sizes)
    solute = (
        np.random.default_rng([*seed, 0]).poisson(resting, rows) if resting else None
    )
    vesicles = vesicles._replace(course=course, solute=solute)
    return Gillespie(synapse, crowding), functools.partial(_rows_of, vesicles)


def for_particles(
    synapse: Synapse,
    geometry: Geometry,
    time_step: float | None,
    vesicles: RunVesicles,
    seed: np.ndarray,
    until: float,
) -> _Ready:
    """Prepare particles, which move in fixed steps if there is one. Hopeless work is refused."""
    supply = Supply.of(synapse, geometry, until) if has_ambient(synapse) else None
    molecules, work = _forecast(synapse, vesicles, supply.most if supply else 0, until)
    simulator: Simulator
    if time_step is None:
        simulator = Particles(synapse, geometry, molecules)
        attempts = work.attempts / geometry.coverage(whole_counts(synapse)[1])
        steps = molecules + work.transitions + attempts
    else:
        simulator = Brownian(synapse, geometry, molecules, time_step)
        steps = simulator.slots * (work.busy / time_step + work.transitions)
    check_steps(steps, len(vesicles.times))

    def of_rows(rows: np.ndarray) -> RunVesicles:
        own = _rows_of(vesicles, rows)
        return (
            supply.added_to(own, seed, rows, capacity(supply.most, 256))
            if supply
            else own
        )

    return simulator, of_rows
