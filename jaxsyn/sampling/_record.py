"""One run: from a simulator's events to the counts and the potential at saved times."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, UInt32

from ..model._parameters import Membrane
from ..model._scheme import Scheme, shares
from ..numerics._kernel import one_kernel, put, take
from ._chemistry import Chemistry
from ._random import STRIDE, Stream, skipped
from ._vesicles import RunVesicles


class EventBlock(NamedTuple):
    """A block of a run's events, in order of time. Once none is left, the time is ∞."""

    time: Float[Array, "steps"]
    #: The number of each event, as `Chemistry` defines it.
    event: Int[Array, "steps"]


class Simulator(Protocol):
    """A pytree of constants, which takes a run forward by a block of steps at a time.

    A block's random numbers are drawn together, which vectorises. Its length is fixed,
    so that under vmap only the loop over blocks must mask the runs that are done.
    """

    @property
    def chemistry(self) -> Chemistry: ...

    @property
    def state_bytes(self) -> int:
        """The working memory of a run."""

    def start(
        self, stream: Stream, vesicles: RunVesicles
    ) -> tuple[Any, Int[Array, "states"]]:
        """The state of a run at t = 0, and the receptors in each state of the scheme."""

    def advance(self, state: Any, stream: Stream) -> tuple[Any, EventBlock]: ...


class PotentialIntegrator(eqx.Module):
    """The membrane's equation, solved exactly between events.

    It is dv/dt = drive − (leak + shunt) v. Each receptor adds to the drive and to the shunt.
    """

    leak: Float[ArrayLike, ""]
    #: What a receptor in each state adds to the drive and to the shunt.
    effects: Float[np.ndarray, "2 states"]

    def __init__(
        self, membranes: Sequence[Membrane], schemes: Iterable[Scheme], linear: bool
    ) -> None:
        """The equation for some populations, each with the membrane that it sees."""
        self.leak = np.float64(membranes[0].leak_rate)
        self.effects = np.hstack(
            [
                x.channel_rate * np.outer([x.driving_force, not linear], shares(scheme))
                for x, scheme in zip(membranes, schemes, strict=True)
            ]
        )

    def conducting(self, counts: Int[Array, "*time states+1"]) -> tuple[Array, ...]:
        """The drive and the shunt of so many receptors."""
        return tuple(
            jnp.asarray(sum(w * counts[..., i] for i, w in enumerate(row)))
            for row in self.effects
        )

    def course(
        self, duration: Array, conducting: tuple[Array, ...]
    ) -> tuple[Array, Array]:
        """The gain and the loss while no receptor changes: v changes by gain − loss × v."""
        drive, shunt = conducting
        rate = self.leak + shunt
        span = jnp.where(rate > 0, -jnp.expm1(-rate * duration) / rate, duration)
        return drive * span, rate * span


class Record(NamedTuple):
    """What one run gives."""

    #: The receptors in each state but the first, which holds the rest.
    states: list[Int[Array, "time"]]
    degraded: Int[Array, "time"]
    potential: Float[Array, "time"] | None
    #: How many steps held an event, and as many of those as the log has room for.
    eventful: Int[Array, ""]
    log: EventBlock


class _Point(NamedTuple):
    """The synapse just after a step."""

    #: The receptors in each state, and last the molecules that are gone.
    counts: Array
    time: Array
    potential: Array


class _Tape(NamedTuple):
    """A run so far. Each buffer has a last row for what is not to be kept."""

    now: _Point
    #: The first saved time from now on.
    row: Array
    #: For each saved time, the last point since the saved time before it, if any.
    saved: _Point
    eventful: Array
    log: EventBlock


