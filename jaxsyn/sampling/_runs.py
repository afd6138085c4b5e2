"""The result of a simulation."""

import collections

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int, Shaped

from ..calls._summary import describe
from ..model._geometry import Geometry
from ..model._scheme import Scheme, graph
from ..numerics._precision import in_float64
from ._record import EventBlock

_KINDS = {-1: "unbinding", 1: "binding", 0: "transition"}  # by the molecules taken


class EventLog(eqx.Module):
    """Every event of every run, as NumPy columns, in order of run and then of time.

    Attributes:
        run: The row of `Runs.occupied` that the event belongs to.
        time: The time of the event, in ms.
        kind: What happened: "binding", "unbinding", "degradation", or "transition" for
            a receptor's step that neither binds nor frees a molecule.
        source: The state that the receptor left. It is "" for a degradation.
        target: The state that the receptor entered. It is "" for a degradation.
    """

    run: Int[np.ndarray, "events"]
    time: Float[np.ndarray, "events"]
    _codes: Int[np.ndarray, "events"]
    #: The kind, the source and the target that each code stands for.
    _meanings: tuple[tuple[str, str, str], ...] = eqx.field(static=True)

    def __init__(
        self, log: EventBlock, lengths: Int[np.ndarray, "realisations"], scheme: Scheme
    ) -> None:
        kept = np.arange(log.time.shape[1]) < lengths[:, None]
        self.run = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
        self.time = np.asarray(log.time)[kept]
        self._codes = np.asarray(log.event)[kept].astype(np.int16)
        names, steps = scheme.states, graph(scheme)
        edges = zip(steps.taken, steps.edges, strict=True)
        meanings = ((_KINDS[taken], names[i], names[j]) for taken, (i, j) in edges)
        self._meanings = (*meanings, ("degradation", "", ""))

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
            totals[kind] += count
        return f"EventLog({', '.join(f'{n:,} {kind}s' for kind, n in totals.items())})"


class Runs(eqx.Module):
    """Simulated runs of a synapse. Arrays have a row for each run and a column for each time.

    Attributes:
        ts: The saved times, in ms.
        occupied: The number of open receptors.
        transmitters: The number of molecules not yet degraded, solute or bound.
        potential: The potential in mV above rest. It is None if no membrane was given.
        released: The molecules that each release gave, with a column for each release.
            A failure gave 0.
        events: The run, time, kind, source and target of every event. It is None unless
            `events=True` was given.
        geometry: The geometry that was used. It is None for the method "gillespie".
        method: The simulator that ran: "particles", "brownian" or "gillespie".
        states: The number of receptors in each state, by the state's name. The paper's
            receptor has the states R and O.
        vesicles: The number of vesicles that each spike released.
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

    @property
    @in_float64
    def conducting(self) -> Float[Array, "realisations time"]:
        """The sum of conductance × count over the open states, which drives the potential."""
        parts = [w * self.states[name].astype(float) for name, w in self._conductances]
        return sum(parts[1:], parts[0]) if parts else self.occupied.astype(float)

    def __repr__(self) -> str:
        means = {"mean occupied": np.mean(np.asarray(self.occupied), axis=0)}
        if self.potential is not None:
            means["mean potential (mV)"] = np.mean(np.asarray(self.potential), axis=0)
        note = f"{len(self.occupied):,} realisations by {self.method}"
        return describe(self, self.ts, note, **means)
