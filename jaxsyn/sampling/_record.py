"""One run: from a simulator's events to the counts and the potential at saved times."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, UInt32

from ..model._parameters import Membrane
from ..numerics._kernel import one_kernel, put, take
from ._random import Stream, skipped

KINDS = ("unbinding", "binding", "degradation")
_STRIDE = 2**26  # more random numbers than any simulator uses in a block


class Steps(NamedTuple):
    """A block of a run, in order of time. Once nothing is left to happen, time is ∞."""

    time: Float[Array, "steps"]
    #: The events of each of KINDS at that time; all may be 0.
    counts: Int[Array, "steps 3"]


class Simulator(Protocol):
    """A pytree of constants, which takes a run forward by a block of steps at a time.

    A block's random numbers are drawn together, which vectorises. Its length is fixed,
    so that under vmap only the loop over blocks must mask the runs that are done.
    """

    @property
    def state_bytes(self) -> int:
        """The working memory of a run."""

    def start(self, stream: Stream, released: Int[Array, "releases"]) -> Any: ...

    def advance(self, state: Any, stream: Stream) -> tuple[Any, Steps]: ...


class Filter(NamedTuple):
    """dv/dt = drive O − (leak + shunt O) v."""

    drive: Float[ArrayLike, ""]
    leak: Float[ArrayLike, ""]
    shunt: Float[ArrayLike, ""]

    def after(self, duration: Array, occupied: Array, potential: Array) -> Array:
        """The exact potential after a time in which the occupancy stays as it is."""
        rate = self.leak + self.shunt * occupied
        span = jnp.where(rate > 0, -jnp.expm1(-rate * duration) / rate, duration)
        return potential + (self.drive * occupied - rate * potential) * span


def membrane_filter(membrane: Membrane, linear: bool) -> Filter:
    rate = membrane.channel_rate
    constants = rate * membrane.driving_force, membrane.leak_rate, 0 if linear else rate
    return Filter(*map(np.float64, constants))


class Record(NamedTuple):
    """What one run gives."""

    occupied: Int[Array, "time"]
    degraded: Int[Array, "time"]
    potential: Float[Array, "time"] | None
    #: How many steps held an event, and as many of those as the log has room for.
    eventful: Int[Array, ""]
    log: Steps


class _Point(NamedTuple):
    """The synapse just after a step."""

    time: Array
    occupied: Array
    degraded: Array
    potential: Array


class _Tape(NamedTuple):
    """A run so far. Each buffer has a last row for what is not to be kept."""

    now: _Point
    #: The first saved time from now on.
    row: Array
    #: For each saved time, the last point since the saved time before it.
    saved: _Point
    eventful: Array
    log: Steps


def record_run(
    item: tuple[Int[Array, ""], Int[Array, "releases"]],
    seed: UInt32[Array, "2"],
    simulator: Simulator,
    ts: Float[Array, "time"],
    membrane: Filter | None,
    log_size: int,
) -> Record:
    """The run with this number and these vesicles."""
    number, released = item
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    stream = jax.random.bits(jax.random.fold_in(key, number), dtype=jnp.uint64)
    state = simulator.start(stream, released)
    tape = one_kernel(_run)(
        simulator, state, stream, _blank(len(ts), log_size), ts, membrane
    )

    rows = jax.lax.cummax(jnp.where(tape.saved.time[:-1] > 0, jnp.arange(len(ts)), 0))
    last = jax.tree.map(lambda values: values[rows], tape.saved)
    potential = None
    if membrane is not None:
        potential = membrane.after(ts - last.time, last.occupied, last.potential)
    log = jax.tree.map(lambda values: values[:-1], tape.log)
    return Record(last.occupied, last.degraded, potential, tape.eventful, log)


def _blank(times: int, log_size: int) -> _Tape:
    origin = _Point(jnp.float64(0), jnp.int32(0), jnp.int32(0), jnp.float64(0))
    saved = jax.tree.map(lambda value: jnp.full(times + 1, value), origin)
    log = Steps(jnp.zeros(log_size + 1), jnp.zeros((log_size + 1, 3), jnp.int32))
    return _Tape(origin, jnp.int32(0), saved, jnp.int64(0), log)


def _run(
    simulator: Simulator,
    state: Any,
    stream: Stream,
    tape: _Tape,
    ts: Float[Array, "time"],
    membrane: Filter | None,
) -> _Tape:
    limits = jnp.append(ts, jnp.inf)

    def note(tape: _Tape, step: Steps) -> tuple[_Tape, None]:
        row = jax.lax.while_loop(
            lambda row: take(limits, row) < step.time, lambda row: row + 1, tape.row
        )
        now = tape.now
        potential = now.potential
        if membrane is not None:
            potential = membrane.after(step.time - now.time, now.occupied, potential)
        unbound, bound, degraded = step.counts
        occupied = now.occupied + bound - unbound
        now = _Point(step.time, occupied, now.degraded + degraded, potential)
        saved = jax.tree.map(lambda rows, new: put(rows, new, row), tape.saved, now)
        line = jnp.minimum(tape.eventful, len(tape.log.time) - 1)
        log = jax.tree.map(lambda lines, new: put(lines, new, line), tape.log, step)
        eventful = (unbound + bound + degraded > 0) & (row < len(ts))
        return _Tape(now, row, saved, tape.eventful + eventful, log), None

    def block(carry: tuple) -> tuple:
        state, stream, tape = carry
        stream = skipped(stream, _STRIDE)
        state, steps = simulator.advance(state, stream)
        tape, _ = jax.lax.scan(note, tape, steps)
        return state, stream, tape

    def unfinished(carry: tuple) -> Array:
        return carry[2].now.time <= ts[-1]

    return jax.lax.while_loop(unfinished, block, (state, stream, tape))[2]
