"""A fitted terminal as a scenario for `jaxsyn run`."""

import numpy as np

from ..cme._mean_field import mean_field
from ..fitting.quantal._result import ReleaseFit
from ..membrane._psp import psp
from ..model._parameters import Membrane
from ..model._presets import S0
from ..model._scenario import Scenario

_MOST_SPIKES = 20  # of the train, so that the scenario runs in a minute
_TS = np.geomspace(0.01, 100, 128)  # ms, among which a quantum peaks


def scenario_of(fit: ReleaseFit) -> Scenario:
    """A contact for each fitted site, on receptors whose quantum has the fitted size.

    Amplitudes say nothing of kinetics. So the receptors are those of S0, which do not desensitise:
    the fit has counted all depression as depletion already.
    """
    membrane, size = Membrane(), fit.estimates["quantal_size"]
    if size.unit == "pA":
        force = abs(membrane.resting_potential - membrane.reversal_potential)
        opened = float(np.max(mean_field(S0, _TS).occupied))
        membrane = membrane.replace(channel_conductance=size.value / force / opened)
    elif size.unit == "mV":
        for _ in range(3):  # The potential is nearly in proportion to the conductance.
            peak = float(np.max(psp(S0, membrane, _TS).mean))
            conductance = membrane.channel_conductance * size.value / peak
            membrane = membrane.replace(channel_conductance=conductance)
    times = np.array(fit.release.times[:_MOST_SPIKES])
    release = fit.release.replace(sites=1, times=(times - times[0]).round(6))
    return Scenario(S0.replace(release=release, contacts=fit.release.sites), membrane)
