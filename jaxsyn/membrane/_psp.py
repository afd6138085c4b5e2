"""The postsynaptic potential."""

from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ..cme._distribution import shape_of
from ..cme._generator import MOMENTS
from ..cme._plan import TOLERANCE, Job, Plan
from ..model._parameters import Membrane, Synapse
from ..numerics._guards import (
    check_size,
    checked,
    checked_numbers,
    checked_probabilities,
    checked_times,
)
from ..numerics._precision import in_float64
from ..numerics._summary import describe
from . import _density
from ._density import Peaks
from ._moments import Moments, filtered, gain, response_of


class PSP(eqx.Module):
    """The postsynaptic potential, in mV above rest.

    The moments are exact. The density is a model that has them: a shifted lognormal,
    or with failures or set vesicle sizes, one for each history of releases.

    Attributes:
        ts: The times, in ms.
        mean: The mean.
        std: The standard deviation.
        skewness: The skewness; 0 where the potential is certain.
        cv: The coefficient of variation, `std / |mean|`; 0 where it is certain.
        lost_mass: The probability that has left the windows.
    """

    ts: Float[Array, "time"]
    mean: Float[Array, "time"]
    std: Float[Array, "time"]
    skewness: Float[Array, "time"]
    cv: Float[Array, "time"]
    lost_mass: Float[Array, "time"]
    _peaks: Peaks

    @in_float64
    def pdf(self, v: ArrayLike, *, gaussian: bool = False) -> Float[Array, "time *v"]:
        """The density, per mV.

        The peak at 0 from failures has no width; here it gets 1% of `std`, so that it
        shows. Where the potential is certain, as at t = 0, the density is 0.

        Args:
            v: A potential in mV above rest, or an array of them.
            gaussian: Use the paper's Gaussian, which ignores skewness and peaks.
        """
        return _density.pdf(self._shape(gaussian), self.std, self._points(v))

    @in_float64
    def cdf(self, v: ArrayLike, *, gaussian: bool = False) -> Float[Array, "time *v"]:
        """The chance that the potential is at most `v`. The arguments are `pdf`'s."""
        return _density.cdf(self._shape(gaussian), self._points(v))

    @in_float64
    def quantile(
        self, q: ArrayLike, *, gaussian: bool = False
    ) -> Float[Array, "time *q"]:
        """The potential that is not exceeded with probability `q`.

        Args:
            q: A probability, or an array of them.
            gaussian: Use the paper's Gaussian, which ignores skewness and peaks.
        """
        return _density.quantile(self._shape(gaussian), checked_probabilities(q))

    def _points(self, v: ArrayLike) -> Any:
        v = checked_numbers("v", v)
        check_size("the density", self.mean.size * v.size, "ask for fewer values")
        return v

    def _shape(self, gaussian: bool) -> Peaks:
        if not gaussian:
            return self._peaks
        mean, std = self.mean[:, None], self.std[:, None]
        return Peaks(jnp.ones(1), mean, std, jnp.zeros_like(std))

    def __repr__(self) -> str:
        return describe(self, self.ts, "in mV above rest", mean=self.mean, std=self.std)


@in_float64
def psp(
    synapse: Synapse,
    membrane: Membrane,
    ts: ArrayLike,
    *,
    filter: Literal["nonlinear", "linear"] = "nonlinear",
    tolerance: float = TOLERANCE,
    plan: Plan | None = None,
) -> PSP:
    """The exact mean, spread and skewness of the postsynaptic potential.

    Args:
        synapse: The synapse. Its counts must be whole numbers.
        membrane: The membrane.
        ts: Increasing times, in ms.
        filter: "linear" holds the driving force at its resting value, as the paper does.
        tolerance: The most probability that may be lost.
        plan: From `jaxsyn.plan`. It is needed under `jit`, `vmap` and `grad`.
    """
    synapse = checked("synapse", synapse, Synapse)
    membrane, ts = checked("membrane", membrane, Membrane), checked_times(ts)
    job = Job.of(synapse, ts[-1], tolerance, plan, response_of(membrane, filter))
    size = len(ts) * (MOMENTS + 1) * job.plan.capacity.columns
    check_size("the moment fields", size, "ask for fewer times")
    whole, _ = job.run(filtered, ts)
    return _assemble(ts, gain(membrane), whole)


@jax.jit
def _assemble(ts: Array, scale: Array, whole: Moments) -> PSP:
    mean, std, skewness, cv = _in_millivolts(scale, whole)
    peaks = Peaks(jnp.ones(1), mean[:, None], std[:, None], skewness[:, None])
    return PSP(ts, mean, std, skewness, cv, whole.lost, peaks)


def _in_millivolts(scale: Array, moments: Moments) -> tuple[Array, ...]:
    std, skewness, cv = shape_of(moments.mean, moments.variance, moments.third)
    sign = jnp.sign(scale)
    return scale * moments.mean, jnp.abs(scale) * std, sign * skewness, sign**2 * cv
