"""The mean field across the cleft: what a release does to it, and how it goes on from there."""

from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from ..model._constants import Scalar
from ..numerics._control import LoadController
from ..numerics._integrate import integrate
from ..numerics._tuning import tuned_jit
from ._collocation import (
    FINEST,
    Cleft,
    FluxCollocation,
    Precision,
    chebyshev_sum,
    cleft_field,
)
from ._kinetics import Kinetics, ReleaseTrain
from ._modes import MODES, YOUNGEST, folded

# The first step after a release, in units of a² / D. Until then the density at the
# receptors is below 1e-25 of the vesicle's mean density.
_FIRST_STEP = 0.004
# The most steps from one release to the next, which sizes the dense output. The hardest
# synapses of the tests take under half of them.
_MAX_STEPS = 512
# So few times, as in one step of the CME, are compared with every knot. A search would
# compile to a loop.
_FEW_TIMES = 16

# The error of a moment for each unit of the two differences in `unevenness`. They were set on
# 160 random trains, whose histories were also solved one by one.
_SENSITIVITIES = 0.2, 1.5

FAILED = (
    "the mean field could not be integrated: its rates and times span more orders of "
    "magnitude than float64 can follow. Check the units (ms and µm) of the constants"
)


class Trajectory(NamedTuple):
    """What the CME needs of the mean field, as a Chebyshev series for each step."""

    knots: Float[Array, "steps+1"]
    curves: Float[Array, "steps 2 terms"]  # the crowding, and the open receptors
    mixed_pair_rate: Float[Array, ""]
    failed: Bool[Array, ""]

    def crowding(self, t: ArrayLike) -> Array:
        """The density at the receptors over the mean density. It scales all binding."""
        return self._curve(t, 0)

    def occupied(self, t: ArrayLike) -> Array:
        """The receptors that are open."""
        return self._curve(t, 1)

    def pair_rate(self, t: ArrayLike) -> Array:
        return self.mixed_pair_rate * self.crowding(t)

    def _curve(self, t: ArrayLike, which: int) -> Array:
        t = jnp.asarray(t)
        if t.size <= _FEW_TIMES:
            found = jnp.sum(self.knots.reshape(*(1,) * t.ndim, -1) <= t[..., None], -1)
        else:
            found = jnp.searchsorted(self.knots, t, side="right")
        step = jnp.clip(found - 1, 0, jnp.sum(self.knots < np.inf) - 2)
        start, end = self.knots[step], self.knots[step + 1]
        x = jnp.clip(2 * (t - start) / (end - start) - 1, -1, 1)
        value = chebyshev_sum(self.curves[step, which], x)
        # Rounding can leave a hair below 0. Unlike `maximum`, this has a slope at 0.
        return value * (value >= 0)


def empty_cleft(kinetics: Kinetics) -> Cleft:
    """The cleft before any release, with its receptors at equilibrium."""
    counts, zero = kinetics.receptors * kinetics.at_rest(), jnp.zeros(())
    crowding = zero + (kinetics.ambient is not None)
    return Cleft(jnp.zeros(MODES), zero, counts[1:], crowding, zero, zero + _LONG_AGO)


_LONG_AGO = 1e12  # ms; the age of the last vesicle before there has been one


def with_vesicle(kinetics: Kinetics, cleft: Cleft, molecules: Scalar) -> Cleft:
    """The cleft just after a release, whose vesicle takes the place of the last one.

    That one is folded into the modes, so a step's cost does not grow with the train. If it
    is too young for the modes to resolve, the two count as one, of their mean age.
    """
    young = ((kinetics.mixing * cleft.age < YOUNGEST) & (cleft.fresh > 0)) | (
        molecules == 0
    )
    fresh = molecules + young * cleft.fresh
    share = young * cleft.fresh / jnp.where(fresh > 0, fresh, 1)
    return cleft._replace(
        modes=jnp.where(young, cleft.modes, _all_in_modes(kinetics, cleft)),
        solute=cleft.solute + molecules,
        fresh=fresh,
        age=jnp.where(molecules == 0, 1, share) * cleft.age,
    )


def averaged(
    kinetics: Kinetics, weights: Float[Array, "parts"], clefts: Cleft
) -> Cleft:
    """The mean of some clefts, which are stacked, and whose last vesicles may differ in age."""
    modes = jax.vmap(_all_in_modes, (None, 0))(kinetics, clefts)
    mean = jax.tree.map(lambda x: weights @ x, clefts._replace(modes=modes))
    return mean._replace(fresh=0 * mean.fresh, age=clefts.age.min())


