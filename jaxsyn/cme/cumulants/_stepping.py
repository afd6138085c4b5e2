"""The hierarchy as a diffrax solve: Tsitouras's method, with each step in one kernel."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ...diffusion._cleft import Trajectory, controller
from ...diffusion._kinetics import Kinetics, ReleaseTrain
from ...numerics._control import SelfJudgingSolver, Verdict, just_after
from ...numerics._kernel import one_kernel, put, take
from .._filtered import MembraneFilter
from ._hierarchy import Hierarchy, HierarchyConstants
from ._polynomials import total

MAX_STEPS = 5_000_000
# The method is stable up to a step of 3.5 over the fastest rate. Just below that, fast
# modes still decay, so late tails and derivatives keep their relative accuracy.
STABLE_STEP = 3.3
# Each step's relative and absolute error, as shares of the tolerance. With these, time
# stepping takes under a tenth of the tolerance on the reference tables.
_RELATIVE, _ABSOLUTE = 0.3, 0.03
_FILTER_TIME = 1e-3  # ms; the filter has relative accuracy from about this time on
_ERROR_ORDER = 5  # a step's estimated error grows like this power of its length

_TABLEAU = diffrax.Tsit5.tableau
_NODES = np.append(0, _TABLEAU.c)
_STAGES = len(_NODES)
_WEIGHTS = np.array(
    [np.pad(a, (0, _STAGES - len(a))) for a in (np.zeros(0), *_TABLEAU.a_lower)]
)


class CumulantProblem(NamedTuple):
    """One history of releases, with its own mean field."""

    kinetics: Kinetics
    response: MembraneFilter | None
    train: ReleaseTrain
    field: Trajectory
    tolerance: Any

    @property
    def constants(self) -> HierarchyConstants:
        kinetics = self.kinetics
        return HierarchyConstants(
            kinetics.receptors, kinetics.chain, kinetics.degradation, self.response
        )


class CumulantStatus(NamedTuple):
    """How the solve of one history went."""

    steps: Float[Array, ""]
    stalled: Float[Array, ""]  # 1 if the steps ran out
    diverged: Float[Array, ""]  # 1 if the hierarchy was unstable
    no_field: Float[Array, ""]  # 1 if the mean field failed


class System(NamedTuple):
    """A hierarchy and its twin of one order less, as one vector, perhaps with a tangent."""

    fine: Hierarchy
    tangent: bool = False

    @property
    def parts(self) -> tuple[Hierarchy, ...]:
        return (self.fine, self.fine.rougher) * (1 + self.tangent)

    def split(self, y: Array) -> list[Array]:
        ends = np.cumsum([len(part.terms) for part in self.parts])
        return jnp.split(y, ends[:-1], axis=-1)

    def at_rest(self, constants: HierarchyConstants) -> Array:
        return jnp.concatenate([part.at_rest(constants) for part in self.parts])

    def molecule(self) -> np.ndarray:
        series = [part.molecule() * (i < 2) for i, part in enumerate(self.parts)]
        return np.concatenate(series)

    # With a jit of its own, this is traced only once and its tables stay inside the kernel.
    @functools.partial(jax.jit, static_argnums=0)
    def slope(self, y: Array, crowding: Array, constants: HierarchyConstants) -> Array:
        def both(*ys: Array) -> list[Array]:
            pairs = zip(self.parts, ys, strict=False)
            return [part.slope(y, crowding, constants) for part, y in pairs]

        ys = self.split(y)
        if not self.tangent:
            return jnp.concatenate(both(*ys))
        slopes, tangents = jax.jvp(both, ys[:2], ys[2:])
        return jnp.concatenate(slopes + tangents)

    def units(self) -> np.ndarray:
        """The size below which each term needs only absolute accuracy."""
        powers = [
            np.minimum(part.terms.powers[:, -1], 2) * (part.extra == "filter")
            for part in self.parts
        ]
        return _FILTER_TIME ** np.concatenate(powers)


class _Carried(NamedTuple):
    """The last stage of a step is the first of the next, unless a vesicle comes between."""

    slope: Array
    known: Bool[Array, ""]


@functools.partial(jax.jit, static_argnums=0)
def _step(
    system: System, t0: Array, t1: Array, y: Array, carried: _Carried, args: tuple
) -> tuple[Array, Array, Array, Array]:
    """Take one step. Return its start after any release, its end, its slopes and its load."""
    problem, constants, counted = args
    h, train = t1 - t0, problem.train
    crowding = problem.field.crowding(t0 + h * _NODES)
    due = (train.times == t0) & (t0 > counted)
    y += problem.kinetics.transmitters * jnp.sum(train.sizes * due) * system.molecule()
    first = (carried.known & ~due.any()).astype(jnp.int32)

    @one_kernel
    def stages() -> tuple[Array, Array, Array]:
        def stage(i: Array, state: tuple) -> tuple[Array, Array]:
            weights, slopes = take(jnp.asarray(_WEIGHTS), i), state[1]
            point = y + h * total(weights[j] * slopes[j] for j in range(_STAGES - 1))
            slope = system.slope(point, take(crowding, i), constants)
            return point, put(slopes, slope, i)

        slopes = jnp.broadcast_to(carried.slope, (_STAGES, len(y)))
        end, slopes = lax.fori_loop(first, jnp.int32(_STAGES), stage, (y, slopes))
        error = h * total(b * k for b, k in zip(_TABLEAU.b_error, slopes, strict=True))
        size = jnp.maximum(jnp.abs(y), jnp.abs(end))
        allowed = problem.tolerance * (_RELATIVE * size + _ABSOLUTE * system.units())
        return end, slopes, lax.stop_gradient(jnp.abs(error) / allowed)

    end, slopes, excess = stages()
    fixed = lax.stop_gradient((y, crowding.max(), constants))
    stability = h * system.fine.fastest_rate(*fixed) / STABLE_STEP
    load = jnp.maximum(
        jnp.nan_to_num(excess.max(), nan=jnp.inf) ** (1 / _ERROR_ORDER), stability
    )
    # No step from a diverged state is kept, which ends the solve after a dozen tries.
    for part, state in zip(system.parts[:2], system.split(y), strict=False):
        load = jnp.where(part.has_diverged(state, constants), jnp.inf, load)
    return y, end, slopes, lax.stop_gradient(load)


class CumulantStepper(SelfJudgingSolver):
    """`diffrax.Tsit5` for a `System`. A step that begins on a release adds the vesicle."""

    system: System = eqx.field(static=True)
    interpolation_cls: ClassVar = diffrax.Tsit5.interpolation_cls

    def init(self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any) -> Any:
        return _Carried(jnp.zeros_like(y0), jnp.array(False))

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any, carried: Any, *_: Any
    ) -> tuple[Array, Verdict, dict[str, Array], _Carried, Any]:
        y0, y1, slopes, load = _step(self.system, t0, t1, y0, carried, args)
        dense = {"y0": y0, "y1": y1, "k": (t1 - t0) * slopes}
        carried = _Carried(slopes[-1], jnp.array(True))
        return (
            y1,
            Verdict(load, jnp.zeros(())),
            dense,
            carried,
            diffrax.RESULTS.successful,
        )


def evolve(
    system: System,
    problem: CumulantProblem,
    ts: Float[Array, "time"],
    save: Callable[[Array], Any] = lambda y: y,
    start: tuple[Array, Array] | None = None,
) -> tuple[Any, CumulantStatus]:
    """Integrate the system. Return what `save` makes of each time's state, and the status.

    It begins at rest, or from `start`: a time, and the state after any release at it.
    It has forward derivatives only.
    """
    constants = problem.constants
    t0, y0 = start or (jnp.zeros(()), system.at_rest(constants))
    counted = t0 if start else -1.0  # the time up to which releases are in `y0`

    def field(t: Any, y: Array, _: Any) -> Array:
        return system.slope(y, problem.field.crowding(t), constants)

    control = controller(problem.kinetics.mixing, problem.train)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(field),
        CumulantStepper(system),
        t0=t0,
        t1=just_after(ts[-1]),
        dt0=control.first_step,
        y0=y0,
        args=(problem, constants, counted),
        saveat=diffrax.SaveAt(ts=ts, fn=lambda t, y, args: save(y)),
        stepsize_controller=control,
        adjoint=diffrax.ForwardMode(),
        max_steps=MAX_STEPS,
        throw=False,
    )
    stalled = solution.result == diffrax.RESULTS.max_steps_reached
    diverged = ~stalled & (solution.result != diffrax.RESULTS.successful)
    flags = solution.stats["num_steps"], stalled, diverged, problem.field.failed
    return solution.ys, CumulantStatus(*(flag * 1.0 for flag in flags))
