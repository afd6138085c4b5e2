"""The postsynaptic potential."""

from types import ModuleType
from typing import Literal

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from ..calls._door import checked_synapse
from ..calls._guards import (
    check_size,
    checked_numbers,
    checked_probabilities,
    checked_times,
)
from ..calls._progress import progress, shows_progress
from ..calls._summary import describe
from ..cme._choice import Method, engine_for, real_histories
from ..cme._distribution import shape_of
from ..cme._filtered import HistoryMoments, MembraneFilter, MembraneMoments
from ..cme._plan import Plan
from ..cme.driver._sizes import has_set_sizes
from ..model._constants import Scalar
from ..model._errors import InputError
from ..model._parameters import Membrane, Synapse
from ..model._release import is_uncertain
from ..model._times import Numbers
from ..numerics._derivatives import through_scalars
from ..numerics._light import Values, light
from ..numerics._precision import has_tracer, in_float64, on_demand
from . import _density
from ._density import Peaks
from ._filter import response_of
from ._shared import SharedMembrane, contacts_interact, histories_of_all, method_for


class PSP(eqx.Module):
    """The postsynaptic potential, in mV above rest.

    The moments are exact for one contact without magnesium, and `error` holds what the block
    and other contacts add. The density is a model that has those moments: a shifted lognormal.
    With failures, or a few listed vesicle sizes, it has one for each history of releases.

    Attributes:
        ts: The times, in ms.
        mean: The mean potential at each time.
        std: Its standard deviation.
        skewness: Its skewness. It is 0 where the potential is certain.
        cv: The coefficient of variation, `std / |mean|`. It is 0 where the potential is
            certain.
        lost_mass: The probability that has left the windows. It is 0 for cumulants.
        error: The estimated relative error of `mean` and `std`.
        method: The engine that ran: "cumulants", "windows", or the approximate "spatial".
    """

    ts: Float[Array, "time"]
    mean: Float[Array, "time"]
    std: Float[Array, "time"]
    skewness: Float[Array, "time"]
    cv: Float[Array, "time"]
    lost_mass: Float[Array, "time"]
    _peaks: "Peaks | _LaterPeaks"
    error: Float[Array, "time"]
    method: str = eqx.field(static=True)

    @in_float64
    def pdf(self, v: Numbers, *, gaussian: bool = False) -> Float[Array, "time *v"]:
        """The probability density of the potential.

        The peak at 0 from failures has no width. Here it gets 1% of `std`, so that it
        shows.
        Where the potential is certain, as at t = 0, the density is 0.

        Args:
            v: A potential in mV above rest, or an array of them.
            gaussian: Whether to use the paper's Gaussian, which ignores skewness and
                peaks.

        Returns:
            The density per mV, with an axis of time followed by the axes of `v`.

        Examples:
            >>> potential = js.psp(js.presets.S0, js.Membrane(), [3.5])
            >>> round(float(potential.pdf(1.78)[0]), 1)
            5.9
        """
        return _density.pdf(self._shape(gaussian), self.std, self._points(v))

    @in_float64
    def cdf(self, v: Numbers, *, gaussian: bool = False) -> Float[Array, "time *v"]:
        """The probability that the potential is at most `v`.

        Args:
            v: A potential in mV above rest, or an array of them.
            gaussian: Whether to use the paper's Gaussian, which ignores skewness and
                peaks.

        Returns:
            The probability, with an axis of time followed by the axes of `v`.

        Examples:
            >>> potential = js.psp(js.presets.S0, js.Membrane(), [3.5])
            >>> round(float(potential.cdf(1.9)[0]), 2)
            0.97
        """
        return _density.cdf(self._shape(gaussian), self._points(v))

    @in_float64
    def quantile(
        self, q: Numbers, *, gaussian: bool = False
    ) -> Float[Array, "time *q"]:
        """The potential that is not exceeded with probability `q`.

        Args:
            q: A probability, or an array of them.
            gaussian: Whether to use the paper's Gaussian, which ignores skewness and
                peaks.

        Returns:
            The potential in mV above rest, with an axis of time followed by the axes of
            `q`.

        Examples:
            >>> potential = js.psp(js.presets.S0, js.Membrane(), [3.5])
            >>> np.asarray(potential.quantile([0.05, 0.95])).round(2).tolist()
            [[1.67, 1.89]]
        """
        return _density.quantile(self._shape(gaussian), checked_probabilities(q))

    def _points(self, v: Numbers) -> Values:
        v = checked_numbers("v", v)
        check_size("the density", self.mean.size * v.size, "ask for fewer values")
        return v

    def _shape(self, gaussian: bool) -> Peaks:
        if gaussian:
            mean, std = self.mean[:, None], self.std[:, None]
            return Peaks(np.ones(std.shape), mean, std, np.zeros(std.shape))  # type: ignore[arg-type]
        return (
            self._peaks.peaks if isinstance(self._peaks, _LaterPeaks) else self._peaks
        )

    def __repr__(self) -> str:
        return describe(self, self.ts, "in mV above rest", mean=self.mean, std=self.std)


