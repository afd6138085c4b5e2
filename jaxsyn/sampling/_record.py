"""One run: from a simulator's events to the counts and the potential at saved times."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree, UInt32, UInt64

from ..numerics._kernel import one_kernel, put, take
from ..numerics._light import Values
from ._chemistry import Chemistry
from ._membrane import MembraneEquation
from ._random import STRIDE, Stream, skipped, uniforms
from ._vesicles import RunVesicles


class Losses(NamedTuple):
    """The molecules that were degraded during a step, whose times are drawn only if needed."""

    molecules: Int[Array, "*steps"]
    rate: Float[Array, "*steps"]
    stream: UInt64[Array, "*steps"]

    def time(self, number: Array, start: Array, end: Array) -> Array:
        """When one of them was lost, in a step from `start` to `end`."""
        level = uniforms(skipped(self.stream, number), 1, 1)[0][0]
        wait = -jnp.log1p(level * jnp.expm1(self.rate * (start - end))) / self.rate
        return jnp.minimum(start + wait, end)


class EventBlock(NamedTuple):
    """A block of a run's events, in order of time. Once none is left, the time is ∞."""

    time: Float[Array, "steps"]
    #: The number of each event, as `Chemistry` defines it.
    event: Int[Array, "steps"]
    losses: Losses | None = None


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
    ) -> tuple[PyTree, Int[Array, "states"]]:
        """The state of a run at t = 0, and the receptors in each state of the scheme."""

    def advance(self, state: PyTree, stream: Stream) -> tuple[PyTree, EventBlock]: ...


class Recorder(NamedTuple):
    """What to keep of a run.

    Attributes:
        ts: The times at which to save the counts.
        membrane: The equation of the potential, if one run by itself decides that.
        logged: Whether each kind of event is to be logged.
        log_size: The events that the log has room for.
    """

    ts: Float[Values, "time"]
    membrane: MembraneEquation | None
    logged: Bool[np.ndarray, "events"]
    log_size: int = 0


class Record(NamedTuple):
    """What one run gives."""

    #: The receptors in each state but the first, which holds the rest.
    states: list[Int[Array, "time"]]
    #: The molecules that are gone, less those that receptors held at first and that arrived.
    gone: Int[Array, "time"]
    potential: Float[Array, "time"] | None
    #: The receptors in each state at t = 0.
    start: Int[Array, "states"]
    #: How many events were to be logged, and as many of those as the log has room for.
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
    #: For each saved time, the `Losses` since the one before that no point counts.
    lost: Array
    eventful: Array
    log: EventBlock


def record_run(
    item: tuple[Int[Array, ""], RunVesicles],
    seed: UInt32[Array, "2"],
    simulator: Simulator,
    recorder: Recorder,
) -> Record:
    """Simulate one run. `item` has its number, and what it releases."""
    (number, vesicles), (ts, membrane, _, log_size) = item, recorder
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    stream = jax.random.bits(jax.random.fold_in(key, number), dtype=jnp.uint64)
    state, counts = simulator.start(stream, vesicles)
    held = counts @ np.array(simulator.chemistry.graph.bound)
    # XLA would move constants into the kernel, and may abort on the inputs left unused.
    state, tape = jax.lax.optimization_barrier(
        (state, _blank(jnp.append(counts, -held), len(ts), log_size))
    )
    tape = one_kernel(_run)(simulator, state, stream, tape, recorder)

    rows = jax.lax.cummax(jnp.where(tape.saved.time[:-1] >= 0, jnp.arange(len(ts)), 0))
    last = jax.tree.map(lambda values: values[rows], tape.saved)
    potential = None
    if membrane is not None:
        gain, loss = membrane.course(ts - last.time, membrane.conducting(last.counts))
        potential = last.potential + gain - loss * last.potential
    log = jax.tree.map(lambda values: values[:-1], tape.log)
    _, *states, gone = last.counts.T
    gone += jnp.cumsum(tape.lost[:-1])
    return Record(states, gone, potential, counts, tape.eventful, log)


