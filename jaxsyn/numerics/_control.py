"""Step-size control for solvers that judge their own steps."""

from typing import ClassVar, NamedTuple

import diffrax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from ..model._constants import Scalar

# These five were chosen by trial. They trade steps that are rejected against steps that
# are shorter than they need be; the solver's own test decides which steps are kept.
SAFETY = 0.92  # the load that the next step aims at
RUNGS = 6  # how many step lengths there are to choose from, in each doubling
_MAX_GROWTH = 5.0  # the most that a step grows from the last, as a factor
_MAX_SHRINK = 20.0  # the most that it shrinks, as a factor
_RECOVERY = 1.2  # the growth of each step after a surprise

# A step that is on a rung must not fall to the one below through rounding.
_RUNG_SLACK = 1e-6
# `just_after` adds some hundreds of rounding errors, or, at t = 0, a time in ms that is far
# too short for anything to happen.
_RELATIVE_NUDGE, _ABSOLUTE_NUDGE = 1e-13, 1e-30


class Verdict(NamedTuple):
    """A solver's judgement of its step, which takes the place of diffrax's error estimate.

    Attributes:
        load: The length of the step, divided by the longest that would be accurate
            enough. A step with a load above 1 is rejected.
        surprise: It is above 0 if the step failed for a reason that the load misses.
            Such a step is rejected too.
    """

    load: Float[Array, ""]
    surprise: Float[Array, ""]


class LoadController(diffrax.AbstractStepSizeController):
    """A controller that keeps the load just under 1, and starts afresh at each release.

    A step ends just before a release and the next begins on it, so that what is saved
    at that time comes after the release. Steps stay within a few times the age of the
    last release, or they could miss its arrival. After a surprise they regrow slowly.

    Attributes:
        releases: The times of the releases, in ms.
        first_step: The length of the first step after a release, in ms.
    """

    releases: Float[Array, "releases"]
    first_step: Float[Array, ""]

    def wrap(self, direction: Scalar) -> "LoadController":
        return self

    def init(
        self, terms: PyTree, t0: Scalar, t1: Scalar, y0: PyTree, dt0: Scalar, *_: object
    ) -> tuple[Array, Array]:
        return self._end(t0, dt0), jnp.array(jnp.inf)

    def adapt_step_size(
        self,
        t0: Scalar,
        t1: Scalar,
        y0: PyTree,
        y1_candidate: PyTree,
        args: PyTree,
        y_error: PyTree,
        error_order: Scalar,
        controller_state: Array,
    ) -> tuple[Bool[Array, ""], Array, Array, bool, Array, diffrax.RESULTS]:
        load, surprise = y_error
        step = t1 - t0
        keep = (load <= 1) & (surprise <= 0)
        ceiling = jnp.where(surprise > 0, step / 2, controller_state * _RECOVERY)
        step *= jnp.clip(SAFETY / load, 1 / _MAX_SHRINK, _MAX_GROWTH)
        release = self._next_release(t0)
        released = keep & (t1 >= _just_before(release))
        start = jnp.where(released, release, jnp.where(keep, t1, t0))
        step = jnp.where(released, self.first_step, jnp.minimum(step, ceiling))
        end = self._end(start, step)
        result = diffrax.RESULTS.where(
            start + step > start,
            diffrax.RESULTS.successful,
            diffrax.RESULTS.dt_min_reached,
        )
        return keep, start, end, False, jnp.where(released, jnp.inf, ceiling), result

    def _next_release(self, t: Array) -> Array:
        return jnp.min(jnp.where(self.releases > t, self.releases, jnp.inf))

    def _end(self, start: Array, step: Array) -> Array:
        age = jnp.min(jnp.where(self.releases <= start, start - self.releases, jnp.inf))
        step = jnp.minimum(step, self.first_step + _MAX_GROWTH * age)
        # The step is rounded down to a ladder of lengths. A small change of the constants
        # then leaves the steps alone, so the result is as smooth as its derivative says.
        step = jnp.exp2(jnp.floor(RUNGS * jnp.log2(step) + _RUNG_SLACK) / RUNGS)
        end = jnp.minimum(start + step, _just_before(self._next_release(start)))
        return lax.stop_gradient(end)


def _just_before(t: Array) -> Array:
    return jnp.nextafter(lax.stop_gradient(t), 0.0)


def just_after(t: Array) -> Array:
    """A time slightly after `t`, even for 0. A solve to it includes a release at `t`."""
    return t * (1 + _RELATIVE_NUDGE) + _ABSOLUTE_NUDGE


class SelfJudgingSolver(diffrax.AbstractSolver):
    """The base class of solvers that give `LoadController` a `Verdict` on each step."""

    term_structure: ClassVar = diffrax.ODETerm

    def init(
        self, terms: PyTree, t0: Scalar, t1: Scalar, y0: PyTree, args: PyTree
    ) -> PyTree:
        return None

    def func(self, terms: PyTree, t0: Scalar, y0: PyTree, args: PyTree) -> PyTree:
        return terms.vf(t0, y0, args)
