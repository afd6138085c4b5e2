"""Step-size control for solvers that judge their own steps."""

from typing import Any, ClassVar, NamedTuple

import diffrax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

_SAFETY = 0.92
_RUNGS = 5  # steps for each doubling
_MAX_GROWTH = 5.0
_MAX_SHRINK = 20.0
_RECOVERY = 1.2


class Verdict(NamedTuple):
    """What a solver says of its step, in the place of diffrax's error estimate."""

    load: Float[Array, ""]  # the step over the longest that would do; up to 1 is kept
    surprise: Float[Array, ""]  # above 0 if the step failed where the load foresaw none


class LoadController(diffrax.AbstractStepSizeController):
    """Keeps the load just under 1, and starts afresh at each release.

    A step ends just before a release and the next begins on it, so that what is saved
    at that time comes after the release. Steps stay within a few times the age of the
    last release, or they could miss its arrival. After a surprise they regrow slowly.
    """

    releases: Float[Array, "releases"]
    first_step: Float[Array, ""]

    def wrap(self, direction: Any) -> "LoadController":
        return self

    def init(
        self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, *_: Any
    ) -> tuple[Array, Array]:
        return self._end(t0, dt0), jnp.array(jnp.inf)

    def adapt_step_size(
        self,
        t0: Any,
        t1: Any,
        y0: Any,
        y1_candidate: Any,
        args: Any,
        y_error: Any,
        error_order: Any,
        controller_state: Array,
    ) -> tuple[Bool[Array, ""], Array, Array, bool, Array, diffrax.RESULTS]:
        load, surprise = y_error
        step = t1 - t0
        keep = (load <= 1) & (surprise <= 0)
        ceiling = jnp.where(surprise > 0, step / 2, controller_state * _RECOVERY)
        step *= jnp.clip(_SAFETY / load, 1 / _MAX_SHRINK, _MAX_GROWTH)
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
        # On a ladder, a small change of the constants leaves the steps as they are, and
        # so the result changes as smoothly as its derivative says.
        step = jnp.exp2(jnp.floor(_RUNGS * jnp.log2(step) + 1e-6) / _RUNGS)
        end = jnp.minimum(start + step, _just_before(self._next_release(start)))
        return lax.stop_gradient(end)


def _just_before(t: Array) -> Array:
    return jnp.nextafter(lax.stop_gradient(t), 0.0)


def just_after(t: Array) -> Array:
    """An end for a solve that must take in a release at `t`, and may have `t` = 0."""
    return t * (1 + 1e-13) + 1e-30


class SelfJudgingSolver(diffrax.AbstractSolver):
    """Base of the solvers that work with `LoadController`."""

    term_structure: ClassVar = diffrax.ODETerm

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)
