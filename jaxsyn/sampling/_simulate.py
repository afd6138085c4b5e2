"""The public call for the three simulators."""

import collections
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray, UInt32

from ..calls._door import checked_membranes, checked_synapse
from ..calls._guards import check_size, checked, checked_times
from ..diffusion._kinetics import Kinetics
from ..model._constants import Range
from ..model._errors import InputError, check_count, check_known, check_type
from ..model._geometry import Geometry
from ..model._parameters import (
    Membrane,
    Synapse,
    is_spatial,
    schemes_of,
    state_names,
    whole_counts,
)
from ..model._scheme import shares
from ..model._times import Numbers
from ..numerics._devices import map_batches
from ..numerics._precision import in_float64, is_traced
from ._brownian import Brownian, checked_step
from ._crowding import crowding_of
from ._default_discs import default_geometry, fitted_geometry, with_discs
from ._gillespie import Gillespie, check_counts
from ._limits import capacity, check_steps
from ._particles import Particles
from ._record import PotentialIntegrator, Record, Simulator, record_run
from ._runs import EventLog, PopulationRuns, Runs
from ._vesicles import RunVesicles, draw_offsets, draw_sites
from ._wall import centres_of
from ._work import expected_work

MAX_REALISATIONS = 10_000_000
# The runs that a CPU core takes at a time. Chosen by trial: larger batches cost less
# dispatch, but an interrupt and the progress bar wait for a whole batch.
_CPU_BATCH = 32


@in_float64
def simulate(
    synapse: Synapse,
    ts: Numbers,
    *,
    key: PRNGKeyArray,
    realisations: int = 1000,
    method: str = "particles",
    membrane: Membrane | None = None,
    filter: str = "nonlinear",
    geometry: Geometry | None = None,
    time_step: float | None = None,
    events: bool = False,
    batch_size: int | None = None,
    progress: bool = True,
) -> Runs:
    """Simulate random runs of a synapse.

    A run depends on the key and on its row, and not on the number of realisations, the
    times that are saved before the last, the batch size or the number of devices.

    Args:
        synapse: The synapse.
        ts: Increasing times, in ms.
        key: A JAX key, such as `jax.random.key(0)`.
        realisations: The number of runs.
        method: The simulator. "particles" follows each molecule in three dimensions from
            event to event, "brownian" moves it in fixed steps, and "gillespie" draws
            exact paths of the master equation, which has no geometry or populations.
        membrane: The membrane. If it is given, the runs include the potential.
        filter: The membrane's equation: "nonlinear", or "linear" for a driving force
            that stays at its resting value.
        geometry: The cleft for "particles" and "brownian". The default is the synapse's
            own, or else the paper's, resized where it cannot stand for the synapse. A scheme's
            cleft keeps its `cleft_area`.
        time_step: The step of "brownian", in ms. The default is 1e-5, or less where the
            synapse needs it.
        events: Whether to keep every event's time.
        batch_size: The most runs that a device takes at once. By default it follows
            the device's memory.
        progress: Whether to show a progress bar on a terminal.

    Returns:
        The open receptors, the count of each state and the transmitters, with a row
        for each run. Receptors start at their equilibrium without transmitter.

    Examples:
        >>> key = jax.random.key(0)
        >>> runs = js.simulate(js.presets.AMPA, [0.1, 1.0], key=key, realisations=10)
        >>> runs.occupied.shape, list(runs.states)
        ((10, 2), ['C0', 'C1', 'C2', 'O', 'C3', 'C4', 'C5'])
    """
    if is_traced(synapse, ts, key, membrane, geometry):
        raise InputError(
            "simulate sizes its arrays from its arguments, so it cannot run inside "
            "jit, vmap or grad; call it outside, and use realisations for many runs"
        )
    synapse, times = checked("synapse", synapse, Synapse), checked_times(ts)
    if geometry is not None:
        check_type("geometry", geometry, Geometry)
        if is_spatial(synapse) or geometry.sides == "open" or geometry.release_radius:
            synapse = synapse.replace(geometry=geometry)
    transmitters, receptors = whole_counts(synapse)
    schemes, names = schemes_of(synapse), state_names(synapse)
    check_count("realisations", realisations, 1, MAX_REALISATIONS)
    check_known(filter, ("nonlinear", "linear"), "filter")
    if batch_size is not None:
        check_count("batch_size", batch_size, 1, MAX_REALISATIONS)
    geometry = _geometry_for(method, synapse, geometry, time_step)
    synapse, response = checked_synapse(synapse), None
    if membrane is not None:
        membranes = checked_membranes(membrane, synapse)
        response = PotentialIntegrator(
            membranes, schemes.values(), linear=filter == "linear"
        )
    release_times = np.array(synapse.release.times)
    numbers = realisations * (
        len(names) * len(times) + 4 * len(release_times) * synapse.release.sites
    )
    check_size("the runs", numbers, "ask for fewer realisations or times")

    vesicle_seed, run_seed = _seeds(key)
    releases, contents = draw_sites(
        synapse.release, transmitters, vesicle_seed, realisations
    )
    released = contents.sum(2, dtype=np.int32)
    in_time = np.where(release_times <= times[-1], released, 0)
    vesicles = RunVesicles.listed(release_times, in_time)
    if geometry is not None and geometry.release_radius:
        # Each vesicle is then a release of its own.
        each = (contents * (in_time > 0)[:, :, None]).reshape(realisations, -1)
        offsets = (
            geometry.release_radius
            / geometry.lateral_size
            * draw_offsets(vesicle_seed, each.shape)
        )
        vesicles = RunVesicles.listed(
            release_times.repeat(synapse.release.sites), each, offsets
        )
    simulator, vesicles = _simulator(
        method, synapse, geometry, time_step, vesicles, times[-1]
    )

    row_bytes = 48 + 8 * len(names)

    def run_all(log_size: int) -> Record:
        return map_batches(
            record_run,
            (np.arange(realisations, dtype=np.uint32), vesicles),
            *(run_seed, simulator, times, response, log_size),
            item_bytes=simulator.state_bytes + row_bytes * len(times) + 64 * log_size,
            # A fixed-step run is long enough by itself, and an interrupt waits for it.
            cpu_batch=1 if method == "brownian" else _CPU_BATCH,
            max_batch=batch_size,
            progress=method if progress else None,
        )

    record = run_all(0)
    if events:
        # The first pass tells how much room the same runs need for their events.
        log_size = capacity(int(record.eventful.max()), 256)
        remedy = "ask for fewer realisations, or leave out the events"
        check_size("the events", 3 * realisations * log_size, remedy)
        record = run_all(log_size)

    totals = np.cumsum(np.pad(in_time, [(0, 0), (1, 0)]), axis=1, dtype=np.int32)
    remaining = totals[:, np.searchsorted(release_times, times, side="right")]
    remaining -= record.degraded
    log = None
    if events:
        log = EventLog(
            record.log, np.asarray(record.eventful), names, simulator.chemistry.graph
        )
    states = dict(zip(names, _counts(receptors, record.states), strict=True))
    levels = [share for scheme in schemes.values() for share in shares(scheme)]
    conductances = tuple(pair for pair in zip(names, levels, strict=True) if pair[1])
    arrays = dict(
        ts=times,
        transmitters=remaining,
        potential=record.potential,
        released=released,
        vesicles=releases.sum(2, dtype=np.int32),
    )
    return Runs(
        **jax.device_put(arrays),
        occupied=_occupied(states, conductances),
        events=log,
        geometry=geometry,
        method=method,
        states=states,
        _conductances=conductances,
        populations=_populations(synapse, geometry, states),
    )