@in_float64
@shows_progress
def psp(
    synapse: Synapse,
    membrane: Membrane,
    ts: Numbers,
    *,
    filter: Literal["nonlinear", "linear"] = "nonlinear",
    tolerance: float | None = None,
    plan: Plan | None = None,
    method: Method = None,
) -> PSP:
    """The exact mean, spread and skewness of the postsynaptic potential.

    With cumulants, the result is differentiable in every constant, the two counts included.

    Args:
        synapse: The synapse.
        membrane: The membrane.
        ts: Increasing times, in ms.
        filter: The membrane's equation. With "nonlinear" the driving force and the magnesium
            block follow the potential. With "linear" they stay as at rest, as in the paper.
        tolerance: The relative error that is allowed in the mean and the std: by default
            1e-7 for two states, and 1e-5 for more. On windows it is the most probability
            that may be lost. By default, the block and other contacts may add 0.02.
        plan: A result of `jaxsyn.plan`. Under `jit`, `vmap` and `grad` it fixes the order
            of the cumulants, or the size of the windows.
        method: The engine, "cumulants" or "windows". The default is cumulants, but two
            states fall back to windows if cumulants cannot meet the tolerance. A geometry,
            populations or uptake need "spatial", whose default tolerance is 0.02.

    Returns:
        The moments of the potential at each time, and a density that has them.

    Examples:
        >>> potential = js.psp(js.presets.S0, js.Membrane(), [3.5])
        >>> round(float(potential.mean[0]), 2)
        1.78
    """
    response, scale = response_of(synapse, membrane, filter, method)
    method, times = method_for(synapse, response, method), checked_times(ts)
    parts: HistoryMoments | None = None
    used = ""

    def solved(constants: tuple[Synapse, MembraneFilter], times: Values) -> tuple:
        nonlocal parts, used
        synapse, response = constants
        engine = engine_for(synapse, "moments", method, tolerance, plan)
        shared = SharedMembrane.of(synapse, response, times, method)
        one, parts, used, _ = engine.filtered(shared.response, times)
        return shared.whole(one, synapse.contacts, tolerance), shared.response

    if contacts_interact(synapse, response) and has_tracer(synapse, response):
        whole, response = through_scalars(solved, (synapse, response), times)
    else:
        whole, response = solved((synapse, response), times)
    mean, std, skewness, cv, peaks = _statistics(scale, whole)
    times, release = jax.device_put(times), synapse.release
    if is_uncertain(release) or (release.is_random and has_set_sizes(release)):
        later = _LaterPeaks(
            checked_synapse(synapse), response, scale, times, peaks, parts
        )
        peaks = later if parts is None or synapse.contacts > 1 else later.peaks
    lost, error = jax.device_put((whole.lost, whole.error))
    return PSP(times, mean, std, skewness, cv, lost, peaks, error, used)


class _LaterPeaks(eqx.Module):
    """What the peaks of a density can be solved from, if its moments came without them."""

    synapse: Synapse
    response: MembraneFilter
    scale: Scalar
    ts: Float[Array, "time"]
    whole: Peaks  # one peak with the right moments
    parts: HistoryMoments | None  # those of one contact, if they are known

    @on_demand
    def peaks(self) -> Peaks:
        if has_tracer(self) or self.ts.ndim > 1:
            raise InputError(
                "this density has several peaks, which are not computed under jit, vmap or "
                "grad; call psp outside them, or pass gaussian=True"
            )
        synapse, response, scale, ts, whole, parts = jax.device_get(
            (self.synapse, self.response, self.scale, self.ts, self.whole, self.parts)
        )
        if parts is None:
            with progress("psp"):
                parts = real_histories(synapse, response, ts)
        if not has_set_sizes(synapse.release):
            parts = parts.by_pattern()
        if synapse.contacts == 1:
            return jax.device_put(_peaks(scale, parts))
        added = _peaks(scale, histories_of_all(parts, synapse.contacts))
        return jax.device_put(_density.matched(added, whole))


@light
def _statistics(xp: ModuleType, scale: Scalar, whole: MembraneMoments) -> tuple:
    mean, std, skewness, cv = _in_millivolts(xp, scale, *whole[:3])
    peak = Peaks(*(x[:, None] for x in (1 + 0 * mean, mean, std, skewness)))
    return mean, std, skewness, cv, peak


def _peaks(scale: Scalar, parts: HistoryMoments) -> Peaks:
    mean, variance, third = np.moveaxis(parts.moments[:, :, 0], -1, 0)
    return Peaks(parts.weight, *_in_millivolts(np, scale, mean, variance, third)[:3])


def _in_millivolts(
    xp: ModuleType, scale: Scalar, mean: Values, variance: Values, third: Values
) -> tuple:
    std, skewness, cv = shape_of(xp, mean, variance, third)
    sign = xp.sign(scale)
    return scale * mean, xp.abs(scale) * std, sign * skewness, sign**2 * cv


def at_one_time(psp: PSP, index: int) -> PSP:
    """Cut a result that is not traced down to one of its times."""
    psp = eqx.tree_at(lambda x: x._peaks, psp, psp._shape(gaussian=False))
    return jax.tree.map(lambda x: np.asarray(x)[index : index + 1], psp)
