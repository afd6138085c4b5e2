"""The membrane as a filter of the conducting receptors."""

import numpy as np

from ..calls._door import checked_membranes
from ..cme._choice import Method
from ..cme._filtered import MembraneFilter
from ..cme._surroundings import MagnesiumBlock, Surroundings
from ..model._constants import Scalar
from ..model._errors import check_known
from ..model._parameters import BLOCK_SLOPE, Membrane, Synapse, is_spatial, unblocked


def response_of(
    synapse: Synapse, membrane: Membrane, filter: str, method: Method
) -> tuple[MembraneFilter, Scalar]:
    """The filter of a membrane, and the factor that makes its output the potential above rest."""
    check_known(filter, ("nonlinear", "linear"), "filter")
    each = checked_membranes(membrane, synapse)
    shunts = tuple(
        x.channel_rate if filter == "nonlinear" else np.float64(0) for x in each
    )
    response, scale = MembraneFilter(each[0].leak_rate, shunts[0]), gain(each[0])
    if is_spatial(synapse) or method == "spatial":
        scale = np.float64(1)
        gains = tuple(map(gain, each))
        response = MembraneFilter(response.leak, shunts, gains, (scale,) * len(each))
    if filter == "linear" or all(x.magnesium is None for x in each):
        return response, scale
    blocked = tuple(1 - unblocked(x.magnesium, x.resting_potential) for x in each)
    around = Surroundings(MagnesiumBlock(blocked, BLOCK_SLOPE * scale))
    return response._replace(surroundings=around), scale


def gain(membrane: Membrane) -> Scalar:
    """How fast one open receptor moves the potential from rest, in mV/ms."""
    return membrane.channel_rate * membrane.driving_force
