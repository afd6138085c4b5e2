"""What a fit starts from: the sweeps to fit, the potentials, and what had to be assumed."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from ..calls._guards import checked_scalar
from ..model._constants import Range
from ..model._errors import InputError
from ..model._parameters import Membrane, Synapse
from ..numerics._precision import is_traced
from ..recordings._recording import Protocol, Recording
from ..recordings._units import option
from ..recordings.events._events import Events, account
from .likelihood._bins import Bins, bins_for
from .likelihood._log_likelihood import checked_model
from .likelihood._sweep_model import SweepModel
from .search._survey import Survey, survey

MIN_SWEEPS = 5
_RESTING = -120.0, -20.0  # mV; a baseline outside this range has been subtracted
_CHLORIDE = -75.0  # mV, as in the GABA_A preset
_LEAST_FORCE = 10.0  # mV that an assumed reversal potential lies below the cell's
_LOWEST_OUTWARD = -70.0  # mV; from here down, an upward current is taken as inverted
_HIGHEST_INHIBITORY = 20.0  # mV; above this, glutamate's currents are outward too
# A sweep that strays this many times further than the median one is an artefact.
_WILD = 25.0


class Setting(NamedTuple):
    """Sweeps and their model, ready for a search."""

    events: Recording
    failures: np.ndarray
    synapse: Synapse  # as it was given
    model: SweepModel
    ts: np.ndarray  # from the release
    bins: Bins
    found: Survey
    assumptions: tuple[str, ...]

    @property
    def responses(self) -> np.ndarray:
        return self.events.sweeps[~self.failures]

    @property
    def is_evoked(self) -> bool:
        return _is_evoked(self.events)

    @property
    def force(self) -> float:
        """The driving force in mV, with the sign that the response should have."""
        return _force(self.model, self.events.unit)


def _is_evoked(events: Recording) -> bool:
    return isinstance(events, Events) and events.kind == "evoked"


def prepare(
    events: Recording,
    synapse: Synapse,
    membrane: Membrane | None,
    holding_potential: float | None,
    resting_potential: float | None,
    infer_reversal: bool | None,
) -> Setting:
    """Check the arguments of a fit, and take a first look at the sweeps."""
    if is_traced(synapse, membrane, holding_potential, resting_potential):
        raise InputError("fit cannot run inside jit, vmap or grad; log_likelihood can")
    model, ts = checked_model(events, synapse, membrane, holding_potential)
    events, failures = _fittable(events)
    if synapse.release.probabilities[0] < 1 and not _is_evoked(events):
        raise InputError(
            "a release that can fail needs sweeps whose failures are known; cut them "
            "with detect_events(recording, stimuli=[...]), or give a probability of 1"
        )
    rest = float(model.membrane.resting_potential) if events.unit == "mV" else 0.0
    found = survey(ts, events.sweeps[~failures], rest)
    outward = (found.peak > 0) == (events.unit == "pA")
    assumed: list[str] = []
    if events.unit == "mV":
        model = _with_rest(model, events, found, resting_potential, assumed)
    elif holding_potential is None and events.holding_potential is None:
        if outward and _force(model, "pA") <= 0:
            model = model._replace(holding_potential=0.0)
        assumed.append(
            f"a holding potential of {model.holding_potential:g} mV, since the "
            f"recording has none; correct it with {option('holding_potential')}"
        )
    if outward:
        is_guess = membrane is None if infer_reversal is None else infer_reversal
        model = _with_reversal(model, events.unit, not is_guess, assumed)
    force = _checked_force(model, events.unit)
    if inverted := found.peak * force < 0:
        assumed.append(
            f"the sweeps are shown inverted: they go {'up' if found.peak > 0 else 'down'}"
            f", against a driving force of {force:g} mV. If they are not, correct the "
            "holding, resting or reversal potential"
        )
    model = model._replace(observation=found.observation.replace(inverted=inverted))
    bins = bins_for(ts, events.sweeps)
    return Setting(events, failures, synapse, model, ts, bins, found, tuple(assumed))


def _fittable(events: Recording) -> tuple[Recording, np.ndarray]:
    """The sweeps that hold one release each, and which of those releases failed."""
    if isinstance(events, Events) and _is_evoked(events):
        later = events.stimulus > events.stimulus.min()
        events = _without(events, later, "later in a train")
    strays = np.std(events.sweeps - np.median(events.sweeps, axis=0)[None], axis=1)
    usual = max(np.median(strays), np.std(np.median(events.sweeps, axis=0)))
    events = _without(events, strays > _WILD * usual, "far larger than all others")
    failures = np.zeros(len(events.sweeps), bool)
    if isinstance(events, Events):
        failures = events.failures
    if (count := np.sum(~failures)) < MIN_SWEEPS:
        dropped = {
            **events.dropped,
            **({"failure": failures.sum()} if failures.any() else {}),
        }
        raise InputError(
            f"too few events: a fit needs at least {MIN_SWEEPS}, but {count} are left; "
            f"dropped: {account(dropped)}. jaxsyn events shows where they are"
            if isinstance(events, Events)
            else f"too few sweeps: a fit needs at least {MIN_SWEEPS}, but there are "
            f"{count}; detect_events cuts long sweeps into events"
        )
    return events, failures


def _without(events: Recording, unwanted: np.ndarray, reason: str) -> Recording:
    if not unwanted.any():
        return events
    if isinstance(events, Events):
        events = events.select(~unwanted)
    else:
        protocol = events.protocol and Protocol(
            *(tuple(compress(rows, ~unwanted)) for rows in events.protocol)
        )
        events = events.replace(sweeps=events.sweeps[~unwanted], protocol=protocol)
    count = int(unwanted.sum())
    return events.replace(
        dropped={**events.dropped, reason: count},
        notes=(*events.notes, f"left out of the fit: {count} ({reason})"),
    )


def _with_rest(
    model: SweepModel,
    events: Recording,
    found: Survey,
    given: float | None,
    assumed: list[str],
) -> SweepModel:
    """The model at the given resting potential, or else at the trace's."""
    if given is not None:
        given = checked_scalar("resting_potential", given, Range("mV"))
        return _with_membrane(model, resting_potential=given)
    levels = (
        events.baselines if isinstance(events, Events) else found.observation.baseline
    )
    level = float(np.median(levels))
    if _RESTING[0] < level < _RESTING[1]:
        assumed.append(
            f"the trace's baseline, {level:.1f} mV, is the resting potential, with no "
            "junction potential"
        )
        return _with_membrane(model, resting_potential=level)
    assumed.append(
        f"a resting potential of {model.membrane.resting_potential:g} mV, since the "
        f"trace's baseline of {level:.2g} mV is none"
    )
    return model


