"""When and where a molecule next tries to react with a partly absorbing wall.

The tables' times are in units of a²/D, and the wall's reactivity is h = κ0 a / D. A
flight ends when its cumulative hazard, −log of its survival, reaches an exponential draw.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from scipy import optimize, special

from ..model._geometry import Geometry
from ..model._parameters import Synapse
from ._escape import DRAWS, EscapeDraws
from ._random import Stream, exponential, normal, uniforms

_LOG_HAZARDS = np.linspace(-30, 4, 4096)  # a draw is outside with a chance of 1e-13
_SHORT = 0.04  # up to this time, the echo from the other wall is below 1e-10
_MODES = 14  # from `_SHORT` on, the first mode that is left out is below exp(−77)
# The hazard is computed on a grid that spans `_LOG_HAZARDS`. It is about h √t at the
# reactive wall, and exp(−1 / 4t) from the far one, which sets the grid's first time. It ends
# after so many lifetimes of the slowest mode, and has this step in log time.
_FIRST_CROSSING, _FIRST_CONTACT, _LIFETIMES, _LOG_STEP = 1e-3, 1e-27, 100, 0.003
_INERT = 1e-40  # stands for h = 0; no flight ends within the longest run


class Flight(NamedTuple):
    """A molecule's way to its next attempt, unless it is degraded on the way."""

    duration: Array  # ms
    degrades: Array
    #: The move along the wall, in units of its side.
    dy: Array
    dz: Array
    #: The exponential draw behind `degrades`, for another use if the flight is not made.
    clock: Array
    #: What decides whether it touches a side on the way. It is None if the sides are closed.
    escape: tuple[EscapeDraws, EscapeDraws] | None


class FlightLaw(eqx.Module):
    """The distribution of a molecule's flights, from which `draw` samples."""

    #: Log flight times in ms, from the release and from the postsynaptic wall.
    tables: Float[np.ndarray, "2 nodes"]
    #: The variance of a lateral move per ms, in units of the side.
    spread: Float[ArrayLike, ""]
    degradation_rate: Float[ArrayLike, ""]
    is_open: bool = eqx.field(static=True)

    def __init__(self, synapse: Synapse, reactivity: float, geometry: Geometry) -> None:
        side, self.is_open = geometry.lateral_size, geometry.sides == "open"
        width, diffusion = synapse.cleft_width, synapse.diffusion_coefficient
        tables = flight_tables(float(reactivity * width / diffusion))
        self.tables = tables + np.log(width**2 / diffusion)
        self.spread = np.float64(2 * diffusion / side**2)
        # A rate of −0.0 would make a wait of −∞.
        self.degradation_rate = np.abs(synapse.degradation_rate)

    def draw(self, stream: Stream, count: int, from_release: bool) -> Flight:
        u = uniforms(stream, count, 4 + DRAWS * self.is_open)
        table = self.tables[0 if from_release else 1]
        # The draws have seven digits, which is more than the tables have.
        hazard, clock = map(exponential, u[:2])
        flight, clock = flight_time(table, hazard), jnp.float64(clock)
        life = clock / self.degradation_rate
        duration = jnp.minimum(flight, life)
        dy, dz = (jnp.sqrt(self.spread * duration) * normal(x) for x in u[2:4])
        escape = (
            (EscapeDraws.of(*u[4:7]), EscapeDraws.of(*u[7:])) if self.is_open else None
        )
        return Flight(duration, life < flight, dy, dz, clock, escape)


def flight_tables(h: float) -> Float[np.ndarray, "2 nodes"]:
    """Tabulate the log durations of flights from the far wall, and from the reactive one."""
    h = max(h, _INERT)
    roots = np.array([_root(h, mode) for mode in range(_MODES)])
    first, last = np.log(
        [min(_FIRST_CROSSING, _FIRST_CONTACT / h**2), _LIFETIMES / roots[0] ** 2]
    )
    log_times = np.arange(first, last, _LOG_STEP)
    times = np.exp(log_times)
    short, long = np.split(times, [np.searchsorted(times, _SHORT)])

    # Short times: a half space, and the start's mirror image in the far wall.
    b, c = 0.5 / np.sqrt(short), h * np.sqrt(short)
    across = 2 * np.exp(-(b**2)) * (special.erfcx(b) - special.erfcx(b + c))
    early = [-np.log1p(-across), -np.log(special.erfcx(c))]

    # Long times: the modes cos(z x / a), with the slowest taken out of the logarithm.
    weights = 2 * np.sin(roots) / (roots + np.sin(roots) * np.cos(roots))
    decay = np.exp(-np.outer(long, roots**2 - roots[0] ** 2))
    late = [
        roots[0] ** 2 * long - np.log((decay * start).sum(axis=1))
        for start in (weights, weights * np.cos(roots))
    ]
    hazards = np.maximum.accumulate(np.maximum(np.hstack([early, late]), 1e-300), 1)
    return np.array([np.interp(_LOG_HAZARDS, np.log(x), log_times) for x in hazards])


def _root(h: float, mode: int) -> float:
    """The solution of z tan z = h between mode π and (mode + 1/2) π."""
    base = mode * np.pi
    return base + optimize.brentq(
        lambda x: x - np.arctan2(h, base + x), 0, 2, xtol=1e-300, maxiter=1000
    )


def flight_time(table: Float[Array, "nodes"], hazard: Array) -> Array:
    """The duration of the flights that end at these cumulative hazards."""
    low, high, last = _LOG_HAZARDS[0], _LOG_HAZARDS[-1], len(_LOG_HAZARDS) - 1
    place = jnp.clip((jnp.log(hazard) - low) * (last / (high - low)), 0, last)
    node = jnp.minimum(jnp.int32(place), last - 1)
    return jnp.exp(table[node] + (place - node) * (table[node + 1] - table[node]))
