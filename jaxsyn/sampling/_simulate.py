"""The public call for the three simulators."""

import collections
from collections.abc import Iterable

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray, UInt32

from ..calls._door import checked_membranes, checked_synapse
from ..calls._guards import check_size, checked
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
from ..model._population import CHANNEL
from ..model._times import Numbers, as_times
from ..numerics._precision import in_float64, is_traced
from ._batches import Batches
from ._brownian import checked_step
from ._default_discs import default_geometry, fitted_geometry, with_discs
from ._limits import COARSE, MOST_COUNTED
from ._membrane import MembraneEquation
from ._preparation import for_gillespie, for_particles
from ._runs import EventLog, PopulationChannel, PopulationRuns, Runs
from ._vesicles import RunVesicles, checked_trains, draw_offsets, draw_sites
from ._wall import centres_of

MAX_REALISATIONS = 10_000_000  # which is also the limit for realisations × contacts
_USUAL_REALISATIONS = 1000
# The runs that a CPU core takes at a time, which last some tens of ms. Smaller batches would keep
# many cores waiting for Python, and an interrupt and the progress bar wait for a whole one.
_CPU_BATCHES = {"gillespie": 256, "particles": 32, "brownian": 1}
# The least sizes of a run's releases and of the table of crowding, and how they grow. With
# trains of their own, they hold 250 releases in a run and about 3,000 different clefts.
_SIZES = (1, 2), (256, 2)
_SIZES_FOR_TRAINS = (256, COARSE), (2**17, 4)