def unevenness(
    kinetics: Kinetics, weights: Float[Array, "parts"], clefts: Cleft
) -> Array:
    """The square of the relative error in a response's moments, if these clefts count as one.

    They would bind the next vesicle differently, for two reasons. Free receptors thin the
    density at the wall by their rate of capture times a² / 3D. And solute that is left over goes
    on binding during the time a² / 6D that a vesicle takes to arrive.
    """
    kinetics, weights, clefts = lax.stop_gradient((kinetics, weights, clefts))
    rates, vesicle = -jnp.diagonal(kinetics.chain.binding), kinetics.transmitters
    counts = jnp.column_stack(
        [kinetics.receptors - clefts.states.sum(1), clefts.states]
    )
    left_over = clefts.solute / (vesicle + clefts.solute)
    effects = jnp.column_stack(
        [counts @ rates / 3, rates.max() * vesicle * left_over / 6]
    )
    offsets = (effects - (weights @ effects)[None]) / kinetics.mixing
    return weights @ offsets**2 @ np.square(_SENSITIVITIES)


def _all_in_modes(kinetics: Kinetics, cleft: Cleft) -> Float[Array, "modes"]:
    age = jnp.maximum(kinetics.mixing * cleft.age, YOUNGEST)
    return (cleft.modes + cleft.fresh * folded(age)).at[0].set(cleft.solute)


def first_step(mixing: Scalar) -> Array:
    """The first step after a release in ms, in a cleft with this D / a²."""
    return lax.stop_gradient(_FIRST_STEP / mixing)


def controller(kinetics: Kinetics, cleft: Cleft) -> LoadController:
    """The step control for a solve that starts from this cleft at t = 0."""
    return LoadController(
        -lax.stop_gradient(cleft.age)[None], first_step(kinetics.mixing)
    )


def evolve(
    kinetics: Kinetics, cleft: Cleft, ts: Float[Array, "time"], precision: Precision
) -> tuple[Cleft, Trajectory]:
    """Integrate the reaction-diffusion equation from `cleft` at t = 0, with no release.

    It returns the cleft at each of `ts`, and the whole course up to the last of them. It has
    forward derivatives only.
    """
    is_open = np.sign(kinetics.conductances)

    def record(dense: dict) -> Array:
        crowding, others = dense["curves"][1], dense["curves"][2:]
        opened = (is_open[1:] - is_open[0]) @ others
        return jnp.stack([crowding, opened.at[0].add(is_open[0] * kinetics.receptors)])

    found = integrate(
        FluxCollocation(),
        diffrax.ODETerm(cleft_field),
        controller(kinetics, cleft),
        (jnp.zeros(()), cleft),
        ts,
        (kinetics, precision),
        first_step=jnp.inf,
        max_steps=_MAX_STEPS,
        record=record,
    )
    rate = kinetics.mixed_pair_rate
    return found.saved, Trajectory(found.knots, found.recorded, rate, ~found.finished)


@tuned_jit()
def trajectory(kinetics: Kinetics, train: ReleaseTrain, until: Scalar) -> Trajectory:
    """The course of the mean field from t = 0 through a whole train, in one piece."""
    starts = jnp.minimum(jnp.append(0, train.times), until)
    molecules = kinetics.transmitters * jnp.append(
        0, train.sizes * (train.times <= until)
    )

    def follow(cleft: Cleft, interval: tuple) -> tuple[Cleft, Trajectory]:
        start, end, added = interval
        cleft = with_vesicle(kinetics, cleft, added)
        saved, course = evolve(kinetics, cleft, (end - start)[None], FINEST)
        # The end of an interval's last step gives way to the start of the next interval.
        knots, is_start = start + course.knots[:-1], course.knots[1:] < np.inf
        course = course._replace(
            knots=jnp.where(is_start & (knots < end), knots, np.inf)
        )
        return jax.tree.map(lambda x: x[0], saved), course

    ends = jnp.append(starts[1:], until + first_step(kinetics.mixing))
    _, each = lax.scan(follow, empty_cleft(kinetics), (starts, ends, molecules))
    order = jnp.argsort(each.knots, axis=None)
    knots = jnp.append(each.knots.ravel()[order], np.inf)
    return Trajectory(
        lax.stop_gradient(knots.at[jnp.sum(knots < np.inf)].set(ends[-1])),
        each.curves.reshape(-1, *each.curves.shape[2:])[order],
        kinetics.mixed_pair_rate,
        each.failed.any(),
    )
