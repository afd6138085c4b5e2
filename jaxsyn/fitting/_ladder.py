"""A short ladder of schemes, of which the simplest that the data support is kept."""

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

from ..calls._guards import checked
from ..model._errors import InputError, check_known
from ..model._parameters import (
    MOLECULES_PER_MM,
    Membrane,
    Synapse,
    area_of,
    with_scheme,
)
from ..model._scheme import Scheme
from ..numerics._precision import in_float64
from ..recordings._recording import Recording
from ._fit import free_axes, warned
from ._progress import stage
from ._setting import Setting, prepare
from .report._assemble import assemble, check_fit
from .report._result import Fit, Rung
from .report._verdict import not_synaptic
from .search._problem import Problem
from .search._search import Optimum, maximise, polish

_BINDS_AND_OPENS, _BINDS = "R + T <-> O: kon, koff", "R + T <-> AR: kon, koff"
_OPENS = "AR <-> O: opening, closing"
#: The transitions of each rung. The first is the paper's receptor.
RUNGS = {
    "two states": (_BINDS_AND_OPENS,),
    "three states, desensitising": (
        _BINDS_AND_OPENS,
        "O <-> D: desensitising, recovering",
    ),
    "three states, gated": (_BINDS, _OPENS),
    "four states": (_BINDS, _OPENS, "AR <-> D: desensitising, recovering"),
}
#: The constants whose starts come from the data, unless the caller gives them.
STARTS = (
    *("receptors", "binding_rate", "unbinding_rate", "degradation_rate"),
    *("channel_conductance", "leak_conductance"),
)
# Starts of the rates, as multiples of the inverse decay time of the mean.
_RATES = {"koff": 1.0, "desensitising": 0.3, "recovering": 0.3}
_GATED_RATES = _RATES | {"koff": 4.0, "opening": 4.0, "closing": 2.0}
_CONDUCTANCE = 0.02  # nS: a start between those of AMPA and GABA-A receptors
_OPEN = 0.4  # the start of the share of receptors that are open at the peak
# What a rung must gain on top of the Bayesian information criterion. It covers the
# approximations of the likelihood, which another state can also patch.
_MARGIN = 2.0


class _Trial(NamedTuple):
    name: str
    problem: Problem
    optimum: Optimum

    @property
    def states(self) -> int:
        return len(RUNGS[self.name]) + 1


@in_float64
def fit_ladder(
    events: Recording,
    synapse: Synapse,
    membrane: Membrane | None = None,
    *,
    starts: Mapping[str, float] | None = None,
    holding_potential: float | None = None,
    resting_potential: float | None = None,
    infer_reversal: bool | None = None,
    progress: bool = False,
) -> Fit:
    """Fit schemes of two, three and four states, and keep the simplest that will do.

    The usual constants of `fit` are free, and start from the size and the time course of
    the mean. This is what `jaxsyn fit` does without `--scheme`.

    Args:
        events: Aligned, evenly sampled sweeps, as for `fit`.
        synapse: The transmitters and the cleft. Its receptors are replaced.
        membrane: The membrane, as for `fit`.
        starts: Values to start from in place of those from the mean, by name: `receptors`,
            `degradation_rate`, `channel_conductance`, `leak_conductance`, and for two states
            `binding_rate` and `unbinding_rate`.
        holding_potential: The holding potential of currents in mV, as for `fit`.
        resting_potential: The resting potential of potentials in mV, as for `fit`.
        infer_reversal: Whether a reversal potential of 0 mV is only a guess, as for `fit`.
        progress: Whether to show what the fit is doing.

    Returns:
        The fit of the scheme that was kept. Its `ladder` compares all that were tried.

    Examples:
        >>> ts, key = 0.04 * np.arange(100), jax.random.key(0)
        >>> runs = js.simulate(js.presets.S0, ts, key=key, realisations=40, method="gillespie")
        >>> noise = np.random.default_rng(0).normal(0, 3, (40, 100))
        >>> events = js.Recording(ts=ts, sweeps=noise - 8.0 * runs.occupied, unit="pA")
        >>> fit = js.fit_ladder(events, js.presets.S0)
        >>> [rung.name for rung in fit.ladder if rung.kept]
        ['two states']
    """
    potentials = holding_potential, resting_potential
    setting = prepare(events, synapse, membrane, *potentials, infer_reversal)
    return warned(_climb(setting, _checked_starts(starts), progress))