def _counts(receptors: int, others: list[Any]) -> list[Array]:
    """The count of each state, given all but the first."""
    kind = np.int32 if receptors < 2**31 else np.float64
    first = np.full(others[0].shape, receptors, kind)
    for count in others:
        first -= count
    return jax.device_put([first, *others])


def _occupied(
    states: dict[str, Array], conductances: tuple[tuple[str, float], ...]
) -> Array:
    opened = [states[name] for name, _ in conductances]
    if len(opened) == 1:
        return opened[0]
    none = np.zeros_like(np.asarray(next(iter(states.values()))))
    return jax.device_put(sum(map(np.asarray, opened), none))


def _populations(
    synapse: Synapse, geometry: Geometry | None, states: dict[str, Array]
) -> dict[str, PopulationRuns]:
    found: dict[str, PopulationRuns] = collections.OrderedDict()
    if geometry is None or not is_spatial(synapse):
        return found
    counts, centres = iter(states.values()), centres_of(synapse, geometry)
    for name, scheme in schemes_of(synapse).items():
        own, levels = (
            {state: next(counts) for state in scheme.states},
            tuple(scheme.conductances.items()),
        )
        found[name] = PopulationRuns(_occupied(own, levels), own, centres[name], levels)
    return found


def _geometry_for(
    method: str, synapse: Synapse, geometry: Geometry | None, time_step: float | None
) -> Geometry | None:
    """The geometry to use. An option that the method would ignore is refused."""
    check_known(method, ("particles", "brownian", "gillespie"), "method")
    if time_step is not None:
        if method != "brownian" or np.ndim(time_step):
            raise InputError(
                'time_step must be one number, and only the method "brownian" takes it'
            )
        Range("ms", 0, strict=True).check("time_step", time_step)
    if method == "gillespie":
        if geometry is not None or is_spatial(synapse):
            raise InputError(
                'the master equation has no geometry, populations or uptake; use "particles"'
            )
        return None
    if is_spatial(synapse):
        return with_discs(synapse)
    return (
        default_geometry(synapse)
        if geometry is None
        else fitted_geometry(geometry, synapse)
    )


def _seeds(key: Any) -> UInt32[np.ndarray, "2 2"]:
    try:
        return np.asarray(jax.random.bits(key, (2, 2), np.uint32))
    except (TypeError, ValueError):
        raise InputError(
            "key must be one JAX key, such as jax.random.key(0), but it is of type "
            f"{type(key).__name__} and shape {np.shape(key)}"
        ) from None


def _simulator(
    method: str,
    synapse: Synapse,
    geometry: Geometry | None,
    time_step: float | None,
    vesicles: RunVesicles,
    until: float,
) -> tuple[Simulator, RunVesicles]:
    """The simulator, and the vesicles as it needs them. Hopeless work is refused."""
    runs, molecules = len(vesicles.times), int(vesicles.molecules.sum(axis=1).max())
    work = expected_work(synapse, molecules, until)
    steps = molecules + work.transitions
    if geometry is None:
        check_counts(synapse, molecules)
        check_steps(steps + work.bindings, runs)
        crowding, course = crowding_of(Kinetics.of(synapse), vesicles, until)
        return Gillespie(synapse, crowding), vesicles._replace(course=course)
    if method == "particles":
        particles = Particles(synapse, geometry, molecules)
        check_steps(
            steps + work.attempts / geometry.coverage(whole_counts(synapse)[1]), runs
        )
        return particles, vesicles
    step = checked_step(synapse, geometry, time_step)
    brownian = Brownian(synapse, geometry, molecules, step)
    check_steps(brownian.slots * (work.busy / step + work.transitions), runs)
    return brownian, vesicles