def record_run(
    item: tuple[Int[Array, ""], RunVesicles],
    seed: UInt32[Array, "2"],
    simulator: Simulator,
    ts: Float[Array, "time"],
    membrane: PotentialIntegrator | None,
    log_size: int,
) -> Record:
    """Simulate one run. `item` has its number, and what it releases."""
    number, vesicles = item
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    stream = jax.random.bits(jax.random.fold_in(key, number), dtype=jnp.uint64)
    state, counts = simulator.start(stream, vesicles)
    # XLA would move constants into the kernel, and may abort on the inputs left unused.
    state, tape = jax.lax.optimization_barrier(
        (state, _blank(counts, len(ts), log_size))
    )
    tape = one_kernel(_run)(simulator, state, stream, tape, ts, membrane)

    rows = jax.lax.cummax(jnp.where(tape.saved.time[:-1] >= 0, jnp.arange(len(ts)), 0))
    last = jax.tree.map(lambda values: values[rows], tape.saved)
    potential = None
    if membrane is not None:
        gain, loss = membrane.course(ts - last.time, membrane.conducting(last.counts))
        potential = last.potential + gain - loss * last.potential
    log = jax.tree.map(lambda values: values[:-1], tape.log)
    _, *states, degraded = last.counts.T
    return Record(states, degraded, potential, tape.eventful, log)


def _blank(counts: Int[Array, "states"], times: int, log_size: int) -> _Tape:
    origin = _Point(jnp.pad(jnp.int32(counts), (0, 1)), jnp.float64(0), jnp.float64(0))
    saved = jax.tree.map(lambda x: jnp.broadcast_to(x, (times + 1, *x.shape)), origin)
    # A time below 0 marks a row that holds no point.
    saved = saved._replace(time=-jnp.arange(times + 1.0))
    log = EventBlock(jnp.zeros(log_size + 1), jnp.zeros(log_size + 1, jnp.int32))
    return _Tape(origin, jnp.int32(0), saved, jnp.int64(0), log)


def _run(
    simulator: Simulator,
    state: Any,
    stream: Stream,
    tape: _Tape,
    ts: Float[Array, "time"],
    membrane: PotentialIntegrator | None,
) -> _Tape:
    limits, chemistry = jnp.append(ts, jnp.inf), simulator.chemistry
    changes = chemistry.changes

    def note(tape: _Tape, item: tuple) -> tuple[_Tape, None]:
        step, course = item
        row = jax.lax.while_loop(
            lambda row: take(limits, row) < step.time, lambda row: row + 1, tape.row
        )
        counts, _, potential = tape.now
        if course is not None:
            potential += course[0] - course[1] * potential
        now = _Point(counts + take(changes, step.event), step.time, potential)
        saved = jax.tree.map(lambda rows, new: put(rows, new, row), tape.saved, now)
        line = jnp.minimum(tape.eventful, len(tape.log.time) - 1)
        log = jax.tree.map(lambda lines, new: put(lines, new, line), tape.log, step)
        eventful = (step.event != chemistry.nothing) & (row < len(ts))
        return _Tape(now, row, saved, tape.eventful + eventful, log), None

    def block(carry: tuple) -> tuple:
        state, stream, tape = carry
        stream = skipped(stream, STRIDE)
        state, steps = simulator.advance(state, stream)
        courses = membrane and _courses(membrane, chemistry, tape.now, steps)
        tape, _ = jax.lax.scan(note, tape, (steps, courses))
        return state, stream, tape

    def unfinished(carry: tuple) -> Array:
        return carry[2].row < len(ts)

    return jax.lax.while_loop(unfinished, block, (state, stream, tape))[2]


def _courses(
    membrane: PotentialIntegrator,
    chemistry: Chemistry,
    start: _Point,
    steps: EventBlock,
) -> tuple[Array, Array]:
    """The membrane's gain and loss before each event. Taken together, they vectorise."""
    gains = membrane.conducting(chemistry.changes)

    def before(carry: tuple, step: EventBlock) -> tuple[tuple, tuple]:
        time, conducting = carry
        after = (
            step.time,
            jax.tree.map(
                lambda x, rises: x + take(rises, step.event), conducting, gains
            ),
        )
        return after, (step.time - time, conducting)

    first = start.time, membrane.conducting(start.counts)
    return membrane.course(*jax.lax.scan(before, first, steps)[1])
