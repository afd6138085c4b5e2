"""The postsynaptic potential."""

import functools
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from ..cme._distribution import shape_of
from ..cme._solve import Solution, check_pmfs, solution_of
from ..cme.windows._generator import MOMENTS
from ..cme.windows._plan import TOLERANCE, Job, Plan
from ..model._errors import InputError
from ..model._parameters import Membrane, Synapse
from ..model._release import Release
from ..model._times import Numbers
from ..numerics._guards import (
    check_size,
    checked,
    checked_numbers,
    checked_probabilities,
    checked_times,
)
from ..numerics._light import light
from ..numerics._precision import in_float64, is_traced
from ..numerics._summary import describe
from . import _density
from ._density import Peaks
from ._histories import Histories, has_set_sizes, histories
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
    _peaks: Peaks | None

    @in_float64
    def pdf(self, v: Numbers, *, gaussian: bool = False) -> Float[Array, "time *v"]:
        """The density, per mV.

        The peak at 0 from failures has no width; here it gets 1% of `std`, so that it
        shows. Where the potential is certain, as at t = 0, the density is 0.

        Args:
            v: A potential in mV above rest, or an array of them.
            gaussian: Use the paper's Gaussian, which ignores skewness and peaks.
        """
        return _density.pdf(self._shape(gaussian), self.std, self._points(v))

    @in_float64
    def cdf(self, v: Numbers, *, gaussian: bool = False) -> Float[Array, "time *v"]:
        """The chance that the potential is at most `v`. The arguments are `pdf`'s."""
        return _density.cdf(self._shape(gaussian), self._points(v))

    @in_float64
    def quantile(
        self, q: Numbers, *, gaussian: bool = False
    ) -> Float[Array, "time *q"]:
        """The potential that is not exceeded with probability `q`.

        Args:
            q: A probability, or an array of them.
            gaussian: Use the paper's Gaussian, which ignores skewness and peaks.
        """
        return _density.quantile(self._shape(gaussian), checked_probabilities(q))

    def _points(self, v: Numbers) -> Any:
        v = checked_numbers("v", v)
        check_size("the density", self.mean.size * v.size, "ask for fewer values")
        return v

    def _shape(self, gaussian: bool) -> Peaks:
        if gaussian:
            mean, std = self.mean[:, None], self.std[:, None]
            return Peaks(np.ones(1), mean, std, np.zeros(std.shape))  # type: ignore[arg-type]
        if self._peaks is None:
            raise InputError(
                "a density with several peaks needs a psp from outside jit, vmap and grad"
            )
        return self._peaks

    def __repr__(self) -> str:
        return describe(self, self.ts, "in mV above rest", mean=self.mean, std=self.std)


@in_float64
def psp(
    synapse: Synapse,
    membrane: Membrane,
    ts: Numbers,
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
    return potential_of(analyse(synapse, membrane, ts, filter, tolerance, plan))


class Analysis(NamedTuple):
    """What the potential and the noise budget are made from."""

    ts: Any
    membrane: Membrane
    release: Release
    whole: Moments
    histories: Histories | None
    solution: Solution | None


@in_float64
def analyse(
    synapse: Synapse,
    membrane: Membrane,
    ts: Numbers,
    filter: str,
    tolerance: float,
    plan: Plan | None,
    every_source: bool = False,
    with_solution: bool = False,
) -> Analysis:
    """Solve for the moments, and by history where peaks or `every_source` need it.

    The same solve can give what `solve` does, `with_solution`.
    """
    given, synapse = synapse, checked("synapse", synapse, Synapse)
    membrane, times = checked("membrane", membrane, Membrane), checked_times(ts)
    response, release = response_of(membrane, filter), synapse.release
    job = Job.of(synapse, times[-1], tolerance, plan, response)
    size = len(times) * (MOMENTS + 1) * job.plan.capacity.columns
    check_size("the moment fields", size, "ask for fewer times")
    if with_solution:
        check_pmfs(job, times)
    (whole, saved), plan = job.run(
        functools.partial(filtered, by_row=with_solution), times
    )
    job = job._replace(plan=plan)
    solution = solution_of(given, times, job, saved) if with_solution else None
    wanted = release.is_random and (every_source or _has_peaks(release))
    found = None
    if wanted and not is_traced(whole):
        found = histories(synapse, response, times, tolerance)
    return Analysis(times, membrane, release, whole, found, solution)


def _has_peaks(release: Release) -> bool:
    chances = release.probabilities
    fails = bool(np.any((chances > 0) & (chances < 1)))
    return release.is_random and (fails or has_set_sizes(release))


@in_float64
def potential_of(analysis: Analysis) -> PSP:
    ts, membrane, release, whole, found, _ = analysis
    scale = gain(membrane)
    mean, std, skewness, cv, peaks = _statistics(scale, whole)
    if _has_peaks(release):
        peaks = None if found is None else _peaks(scale, found, has_set_sizes(release))
    return PSP(jax.device_put(ts), mean, std, skewness, cv, whole.lost, peaks)


@light
def _statistics(xp: Any, scale: Any, whole: Moments) -> tuple:
    mean, std, skewness, cv = _in_millivolts(xp, scale, *whole[:3])
    peak = Peaks(xp.ones(1), mean[:, None], std[:, None], skewness[:, None])
    return mean, std, skewness, cv, peak


def _peaks(scale: Any, found: Histories, by_size: bool) -> Peaks:
    weight, _, given, *_ = found if by_size else found.by_pattern()
    moments = given.mean, given.molecular + given.size, given.third
    return Peaks(*jax.device_put((weight, *_in_millivolts(np, scale, *moments)[:3])))


def _in_millivolts(xp: Any, scale: Any, mean: Any, variance: Any, third: Any) -> tuple:
    std, skewness, cv = shape_of(xp, mean, variance, third)
    sign = xp.sign(scale)
    return scale * mean, xp.abs(scale) * std, sign * skewness, sign**2 * cv


def at_one_time(psp: PSP, index: int) -> PSP:
    """A result of plain numbers, cut down to one of its times."""
    cut = jax.tree.map(lambda x: np.asarray(x)[index : index + 1], psp)
    if psp._peaks is None:
        return cut
    return eqx.tree_at(lambda p: p._peaks.weight, cut, psp._peaks.weight)
