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
from ._coordinates import Axis, constant_axes, named_values
from ._fluctuation import fluctuation_analysis
from ._goodness import check_sweeps
from ._likelihood import setting
from ._nuisances import with_bounds
from ._observation import filter_cutoff
from ._problem import DIVERGED, Problem
from ._result import NOT_CONVERGED, Fit
from ._search import TOLERANCE, Optimum, maximise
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

    hidden = None if progress else True  # None: hidden unless on a terminal
    with tqdm(desc="fitting", unit=" steps", leave=False, disable=hidden) as bar:
        problem = Problem(model, constants, found, ts, events, bar.update)
        optimum = maximise(problem)
        result = _report(problem, optimum, constants, events, synapse, assumptions)
    if not result.converged:
        warnings.warn(NOT_CONVERGED, RuntimeWarning, stacklevel=3)
    return result


def _report(
    problem: Problem,
    optimum: Optimum,
    constants: list[Axis],
    events: Recording,
    synapse: Synapse,
    assumptions: tuple[str, ...],
) -> Fit:
    (point, local, *_), moving, data = optimum
    best = problem.evaluate(point, data)
    information = with_bounds(local.information, problem.coordinates.names, point)
    spreads = covariances(information[np.ix_(moving, moving)], best.scores[:, moving])
    uncertainty = summarise(constants, RANGES, point, spreads, len(data.sweeps))
    prior, _ = problem.filter(point, data.dither, learning=0.0)
    mean, variance = np.asarray(prior.mean), np.asarray(prior.variance)
    if not all(np.isfinite(x).all() for x in (spreads, mean, variance)):
        raise InputError(DIVERGED)
    misses = (data.sweeps - mean[None]) / np.sqrt(variance)[None]

    model = problem.coordinates.model(point)
    model = jax.tree.map(lambda x: x if x.ndim else float(x), model)
    inverted = bool(model.observation.inverted)
    observation = model.observation.replace(inverted=inverted, dither=data.dither)
    release = synapse.release.replace(size_cv=round(model.size_cv, 2))
    free = [name for name in uncertainty.estimates if name in Synapse.ranges()]
    changes = {name: getattr(model.synapse, name) for name in free}
    onset = release.times[0] + observation.delay
    classical = held = None
    if events.unit == "pA":
        held, currents = model.holding_potential, events.sweeps - observation.baseline
        classical = fluctuation_analysis(currents, _driving_force(model, events.unit))
    return Fit(
        **uncertainty._asdict(),
        converged=bool(optimum.search.settled(TOLERANCE)),
        goodness=check_sweeps(events.ts, onset, misses, best.residuals),
        log_likelihood=float(best.log_likelihoods.sum()),
        synapse=synapse.replace(release=release, **changes),
        ts=events.ts,
        mean=mean,
        std=np.sqrt(np.maximum(variance - data.dither**2, 0)),
        events=events,
        membrane=model.membrane,
        holding_potential=held,
        observation=observation,
        filter_cutoff=filter_cutoff(observation, events.interval),
        residuals=best.residuals,
        fluctuation_analysis=classical,
        assumptions=assumptions,
    )


def _driving_force(model: SweepModel, unit: str) -> float:
    """In mV, with the sign that the response should have."""
    membrane = model.membrane
    force = membrane.driving_force
    if unit == "pA":
        force = model.holding_potential - membrane.reversal_potential
    for name in ("binding_rate", "channel_conductance"):
        if not named_values(model)[name]:
            raise InputError(f"{name} is 0, so the model has no response; raise it")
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
