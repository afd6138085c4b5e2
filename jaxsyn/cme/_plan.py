"""Plans: what must be fixed before a solve can run under `jit`, `vmap` and `grad`."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ..calls._guards import refuse_if
from ..model._errors import InputError
from ..model._parameters import Synapse, whole_counts
from ..model._release import Release
from ..model._vesicle import MAX_VESICLE, Vesicle
from ..numerics._precision import has_tracer
from ..terminal._sites import Chances
from .windows._state import Capacity

# If `transmitters` is traced or a fraction, relative sizes are those of this vesicle.
_NOMINAL_VESICLE = 10_000
NEEDS_A_PLAN = (
    "under jit, vmap or grad the array sizes must be fixed: make "
    "plan = jaxsyn.plan(synapse, ts) outside, from plain numbers, and pass plan=plan"
)


class Effort(NamedTuple):
    """How much work the cumulants do.

    Attributes:
        order: The highest degree of the cumulants that are followed.
        nodes: The number of vesicle sizes that are solved for, where sizes vary
            continuously.
        memory: The spikes before the latest that merged histories remember. It is None if
            histories are not merged.
        kept: The real histories that stand for all, for each outcome of a spike. It is 0
            if none are dropped.
    """

    order: int
    nodes: int
    memory: int | None = None
    kept: int = 0


class Plan(eqx.Module):
    """The array sizes of a solve. Make one with `jaxsyn.plan`.

    Attributes:
        transmitters: The largest vesicle that results have room for.
        receptors: The most receptors that results have room for.
        capacity: The buffer that holds the window. It has `.rows` counts of
            transmitters by `.columns` counts of occupied receptors. It is None in a
            plan for cumulants alone.
        distributions: The `.order` of the cumulants in `solve`, and their `.nodes` over
            vesicle sizes. It is None if `solve` runs on windows.
        moments: The same for `psp` and `autocovariance`.
    """

    transmitters: int = eqx.field(static=True)
    receptors: int = eqx.field(static=True)
    capacity: Capacity | None = eqx.field(static=True)
    distributions: Effort | None = eqx.field(static=True, default=None)
    moments: Effort | None = eqx.field(static=True, default=None)

    def __repr__(self) -> str:
        parts = [f"{self.transmitters} transmitters", f"{self.receptors} receptors"]
        if self.capacity:
            rows, columns = self.capacity.rows, self.capacity.columns
            parts.append(f"windows of up to {rows} × {columns} states")
        for name in ("distributions", "moments"):
            if effort := getattr(self, name):
                parts.append(f"{name} from cumulants of order {effort.order}")
        return f"Plan({', '.join(parts)})"


def room_for(synapse: Synapse, plan: Plan | None) -> tuple[Synapse, int, int]:
    """The synapse with its counts checked, and the counts that its pmfs are sized for."""
    if not has_tracer(synapse.transmitters, synapse.receptors):
        counts = whole_counts(synapse)
        if max(counts) > MAX_VESICLE:
            raise InputError(
                f"the limit for the CME is {MAX_VESICLE:,} transmitters or receptors, "
                f"but there are {max(counts):,}; lower transmitters or receptors, "
                "or use mean_field or linear_noise"
            )
        return synapse, *counts
    if plan is None:
        raise InputError(NEEDS_A_PLAN)
    given = jnp.stack([synapse.transmitters, synapse.receptors])
    most = np.array([plan.transmitters, plan.receptors])
    failed = jnp.any((jnp.round(given) != given) | (given > most))
    failed |= Vesicle.of(synapse.release).varies & (given[0] != plan.transmitters)
    message = (
        "transmitters and receptors must be whole numbers, and no more than the plan was "
        "made for (if vesicles vary, transmitters must be the same); make a new plan"
    )
    transmitters, receptors = refuse_if(given, failed, message)
    synapse = synapse.replace(transmitters=transmitters, receptors=receptors)
    return synapse, plan.transmitters, plan.receptors


def fullest(release: Release, transmitters: int) -> np.ndarray:
    """The most molecules that each release can add."""
    can = np.ones(len(release.times))
    if not has_tracer(release):
        can *= np.asarray(Chances.of(release).release) > 0
    return can * release.sites * (len(release.size_pmf(transmitters)) - 1.0)


def nominal_transmitters(synapse: Synapse, plan: Plan | None) -> int:
    """The whole number of molecules that the sizes of vesicles are rounded for."""
    transmitters = synapse.transmitters
    if has_tracer(transmitters):
        return plan.transmitters if plan else _NOMINAL_VESICLE
    return (
        _NOMINAL_VESICLE
        if np.ndim(transmitters) or transmitters % 1
        else int(transmitters)
    )
