"""The membrane as a filter of the conducting receptors."""

from typing import Any

import numpy as np

from ..cme._filtered import MembraneFilter
from ..model._errors import check_known
from ..model._parameters import Membrane


def response_of(membrane: Membrane, filter: str) -> MembraneFilter:
    """The filter whose output, times `gain`, is the potential above rest."""
    check_known(filter, ("nonlinear", "linear"), "filter")
    shunt = membrane.channel_rate if filter == "nonlinear" else np.float64(0)
    return MembraneFilter(membrane.leak_rate, shunt)


def gain(membrane: Membrane) -> Any:
    """How fast one open receptor moves the potential from rest, in mV/ms."""
    return membrane.channel_rate * membrane.driving_force
