"""The membrane as a filter of the conducting receptors."""

from typing import Any

import numpy as np

from ..calls._door import checked_membranes
from ..cme._choice import Method
from ..cme._filtered import MembraneFilter
from ..model._constants import Scalar
from ..model._errors import check_known
from ..model._parameters import Membrane, Synapse, is_spatial


def response_of(
    synapse: Synapse, membrane: Membrane, filter: str, method: Method
) -> tuple[MembraneFilter, Scalar]:
    """The filter of a membrane, and the factor that makes its output the potential above rest."""
    check_known(filter, ("nonlinear", "linear"), "filter")
    each = checked_membranes(membrane, synapse)
    shunts = tuple(
        x.channel_rate if filter == "nonlinear" else np.float64(0) for x in each
    )
    if not (is_spatial(synapse) or method == "spatial"):
        return MembraneFilter(each[0].leak_rate, shunts[0]), gain(each[0])
    one = np.float64(1)
    return MembraneFilter(
        each[0].leak_rate, shunts, tuple(map(gain, each)), (one,) * len(each)
    ), one


def gain(membrane: Membrane) -> Any:
    """How fast one open receptor moves the potential from rest, in mV/ms."""
    return membrane.channel_rate * membrane.driving_force