def _checked_starts(starts: Mapping[str, float] | None) -> dict[str, float]:
    if starts is None:
        return {}
    if not isinstance(starts, Mapping):
        raise InputError(f"starts must map names to values, but it is {starts!r}")
    for name in starts:
        check_known(name, STARTS, "constant to start from")
    return dict(starts)


def _climb(setting: Setting, starts: Mapping[str, float], progress: bool) -> Fit:
    """The ladder, with the `starts` that a user gave in place of those from the data."""
    trials: list[_Trial] = []
    for name, transitions in RUNGS.items():
        if trials and len(transitions) + 1 > trials[-1].states and _is_enough(trials):
            break
        with stage(f"fitting {name}", progress) as tick:
            here = _on_rung(setting, transitions, starts)
            problem, other = Problem(here, free_axes(here, None), tick), None
            if trials:
                problem.evidence = trials[0].problem.evidence
                other = _kept(trials).optimum
            trials.append(_Trial(name, problem, maximise(problem, other)))
    kept, scores = _kept(trials), _scores(trials)
    rungs = tuple(
        Rung(
            trial.name,
            RUNGS[trial.name],
            trials[0].optimum.loss - trial.optimum.loss,
            score - scores[0],
            trial is kept,
        )
        for trial, score in zip(trials, scores, strict=True)
    )
    with stage(f"refining {kept.name}", progress) as tick:
        kept.problem.tick = tick
        result = assemble(kept.problem, polish(kept.problem, kept.optimum))
    return dataclasses.replace(result, ladder=rungs)


def _scores(trials: list[_Trial]) -> list[float]:
    """The evidence for each: its log-likelihood less the price of its freedom."""
    dispersion = min(trials, key=lambda trial: trial.optimum.loss).optimum.dispersion
    price = math.log(len(trials[0].problem.setting.responses)) / 2
    return [
        -trial.optimum.loss / dispersion
        - price * float(trial.optimum.moving.sum())
        - _MARGIN * trial.states
        for trial in trials
    ]


def _kept(trials: list[_Trial]) -> _Trial:
    scores = _scores(trials)
    return trials[scores.index(max(scores))]


def _is_enough(trials: list[_Trial]) -> bool:
    """Whether to stop before a rung with another state.

    A test of fit can miss a slow tail that a third state finds, so three are always tried.
    """
    kept = _kept(trials)
    if not_synaptic(kept.problem.setting):
        return True
    return len(trials) > 1 and check_fit(kept.problem, kept.optimum).passed


def _on_rung(
    setting: Setting, transitions: tuple[str, ...], starts: Mapping[str, float]
) -> Setting:
    """The setting with this scheme, and starts that suit the mean of the sweeps."""
    found, synapse, membrane = setting.found, setting.synapse, setting.model.membrane
    size = abs(found.peak / setting.force) / _CONDUCTANCE / _OPEN
    decay, changes = max(found.decay, found.rise), {"channel_conductance": _CONDUCTANCE}
    if setting.events.unit == "mV":
        # The membrane sets the decay of a potential, and the current sets its rise.
        changes["leak_conductance"] = float(membrane.capacitance) / decay
        decay = found.rise
        size *= float(membrane.capacitance * membrane.area) / decay
    volume = MOLECULES_PER_MM * area_of(synapse) * synapse.cleft_width
    clearance = 2 / min(found.rise, decay / 2)
    speeds = _GATED_RATES if _OPENS in transitions else _RATES
    rates = {
        name: x / decay for name, x in speeds.items() if name in " ".join(transitions)
    }
    rates["kon"] = float(clearance * volume / synapse.transmitters)
    values = {"receptors": max(size, 1.0), "degradation_rate": clearance}
    if len(transitions) == 1:
        binding = rates["kon"] * values["receptors"] * synapse.cleft_width / volume
        values |= {"binding_rate": float(binding), "unbinding_rate": rates["koff"]}
        synapse = synapse.replace(scheme=None, **_overridden(values, starts))
    else:
        scheme = Scheme(transitions, rates, {"O": 1.0})
        synapse = with_scheme(synapse, scheme).replace(**_overridden(values, starts))
    membrane = membrane.replace(**_overridden(changes, starts))
    model = setting.model._replace(
        synapse=checked(
            "synapse", synapse.replace(release=setting.model.synapse.release), Synapse
        ),
        membrane=checked("membrane", membrane, Membrane),
    )
    return setting._replace(synapse=synapse, model=model)


def _overridden(
    values: dict[str, float], starts: Mapping[str, float]
) -> dict[str, float]:
    return {name: starts.get(name, value) for name, value in values.items()}