@in_float64
def simulate(
    synapse: Synapse,
    ts: Numbers,
    *,
    key: PRNGKeyArray,
    realisations: int | None = None,
    spikes: Iterable[Numbers] | None = None,
    method: str | None = None,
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
        realisations: The number of runs. The default is 1,000, or one for each train of `spikes`.
        spikes: For each run, an array of increasing spike times in ms, which may be empty. They
            take the place of the release's `times`. Its sites deplete and facilitate as usual.
        method: The simulator. "particles" follows each molecule in three dimensions from
            event to event, "brownian" moves it in fixed steps, and "gillespie" draws
            exact paths of the master equation, which has no geometry or populations. The default
            is "particles", but with `spikes` it is "gillespie" wherever that can run.
        membrane: The membrane. If it is given, the runs include the potential.
        filter: The membrane's equation: "nonlinear", or "linear" for a driving force
            and a magnesium block that stay as at rest.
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
        for each run. Receptors start at their equilibrium, with any ambient transmitter.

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
    synapse, times = checked("synapse", synapse, Synapse), as_times(ts)
    if geometry is not None:
        check_type("geometry", geometry, Geometry)
        if is_spatial(synapse) or geometry.sides == "open" or geometry.release_radius:
            synapse = synapse.replace(geometry=geometry)
    if method is None:
        is_mixed = geometry is None and not is_spatial(synapse)
        method = "gillespie" if spikes is not None and is_mixed else "particles"
    transmitters, receptors = whole_counts(synapse)
    names, contacts = state_names(synapse), synapse.contacts
    trains = _trains(synapse, spikes, realisations)
    check_known(filter, ("nonlinear", "linear"), "filter")
    if batch_size is not None:
        check_count("batch_size", batch_size, 1, MAX_REALISATIONS)
    geometry = _geometry_for(method, synapse, geometry, time_step)
    synapse, equation = checked_synapse(synapse), None
    if membrane is not None:
        each = checked_membranes(membrane, synapse), schemes_of(synapse).values()
        equation = MembraneEquation(*each, linear=filter == "linear")
    drawn = 4 * contacts * trains.size * synapse.release.sites
    numbers = len(trains) * len(names) * len(times) + drawn
    check_size("the runs", numbers, "ask for fewer realisations or times")

    vesicle_seed, run_seed = _seeds(key)
    of_rows = trains.repeat(contacts, 0)
    releases, contents = draw_sites(
        synapse.release, transmitters, vesicle_seed, of_rows
    )
    of_releases, of_crowding = _SIZES if spikes is None else _SIZES_FOR_TRAINS
    check_size("the runs", 2 * len(of_rows) * of_releases[0], "give fewer trains")
    in_time = contents * (of_rows <= times[-1])[:, :, None]
    vesicles = _listed(of_rows, in_time, geometry, vesicle_seed, of_releases)
    if geometry is None:
        found = for_gillespie(synapse, vesicles, vesicle_seed, times[-1], of_crowding)
    else:
        step = (
            checked_step(synapse, geometry, time_step) if method == "brownian" else None
        )
        found = for_particles(
            synapse, geometry, step, vesicles, vesicle_seed, times[-1]
        )
    options = {
        "cpu_batch": _CPU_BATCHES[method],
        "max_batch": batch_size,
        "progress": method if progress else None,
    }
    totals = Batches(
        *found, run_seed, times, len(trains), contacts, equation, events, options
    ).totals()

    states = dict(zip(names, _counts(contacts * receptors, totals.states), strict=True))
    by_run = len(trains), contacts, *contents.shape[1:]
    arrays = dict(
        ts=times,
        transmitters=totals.transmitters,
        potential=totals.potential,
        released=contents.reshape(by_run).sum((1, 3), dtype=np.int32),
        vesicles=releases.reshape(by_run).sum((1, 3), dtype=np.int32),
    )
    channels, graph = _channels(synapse, qualified=True), found[0].chemistry.graph
    return Runs(
        **jax.device_put(arrays),
        occupied=_occupied(states, channels),
        events=totals.events and EventLog(totals.events, contacts, names, graph),
        geometry=geometry,
        method=method,
        states=states,
        _channels=channels,
        populations=_populations(synapse, geometry, states),
    )


def _trains(
    synapse: Synapse, spikes: Iterable[Numbers] | None, realisations: int | None
) -> np.ndarray:
    """The spike times of each run, as rows that are padded with ∞."""
    most, release = MAX_REALISATIONS // synapse.contacts, synapse.release
    if realisations is not None:
        check_count("realisations", realisations, 1, most)
    if spikes is None:
        runs = realisations or min(_USUAL_REALISATIONS, most)
        return np.broadcast_to(release.times, (runs, len(release.times)))
    if np.size(release.probability) > 1:
        raise InputError(
            "the release has a probability for each of its own spikes, which other trains cannot "
            "use; give it one probability, with facilitation if that is to change"
        )
    trains = checked_trains(spikes, most)
    if realisations not in (None, len(trains)):
        raise InputError(
            f"there is one run for each train of spikes, so {len(trains):,} and not "
            f"{realisations:,}; leave realisations out, and repeat a train to run it again"
        )
    return trains


def _listed(
    times: np.ndarray,
    contents: np.ndarray,
    geometry: Geometry | None,
    seed: np.ndarray,
    sizes: tuple[int, int],
) -> RunVesicles:
    """What each row releases, given the molecules of each site at each spike."""
    if geometry is None or not geometry.release_radius:
        return RunVesicles.listed(times, contents.sum(2), None, sizes)
    # Each vesicle is then a release of its own.
    each, radius = contents.reshape(len(times), -1), geometry.release_radius
    offsets = radius / geometry.lateral_size * draw_offsets(seed, each.shape)
    return RunVesicles.listed(times.repeat(contents.shape[2], 1), each, offsets, sizes)


def _counts(receptors: int, others: list[np.ndarray]) -> list[Array]:
    """The count of each state, given all but the first."""
    kind = np.int32 if receptors <= MOST_COUNTED else np.float64
    first = np.full(others[0].shape, receptors, kind)
    for count in others:
        first -= count
    return jax.device_put([first, *others])


def _channels(synapse: Synapse, qualified: bool) -> tuple[PopulationChannel, ...]:
    """Each population's channel. If `qualified`, its states have their names in the synapse."""
    found = []
    for name, scheme in schemes_of(synapse).items():
        population = (synapse.populations or {}).get(name)
        prefix = f"{name}." if population and qualified else ""
        levels = ((prefix + state, x) for state, x in scheme.conductances.items())
        given = ((key, getattr(population, key, None)) for key in CHANNEL)
        own = ((key, float(x)) for key, x in given if x is not None)
        found.append(
            PopulationChannel(tuple(levels), tuple(own), scheme.magnesium_block)
        )
    return tuple(found)


def _occupied(states: dict[str, Array], channels: Iterable[PopulationChannel]) -> Array:
    opened = [states[name] for channel in channels for name, _ in channel.levels]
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
    each = zip(schemes_of(synapse).items(), _channels(synapse, False), strict=True)
    for (name, scheme), channel in each:
        own = {state: next(counts) for state in scheme.states}
        found[name] = PopulationRuns(
            _occupied(own, [channel]), own, centres[name], (channel,)
        )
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


def _seeds(key: PRNGKeyArray) -> UInt32[np.ndarray, "2 2"]:
    try:
        return np.asarray(jax.random.bits(key, (2, 2), np.uint32))
    except (TypeError, ValueError):
        raise InputError(
            "key must be one JAX key, such as jax.random.key(0), but it is of type "
            f"{type(key).__name__} and shape {np.shape(key)}"
        ) from None
