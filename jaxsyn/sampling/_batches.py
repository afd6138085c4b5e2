"""All runs of a simulation, a bounded number at a time, with each run's contacts put together."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt32

from ..calls._guards import check_size
from ..numerics._devices import map_batches
from ..numerics._light import Values
from ._limits import capacity
from ._membrane import Gating, MembraneEquation
from ._record import Record, Recorder, Simulator, record_run
from ._vesicles import RunVesicles

_BYTES_AT_ONCE = 2**27  # of the records that are held before their contacts are summed
_FIRST_LOG = 1024  # events; the log grows if a run has more


class Logged(NamedTuple):
    """Events in order of their row, which is run × contacts + contact."""

    row: Int[np.ndarray, "events"]
    time: Float[np.ndarray, "events"]
    code: Int[np.ndarray, "events"]


class Totals(NamedTuple):
    """What all contacts of each run give together."""

    states: list[Int[np.ndarray, "runs time"]]  # all but the first
    transmitters: Int[np.ndarray, "runs time"]
    potential: Float[np.ndarray, "runs time"] | None
    events: Logged | None


@dataclasses.dataclass(frozen=True)
class Batches:
    """The work of one call. A row is one contact in one run.

    Attributes:
        simulator: The simulator.
        vesicles: Gives what some rows release.
        seed: The seed from which each row gets its random numbers.
        ts: The saved times.
        runs: The number of runs.
        contacts: The number of contacts in each.
        membrane: The equation of the potential, if that is wanted.
        keeps_events: Whether every event is wanted.
        options: Those of `map_batches`, but for the size of an item.
    """

    simulator: Simulator
    vesicles: Callable[[np.ndarray], RunVesicles]
    seed: UInt32[np.ndarray, "2"]
    ts: Float[np.ndarray, "time"]
    runs: int
    contacts: int
    membrane: MembraneEquation | None
    keeps_events: bool
    options: dict

    def totals(self) -> Totals:
        """Simulate every run."""
        shape = (self.runs, len(self.ts))
        states = len(self.simulator.chemistry.graph.bound)
        *others, left = (_aligned(shape, np.int32) for _ in range(states))
        potential = None if self.membrane is None else _aligned(shape, np.float64)
        logs: list[Logged] = []
        for some, vesicles, record in self._records():
            for whole, part in zip(others, record.states, strict=True):
                whole[some] = self._summed(part)
            left[some] = self._summed(vesicles.so_far(self.ts) - record.gone)
            if potential is not None:
                own = record.potential
                potential[some] = (
                    self._from_log(record) if own is None else self._summed(own)
                )
            if self.keeps_events:
                logs.append(_logged(record, some.start * self.contacts))
                remedy = "ask for fewer realisations, or leave out the events"
                forecast = sum(len(x.row) for x in logs) * self.runs // some.stop
                check_size("the events", 3 * forecast, remedy)
        events = Logged(*map(np.concatenate, zip(*logs, strict=True))) if logs else None
        return Totals(others, left, potential, events)

    @property
    def _follows_log(self) -> bool:
        """Whether the potential needs the events of a whole run, since it is not linear."""
        if self.membrane is None:
            return False
        is_shunted = self.contacts > 1 and self.membrane.effects[1].any()
        return bool(is_shunted or self.membrane.odds.any())

    @property
    def _gates(self) -> Float[np.ndarray, "events populations"]:
        """What each kind of event adds to the conducting receptors of each population."""
        assert self.membrane is not None
        return self.simulator.chemistry.changes[:, :-1] @ self.membrane.levels

    def _recorder(self) -> Recorder:
        chemistry = self.simulator.chemistry
        membrane = None if self._follows_log else self.membrane
        logged = np.arange(len(chemistry.changes)) != chemistry.nothing
        if not self.keeps_events:
            logged = self._gates.any(1) if self._follows_log else ~np.ones_like(logged)
        return Recorder(self.ts, membrane, logged, _FIRST_LOG if logged.any() else 0)

    def _records(self) -> Iterator[tuple[slice, RunVesicles, Record]]:
        """Yield some runs at a time, with the vesicles and the records of their rows."""
        recorder, done = self._recorder(), 0
        states = len(self.simulator.chemistry.graph.bound)
        fixed = sum(x.nbytes for x in self.vesicles(np.arange(1)) if x is not None)
        while done < self.runs:
            kept = fixed + (16 + 4 * states) * len(self.ts) + 12 * recorder.log_size
            remedy = "ask for fewer times, or end earlier"
            check_size("the contacts of one run", self.contacts * kept // 8, remedy)
            count = max(_BYTES_AT_ONCE // (kept * self.contacts), 1)
            some = slice(done, min(done + count, self.runs))
            rows = np.arange(*(self.contacts * x for x in (some.start, some.stop)))
            vesicles, options = self.vesicles(rows), dict(self.options)
            if options["progress"] and count < self.runs:
                options["progress"] += f", from run {done:,} of {self.runs:,}"
            record = map_batches(
                record_run,
                (rows.astype(np.uint32), vesicles),
                *(self.seed, self.simulator, recorder),
                item_bytes=self.simulator.state_bytes + 4 * kept,
                **options,
            )
            if (most := int(record.eventful.max())) > recorder.log_size:
                # The same runs are then made again, with room for their events.
                recorder = recorder._replace(log_size=capacity(most, _FIRST_LOG, 4))
                continue
            yield some, vesicles, record
            done = some.stop

    def _summed(self, rows: Values) -> np.ndarray:
        if self.contacts == 1:
            return np.asarray(rows)
        return np.reshape(rows, (-1, self.contacts, *rows.shape[1:])).sum(1)

    def _from_log(self, record: Record) -> Float[np.ndarray, "runs time"]:
        assert self.membrane is not None
        row, time, code = _logged(record, 0)
        start = self._summed(np.asarray(record.start)) @ self.membrane.levels
        gating = Gating(row // self.contacts, time, self._gates[code], start)
        return self.membrane.potentials(gating, self.ts)


def _logged(record: Record, first_row: int) -> Logged:
    time, code = np.asarray(record.log.time), np.asarray(record.log.event)
    kept = np.arange(time.shape[1])[None] < record.eventful[:, None]
    rows = np.repeat(first_row + np.arange(len(time), dtype=np.int32), record.eventful)
    return Logged(rows, time[kept], code[kept].astype(np.int16))


def _aligned(shape: tuple[int, int], dtype: type) -> np.ndarray:
    """An empty array on a border of 64 bytes, which JAX takes over on a CPU without a copy."""
    size = np.dtype(dtype).itemsize * shape[0] * shape[1]
    room = np.empty(size + 64, np.uint8)
    return room[-room.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
