"""Where the noise comes from."""

from typing import Any, Literal

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from ..calls._guards import checked
from ..calls._summary import describe
from ..cme._choice import Method
from ..cme._filtered import Given
from ..model._errors import InputError
from ..model._parameters import Membrane, Synapse
from ..model._times import Numbers
from ..numerics._precision import in_float64, is_traced
from ._current import unitary_current
from ._filter import gain
from ._psp import Analysis, analyse


class Variances(eqx.Module):
    """A variance, and three parts that add up to it.

    Attributes:
        total: The whole variance.
        failures: The variance of the mean, over which releases succeed.
        size: The variance of the mean over vesicle sizes, given which succeed.
        molecular: The variance that is left when all vesicles are known.
    """

    total: Float[Array, "time"]
    failures: Float[Array, "time"]
    size: Float[Array, "time"]
    molecular: Float[Array, "time"]


class NoiseBudget(eqx.Module):
    """The variance of the potential and of the current, by source.

    Attributes:
        ts: The times, in ms.
        potential: In mV².
        current: Under voltage clamp, in pA².
        exact: Whether the shares come from a CME solve for each history of releases.
            If there are too many, they come from linear noise for two states, and from
            a sample of histories for more.
    """

    ts: Float[Array, "time"]
    potential: Variances
    current: Variances
    exact: bool = eqx.field(static=True)

    def __repr__(self) -> str:
        parts = {
            name: getattr(self.potential, name)
            for name in ("failures", "size", "molecular")
        }
        return describe(self, self.ts, "in mV²", **parts)


@in_float64
def noise_budget(
    synapse: Synapse,
    membrane: Membrane,
    ts: Numbers,
    *,
    holding_potential: float | None = None,
    filter: Literal["nonlinear", "linear"] = "nonlinear",
    tolerance: float | None = None,
    method: Method = None,
) -> NoiseBudget:
    """Split the variance into failures, vesicle size and molecular noise.

    Args:
        synapse: The synapse, with its `Release`.
        membrane: The membrane.
        ts: Increasing times, in ms.
        holding_potential: For the current, in mV. By default, the resting potential.
        filter: As in `psp`.
        tolerance: As in `psp`.
        method: As in `psp`.

    Returns:
        The variance of the potential and of the current, each with its three parts.

    Examples:
        >>> unreliable = js.presets.S0.replace(release=js.Release(probability=0.5))
        >>> parts = js.noise_budget(unreliable, js.Membrane(), [3.5]).potential
        >>> bool(parts.failures[0] > 100 * parts.molecular[0])
        True
    """
    if is_traced(synapse, membrane, ts, holding_potential):
        raise InputError("noise_budget does not work under jit, vmap or grad")
    unitary = unitary_current(
        checked("membrane", membrane, Membrane), holding_potential
    )
    analysis = analyse(
        synapse, membrane, ts, filter, method, tolerance, every_source=True
    )
    return budget_of(analysis, unitary)


@in_float64
def budget_of(analysis: Analysis, unitary: Any) -> NoiseBudget:
    """From an analysis of every source, and the current through one receptor."""
    whole, histories = analysis.whole, analysis.histories
    totals = (
        gain(analysis.membrane) ** 2 * np.asarray(whole.variance),
        np.asarray(unitary) ** 2 * np.asarray(whole.conducting_variance),
    )
    if histories is None:
        parts = [Variances(total, 0 * total, 0 * total, total) for total in totals]
    else:
        merged = histories.by_pattern()
        parts = [
            _split(totals[0], merged.weight, merged.potential),
            _split(totals[1], merged.weight, merged.conducting),
        ]
    exact = histories is None or histories.exact
    return jax.device_put(NoiseBudget(analysis.ts, parts[0], parts[1], exact))


def _split(total: Any, weight: np.ndarray, given: Given) -> Variances:
    """The law of total variance, as shares of the exact total."""
    offset = given.mean - (given.mean @ weight)[:, None]
    parts = np.stack([offset**2, given.size, given.molecular]) @ weight
    parts[2] += 1e-300
    return Variances(total, *(total * (parts / parts.sum(0))))
