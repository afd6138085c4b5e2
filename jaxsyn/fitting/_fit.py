"""Maximum-likelihood fits of whole sweeps."""

import warnings
from collections.abc import Sequence

import jax
import numpy as np
from tqdm import tqdm

from ..model._errors import InputError
from ..model._parameters import Membrane, Synapse
from ..numerics._precision import in_float64, is_traced
from ..recordings._recording import Recording
from ..recordings._units import option
from ._coordinates import constant_axes, named_values
from ._fluctuation import fluctuation_analysis
from ._goodness import check_sweeps
from ._likelihood import setting
from ._observation import filter_cutoff
from ._result import NOT_CONVERGED, Fit
from ._search import TOLERANCE, Problem
from ._survey import Survey, survey
from ._sweep_model import SweepModel
from ._uncertainty import covariances, summarise

MIN_SWEEPS = 5
RANGES = Synapse.ranges() | Membrane.ranges()
_USUAL = (
    "receptors",
    "binding_rate",
    "unbinding_rate",
    "degradation_rate",
    "channel_conductance",
)


@in_float64
def fit(
    events: Recording,
    synapse: Synapse,
    membrane: Membrane | None = None,
    *,
    free: Sequence[str] | None = None,
    holding_potential: float | None = None,
    progress: bool = False,
) -> Fit:
    """Fit constants to sweeps by maximum likelihood.

    The recording noise, the amplifier's filter, the baseline, the onset and its
    jitter, and variation in size are estimated along with the constants.

    Args:
        events: Aligned, evenly sampled sweeps of a current or a potential.
        synapse: The fixed constants, and starts for the free ones. It must have one
            release that does not fail.
        membrane: Likewise; by default the paper's.
        free: The names of the constants to fit, of the synapse or the membrane. By
            default the receptors, the three rates, the channel conductance and, for
            potentials, the leak conductance.
        holding_potential: For currents, in mV. By default that of `events`, or else
            the resting potential.
        progress: Whether to count the steps on a terminal.
    """
    if is_traced(synapse, membrane, holding_potential):
        raise InputError("fit cannot run inside jit, vmap or grad; log_likelihood can")
    model, ts = setting(events, synapse, membrane, holding_potential)
    if free is None:
        free = _USUAL + ("leak_conductance",) * (events.unit == "mV")
    constants = constant_axes(free, RANGES, named_values(model))
    if len(events.sweeps) < MIN_SWEEPS:
        raise InputError(
            f"too few sweeps: a fit needs at least {MIN_SWEEPS}, but there are "
            f"{len(events.sweeps)}; detect_events cuts long sweeps into events"
        )
    force = _driving_force(model, events.unit)
    assumptions: tuple[str, ...] = ()
    if events.unit == "pA" and holding_potential is events.holding_potential is None:
        assumptions = (
            f"a holding potential of {model.holding_potential:g} mV, since the "
            f"recording has none; correct it with {option('holding_potential')}",
        )
    rest = float(model.membrane.resting_potential) if events.unit == "mV" else 0.0
    found = survey(ts, events.sweeps, rest)
    inverted = found.peak * force < 0
    if inverted:
        assumptions += (_inversion(found, force),)
    model = model._replace(observation=found.observation.replace(inverted=inverted))

    with tqdm(
        desc="fitting", unit=" steps", leave=False, disable=None if progress else True
    ) as bar:
        problem = Problem(model, constants, found, ts, events, bar.update)
        search, moving = optimum = problem.solve()
    sweeps, dither = problem.sweeps, problem.dither
    point, best = search.point, problem.evaluate(search.point, sweeps)
    spreads = covariances(problem.information(optimum), best.scores[:, moving])
    uncertainty = summarise(constants, RANGES, point, spreads, len(sweeps))
    prior, _ = problem.filter(point, learning=0.0)
    mean, variance = np.asarray(prior.mean), np.asarray(prior.variance)
    converged = search.settled(TOLERANCE)
    if not converged:
        warnings.warn(NOT_CONVERGED, RuntimeWarning, stacklevel=3)

    fitted = jax.tree.map(
        lambda x: x if x.ndim else float(x), problem.coordinates.model(point)
    )
    observation = fitted.observation.replace(inverted=bool(inverted), dither=dither)
    estimated = {name: x.value for name, x in uncertainty.estimates.items()}
    release = synapse.release.replace(size_cv=round(fitted.size_cv, 3))
    onset = release.times[0] + observation.delay
    misses = (sweeps - mean[None]) / np.sqrt(variance)[None]
    currents = events.unit == "pA"
    return Fit(
        **uncertainty._asdict(),
        converged=converged,
        goodness=check_sweeps(events.ts, onset, misses, best.residuals),
        log_likelihood=float(best.log_likelihoods.sum()),
        synapse=synapse.replace(
            release=release,
            **{k: v for k, v in estimated.items() if hasattr(synapse, k)},
        ),
        ts=events.ts,
        mean=mean,
        std=np.sqrt(np.maximum(variance - dither**2, 0)),
        events=events,
        membrane=fitted.membrane,
        holding_potential=fitted.holding_potential if currents else None,
        observation=observation,
        filter_cutoff=filter_cutoff(observation, events.interval),
        residuals=best.residuals,
        fluctuation_analysis=fluctuation_analysis(
            events.sweeps - observation.baseline, force
        )
        if currents
        else None,
        assumptions=assumptions,
    )


def _driving_force(model: SweepModel, unit: str) -> float:
    """In mV, with the sign that the response should have."""
    membrane = model.membrane
    force = membrane.driving_force
    if unit == "pA":
        force = model.holding_potential - membrane.reversal_potential
    silent = [
        name
        for name in ("binding_rate", "channel_conductance")
        if not named_values(model)[name]
    ]
    if silent:
        raise InputError(
            f"{silent[0]} is 0, so the model has no response; set it above 0"
        )
    if not force:
        raise InputError(
            f"the {'holding' if unit == 'pA' else 'resting'} potential equals the "
            "reversal potential, so the model has no response; correct one of them"
        )
    return float(force)


def _inversion(found: Survey, force: float) -> str:
    return (
        f"the sweeps are shown inverted: they go {'up' if found.peak > 0 else 'down'}, "
        f"against a driving force of {force:g} mV. If they are not, correct the "
        "holding, resting or reversal potential"
    )
