"""The result of a simulation."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int, Shaped

from ..numerics._summary import describe
from ._geometry import Geometry
from ._record import KINDS, Steps


class Events(eqx.Module):
    """Every event of every run, as NumPy columns, in order of run and then of time.

    Attributes:
        run: The row of `Runs.occupied` that the event belongs to.
        time: In ms.
        kind: "binding", "unbinding" or "degradation".
    """

    run: Int[np.ndarray, "events"]
    time: Float[np.ndarray, "events"]
    _codes: Int[np.ndarray, "events"]

    def __init__(self, log: Steps, lengths: Int[np.ndarray, "realisations"]) -> None:
        kept = np.arange(log.time.shape[1]) < lengths[:, None]
        counts = np.asarray(log.counts)[kept]
        runs = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
        codes = np.tile(np.arange(len(KINDS), dtype=np.int8), len(counts))
        self.run = np.repeat(runs, counts.sum(axis=1))
        self.time = np.repeat(np.asarray(log.time)[kept], counts.sum(axis=1))
        self._codes = np.repeat(codes, counts.ravel())

    @property
    def kind(self) -> Shaped[np.ndarray, "events"]:
        return np.array(KINDS, dtype=object)[self._codes]

    def __repr__(self) -> str:
        counts = np.bincount(self._codes, minlength=len(KINDS))
        parts = (
            f"{count:,} {kind}s" for count, kind in zip(counts, KINDS, strict=True)
        )
        return f"Events({', '.join(parts)})"


class Runs(eqx.Module):
    """Simulated sweeps, one row for each realisation.

    Attributes:
        ts: The saved times, in ms.
        occupied: Bound receptors.
        transmitters: Molecules not yet degraded, solute or bound.
        potential: In mV above rest; None without a membrane.
        released: The molecules that each release gave, 0 where it failed.
        events: With `events=True`, every event's run, time and kind.
        geometry: The geometry that was used; None for "gillespie".
        method: The simulator.
    """

    ts: Float[Array, "time"]
    occupied: Int[Array, "realisations time"]
    transmitters: Int[Array, "realisations time"]
    potential: Float[Array, "realisations time"] | None
    released: Int[Array, "realisations releases"]
    events: Events | None
    geometry: Geometry | None
    method: str = eqx.field(static=True)

    def __repr__(self) -> str:
        means = {"mean occupied": np.mean(np.asarray(self.occupied), axis=0)}
        if self.potential is not None:
            means["mean potential (mV)"] = np.mean(np.asarray(self.potential), axis=0)
        note = f"{len(self.occupied):,} realisations by {self.method}"
        return describe(self, self.ts, note, **means)
