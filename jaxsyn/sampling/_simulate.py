"""The public face of the three simulators."""

from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray, UInt32

from ..model._constants import Range
from ..model._errors import InputError, check_count, check_known, check_type
from ..model._parameters import Membrane, Synapse, whole_counts
from ..model._times import Numbers
from ..numerics._devices import map_batches
from ..numerics._guards import check_size, checked, checked_times
from ..numerics._precision import in_float64, is_traced
from ._brownian import Brownian, checked_step, moves
from ._geometry import Geometry, default_geometry
from ._gillespie import Gillespie
from ._limits import capacity, check_steps, well_mixed_bindings
from ._particles import Particles
from ._record import Record, Simulator, membrane_filter, record_run
from ._runs import Events, Runs
from ._vesicles import draw_vesicles

MAX_REALISATIONS = 10_000_000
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
    """Random sweeps of a synapse.

    A run depends on the key and on its row, and not on the number of realisations, the
    times that are saved before the last, the batch size or the number of devices.

    Args:
        synapse: The synapse.
        ts: Increasing times, in ms.
        key: A JAX key, such as `jax.random.key(0)`.
        realisations: The number of runs.
        method: "particles" follows each molecule in three dimensions from event to
            event, "brownian" moves it in fixed steps, and "gillespie" draws exact
            paths of the master equation.
        membrane: If given, the runs include the potential.
        filter: "nonlinear", or "linear" for a driving force that stays as at rest.
        geometry: For "particles" and "brownian". By default the paper's, resized where
            it cannot stand for the synapse.
        time_step: For "brownian", in ms. By default 1e-5, or less where needed.
        events: Whether to keep every event's time.
        batch_size: The most runs that a device takes at once. By default it follows
            the device's memory.
        progress: Whether to show a progress bar on a terminal.
    """
    if is_traced(synapse, ts, key, membrane, geometry):
        raise InputError(
            "simulate sizes its arrays from its arguments, so it cannot run inside "
            "jit, vmap or grad; call it outside, and use realisations for many runs"
        )
    synapse, times = checked("synapse", synapse, Synapse), checked_times(ts)
    transmitters, _ = whole_counts(synapse)
    check_count("realisations", realisations, 1, MAX_REALISATIONS)
    check_known(filter, ("nonlinear", "linear"), "filter")
    if batch_size is not None:
        check_count("batch_size", batch_size, 1, MAX_REALISATIONS)
    geometry = _geometry_for(method, synapse, geometry, time_step)
    response = None
    if membrane is not None:
        membrane = checked("membrane", membrane, Membrane)
        response = membrane_filter(membrane, linear=filter == "linear")
    release_times = np.array(synapse.release.times)
    numbers = realisations * 2 * (len(times) + len(release_times))
    check_size("the runs", numbers, "ask for fewer realisations or times")

    vesicle_seed, run_seed = _seeds(key)
    released = draw_vesicles(synapse.release, transmitters, vesicle_seed, realisations)
    in_time = np.where(release_times <= times[-1], released, 0)
    molecules = int(in_time.sum(axis=1).max())
    simulator, steps = _simulator(
        method, synapse, geometry, time_step, molecules, times[-1]
    )
    check_steps(steps, realisations)

    def run_all(log_size: int) -> Record:
        return map_batches(
            record_run,
            (np.arange(realisations, dtype=np.uint32), in_time),
            *(run_seed, simulator, times, response, log_size),
            item_bytes=simulator.state_bytes + 64 * (len(times) + log_size),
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
    log = Events(record.log, np.asarray(record.eventful)) if events else None
    arrays = dict(
        ts=times,
        occupied=record.occupied,
        transmitters=remaining,
        potential=record.potential,
        released=released,
    )
    return Runs(**jax.device_put(arrays), events=log, geometry=geometry, method=method)


def _geometry_for(
    method: str, synapse: Synapse, geometry: Geometry | None, time_step: float | None
) -> Geometry | None:
    """The geometry to use. An option that the method would ignore is refused."""
    check_known(method, ("particles", "brownian", "gillespie"), "method")
    if time_step is not None:
        if method != "brownian" or np.ndim(time_step):
            raise InputError('time_step is one number, for the method "brownian" only')
        Range("ms", 0, strict=True).check("time_step", time_step)
    if geometry is None:
        return None if method == "gillespie" else default_geometry(synapse)
    check_type("geometry", geometry, Geometry)
    if method == "gillespie":
        raise InputError('the master equation has no geometry; use "particles"')
    return geometry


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
    molecules: int,
    until: float,
) -> tuple[Simulator, float]:
    """The simulator, and roughly how many steps it takes for a run."""
    bindings = well_mixed_bindings(synapse, molecules, until)
    if geometry is None:
        turnover = float(synapse.receptors * (1 + synapse.unbinding_rate * until))
        steps = molecules + 2 * min(bindings, turnover)
        return Gillespie(synapse, until, molecules), steps
    if method == "particles":
        steps = molecules + bindings / geometry.coverage(int(synapse.receptors))
        return Particles(synapse, geometry, molecules), steps
    step = checked_step(synapse, geometry, time_step)
    steps = moves(synapse, molecules, until, step)
    return Brownian(synapse, geometry, molecules, step), steps