def _blank(counts: Int[Array, "states+1"], times: int, log_size: int) -> _Tape:
    origin = _Point(jnp.int32(counts), jnp.float64(0), jnp.float64(0))
    saved = jax.tree.map(lambda x: jnp.broadcast_to(x, (times + 1, *x.shape)), origin)
    # A time below 0 marks a row that holds no point.
    saved = saved._replace(time=-jnp.arange(times + 1.0))
    log = EventBlock(jnp.zeros(log_size + 1), jnp.zeros(log_size + 1, jnp.int32))
    lost = jnp.zeros(times + 1, jnp.int32)
    return _Tape(origin, jnp.int32(0), saved, lost, jnp.int64(0), log)


def _run(
    simulator: Simulator, state: PyTree, stream: Stream, tape: _Tape, recorder: Recorder
) -> _Tape:
    ts, membrane, logged, log_size = recorder
    limits, chemistry = jnp.append(ts, jnp.inf), simulator.chemistry
    changes, is_gone = chemistry.changes, chemistry.changes[chemistry.degradation]

    def row_of(time: Array, first: Array) -> Array:
        return jax.lax.while_loop(
            lambda row: take(limits, row) < time, lambda row: row + 1, first
        )

    def with_event(tape: _Tape, time: Array, event: Array, row: Array) -> _Tape:
        if not log_size:
            return tape
        line, new = jnp.minimum(tape.eventful, log_size), EventBlock(time, event)
        log = jax.tree.map(lambda lines, x: put(lines, x, line), tape.log, new)
        stays = take(logged, event) & (row < len(ts))
        return tape._replace(log=log, eventful=tape.eventful + stays)

    def note(tape: _Tape, item: tuple) -> tuple[_Tape, tuple | None]:
        (step, course), (counts, before, potential) = item, tape.now
        row, untold = row_of(step.time, tape.row), None
        if step.losses is not None:
            # Their times matter only if a saved time falls among them, or if they are logged.
            matter = (row > tape.row) | take(logged, chemistry.degradation)
            counts += ~matter * step.losses.molecules * is_gone
            untold = matter * step.losses.molecules, before, tape.row
        if course is not None:
            potential += course[0] - course[1] * potential
        now = _Point(counts + take(changes, step.event), step.time, potential)
        saved = jax.tree.map(lambda rows, new: put(rows, new, row), tape.saved, now)
        tape = tape._replace(now=now, row=row, saved=saved)
        return with_event(tape, step.time, step.event, row), untold

    def with_losses(tape: _Tape, steps: EventBlock, untold: tuple) -> _Tape:
        """Draw the time of each loss that no point counts. Most steps have none."""
        counts = jnp.append(untold[0], jnp.int32(1))

        def next_from(step: Array) -> Array:
            return jax.lax.while_loop(
                lambda i: take(counts, i) == 0, lambda i: i + 1, step
            )

        def note_step(carry: tuple[Array, _Tape]) -> tuple[Array, _Tape]:
            (end, _, losses), (count, start, first) = jax.tree.map(
                lambda x: take(x, carry[0]), (steps, untold)
            )

            def note_one(number: Array, tape: _Tape) -> _Tape:
                time = losses.time(number, start, end)
                row = row_of(time, first)
                tape = tape._replace(lost=put(tape.lost, take(tape.lost, row) + 1, row))
                return with_event(tape, time, jnp.int32(chemistry.degradation), row)

            noted = jax.lax.fori_loop(jnp.int32(0), count, note_one, carry[1])
            return next_from(carry[0] + 1), noted

        start = next_from(jnp.int32(0)), tape
        return jax.lax.while_loop(lambda x: x[0] < len(steps.time), note_step, start)[1]

    def block(carry: tuple) -> tuple:
        state, stream, tape = carry
        stream = skipped(stream, STRIDE)
        state, steps = simulator.advance(state, stream)
        courses = membrane and _courses(membrane, chemistry, tape.now, steps)
        tape, untold = jax.lax.scan(note, tape, (steps, courses))
        if untold is not None:
            tape = with_losses(tape, steps, untold)
        return state, stream, tape

    def unfinished(carry: tuple) -> Array:
        return carry[2].row < len(ts)

    return jax.lax.while_loop(unfinished, block, (state, stream, tape))[2]


def _courses(
    membrane: MembraneEquation,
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
