"""The potential of a run, from the times at which its channels open and shut.

The solvers state the membrane's equation in `cme/_surroundings.py`. It stands here a second time,
since a check that shared it would share its faults.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import linalg

from ..model._constants import Scalar
from ..model._parameters import BLOCK_AFFINITY, BLOCK_SLOPE, Membrane
from ..model._scheme import Scheme, shares
from ..numerics._light import Values
from ..numerics._tuning import tuned_jit

# Where the block follows the potential, that moves by at most this in one step, in mV. The
# relative error is then near the square of this times the block's slope, which is 1e-5.
_LARGEST_MOVE = 0.05
# So many runs and events are integrated in one call, whose shape never changes.
_LANES, _STRETCH = 32, 1024


class Gating(NamedTuple):
    """The events at which channels opened or shut, for some runs.

    Attributes:
        run: The run of each event.
        time: Its time in ms.
        change: What it adds to the conducting receptors of each population.
        start: The conducting receptors of each run at t = 0.
    """

    run: Int[np.ndarray, "events"]
    time: Float[np.ndarray, "events"]
    change: Float[np.ndarray, "events populations"]
    start: Float[np.ndarray, "runs populations"]


class MembraneEquation(eqx.Module):
    """The equation dv/dt = Σ (drive − shunt v) W / (1 + odds exp(−slope v)) − leak v.

    The sum is over the populations, each with W conducting receptors, and v is above rest.
    """

    leak: Scalar
    #: What one fully open receptor of each population adds to the drive and to the shunt.
    effects: Float[np.ndarray, "2 populations"]
    #: The odds that magnesium blocks it at rest. They are 0 if the block is held fixed, and then
    #: part of `effects`.
    odds: Float[np.ndarray, "populations"]
    #: What a receptor in each state adds to the conducting receptors of each population.
    levels: Float[np.ndarray, "states populations"]

    def __init__(
        self, membranes: Sequence[Membrane], schemes: Iterable[Scheme], linear: bool
    ) -> None:
        """The equation for some populations, each with the membrane that it sees."""
        self.leak = np.float64(membranes[0].leak_rate)
        self.odds = np.array(
            [
                0.0
                if linear or x.magnesium is None
                else x.magnesium
                / BLOCK_AFFINITY
                * np.exp(-BLOCK_SLOPE * x.resting_potential)
                for x in membranes
            ]
        )
        at_rest = [
            x.channel_rate * np.array([x.driving_force, not linear]) for x in membranes
        ]
        self.effects = np.transpose(at_rest) * (1 + self.odds)
        self.levels = linalg.block_diag(*map(shares, schemes)).T

    def conducting(self, counts: Int[Values, "*time states+1"]) -> tuple[Array, ...]:
        """The drive and the shunt of so many receptors, if none is blocked."""
        each = jnp.sum(self.effects[:, None] * self.levels[None], -1)
        return tuple(
            jnp.asarray(sum(w * counts[..., i] for i, w in enumerate(row)))
            for row in each
        )

    def course(
        self, duration: Array, conducting: tuple[Array, ...]
    ) -> tuple[Array, Array]:
        """The gain and the loss while no receptor changes: v changes by gain − loss × v."""
        drive, shunt = conducting
        span = _span(self.leak + shunt, duration)
        return drive * span, (self.leak + shunt) * span

    def potentials(
        self, gating: Gating, ts: Float[np.ndarray, "time"]
    ) -> Float[np.ndarray, "runs time"]:
        """The potential of each run at `ts`. Its events may come from many contacts."""
        runs = len(gating.start)
        borders = np.searchsorted(gating.run, np.arange(runs + 1))
        found = np.empty((runs, len(ts)))
        for first in range(0, runs, _LANES):
            rows = np.arange(first, min(first + _LANES, runs))
            length = np.diff(borders)[rows].max() + len(ts)
            shape = -(-length // _STRETCH), _STRETCH, _LANES
            durations = np.zeros((shape[0] * _STRETCH, _LANES))
            conducting = np.zeros((*durations.shape, len(self.odds)))
            saved = []
            for lane, run in enumerate(rows):
                own = slice(borders[run], borders[run + 1])
                times = np.append(gating.time[own], ts)
                order = np.argsort(times, kind="stable")
                changes = np.pad(gating.change[own], [(0, len(ts)), (0, 0)])[order]
                durations[: len(times), lane] = np.diff(times[order], prepend=0)
                conducting[: len(times), lane] = (
                    gating.start[run] + changes.cumsum(0) - changes
                )
                saved.append(np.flatnonzero(order >= len(times) - len(ts)))
            pieces = [np.zeros((1, _LANES))]
            for piece in zip(
                durations.reshape(shape), conducting.reshape(*shape, -1), strict=True
            ):
                pieces.append(np.asarray(_integrated(self, pieces[-1][-1], *piece)))
            found[rows] = np.concatenate(pieces[1:])[saved, (rows - first)[:, None]]
        return found


def _span(rate: Array, duration: Array) -> Array:
    """The integral of exp(−rate t) over a duration."""
    return jnp.where(rate != 0, -jnp.expm1(-rate * duration) / rate, duration)


@tuned_jit()
def _integrated(
    equation: MembraneEquation,
    start: Float[Array, "lanes"],
    durations: Float[Array, "steps lanes"],
    conducting: Float[Array, "steps lanes populations"],
) -> Float[Array, "steps lanes"]:
    """The potential after each step. The equation is solved exactly about each point."""
    (drives, shunts), odds = equation.effects[:, None], equation.odds[None]
    is_linear = ~jnp.any(odds > 0)

    def step(v: Array, item: tuple[Array, Array]) -> tuple[Array, Array]:
        duration, opened = item

        def move(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            v, left = carry
            free = 1 / (1 + odds * jnp.exp(-BLOCK_SLOPE * v)[:, None])
            force = drives - shunts * v[:, None]
            slope = jnp.sum(opened * free * force, 1) - equation.leak * v
            relief = BLOCK_SLOPE * (1 - free) * force
            rate = equation.leak + jnp.sum(opened * free * (shunts - relief), 1)
            # A potential that relaxes by less than the largest move may take any step.
            longest = _LARGEST_MOVE / (jnp.abs(slope) - _LARGEST_MOVE * rate)
            h = jnp.where(is_linear | ~(longest > 0), left, jnp.minimum(left, longest))
            return v + slope * _span(rate, h), left - h

        v = jax.lax.while_loop(lambda x: jnp.any(x[1] > 0), move, (v, duration))[0]
        return v, v

    return jax.lax.scan(step, start, (durations, conducting))[1]
