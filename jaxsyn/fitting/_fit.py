"""Fits of one scheme to whole sweeps."""

import warnings
from collections.abc import Sequence
from typing import TypeVar

from ..model._parameters import Membrane, Synapse
from ..numerics._precision import in_float64
from ..recordings._recording import Recording
from ._progress import stage
from ._setting import Setting, prepare
from .quantal._result import ReleaseFit
from .report._assemble import assemble
from .report._result import NOT_CONVERGED, Fit
from .search._coordinates import Axis, constant_axes, rate_names
from .search._problem import Problem
from .search._search import maximise, polish

Judged = TypeVar("Judged", Fit, ReleaseFit)


@in_float64
def fit(
    events: Recording,
    synapse: Synapse,
    membrane: Membrane | None = None,
    *,
    free: Sequence[str] | None = None,
    holding_potential: float | None = None,
    resting_potential: float | None = None,
    infer_reversal: bool | None = None,
    progress: bool = False,
) -> Fit:
    """Fit the constants of a synapse, with any scheme, to sweeps.

    The recording's noise, filter, baseline and onset are estimated along with them, and
    so is how the events differ in size, time scale and dendritic filtering.

    Args:
        events: Aligned, evenly sampled sweeps of a current or a potential. Of evoked
            events the first of each sweep is fitted, with its failures.
        synapse: The fixed constants, and starts for the free ones, with one release.
        membrane: The membrane's constants and starts, by default the paper's. A reversal
            potential of 0 mV gives way to an inhibitory one if it cannot explain an
            outward response.
        free: The names of the constants to fit, of the synapse, its scheme or the
            membrane. By default the receptors, the degradation rate, the channel
            conductance, the receptors' named rates if they are at most 8, and, for
            potentials, the leak conductance.
        holding_potential: The holding potential of currents, in mV. By default it is
            that of `events`, or else the resting potential.
        resting_potential: The resting potential in current clamp, in mV. By default it
            is the trace's baseline, or the membrane's if that has been subtracted.
        infer_reversal: Whether a reversal potential of 0 mV is only a guess. If so, an outward
            response between 0 and +20 mV counts as inhibitory too. By default it is a guess
            when no membrane is given.
        progress: Whether to show what the fit is doing.

    Returns:
        The estimates with their intervals, the fitted model, and a verdict on it.

    Examples:
        >>> ts, key = 0.04 * np.arange(100), jax.random.key(0)
        >>> runs = js.simulate(js.presets.S0, ts, key=key, realisations=40, method="gillespie")
        >>> noise = np.random.default_rng(0).normal(0, 3, (40, 100))
        >>> events = js.Recording(ts=ts, sweeps=noise - 8.0 * runs.occupied, unit="pA")
        >>> fit = js.fit(events, js.presets.S0, free=["unbinding_rate"])
        >>> rate = fit.estimates["unbinding_rate"]
        >>> fit.verdict, round(rate.value, 1)  # the sweeps were drawn with 8.5 /ms
        ('good', 8.7)
    """
    potentials = holding_potential, resting_potential
    setting = prepare(events, synapse, membrane, *potentials, infer_reversal)
    constants = free_axes(setting, free)
    with stage("fitting", progress) as tick:
        problem = Problem(setting, constants, tick)
        result = assemble(problem, polish(problem, maximise(problem)))
    return warned(result)


def free_axes(setting: Setting, free: Sequence[str] | None) -> list[Axis]:
    synapse, membrane = setting.model.synapse, setting.model.membrane
    if free is None:
        free = [
            "receptors",
            *rate_names(synapse),
            "degradation_rate",
            "channel_conductance",
        ]
        if setting.events.unit == "mV":
            free.append("leak_conductance")
    return constant_axes(free, synapse, membrane)


def warned(result: Judged) -> Judged:
    """The result, with a warning if it must not be relied on."""
    if result.verdict == "unusable":
        text = result.headline if result.converged else NOT_CONVERGED
        warnings.warn(text, RuntimeWarning, stacklevel=4)
    return result
