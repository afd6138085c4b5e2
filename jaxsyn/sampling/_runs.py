"""The result of a simulation."""

import collections
from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int, Shaped

from ..calls._guards import checked, checked_scalar
from ..calls._summary import describe
from ..model._constants import Range
from ..model._errors import InputError
from ..model._geometry import Geometry
from ..model._graph import Graph
from ..model._parameters import Membrane
from ..numerics._precision import in_float64
from ._batches import Logged

_KINDS = {-1: "unbinding", 1: "binding", 0: "transition"}  # by the molecules taken
# The events of solute molecules, in the order in which `Chemistry` numbers them.
_OF_SOLUTE = "degradation", "escape", "nothing", "arrival"


class EventLog(eqx.Module):
    """Every event of every run, as NumPy columns, in order of run and then of time.

    Attributes:
        run: The row of `Runs.occupied` that the event belongs to.
        contact: The contact at which it happened, counted from 0.
        time: The time of the event, in ms.
        kind: What happened: "binding", "unbinding", "degradation", "escape" through an
            open side, "uptake", "transition" for any other step of a receptor, or in a
            Gillespie path the "arrival" of an ambient molecule.
        source: The state that the receptor left. It is "" if no receptor took part.
        target: The state that the receptor entered. It is "" if no receptor took part.
    """

    run: Int[np.ndarray, "events"]
    time: Float[np.ndarray, "events"]
    contact: Int[np.ndarray, "events"]
    _codes: Int[np.ndarray, "events"]
    #: The kind, the source and the target that each code stands for.
    _meanings: tuple[tuple[str, str, str], ...] = eqx.field(static=True)

    def __init__(
        self, log: Logged, contacts: int, names: list[str], steps: Graph
    ) -> None:
        order = np.lexsort((log.time, log.row // contacts))
        self.run, self.contact = np.divmod(log.row[order], contacts)
        self.time, self._codes = log.time[order], log.code[order]
        meanings = (
            (
                "uptake" if edge in steps.consuming else _KINDS[steps.taken[edge]],
                names[i],
                names[j],
            )
            for edge, (i, j) in enumerate(steps.edges)
        )
        self._meanings = (*meanings, *((kind, "", "") for kind in _OF_SOLUTE))

    @property
    def kind(self) -> Shaped[np.ndarray, "events"]:
        """What happened in each event."""
        return self._column(0)

    @property
    def source(self) -> Shaped[np.ndarray, "events"]:
        """The state that the receptor left in each event."""
        return self._column(1)

    @property
    def target(self) -> Shaped[np.ndarray, "events"]:
        """The state that the receptor entered in each event."""
        return self._column(2)

    def _column(self, which: int) -> Shaped[np.ndarray, "events"]:
        return np.array(self._meanings, dtype=object)[self._codes, which]

    def __repr__(self) -> str:
        totals = collections.Counter(unbinding=0, binding=0)
        counts = np.bincount(self._codes, minlength=len(self._meanings))
        for (kind, _, _), count in zip(self._meanings, counts, strict=True):
            if count or kind not in _OF_SOLUTE[1:]:
                totals[kind] += count
        return f"EventLog({', '.join(f'{n:,} {kind}s' for kind, n in totals.items())})"


class PopulationChannel(NamedTuple):
    """What the receptors of one population pass, apart from the membrane that they sit in.

    Attributes:
        levels: The conductance of each open state, by its name in `Runs.states`.
        own: The fields of `Membrane` that the population sets for itself.
        has_block: Whether its scheme holds the magnesium block already.
    """

    levels: tuple[tuple[str, float], ...]
    own: tuple[tuple[str, float], ...] = ()
    has_block: bool = False

    def on(self, membrane: Membrane) -> Membrane:
        """The membrane as this population sees it."""
        seen = checked("membrane", membrane, Membrane).replace(**dict(self.own))
        return seen.replace(magnesium=None) if self.has_block else seen

    def conducting(self, states: Mapping[str, Array]) -> Float[np.ndarray, "runs time"]:
        """The sum of conductance × count over its open states."""
        whole = np.zeros(np.shape(next(iter(states.values()))))
        for name, level in self.levels:
            whole += level * np.asarray(states[name])
        return whole


class PopulationRuns(eqx.Module):
    """The part of `Runs` that belongs to one population.

    Attributes:
        occupied: The number of its receptors that are open.
        states: The number of them in each state, by the state's name.
        positions: Where they stand, in µm.
    """

    occupied: Int[Array, "realisations time"]
    states: dict[str, Int[Array, "realisations time"]]
    positions: Float[np.ndarray, "receptors 2"]
    _channels: tuple[PopulationChannel] = eqx.field(static=True)

    @property
    def conducting(self) -> Float[Array, "realisations time"]:
        """The sum of conductance × count over its open states."""
        return _conducting(self)

    def conductance(self, membrane: Membrane) -> Float[Array, "realisations time"]:
        """The conductance of this population, before any block by the membrane's magnesium.

        Args:
            membrane: The membrane, for its channel conductance, unless the population has one.

        Returns:
            The conductance in nS, with a row for each run.

        Examples:
            >>> runs = js.simulate(js.presets.CENTRAL, [5.0], key=jax.random.key(0), realisations=2)
            >>> runs.populations["NMDA"].conductance(js.Membrane()).shape
            (2, 1)
        """
        return _conducting(self, membrane)

    def __repr__(self) -> str:
        return f"PopulationRuns(states {', '.join(self.states)})"


class Runs(eqx.Module):
    """Simulated runs of a synapse. Arrays have a row for each run and a column for each time.

    Counts are those of all contacts together.

    Attributes:
        ts: The saved times, in ms.
        occupied: The number of open receptors.
        transmitters: The number of molecules in the cleft, solute or bound.
        potential: The potential in mV above rest. It is None if no membrane was given.
        released: The molecules that each release gave, with a column for each release.
            A failure gave 0, and trains that are shorter than the longest are padded with 0.
        events: The run, time, kind, source and target of every event. It is None unless
            `events=True` was given.
        geometry: The geometry that was used. It is None for the method "gillespie".
        method: The simulator that ran: "particles", "brownian" or "gillespie".
        states: The number of receptors in each state, by the state's name. The paper's
            receptor has the states R and O. Those of populations are named like "AMPA.O".
        vesicles: The number of vesicles that each spike released.
        populations: The counts of each population, by its name. It is empty in the paper's
            closed box.
    """

    ts: Float[Array, "time"]
    occupied: Int[Array, "realisations time"]
    transmitters: Int[Array, "realisations time"]
    potential: Float[Array, "realisations time"] | None
    released: Int[Array, "realisations releases"]
    events: EventLog | None
    geometry: Geometry | None
    method: str = eqx.field(static=True)
    states: dict[str, Int[Array, "realisations time"]] = eqx.field(default_factory=dict)
    _channels: tuple[PopulationChannel, ...] = eqx.field(default=(), static=True)
    vesicles: Int[Array, "realisations releases"] | None = None
    populations: Mapping[str, PopulationRuns] = eqx.field(default_factory=dict)

    @property
    def conducting(self) -> Float[Array, "realisations time"]:
        """The sum of conductance × count over the open states, which drives the potential."""
        return _conducting(self)

    def conductance(self, membrane: Membrane) -> Float[Array, "realisations time"]:
        """The synaptic conductance, before any block by the membrane's magnesium.

        Args:
            membrane: The membrane, for its channel conductance. A population that has its own
                counts with that.

        Returns:
            The conductance of all populations and contacts in nS, with a row for each run.

        Examples:
            >>> trains, ts, key = [[], [1.0]], [0.5, 1.5], jax.random.key(0)
            >>> runs = js.simulate(js.presets.AMPA, ts, key=key, spikes=trains)
            >>> (np.asarray(runs.conductance(js.presets.AMPA_MEMBRANE)) > 0.4).tolist()
            [[False, False], [False, True]]
        """
        return _conducting(self, membrane)

    @in_float64
    def crossing(self, threshold: float) -> Float[Array, "realisations"]:
        """When the potential of each run first exceeds a threshold.

        The potential counts as linear between the saved times, and as 0 at t = 0. So an
        excursion between two of them is missed.

        Args:
            threshold: A potential in mV above rest. If it is negative, the potential must fall
                below it.

        Returns:
            The time in ms for each run, or ∞ for one that never gets there.

        Examples:
            >>> ts, key, membrane = np.arange(0, 5, 0.1), jax.random.key(0), js.Membrane(area=1e3)
            >>> trains = [[], [1.0]]
            >>> runs = js.simulate(js.presets.AMPA, ts, key=key, spikes=trains, membrane=membrane)
            >>> np.floor(runs.crossing(1.0)).tolist()
            [inf, 1.0]
        """
        if self.potential is None:
            raise InputError("these runs have no potential; give simulate a membrane")
        level = checked_scalar("threshold", threshold, Range("mV"))
        ts = np.append(0, self.ts)
        excess = np.pad(np.asarray(self.potential), [(0, 0), (1, 0)]) - level
        excess *= -1 if level < 0 else 1
        beyond = excess > 0
        rows, first = np.flatnonzero(beyond.any(1)), beyond.argmax(1)
        after, times = first[rows], np.full(len(excess), np.inf)
        over, under = excess[rows, after], -excess[rows, after - 1]
        times[rows] = (ts[after] * under + ts[after - 1] * over) / (under + over)
        return jax.device_put(times)

    def __repr__(self) -> str:
        means = {"mean occupied": np.mean(np.asarray(self.occupied), axis=0)}
        if self.potential is not None:
            means["mean potential (mV)"] = np.mean(np.asarray(self.potential), axis=0)
        note = f"{len(self.occupied):,} realisations by {self.method}"
        return describe(self, self.ts, note, **means)


@in_float64
def _conducting(
    runs: Runs | PopulationRuns, membrane: Membrane | None = None
) -> Float[Array, "realisations time"]:
    """The conducting receptors, or with a membrane their conductance in nS."""
    states, whole = runs.states or {"": runs.occupied}, 0.0
    for channel in runs._channels or [PopulationChannel((("", 1.0),))]:
        unit = 1.0 if membrane is None else channel.on(membrane).channel_conductance
        whole += unit * channel.conducting(states)
    return jax.device_put(whole)
