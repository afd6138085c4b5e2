"""Where a user's synapse and membrane become the one form that all solvers take."""

import numpy as np

from ..model._constants import Scalar
from ..model._errors import check_type
from ..model._parameters import Membrane, Synapse, membrane_for, scheme_of, with_scheme
from ..model._population import Population
from ..model._scheme import Scheme, names_magnesium
from ..numerics._precision import has_tracer
from ._guards import checked
from ._warnings import warn

_SAME_POTENTIAL = 0.5  # mV; within this, magnesium's rates differ by under 3%


def checked_synapse(synapse: Synapse) -> Synapse:
    """The checked synapse, whose receptors are a `Scheme` however they were given."""
    synapse = checked("synapse", synapse, Synapse)
    if synapse.scheme or synapse.populations:
        return synapse
    return with_scheme(synapse, scheme_of(synapse))


def checked_membrane(
    membrane: Membrane, synapse: Synapse, potential: Scalar | None = None
) -> Membrane:
    """The checked membrane, as it acts on these receptors at rest or at a `potential`.

    It has no magnesium if the scheme holds the block. A mismatch gives a warning.
    """
    check_type("synapse", synapse, Synapse)
    membrane = checked("membrane", membrane, Membrane)
    return _for_scheme(membrane, scheme_of(synapse), potential)


def checked_membranes(
    membrane: Membrane, synapse: Synapse, potential: Scalar | None = None
) -> list[Membrane]:
    """`checked_membrane` for each population, with the channel of its own that it may have."""
    check_type("synapse", synapse, Synapse)
    if synapse.populations is None:
        return [checked_membrane(membrane, synapse, potential)]
    membrane = checked("membrane", membrane, Membrane)
    return [
        _for_scheme(
            membrane_for(checked(name, x, Population), membrane), x.scheme, potential
        )
        for name, x in synapse.populations.items()
    ]


def _for_scheme(
    membrane: Membrane, scheme: Scheme, potential: Scalar | None
) -> Membrane:
    used = membrane.resting_potential if potential is None else potential
    known = scheme.potential is not None and not has_tracer(used) and not np.ndim(used)
    if known and abs(used - scheme.potential) > _SAME_POTENTIAL:
        warn(
            f"the scheme's rates hold at {scheme.potential:g} mV, but the "
            f"{'resting' if potential is None else 'holding'} potential is {used:g} mV. "
            f"Read the scheme again with v = {used:g}, or change that potential"
        )
    if membrane.magnesium is None:
        return membrane
    if scheme.magnesium_block:
        warn(
            "the membrane's magnesium is not applied, since the scheme has a block of its "
            "own. Set the concentration in the scheme, and leave it out of the membrane"
        )
        return membrane.replace(magnesium=None)
    if names_magnesium([*scheme.states, *scheme.rates]):
        warn(
            "the scheme's names speak of magnesium, and the membrane adds its own block. "
            "If the scheme holds the block already, give it magnesium_block=True"
        )
    return membrane
