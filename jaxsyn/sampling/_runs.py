"""The result of a simulation."""

import collections
from collections.abc import Mapping

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int, Shaped

from ..calls._summary import describe
from ..model._geometry import Geometry
from ..model._graph import Graph
from ..numerics._precision import in_float64
from ._record import EventBlock

_KINDS = {-1: "unbinding", 1: "binding", 0: "transition"}  # by the molecules taken


class EventLog(eqx.Module):
    """Every event of every run, as NumPy columns, in order of run and then of time.

    Attributes:
        run: The row of `Runs.occupied` that the event belongs to.
        time: The time of the event, in ms.
        kind: What happened: "binding", "unbinding", "degradation", "escape" through an
            open side, "uptake", or "transition" for any other step of a receptor.
        source: The state that the receptor left. It is "" for a degradation or an escape.
        target: The state that the receptor entered. It is "" for a degradation or an escape.
    """

    run: Int[np.ndarray, "events"]
    time: Float[np.ndarray, "events"]
    _codes: Int[np.ndarray, "events"]
    #: The kind, the source and the target that each code stands for.
    _meanings: tuple[tuple[str, str, str], ...] = eqx.field(static=True)

    def __init__(
        self,
        log: EventBlock,
        lengths: Int[np.ndarray, "realisations"],
        names: list[str],
        steps: Graph,
    ) -> None:
        kept = np.arange(log.time.shape[1]) < lengths[:, None]
        self.run = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
        self.time = np.asarray(log.time)[kept]
        self._codes = np.asarray(log.event)[kept].astype(np.int16)
        meanings = (
            (
                "uptake" if edge in steps.consuming else _KINDS[steps.taken[edge]],
                names[i],
                names[j],
            )
            for edge, (i, j) in enumerate(steps.edges)
        )
        self._meanings = (*meanings, ("degradation", "", ""), ("escape", "", ""))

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
            if count or kind != "escape":
                totals[kind] += count
        return f"EventLog({', '.join(f'{n:,} {kind}s' for kind, n in totals.items())})"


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
    _conductances: tuple[tuple[str, float], ...] = eqx.field(static=True)

    @property
    def conducting(self) -> Float[Array, "realisations time"]:
        """The sum of conductance × count over its open states."""
        return _conducting(self)

    def __repr__(self) -> str:
        return f"PopulationRuns(states {', '.join(self.states)})"


class Runs(eqx.Module):
    """Simulated runs of a synapse. Arrays have a row for each run and a column for each time.

    Attributes:
        ts: The saved times, in ms.
        occupied: The number of open receptors.
        transmitters: The number of molecules in the cleft, solute or bound.
        potential: The potential in mV above rest. It is None if no membrane was given.
        released: The molecules that each release gave, with a column for each release.
            A failure gave 0.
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
    _conductances: tuple[tuple[str, float], ...] = eqx.field(default=(), static=True)
    vesicles: Int[Array, "realisations releases"] | None = None
    populations: Mapping[str, PopulationRuns] = eqx.field(default_factory=dict)

    @property
    def conducting(self) -> Float[Array, "realisations time"]:
        """The sum of conductance × count over the open states, which drives the potential."""
        return _conducting(self)

    def __repr__(self) -> str:
        means = {"mean occupied": np.mean(np.asarray(self.occupied), axis=0)}
        if self.potential is not None:
            means["mean potential (mV)"] = np.mean(np.asarray(self.potential), axis=0)
        note = f"{len(self.occupied):,} realisations by {self.method}"
        return describe(self, self.ts, note, **means)


@in_float64
def _conducting(runs: Runs | PopulationRuns) -> Float[Array, "realisations time"]:
    parts = [w * runs.states[name].astype(float) for name, w in runs._conductances]
    return sum(parts[1:], parts[0]) if parts else runs.occupied.astype(float)