def _with_reversal(
    model: SweepModel, unit: str, given: bool, assumed: list[str]
) -> SweepModel:
    """The model with a reversal potential that can explain an outward response."""
    membrane = model.membrane
    cell = float(
        model.holding_potential if unit == "pA" else membrane.resting_potential
    )
    possible = cell > 0 if given else cell > _HIGHEST_INHIBITORY
    if (
        membrane.reversal_potential
        or possible
        or (unit == "pA" and cell <= _LOWEST_OUTWARD)
    ):
        return model
    reversal = min(_CHLORIDE, round(cell - _LEAST_FORCE))
    assumed.append(
        f"a reversal potential of {reversal:g} mV, as for inhibition, since the response "
        f"is {'outward' if unit == 'pA' else 'hyperpolarising'} at {cell:.3g} mV; it "
        "scales channel_conductance, so set reversal_potential if you know it"
    )
    return _with_membrane(model, reversal_potential=reversal)


def _with_membrane(model: SweepModel, **changes: float) -> SweepModel:
    arrays = {name: np.asarray(value, float) for name, value in changes.items()}
    return model._replace(membrane=model.membrane.replace(**arrays))


def _force(model: SweepModel, unit: str) -> float:
    if unit == "mV":
        return float(model.membrane.driving_force)
    return float(model.holding_potential - model.membrane.reversal_potential)


def _checked_force(model: SweepModel, unit: str) -> float:
    for name, value in (
        ("binding_rate", model.synapse.binding_rate),
        ("channel_conductance", model.membrane.channel_conductance),
    ):
        if value == 0:
            raise InputError(f"{name} is 0, so the model has no response; raise it")
    if not (force := _force(model, unit)):
        raise InputError(
            f"the {'holding' if unit == 'pA' else 'resting'} potential equals the "
            "reversal potential, so the model has no response; correct one of them"
        )
    return force
